"""Least squares of many series on one seasonal cycle and trend, with gaps anywhere.

The rows fall into groups: calendar months, or times of day. Each group has its own curve through
the year (for a month, a constant), and all share the trend. Arrays are ``(time, cell)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xret.preprocess.days import Days, as_slice, find_days
from xret.time.axis import TimeAxis
from xret.time.calendars import DAY, unit_length

_HARMONICS = 6  # as fine as twelve monthly means
_HARMONICS_OF_ONE_YEAR = 2  # a single year cannot tell finer ones from weather
_MOST_TIMES_OF_DAY = 144
_SEASONS = 73  # the spread is gathered by pentads,
_SEASON_WIDTH = 10 / 365  # then smoothed with a Gaussian of this width, in years
_NEGLIGIBLE = 1e-13  # an eigenvalue of a Gram matrix that would be 1 without gaps
_RUN = 2**17  # values at a time, so that their float64 copy stays in the processor's cache
_SHORTEST_RUN = 16  # rows

Rows = slice | np.ndarray
Run = tuple[int, Rows, np.ndarray]  # a group, some of its rows, and their curve and trend


@dataclass(frozen=True)
class Design:
    """The terms of the fit, on rows in the order that the data have."""

    groups: list[np.ndarray]  # the rows of each group
    curves: list[np.ndarray]  # each group's orthonormal columns
    trend: np.ndarray  # (time, degree)
    years: np.ndarray | None  # the time of each row, where the curves vary through the year
    cycles: tuple[str, ...]  # which of "seasonal" and "daily" are fitted
    record: float  # its length in years, or 0 if the axis knows no seasons
    days: list[Days]  # where each group's rows lie in the year, if a finer cycle could show

    @cached_property
    def _columns(self) -> list[np.ndarray]:
        pairs = zip(self.groups, self.curves, strict=True)
        return [np.hstack([curve, self.trend[rows]]) for rows, curve in pairs]

    def runs(self, cells: int) -> list[Run]:
        """The rows in runs that are short enough for so many cells."""
        length = max(_RUN // max(cells, 1), _SHORTEST_RUN)
        return [
            (group, as_slice(rows[start : start + length]), columns[start : start + length])
            for group, (rows, columns) in enumerate(zip(self.groups, self._columns, strict=True))
            for start in range(0, rows.size, length)
        ]

    def without_cycles(self) -> "Design":
        """The mean and the trend alone, as on an axis that knows no seasons."""
        rows = np.arange(len(self.trend))
        constant = np.full((rows.size, 1), rows.size**-0.5)
        return Design([rows], [constant], self.trend, None, (), 0.0, [])


def design(axis: TimeAxis, degree: int) -> Design:
    """The cycles that the axis resolves, and a polynomial trend of ``degree``."""
    grid, original = axis.grid, np.arange(axis.position.size)[axis.order].argsort()
    time = axis.position if grid.unit else axis.stamps.numbers - axis.stamps.numbers[0]
    trend = np.polynomial.legendre.legvander(2 * (time / time[-1]) - 1, degree)[original, 1:]
    group, years, harmonics, record = np.zeros(time.size, int), None, 0, 0.0
    cycles: tuple[str, ...] = ()
    if grid.unit == "month" and grid.size % 1 == 0 and grid.size % 12:
        group, cycles = time * int(grid.size) % 12, ("seasonal",)
        record = (time[-1] + 1) * grid.size / 12
    elif axis.stamps.calendar is not None and grid.unit != "year":
        ticks = time * grid.mean_ticks if grid.unit else time
        step, year = np.median(np.diff(ticks)), unit_length("year", grid.calendar)
        record = (ticks[-1] + step + DAY) / year  # the extra day lets 365 count as a year
        harmonics = _HARMONICS if record >= 2 else _HARMONICS_OF_ONE_YEAR if record >= 1 else 0
        harmonics = min(harmonics, int(year / step / 2))
        if harmonics:
            years, cycles = ticks[original] / year, ("seasonal",)
        if step < DAY and ticks[-1] + step >= 2 * DAY:
            slots = _MOST_TIMES_OF_DAY if grid.unit else 24
            group, cycles = ticks % DAY * slots // DAY, (*cycles, "daily")
    groups = [np.flatnonzero(group[original] == label) for label in np.unique(group)]
    phase = np.zeros(time.size) if years is None else years
    curves = [_harmonics(phase[rows], harmonics) for rows in groups]
    days = []
    if harmonics and step < year / (2 * _HARMONICS + 1):  # else the harmonics can follow anything
        every = find_days(axis).take(original)
        days = [every.take(rows) for rows in groups]
    trend = trend / np.sqrt(time.size)
    return Design(groups, curves, trend, years, cycles, record, days)


def _harmonics(years: np.ndarray, count: int) -> np.ndarray:
    """An orthonormal basis, which is smaller if the rows cover only part of the year."""
    angle = 2 * np.pi * np.outer(years % 1, np.arange(1, count + 1))
    columns = np.column_stack([np.ones(years.size), np.cos(angle), np.sin(angle)])
    basis, weight, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, weight > 1e-10 * weight[0]]


class Fit:
    """The normal equations for the rows that are ``valid``: one column, or one for each cell."""

    def __init__(self, terms: Design, valid: np.ndarray) -> None:
        self.terms, self.valid = terms, valid
        self.inverses, self.overlaps = [], []
        self.spare = np.empty_like(valid)  # False where a group's curve passes through every value
        # The trend is fitted to what the curves leave of it, which equals one joint fit.
        left = _gram(valid.astype(float), terms.trend, terms.trend)
        for rows, curve in zip(terms.groups, terms.curves, strict=True):
            weight = valid[rows].astype(float)
            inverse, rank = _pseudo_inverse(_gram(weight, curve, curve))
            cross = _gram(weight, curve, terms.trend[rows])
            self.inverses.append(inverse)
            self.overlaps.append(inverse @ cross)
            self.spare[rows] = weight.sum(axis=0) > rank
            left -= cross.mT @ self.overlaps[-1]
        self.trend_inverse, _ = _pseudo_inverse(left)

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """The fit at every row, to values that are zero where they are not valid."""
        fitted = np.empty_like(values)
        for rows, part in self._fitted_runs(values):
            fitted[rows] = part
        return fitted

    def residual(self, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """What the fit leaves of values without gaps. The arithmetic is in float64."""
        residual = np.empty(values.shape, dtype)
        for rows, part in self._fitted_runs(values):
            # NumPy is slower on mixed types than at converting first.
            residual[rows] = np.subtract(values[rows].astype(float, copy=False), part, out=part)
        return residual

    def _fitted_runs(self, values: np.ndarray) -> Iterator[tuple[Rows, np.ndarray]]:
        """Each run's rows, and the fit on them."""
        degree, cells = self.terms.trend.shape[1], values.shape[1]
        runs = self.terms.runs(cells)
        totals = [np.zeros((curve.shape[1] + degree, cells)) for curve in self.terms.curves]
        for group, rows, columns in runs:
            totals[group] += columns.T @ values[rows].astype(float, copy=False)
        sums, left = [], np.zeros((cells, degree))
        for total, overlap in zip(totals, self.overlaps, strict=True):
            on_curve, on_trend = np.vsplit(total, [len(total) - degree])
            sums.append(on_curve.T)
            left += on_trend.T - _apply(overlap.mT, on_curve.T)
        slope = _apply(self.trend_inverse, left)
        weights = [
            np.hstack([_apply(inverse, total) - _apply(overlap, slope), slope]).T.copy()
            for inverse, total, overlap in zip(self.inverses, sums, self.overlaps, strict=True)
        ]
        for group, rows, columns in runs:
            yield rows, columns @ weights[group]


