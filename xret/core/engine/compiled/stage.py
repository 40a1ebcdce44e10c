"""A stretch of a program as instructions for the kernels, written once and run on each batch."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.compiled.layout import into_tiles, sources_of, tiles_of, working_memory
from xret.core.engine.compiled.llvm_text import LANES
from xret.core.engine.compiled.machine import loaded_kernels, loaded_loops
from xret.core.engine.compiled.memory import AT_ONCE, SLOT, STRIP, State
from xret.core.engine.compiled.scalars import Scalars
from xret.core.engine.compiled.writer import Writer
from xret.core.engine.numpy_engine import SampleValues, Values, is_per_sample
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.terms import Array

_UNUSED = np.array(np.nan, dtype=object)


def _repeats(quantity: Quantity) -> int:
    return BLOCKS if quantity.kind is Kind.BLOCK else 1


class Stage:
    """Makes `outputs`, by computing the `members` and whatever they need at the samples.

    Each output comes with a mask of the elements that are used, and the rest are left NaN.
    `shared` holds the numbers of the series that are the same in every cell.
    """

    def __init__(
        self,
        outputs: Mapping[Quantity, Array],
        members: Collection[Quantity],
        shared: Collection[int],
        fuses: bool,
    ) -> None:
        def is_inside(each: Quantity) -> bool:
            at_samples = is_per_sample(each) and each.operation != "map"
            return each in members or at_samples or each.operation == "constant"

        scalars = Scalars(shared)
        numbers: dict[Quantity, Array] = {}
        #: What comes from outside: numbers for each estimate or block, and values at the samples.
        self._inputs: list[Quantity] = []
        self._given: list[Quantity] = []
        with np.errstate(all="ignore"):  # Comparing a constant NaN is no fault.
            for each in ancestors(outputs, is_inside):
                if is_inside(each):
                    numbers[each] = scalars.of(each, [numbers[used] for used in each.inputs])
                    continue
                operation, listed = (
                    ("given", self._given) if is_per_sample(each) else ("input", self._inputs)
                )
                numbers[each] = scalars.from_outside(each, operation, sum(x.size for x in listed))
                listed.append(each)
        for each, is_used in outputs.items():
            numbers[each] = np.where(is_used[..., None, None], numbers[each], _UNUSED)

        def with_blocks(quantities: Collection[Quantity]) -> list[tuple[Any, int]]:
            return [(x, k) for q in quantities for x in numbers[q].flat for k in range(_repeats(q))]

        self._run, machine = loaded_kernels()
        writer = Writer(with_blocks(self._inputs), with_blocks(outputs), machine.patch, fuses)
        self._code = code = writer.finished()
        self._loops = np.zeros(len(code.loops), dtype=np.int64)
        if code.loops:
            self._machine, self._loops[:] = loaded_loops(code.loops)
        self._samples = SampleValues(self._given)
        self.needs, self.makes = self._inputs + self._samples.needs, list(outputs)

    def run(self, values: Values, batch: Batch) -> None:
        code, (cells, estimates, columns) = self._code, into_tiles(batch)
        # A block is cut into equal strips, as long as will fit.
        n_strips = -(-batch.block_length // STRIP)
        strip_length = -(-batch.block_length // (n_strips * AT_ONCE)) * AT_ONCE
        kept_by_strip = code.n_kept * strip_length
        work, copies, kept = working_memory(
            code.work_size // SLOT,
            len(code.series) * (code.reach + len(batch.series[0])),
            BLOCKS * n_strips * kept_by_strip,
        )
        work.reshape(-1, LANES)[code.constant_slots] = code.constants[:, None]

        sources = sources_of([batch.series[k] for k in code.series], copies, code.reach)
        outputs = np.empty((len(cells), sum(x.size * _repeats(x) for x in self.makes), LANES))
        inputs, given = (f(values, batch, estimates) for f in (self._tiled, self._tiled_samples))
        tiles = tiles_of(batch, cells, estimates, inputs=inputs, outputs=outputs, given=given)
        rows = np.ascontiguousarray(batch.rows, dtype=np.int64)
        state = {
            State.CODE: code.words.ctypes.data,
            State.TILES: tiles.ctypes.data,
            State.TILES_END: tiles.ctypes.data + tiles.nbytes,
            State.ROWS: rows.ctypes.data,
            State.SOURCES: sources.ctypes.data,
            State.FUSED: self._loops.ctypes.data,
            State.KEPT: kept.ctypes.data,
            State.KEPT_BY_STRIP: kept_by_strip * SLOT,
            State.FRAME: code.frame,
            State.BLOCK_LENGTH: batch.block_length,
            State.STRIP_LENGTH: strip_length,
        }
        work.view(np.int64)[list(state)] = list(state.values())
        self._run(work.ctypes.data, *(state[State.CODE] + each for each in code.span))

        # A spare lane has the last column, and so sorts after all the estimates.
        in_order = np.argsort(columns, axis=None)[: len(batch)]
        table, start = outputs.swapaxes(0, 1).reshape(outputs.shape[1], -1).take(in_order, 1), 0
        for each in self.makes:
            own = table[start : start + each.size * _repeats(each)]
            values[each] = own.reshape(*each.shape, _repeats(each), len(batch)).swapaxes(-1, -2)
            start += len(own)

    def _tiled(self, values: Values, batch: Batch, estimates: Array) -> Array:
        found = [(each, values[each], _repeats(each)) for each in self._inputs]
        return _by_tile(found, len(batch), estimates)

    def _tiled_samples(self, values: Values, batch: Batch, estimates: Array) -> Array:
        found = []
        if self._given:
            rows, _ = batch.block_rows(range(BLOCKS), range(batch.block_length))
            computed = dict(self._samples.compute(values, batch, rows))
            found = [(each, computed[each], rows[0].size) for each in self._given]
        return _by_tile(found, len(batch), estimates)


def _by_tile(found: list[tuple[Quantity, Array, int]], n_estimates: int, estimates: Array) -> Array:
    """(tile, number, lane), from quantities, their values, and the blocks or samples of each."""
    tables = [np.empty((0, n_estimates))]
    for each, value, repeats in found:
        value = np.broadcast_to(value, (*each.shape, n_estimates, repeats))
        tables.append(value.swapaxes(-1, -2).reshape(-1, n_estimates))
    return np.ascontiguousarray(np.concatenate(tables)[:, estimates].swapaxes(0, 1))
