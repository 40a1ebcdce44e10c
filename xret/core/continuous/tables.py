"""All that the likelihood needs of a record on regular steps: a few tables of mean products."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xret.core.engine.batch import Batch
from xret.core.system import hann
from xret.core.terms import Array

#: A sample's columns are means over spans of so many steps, from its oldest past to its end.
SPANS = (4, 4, 3, 2, 1, 1, 1, 1)
TIMES = sum(SPANS)
#: (time, span): the weights of those means.
AVERAGING = np.repeat(np.eye(len(SPANS)) / SPANS, SPANS, axis=0)

#: Nothing is filled in after a gap. A sample has the last so many spans, as far as they are whole,
#: and each of these depths has a table of its own.
DEPTHS = (2, 4, 6, 8)
#: A table costs the same however few samples it has, so one with less than this share is left out.
_LEAST_SHARE = 0.04
_VALUES_AT_ONCE = 2**17


class Tables(NamedTuple):
    #: (estimate, depth): what the samples of each table are worth, and (estimate, depth, column,
    #: column) their covariances. The columns run over the spans, and within those the variables.
    counts: Array
    products: Array

    def latest(self) -> Array:
        """(estimate, 2, n, 2, n): the covariances of the start and the end of all the samples."""
        n = self.products.shape[-1] // len(SPANS)
        shares = self.counts / self.counts.sum(axis=1, keepdims=True)
        pooled = np.einsum("ed,edab->eab", shares, self.products[..., -2 * n :, -2 * n :])
        return pooled.reshape(-1, 2, n, 2, n)


class Histories:
    """The values at and before each sample of a batch, less `centre` and over `scale`."""

    def __init__(self, batch: Batch, centre: Array, scale: Array, taper: int) -> None:
        self._batch, self._centre, self._scale, self._taper = batch, centre, scale, taper
        *series, clock = batch.series
        cells, self._cell = np.unique(batch.cell, return_inverse=True)
        self._clock, self._windows = clock[:, 0], []
        is_gap = np.zeros((len(cells), len(clock)), bool)
        for each in series:
            values = (each[:, cells] if each.shape[1] > 1 else each).T
            is_finite = np.isfinite(values)
            is_gap |= ~is_finite
            padded = np.zeros((len(values), len(clock) + TIMES - 1), values.dtype)
            np.copyto(padded[:, TIMES - 2 : -1], values, where=is_finite)
            windows = sliding_window_view(padded, TIMES, axis=1)
            self._windows.append(np.broadcast_to(windows, (len(cells), *windows.shape[1:])))
        # The whole steps up to each row. The clock starts again with each member.
        row = np.arange(len(clock), dtype=np.int32)
        whole = np.minimum(row - np.maximum.accumulate(np.where(is_gap, row, -1), 1), clock.T + 1)
        needed = [sum(SPANS[-depth:]) - 1 for depth in DEPTHS]
        self._depth: Any = np.sum([whole >= each for each in needed], axis=0, dtype=np.int8) - 1

    def pieces(self, which: Array) -> Iterator[tuple[slice, Array, Array]]:
        """For a few of the estimates `which` at a time: their place, values and weights.

        The values (estimate, variable, sample, time) are standardized. The weights are
        (estimate, depth, sample), and 0 but at the depth that a sample has.
        """
        batch, rank = self._batch, np.arange(self._batch.count[which].max())
        at_once = max(_VALUES_AT_ONCE // (len(rank) * len(self._windows) * TIMES), 1)
        for start in range(0, len(which), at_once):
            part = slice(start, start + at_once)
            own = which[part, None]
            is_sample = rank < batch.count[own]
            rows, cell = batch.rows[batch.first[own] + rank * is_sample], self._cell[own]
            values = np.stack([each[cell, rows] for each in self._windows], 1, dtype=float)
            values -= self._centre[which[part], :, None, None]
            values *= 1 / self._scale[which[part], :, None, None]
            weights = is_sample.astype(float)
            if self._taper:
                weights *= hann(self._taper, self._clock[rows] - batch.origin[own])
                weights *= weights.sum(1, keepdims=True) / (weights**2).sum(1, keepdims=True)
            depth = self._depth[cell, rows][:, None]
            yield part, values, weights[:, None] * (depth == np.arange(len(DEPTHS))[:, None])


def tables_of(values: Array, weights: Array) -> Tables:
    """The tables of one of `Histories.pieces`."""
    n_estimates, n, n_samples, _ = values.shape
    columns = (AVERAGING.T @ values.mT).swapaxes(1, 2).reshape(n_estimates, -1, n_samples)
    counts = weights.sum(axis=2)
    counts *= counts >= _LEAST_SHARE * counts.sum(axis=1, keepdims=True)
    # Each column loses its own mean, since a season or a mask may move that along the past.
    has = np.arange(len(SPANS), 0, -1).repeat(n)[:, None] <= DEPTHS
    has = has & (counts[:, None] > 0)
    total = np.maximum(np.vecdot(has, counts[:, None]), 1)
    columns -= (np.vecdot(has, columns @ weights.mT) / total)[..., None]
    products = np.zeros((*counts.shape, len(SPANS) * n, len(SPANS) * n))
    for k in np.flatnonzero(counts.any(axis=0)):
        products[:, k] = (columns * weights[:, k, None]) @ columns.mT
    return Tables(counts, products / np.maximum(counts, 1)[..., None, None])
