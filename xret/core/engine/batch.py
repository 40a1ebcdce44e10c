"""Estimates that are made together, and how the samples of each fall into blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xret.core.terms import Array

#: The consecutive runs of an estimate's samples, of like size, that the jackknife leaves out.
BLOCKS = 20


class Reads(NamedTuple):
    """The mean of each of some `series` (...) over some `shifts` (..., k) from a sample's start.

    One shift is read as it is. Of several, the finite count, and fewer than the `least` give NaN.
    """

    series: Array
    shifts: Array
    least: int = 1


@dataclass(frozen=True)
class Batch:
    """Each estimate is one cell in one window. Its samples are rows of the series, not copies."""

    #: Each series as (row, cell). One that all the cells share has a single column.
    series: Sequence[Array]
    #: The rows of one member. Pooled members lie end to end.
    length: int
    #: Lists of the rows at which samples start, end to end. Estimates may share a list.
    rows: Array
    #: For each estimate: its cell, where its list begins in `rows`, and the length of that list.
    cell: Array
    first: Array
    count: Array
    #: For each estimate: the step at which its window starts, and its place in the results.
    origin: Array
    place: Array

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, chosen: Array | slice) -> "Batch":
        """Only some of the estimates."""
        names = ("cell", "first", "count", "origin", "place")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    @property
    def block_edges(self) -> Array:
        """(estimate, block + 1): the rank, among its samples, at which each block starts."""
        return -(-np.arange(BLOCKS + 1) * self.count[:, None] // BLOCKS)

    @property
    def block_length(self) -> int:
        """The number of samples in the longest block. Shorter blocks are padded to it."""
        return -(-int(self.count.max()) // BLOCKS)

    def block_rows(self, blocks: range, positions: range) -> tuple[Array, Array]:
        """The rows at some positions in some blocks, and whether each is a sample or padding.

        Both are (estimate, block, position), with a first axis of length 1 if all the estimates
        agree. Blocks follow the samples, not the calendar, so that a cell with a short record
        still has all of them. Padding repeats the first sample.
        """
        first, count = self.first[:, None, None], self.count[:, None, None]
        if (first == first[0]).all() and (count == count[0]).all():
            first, count = first[:1], count[:1]
        block = np.asarray(blocks)[:, None]
        rank = -(-block * count // BLOCKS) + np.arange(positions.start, positions.stop)
        is_sample = rank < -(-(block + 1) * count // BLOCKS)
        return self.rows[first + rank * is_sample], is_sample

    def read(self, reads: Reads, rows: Array) -> Array:
        """(..., estimate, n): the values near the `rows` (estimate, n)."""
        series, shifts, least = reads
        used, cells = set(series.ravel().tolist()), self.cell[:, None]
        shared = len(rows) == 1 and all(self.series[k].shape[1] == 1 for k in used)
        values = np.empty((*shifts.shape, 1 if shared else len(self), rows.shape[1]))
        shifted = np.maximum(rows + shifts[..., None, None], 0)
        for k in used:
            own, source = series == k, self.series[k]
            is_one = source.shape[1] == 1
            values[own] = source[:, 0][shifted[own]] if is_one else source[shifted[own], cells]
        # Some of the first samples look back to before their record.
        early = np.flatnonzero((rows % self.length).min(axis=0) < -shifts.min(initial=0))
        is_before = rows[:, early] % self.length < -shifts[..., None, None]
        values[..., early] = np.where(is_before, np.nan, values[..., early])
        if shifts.shape[-1] == 1:
            return values[..., 0, :, :]
        count = (is_there := np.isfinite(values)).sum(axis=-3, dtype=np.int16)
        values[~is_there] = 0
        return np.where(count >= least, values.sum(axis=-3) / count, np.nan)
