"""Which steps of which series are a cell's samples, and how they fall into jackknife blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xret.core.terms import Array

#: Consecutive runs of a cell's samples, of equal size, that the jackknife leaves out in turn.
BLOCKS = 20

#: The compiled engine takes this many samples of this many cells at once, so both are padded.
ROWS = 8
LANES = 8


@dataclass(frozen=True)
class Steps:
    """The samples of a batch of cells, as places in the series. Nothing is copied yet.

    An axis of cells has length 1 wherever all the cells share the entry.
    """

    #: For each series, its values (row, column), and the column that each cell reads.
    series: Sequence[Array]
    columns: Sequence[Array]
    #: (slot, cell): the row at which a sample starts. Padding repeats a real sample's.
    rows: Array
    #: (slot, cell): False in the padding.
    real: Array
    n_cells: int

    def read(self, series: int, shift: int) -> Array:
        """(cell, slot): one series, `shift` rows after each sample's start."""
        values = self.series[series][self.rows.T + shift, self.columns[series][:, None]]
        return values.astype(np.float64, copy=False)


def usable(
    series: Sequence[Array], state: Sequence[tuple[int, int]], offsets: Sequence[int]
) -> Array:
    """Where a sample can start, for series shaped (member, time, cell) with no missing row.

    The axis of cells has length 1 if no value is missing that belongs to single cells.
    """
    shape = np.broadcast_shapes(*(values.shape for values in series))
    shifts = [
        sorted({offset - lag for which, lag in state if which == index for offset in offsets})
        for index in range(len(series))
    ]
    first = max(0, -min(own[0] for own in shifts))
    last = shape[1] - max(0, *(own[-1] for own in shifts))
    valid = np.zeros((*shape[:2], 1), dtype=bool)
    if first < last:
        valid[:, first:last] = True
        for values, own in zip(series, shifts, strict=True):
            finite = np.isfinite(values)
            if not finite.all():
                valid = np.broadcast_to(
                    valid, np.broadcast_shapes(valid.shape, finite.shape)
                ).copy()
                for shift in own:
                    valid[:, first:last] &= finite[:, first + shift : last + shift]
    return valid


def into_blocks(valid: Array) -> tuple[Array, Array]:
    """Deal each cell's valid candidates, in order, into blocks of equal size.

    `valid` is (candidate, cell). Returns the candidate in each slot and whether the slot is real,
    both (slot, cell). Blocks follow the samples, not the calendar, so that a cell with a short
    record still has all of them.
    """
    counts = valid.sum(axis=0)
    edges = -(-np.arange(BLOCKS + 1)[:, None] * counts // BLOCKS)
    length = -(-int(counts.max()) // (BLOCKS * ROWS)) * ROWS
    rank = edges[:-1, None] + np.arange(length)[:, None]
    real = rank < edges[1:, None]
    place = rank * real + (np.cumsum(counts) - counts)
    candidates = np.flatnonzero(valid.T)[place] - np.arange(counts.size) * valid.shape[0]
    return candidates.reshape(-1, counts.size), real.reshape(-1, counts.size)
