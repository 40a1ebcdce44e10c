"""The NumPy engine's passes over the samples, each of which makes some sums a piece at a time."""

from collections import Counter
from collections.abc import Iterator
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

#: Where arrays broadcast, NumPy copies rows that are shorter than its buffer. With the usual 8,192
#: numbers that is every row of a piece, and the copies take as long as the arithmetic.
_BUFFERED_VALUES = 256


class _Piece(NamedTuple):
    """Some whole blocks, or a part of one."""

    #: (estimate, block, position).
    rows: Array
    is_sample: Array
    #: A part that continues a block takes in the sample before it, for `previous`.
    continues: bool


class Pass:
    """Makes some sums. Those in `by_block` get a value for each block, and the rest their total."""

    def __init__(self, sums: list[Quantity], by_block: set[Quantity]) -> None:
        self._samples, self._by_block = SampleValues(sums), by_block
        self.needs, self.makes = self._samples.needs, sums
        # One operand of each sum must be 0 in the padding: the smaller, or one that many share.
        uses = Counter(operand for each in self.makes for operand in each.inputs)
        self._to_mask = {
            each: min(each.inputs, key=lambda operand: operand.size / uses[operand])
            for each in self.makes
        }

    @np.errstate()  # Leaving this restores the size of the buffer.
    def run(self, values: Values, batch: Batch) -> None:
        np.setbufsize(_BUFFERED_VALUES)
        sums: dict[Quantity, list[Array]] = {each: [] for each in self.makes}
        for piece in _pieces(batch, self._samples.width):
            masked: Values = {}
            for each, operands in self._samples.compute(values, batch, piece.rows):
                part = self._sums(each, operands, piece, masked)
                if sums[each] and (piece.continues or each not in self._by_block):
                    sums[each][-1] += part
                else:
                    sums[each].append(part)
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
        yield _Piece(rows, is_sample, start > 0)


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
