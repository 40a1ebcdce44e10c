"""A stretch of a program as instructions for the kernels, written once and run on each batch."""

from itertools import compress

import numpy as np

from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.compiled import layout
from xret.core.engine.compiled.machine import loaded_kernels
from xret.core.engine.compiled.memory import AT_ONCE, FIRST_FREE, SLOT, STRIP
from xret.core.engine.compiled.scalars import OWN, Scalars
from xret.core.engine.compiled.vectors import LANES
from xret.core.engine.compiled.writer import Code
from xret.core.engine.numpy_engine import SampleValues, Values, is_per_sample
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.engine.samples import CLOCK
from xret.core.terms import Array


def _repeats(quantity: Quantity) -> int:
    return BLOCKS if quantity.kind is Kind.BLOCK else 1


def _places(quantity: Quantity, earlier: list[Quantity]) -> list[tuple[int, ...]]:
    """Each element's slot among those that a tile takes or gives, and 1 if each block has one."""
    first, repeats = sum(each.size * _repeats(each) for each in earlier), _repeats(quantity)
    return [(first + k * repeats, int(repeats > 1)) for k in range(quantity.size)]


class Stage:
    """Makes `outputs`, by computing the `members` and whatever they need at the samples.

    Each output comes with a mask of the elements that are used, and the rest are left NaN.
    `shared` holds the numbers of the series that are the same in every cell.
    """

    def __init__(self, outputs: Values, members: set[Quantity], shared: set[int]) -> None:
        def is_inside(each: Quantity) -> bool:
            at_samples = is_per_sample(each) and each.operation != "map"
            return each in members or at_samples or each.operation == "constant"

        scalars = Scalars(shared)
        numbers: Values = {}
        #: What comes from outside: values for each estimate or block, and values at the samples.
        self._inputs: list[Quantity] = []
        self._given: list[Quantity] = []
        for each in ancestors(outputs, is_inside):
            name, listed = ("given", self._given) if is_per_sample(each) else ("take", self._inputs)
            if is_inside(each):
                numbers[each] = scalars.of(each, [numbers[used] for used in each.inputs])
            else:
                numbers[each] = scalars.from_outside(each, name, _places(each, listed))
                listed.append(each)
        self.makes, gifts = list(outputs), []
        for k, (each, is_used) in enumerate(outputs.items()):
            pairs = zip(numbers[each].flat, _places(each, self.makes[:k]), strict=True)
            for scalar, place in compress(pairs, is_used.flat):
                gifts.append(scalars.of_kind(each.kind, OWN, "give", (scalar,), place))
        self._code = Code(gifts, loaded_kernels().patch)
        self._n_copies, self._reach = len(scalars.copies), scalars.reach
        self._samples = SampleValues(self._given)
        self.needs = self._inputs + self._samples.needs

    def run(self, values: Values, batch: Batch) -> None:
        code, (cells, estimates, columns) = self._code, layout.into_tiles(batch)
        assert batch.count.all(), "padding repeats an estimate's first sample"
        padded = -(-batch.block_length // AT_ONCE) * AT_ONCE
        rows = (batch.rows + batch.rows // batch.length * self._reach).astype(np.int64)
        sources = layout.sources_of([batch.series[CLOCK], *batch.series[:CLOCK]])
        n_outputs = sum(each.size * _repeats(each) for each in self.makes)
        outputs = np.full((len(cells), n_outputs, LANES), np.nan)
        inputs = _by_tile({each: values[each] for each in self._inputs}, estimates, len(batch))
        given = self._given_by_tile(values, batch, estimates, padded)
        tiles = layout.tiles_of(batch, cells, estimates, inputs, outputs, given)

        # A user's function may itself use the working memory, so that is taken only now.
        members, n_shelves = len(batch.series[0]) // batch.length, BLOCKS * -(-padded // STRIP)
        copy_bytes = members * (self._reach + batch.length) * SLOT
        sizes = self._n_copies * copy_bytes, BLOCKS * code.frame, n_shelves * code.shelf
        work, copies, frames, shelves = layout.working_memory(code.work_size, *sizes)
        copies.reshape(-1, self._reach + batch.length, LANES)[:, : self._reach] = np.nan
        # This is the order of `memory.STATE`.
        arrays = code.words, tiles, tiles[-1:], rows, sources, copies, frames, shelves
        state = [each.ctypes.data for each in arrays]
        state += copy_bytes, code.frame, code.shelf, self._reach * SLOT
        state += members, batch.length, padded
        work[: FIRST_FREE // 8] = 0
        work.view(np.int64)[: len(state)] = state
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
