"""A stretch of a program as instructions for the kernels, written once and run on each batch."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.compiled.layout import into_tiles, sources_of, tiles_of, working_memory
from xret.core.engine.compiled.machine import loaded_kernels
from xret.core.engine.compiled.memory import AT_ONCE, FIRST_FREE, SLOT, STRIP, State
from xret.core.engine.compiled.scalars import OWN, Scalars
from xret.core.engine.compiled.vectors import LANES
from xret.core.engine.compiled.writer import Code
from xret.core.engine.numpy_engine import SampleValues, Values, is_per_sample
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.engine.samples import CLOCK
from xret.core.terms import Array


def _repeats(quantity: Quantity) -> int:
    return BLOCKS if quantity.kind is Kind.BLOCK else 1


def _places(quantity: Quantity, earlier: list[Quantity]) -> list[tuple[int, int]]:
    """Each element's slot among those that a tile takes or gives, and the step to the next block's."""
    first, repeats = sum(each.size * _repeats(each) for each in earlier), _repeats(quantity)
    return [(first + k * repeats, int(repeats > 1)) for k in range(quantity.size)]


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

        scalars, numbers = Scalars(shared), {}
        #: What comes from outside: values for each estimate or block, and values at the samples.
        self._inputs: list[Quantity] = []
        self._given: list[Quantity] = []
        for each in ancestors(outputs, is_inside):
            name, listed = ("given", self._given) if is_per_sample(each) else ("take", self._inputs)
            if is_inside(each):
                numbers[each] = scalars.of(each, [numbers[used] for used in each.inputs])
            else:
                places = [x[:1] if name == "given" else x for x in _places(each, listed)]
                numbers[each] = scalars.from_outside(each, name, places)
                listed.append(each)
        self.makes, gifts = list(outputs), []
        for k, (each, is_used) in enumerate(outputs.items()):
            for x, place, is_wanted in zip(
                numbers[each].flat, _places(each, self.makes[:k]), is_used.flat, strict=True
            ):
                if is_wanted:
                    gifts.append(scalars.of_kind(each.kind, OWN, "give", (x,), place))
        self._code = Code(gifts, loaded_kernels().patch)
        self._samples = SampleValues(self._given)
        self.needs = self._inputs + self._samples.needs

    def run(self, values: Values, batch: Batch) -> None:
        code, (cells, estimates, columns) = self._code, into_tiles(batch)
        # A block is cut into equal strips, as long as will fit.
        n_strips = -(-batch.block_length // STRIP)
        strip_length = -(-batch.block_length // (n_strips * AT_ONCE)) * AT_ONCE
        members = len(batch.series[0]) // batch.length
        shape = len(code.copies), members, code.reach + batch.length, LANES
        work, copies, frames, shelves = working_memory(
            code.work_size,
            8 * math.prod(shape),
            BLOCKS * code.frame,
            BLOCKS * n_strips * code.shelf,
        )
        work[: FIRST_FREE // 8] = 0
        copies.reshape(shape)[:, :, : code.reach] = np.nan
        sources = sources_of([batch.series[CLOCK], *batch.series[:CLOCK]])
        rows = (batch.rows + batch.rows // batch.length * code.reach).astype(np.int64)
        n_outputs = sum(each.size * _repeats(each) for each in self.makes)
        outputs = np.full((len(cells), n_outputs, LANES), np.nan)
        inputs = _by_tile({each: values[each] for each in self._inputs}, estimates, len(batch))
        given = self._given_by_tile(values, batch, estimates, n_strips * strip_length)
        tiles = tiles_of(batch, cells, estimates, inputs=inputs, outputs=outputs, given=given)
        state = {
            State.CODE: code.words,
            State.TILES: tiles,
            State.TILES_END: tiles.ctypes.data + tiles.nbytes,
            State.ROWS: rows,
            State.SOURCES: sources,
            State.COPIES: copies,
            State.FRAMES: frames,
            State.SHELVES: shelves,
            State.COPY_BYTES: 8 * math.prod(shape[1:]),
            State.FRAME_BYTES: code.frame,
            State.SHELF_BYTES: code.shelf,
            State.MEMBERS: members,
            State.LENGTH: batch.length,
            State.MARGIN: code.reach * SLOT,
            State.BLOCK_LENGTH: n_strips * strip_length,
            State.STRIP_LENGTH: strip_length,
        }
        for name, each in state.items():
            work.view(np.int64)[name] = each.ctypes.data if isinstance(each, np.ndarray) else each
        loaded_kernels().run(work.ctypes.data, code.words.ctypes.data + code.start)

        # A spare lane has the last column, and so sorts after all the estimates.
        in_order = np.argsort(columns, axis=None)[: len(batch)]
        table, start = outputs.swapaxes(0, 1).reshape(n_outputs, -1).take(in_order, 1), 0
        for each in self.makes:
            own = table[start : start + each.size * _repeats(each)]
            values[each] = own.reshape(*each.shape, _repeats(each), len(batch)).swapaxes(-1, -2)
            start += len(own)

    def _given_by_tile(self, values: Values, batch: Batch, estimates: Array, length: int) -> Array:
        """The values at the samples, with each block padded to this `length`."""
        if not self._given:
            return np.empty((len(estimates), 0))
        rows, _ = batch.block_rows(range(BLOCKS), range(length))
        found = dict(self._samples.compute(values, batch, rows))
        return _by_tile({x: found[x] for x in self._given}, estimates, len(batch), BLOCKS * length)


def _by_tile(found: Values, estimates: Array, n_estimates: int, n_samples: int = 0) -> Array:
    """(tile, slot, lane). Each element has a slot for each of its blocks or samples."""
    tables = [np.empty((0, n_estimates))]
    for each, value in found.items():
        value = np.broadcast_to(value, (*each.shape, n_estimates, n_samples or _repeats(each)))
        tables.append(value.swapaxes(-1, -2).reshape(-1, n_estimates))
    return np.ascontiguousarray(np.concatenate(tables)[:, estimates].swapaxes(0, 1))
