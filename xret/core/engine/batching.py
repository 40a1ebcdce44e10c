"""From whole arrays to batches of estimates: which steps are samples, in each cell and window."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from xret.core.engine.batch import Batch
from xret.core.engine.timeline import Timeline
from xret.core.terms import Array

#: Steps times estimates in one batch, at most. It bounds the lists of rows, and the copies.
_MOST_STEPS = 4_000_000


class Batcher:
    """Series, and a mask `keep` of the steps' starts, that broadcast to (*members, time, *cells).

    `pooled` is the number of axes of members. `required` lists, for each series, the shifts from
    a step's start at which it must be finite for that step to be a sample. `finite` says which
    series are known to be so everywhere, and need no search.
    """

    def __init__(
        self,
        timeline: Timeline,
        series: Sequence[Array],
        keep: Array | None,
        pooled: int,
        required: Sequence[Sequence[int]],
        finite: Sequence[bool] = (),
    ) -> None:
        shape = np.broadcast_shapes(*(each.shape for each in [*series, keep] if each is not None))
        self._timeline, self._required = timeline, required
        has_every_row = timeline.length == len(timeline.position)
        self._complete = {k for k, each in enumerate(finite) if each and has_every_row}
        self._members, cells = prod(shape[:pooled]), shape[pooled + 1 :]
        self._series = [_Field(each, shape[: pooled + 1], cells) for each in series]
        self._keep = None if keep is None else _Field(keep, shape[: pooled + 1], cells)
        self._origins = np.zeros(1, int) if timeline.origins is None else timeline.origins
        #: The shape of the estimates: (window, *cells).
        self.shape = (len(self._origins), *cells)
        self.most_samples = self._members * timeline.steps_per_estimate

    def batches(self, most: int) -> Iterator[Batch]:
        """Every estimate, even one with no sample, in batches of about `most` or fewer."""
        timeline, n_windows, n_cells = self._timeline, self.shape[0], prod(self.shape[1:])
        width = timeline.steps_per_estimate
        clock = np.tile(timeline.clock, self._members)[:, None]
        first_window = np.arange(self._members)[:, None] * timeline.length + np.arange(width)
        candidates = first_window.ravel()
        # Many windows of a few cells would leave the compiled engine's lanes empty.
        cells_at_once = min(max(most // n_windows, min(most, 16)), _MOST_STEPS // len(clock))
        for cells in _parts(n_cells, cells_at_once):
            series = [timeline.regular(each[cells], each.dtype, np.nan) for each in self._series]
            valid = _complete_steps(series, self._required, self._complete)
            for each in series if timeline.run_in else ():
                valid = valid & _has_past(each, timeline.run_in)
            if self._keep is not None:
                valid = valid & timeline.regular(self._keep[cells], np.dtype(bool), False)
            places = np.arange(n_cells)[cells]
            patterns, pattern = _patterns(valid.reshape(len(clock), -1), len(places))
            flat = [*(each.reshape(len(clock), -1) for each in series), clock]
            at_once = min(most // len(places), _MOST_STEPS // (len(patterns) * candidates.size))
            for windows in _parts(n_windows, at_once):
                origins = self._origins[windows]
                rows = candidates + origins[:, None]
                chosen = patterns[:, None] if timeline.origins is None else patterns[:, rows]
                count = np.count_nonzero(chosen, axis=2)
                first = np.cumsum(count).reshape(count.shape) - count
                yield Batch(
                    flat,
                    timeline.length,
                    rows=np.broadcast_to(rows, chosen.shape)[chosen],
                    cell=np.arange(len(places)).repeat(len(origins)),
                    first=first[pattern].ravel(),
                    count=count[pattern].ravel(),
                    origin=np.tile(origins, len(places)),
                    place=(places[:, None] + np.arange(n_windows)[windows] * n_cells).ravel(),
                )


def _parts(total: int, most: int) -> list[slice]:
    """Consecutive slices of about equal length."""
    length = -(-total // -(-total // max(most, 1))) if total else 1
    return [slice(start, start + length) for start in range(0, total, length)]


def _complete_steps(
    series: Sequence[Array], required: Sequence[Sequence[int]], complete: set[int]
) -> Array:
    """Where a sample can start, for series shaped (member, time, cell) with no missing row.

    The series numbered in `complete` lack no value. The axis of cells has length 1 if no value is
    missing that belongs to single cells.
    """
    members, length = series[0].shape[:2]
    first = max(0, -min(min(shifts) for shifts in required))
    last = length - max(0, *(max(shifts) for shifts in required))
    inside = np.ones((members, max(last - first, 0), 1), dtype=bool)
    for k, (values, shifts) in enumerate(zip(series, required, strict=True)):
        if first < last and k not in complete and not (finite := np.isfinite(values)).all():
            for shift in shifts:
                inside = inside & finite[:, first + shift : last + shift]
    valid = np.zeros((members, length, inside.shape[2]), dtype=bool)
    valid[:, first : max(first, last)] = inside
    return valid


def _has_past(values: Array, steps: int) -> Array:
    """Where a series (member, time, cell) has a value from `steps` to twice as many before."""
    finite = np.isfinite(values)
    found = np.zeros(values.shape, dtype=bool)
    for back in range(steps, 2 * steps + 1):
        found[:, back:] |= finite[:, :-back]
    return found


def _patterns(valid: Array, n_cells: int) -> tuple[Array, Array]:
    """The patterns (pattern, row) of `valid` (row, cell), and the number of each cell's.

    Most cells have every sample that any has, or none as on land. Only the rest get their own.
    """
    fullest, empty = valid.max(axis=1), ~valid.max(axis=0)
    own = np.flatnonzero((valid != fullest[:, None]).any(axis=0) & ~empty)
    pattern = empty.astype(np.intp)
    pattern[own] = 2 + np.arange(len(own))
    patterns = np.concatenate([[fullest, np.zeros_like(fullest)], valid.T[own]])
    return patterns, np.broadcast_to(pattern, n_cells)


def float_type(dtype: np.dtype) -> np.dtype:
    """The type in which a series is read. Single precision is widened only as it is used."""
    return np.dtype(np.float32 if dtype.str[1:] == "f4" else np.float64)


class _Field:
    """An input as (member, time, cell), without copying it to the cells that only share it."""

    def __init__(self, values: Array, samples: tuple[int, ...], cells: tuple[int, ...]) -> None:
        own = values.shape[len(samples) :]
        self._values = np.broadcast_to(values, (*samples, *own)).reshape(
            prod(samples[:-1]), samples[-1], prod(own)
        )
        self.dtype = float_type(values.dtype)
        self._columns = None
        if own != cells and prod(own) > 1:
            self._columns = np.broadcast_to(np.arange(prod(own)).reshape(own), cells).ravel()

    def __getitem__(self, cells: slice) -> Array:
        if self._values.shape[2] == 1:
            return self._values
        return self._values[:, :, cells if self._columns is None else self._columns[cells]]
