"""The NumPy engine's passes over the samples, each of which makes some sums a piece at a time.

Later passes need some of the same values at the samples. Those are kept if the record is short,
and computed again if it is long.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from xret.core.engine import algebra
from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.numpy_engine import SampleValues, Values, is_per_sample
from xret.core.engine.quantity import Quantity
from xret.core.terms import Array

#: The numbers that a pass holds at once: few enough for the processor's last cache.
_WORKING_VALUES = 2**21

#: But a matrix product over fewer samples than this wastes BLAS.
_FEWEST_SAMPLES = 100

#: The numbers at the samples that are kept from one pass to another, at most.
_KEPT_VALUES = 2**23

#: Where arrays broadcast, NumPy copies rows that are shorter than its buffer. With the usual 8,192
#: numbers that is every row of a piece, and the copies take as long as the arithmetic.
_BUFFERED_VALUES = 256


class _Keeping(NamedTuple):
    """How a pass works where values are kept."""

    #: These start from what earlier passes kept, and want what later ones need as well as the sums.
    samples: SampleValues
    #: What is kept no longer than this pass.
    finished: set[Quantity]
    #: The numbers that all the passes together keep, for each sample.
    width: int


class _Piece(NamedTuple):
    """Some whole blocks, or a part of one."""

    #: (estimate, block, position). A part takes in the sample before it, for `previous`.
    rows: Array
    is_sample: Array
    #: Its place among the positions of all the blocks, end to end, and 1 if it took in a sample.
    span: slice
    overlap: int


class Pass:
    """Makes some sums. Those in `by_block` get a value for each block, and the rest their total."""

    def __init__(
        self, afresh: SampleValues, keeping: _Keeping, by_block: Collection[Quantity]
    ) -> None:
        self._afresh, self._keeping, self._by_block = afresh, keeping, by_block
        self.needs, self.makes = afresh.needs, list(afresh.wanted)
        # One operand of each sum must be 0 in the padding: the smaller, or one that many share.
        uses = Counter(operand for each in self.makes for operand in each.inputs)
        self._to_mask = {
            each: min(each.inputs, key=lambda operand: operand.size / uses[operand])
            for each in self.makes
        }

    def run(self, values: Values, batch: Batch) -> None:
        with np.errstate():  # Leaving this restores the size of the buffer.
            np.setbufsize(_BUFFERED_VALUES)
            self._run(values, batch)

    def _run(self, values: Values, batch: Batch) -> None:
        n_positions = BLOCKS * batch.block_length
        keeps = self._keeping.width * len(batch) * n_positions <= _KEPT_VALUES
        samples = self._keeping.samples if keeps else self._afresh
        sums: dict[Quantity, list[Array]] = {each: [] for each in self.makes}
        for piece in _pieces(batch, samples.width):
            given = {each: values[each][..., piece.span] for each in samples.given}
            masked: Values = {}
            for each, value in samples.compute(values, batch, piece.rows, given):
                if is_per_sample(each):
                    _keep(values, each, value, piece, n_positions)
                elif sums[each] and (piece.overlap or each not in self._by_block):
                    sums[each][-1] += self._sums(each, value, piece, masked)
                else:
                    sums[each].append(self._sums(each, value, piece, masked))
        for each in self._keeping.finished if keeps else ():
            del values[each]
        for each in self.makes:
            values[each] = _joined(sums.pop(each))

    def _sums(self, each: Quantity, operands: list[Array], piece: _Piece, masked: Values) -> Array:
        """(..., i, j, estimate, block). `masked` collects operands with their padding set to 0."""
        is_sample, chosen = piece.is_sample, self._to_mask[each]
        arrays = dict(zip(each.inputs, operands, strict=True))
        if chosen not in masked:
            masked[chosen] = arrays[chosen]
            if not (is_per_sample(chosen) and is_sample.all()):
                mask = is_sample.reshape(len(is_sample), -1).astype(float)
                masked[chosen] = arrays[chosen] * mask
        arrays[chosen] = masked[chosen]
        n_blocks = is_sample.shape[1] if each in self._by_block else 1
        rows, columns = (_in_blocks(arrays[k], n_blocks, is_sample[0].size) for k in each.inputs)
        shared = ["ABCDEFGH"[8 - (operand.ndim - 1) :] for operand in each.inputs]
        labels = (f"{shared[0]}iebs", f"{shared[1]}jebs", f"{max(shared, key=len)}ijeb")
        return algebra.contract(rows, columns, labels)


def passes_for(levels: Sequence[Sequence[Quantity]], by_block: Collection[Quantity]) -> list[Pass]:
    """A pass for each of some lists of sums, to be run in this order."""
    afresh = [SampleValues(sums) for sums in levels]
    kept: set[Quantity] = set()
    backwards = []
    for k in reversed(range(len(levels))):
        earlier = {each for samples in afresh[:k] for each in samples.order}
        for_later = [each for each in afresh[k].order if each in kept and each not in earlier]
        samples = SampleValues([*levels[k], *for_later], earlier)
        backwards.append((samples, set(samples.given) - kept))
        kept.update(samples.given)
    width = sum(each.size for each in kept)
    return [
        Pass(samples, _Keeping(*keeping, width), by_block)
        for samples, keeping in zip(afresh, reversed(backwards), strict=True)
    ]


def _pieces(batch: Batch, width: int) -> Iterator[_Piece]:
    """All the samples in order, in pieces that have room for `width` numbers at each."""
    length = batch.block_length
    samples = max(_WORKING_VALUES // (width * len(batch)), _FEWEST_SAMPLES)
    n_blocks = max(samples // length, 1)
    n_positions = -(-length // max(length // samples, 1))
    for block, start in product(range(0, BLOCKS, n_blocks), range(0, length, n_positions)):
        overlap = min(start, 1)
        blocks = range(BLOCKS)[block : block + n_blocks]
        positions = range(length)[start - overlap : start + n_positions]
        rows, is_sample = batch.block_rows(blocks, positions)
        is_sample[..., :overlap] = False
        first = block * length + positions.start
        yield _Piece(rows, is_sample, slice(first, first + rows[0].size), overlap)


def _keep(values: Values, each: Quantity, value: Array, piece: _Piece, n_positions: int) -> None:
    if value.shape[-1] == n_positions:
        values[each] = value
        return
    if each not in values:
        values[each] = np.empty((*value.shape[:-1], n_positions))
    values[each][..., piece.span][..., piece.overlap :] = value[..., piece.overlap :]


def _in_blocks(values: Array, n_blocks: int, n_positions: int) -> Array:
    """(..., estimate, block, position)."""
    if values.shape[-1] != n_positions:
        values = np.broadcast_to(values, (*values.shape[:-1], n_positions))
    return values.reshape(*values.shape[:-1], n_blocks, n_positions // n_blocks)


def _joined(parts: list[Array]) -> Array:
    """Sums for consecutive blocks, as one array."""
    if len(parts) == 1:
        return parts[0]
    # With the blocks first in memory, each block's matrix stays whole for BLAS.
    joined = np.concatenate([np.moveaxis(part, (-1, -2), (0, 1)) for part in parts])
    return np.moveaxis(joined, (0, 1), (-1, -2))
