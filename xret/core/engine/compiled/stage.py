"""A stretch of a program as machine code: compile it once, then hand it each batch."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from numba import config
from numba.core.compiler_lock import global_compiler_lock

from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.compiled.assembly import ENTRIES, Assembly
from xret.core.engine.compiled.instructions import LANES
from xret.core.engine.compiled.layout import into_tiles, series_layout, working_memory
from xret.core.engine.compiled.places import SKEW
from xret.core.engine.compiled.scalars import Scalar, Scalars
from xret.core.engine.compiled.tiles import run_tiles
from xret.core.engine.numpy_engine import SampleValues, Values, is_per_sample
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.terms import Array

_UNUSED = np.array(np.nan, dtype=object)


@lru_cache(maxsize=64)
def _compile(text: str) -> tuple[tuple[int, int], Any]:
    """The addresses of the code's entries, and the object that keeps it alive."""
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    with global_compiler_lock:  # LLVM is shared with numba, and is not safe for threads
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(),
            features=llvm.get_host_cpu_features().flatten(),
            opt=1,
            jit=True,
        )
        owner = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        owner.finalize_object()
        shared, own = map(owner.get_function_address, ENTRIES)
        return (shared, own), owner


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
    ) -> None:
        def is_inside(each: Quantity) -> bool:
            at_samples = is_per_sample(each) and each.operation != "map"
            return each in members or at_samples or each.operation == "constant"

        scalars = Scalars(shared)
        numbers: dict[Quantity, Array] = {}
        #: What comes from outside: numbers for each estimate or block, and values at the samples.
        self._inputs: list[Quantity] = []
        self._given: list[Quantity] = []
        loaded: list[Scalar] = []
        for each in ancestors(outputs, is_inside):
            if is_inside(each):
                numbers[each] = scalars.of(each, [numbers[used] for used in each.inputs])
                continue
            operation, listed = (
                ("given", self._given) if is_per_sample(each) else ("input", self._inputs)
            )
            numbers[each] = scalars.from_outside(each, operation, sum(x.size for x in listed))
            listed.append(each)
            loaded += numbers[each].flat if operation == "input" else []
        for each, is_used in outputs.items():
            numbers[each] = np.where(is_used[..., None, None], numbers[each], _UNUSED)

        code = Assembly(loaded, [number for each in outputs for number in numbers[each].flat])

        def places(quantity: Quantity) -> list[int]:
            blocks = range(_repeats(quantity))
            return [code.places.of(each, k) for each in numbers[quantity].flat for k in blocks]

        self._input_places = [np.array(places(each), dtype=int) - BLOCKS for each in self._inputs]
        self._output_places = np.array([k for each in outputs for k in places(each)], np.int64)
        self._work_size, self._strip_size = code.places.size, code.samples.strip_size
        self._n_kept = len(code.samples.kept)
        self._reads = list(code.samples.reads)
        self._entries, self._owner = _compile(code.text())
        self._samples = SampleValues(self._given)
        self.needs, self.makes = self._inputs + self._samples.needs, list(outputs)

    def run(self, values: Values, batch: Batch) -> None:
        cells, estimates, columns = into_tiles(batch)
        length, n_rows = batch.block_length, len(batch.series[0])
        n_samples = BLOCKS * length

        sources, starts, series_size = series_layout(self._reads, batch)
        work, strip, series, kept = working_memory(
            self._work_size, self._strip_size, series_size, self._n_kept * (n_samples + SKEW)
        )
        outputs = np.empty((len(self._output_places), len(batch) + 1))
        run_tiles(
            *self._entries,
            sources,
            n_rows,
            starts,
            batch.rows,
            cells,
            batch.first[estimates],
            batch.count[estimates],
            length,
            self._tiled_inputs(values, batch, estimates),
            self._tiled_samples(values, batch, estimates),
            self._output_places,
            columns,
            outputs,
            work,
            strip,
            series,
            kept,
            np.tile(np.arange(n_samples, dtype=np.int64), (2, 1)),
        )
        outputs, start = outputs[:, :-1], 0
        for each in self.makes:
            own = outputs[start : start + each.size * _repeats(each)]
            values[each] = own.reshape(*each.shape, _repeats(each), len(batch)).swapaxes(-1, -2)
            start += len(own)

    def _tiled_inputs(self, values: Values, batch: Batch, estimates: Array) -> Array:
        size = max((places.max(initial=-1) + 1 for places in self._input_places), default=0)
        table = np.zeros((size, len(batch)))
        for each, places in zip(self._inputs, self._input_places, strict=True):
            value = np.broadcast_to(values[each], (*each.shape, len(batch), _repeats(each)))
            table[places] = value.swapaxes(-1, -2).reshape(len(places), len(batch))
        return _tiled(table, estimates)

    def _tiled_samples(self, values: Values, batch: Batch, estimates: Array) -> Array:
        if not self._given:
            return np.empty((len(estimates), 0))
        rows, _ = batch.block_rows(range(BLOCKS), range(batch.block_length))
        found = dict(self._samples.compute(values, batch, rows))
        tables = [
            np.broadcast_to(found[each], (*each.shape, len(batch), rows[0].size))
            .swapaxes(-1, -2)
            .reshape(-1, len(batch))
            for each in self._given
        ]
        return _tiled(np.concatenate(tables), estimates)


def _tiled(table: Array, estimates: Array) -> Array:
    """(number, estimate) as (tile, number and lane)."""
    tiles = np.ascontiguousarray(table[:, estimates].swapaxes(0, 1))
    return tiles.reshape(len(estimates), len(table) * LANES)