def _gram(weight: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The weighted products of two sets of columns, as ``(cell, left, right)``."""
    cells, pairs = weight.shape[1], left.shape[1] * right.shape[1]
    gram, length = np.zeros((pairs, cells)), max(_RUN // max(pairs, 1), _SHORTEST_RUN)
    for start in range(0, len(weight), length):
        rows = slice(start, start + length)
        products = np.multiply(left[rows].T[:, None], right[rows].T, order="C")
        gram += products.reshape(pairs, len(weight[rows])) @ weight[rows]
    return gram.T.reshape(cells, left.shape[1], right.shape[1])


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("cij,cj->ci", matrices, vectors)


def _pseudo_inverse(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(gram)
    kept = values > _NEGLIGIBLE
    reciprocal = np.divide(1, values, out=np.zeros_like(values), where=kept)
    return (vectors * reciprocal[:, None]) @ vectors.mT, kept.sum(axis=1)


def seasonal_spread(terms: Design, residual: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The root mean square of ``residual`` at each row's time of year and of day."""
    spread = np.empty_like(residual)
    for rows in terms.groups:
        near = np.ones((1, 1))
        season = np.zeros(rows.size, int)
        if terms.years is not None:
            season = (terms.years[rows] % 1 * _SEASONS).astype(int)
            apart = np.subtract.outer(np.arange(_SEASONS), np.arange(_SEASONS)) / _SEASONS
            near = np.exp(-0.5 * (((apart + 0.5) % 1 - 0.5) / _SEASON_WIDTH) ** 2)
        squares = near[:, season] @ residual[rows] ** 2
        count = near[:, season] @ valid[rows]
        spread[rows] = np.sqrt(squares / np.maximum(count, 1e-300))[season]
    return spread
