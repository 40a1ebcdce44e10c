"""A seasonal cycle that is as fine as the years agree on, and a trend that follows the season.

Arrays are ``(row, cell)``. Days that never vary take no part in either fit.
"""

import numpy as np

from xret.preprocess.cycles import Design
from xret.preprocess.days import Days, as_slice, ratio, smooth
from xret.preprocess.still import still_rows

#: Three passes of a Gaussian of this many days follow about what six harmonics do.
_WIDEST = 16
#: The Gaussians that follow it, in days. The last is a single day.
_WIDTHS = (8, 4, 2, 1, 0.25)
#: The halves of the record are compared over twice the width, and at least so many days.
_LEAST_SPAN = 4
#: Detail counts once they share 1 + this/n times what they differ by, with n values for each day.
#: The fewer there are, the more of the weather a needless detail takes.
_CAUTION = 4
#: The spread that shapes the trend is gathered over this many days, divided by the years.
_SPREAD_DAYS = 24
_TREND_PASSES = 3
#: No season's weight in the trend is set by a smaller share of the largest spread than this.
_QUIETEST = 1e-4


def fine_residual(terms: Design, values: np.ndarray) -> np.ndarray:
    """The values less their cycle and trend: NaN where they are missing, or never vary."""
    residual = np.empty(values.shape)
    for group, days in enumerate(terms.days):
        rows = as_slice(terms.groups[group])
        varying = np.isfinite(values[rows]) & ~still_rows(days, values[rows])
        left = np.subtract(values[rows], np.fmin.reduce(values[rows]), dtype=float)
        left = np.where(varying, left, 0)
        left -= _trend(days, terms.trend[rows], left, varying)
        left -= _cycle(days, left, varying)[days.day]
        residual[rows] = np.where(varying, left, np.nan)
    return residual


def _cycle(days: Days, values: np.ndarray, varying: np.ndarray) -> np.ndarray:
    """The mean for each day of the year, as ``(day, cell)``.

    It starts as smooth as the harmonics. Ever narrower means of what is left are then added, at
    the times of year at which the even and the odd years show the same. A mean for each single day
    would take half of the weather from two years, and make the p-values too small.
    """
    total, count = (days.by_half.sum(x).reshape(2, days.length, -1) for x in (values, varying))
    count = count.astype(float)
    in_all = count.sum(axis=0)
    cycle, weight = np.zeros_like(in_all), smooth(in_all, _WIDEST)
    for _ in range(3):
        cycle += ratio(smooth(total.sum(axis=0) - in_all * cycle, _WIDEST), weight)
    needed = 1 + _CAUTION * min(days.length / len(values), 0.5)
    for width in _WIDTHS:
        left, weight = smooth(total - count * cycle, width), smooth(count, width)
        even, odd = ratio(left, weight)
        # A day counts by the precision of the halves' difference, which is 0 if either is missing.
        worth = in_all * ratio(weight[0] * weight[1], (weight[0] + weight[1]) ** 2)
        span = max(2 * width, _LEAST_SPAN)
        shared, differing = (smooth(worth * each**2, span) for each in (even + odd, even - odd))
        trust = (shared > 0) - ratio(np.minimum(needed * differing, shared), shared) ** 2
        cycle += trust * (worth > 0) * ratio(left[0] + left[1], weight[0] + weight[1])
    return cycle


def _trend(days: Days, columns: np.ndarray, values: np.ndarray, varying: np.ndarray) -> np.ndarray:
    """The trend of values that start at 0, less its mean. It is 0 where they do not vary."""
    trend = np.zeros_like(values)
    if not columns.size:
        return trend
    for column, slope in zip(columns.T, _slopes(days, columns, values, varying), strict=True):
        trend += column[:, None] * slope[days.day]
    trend -= ratio(trend.sum(axis=0, where=varying), varying.sum(axis=0))
    trend *= varying
    # Years that barely overlap cannot hold a high degree, which then swings beyond the values.
    if (wild := np.abs(trend).max(axis=0) > values.max(axis=0)).any():
        trend[:, wild] = _trend(days, columns[:, :-1], values[:, wild], varying[:, wild])
    return trend


def _slopes(days: Days, columns: np.ndarray, values: np.ndarray, varying: np.ndarray) -> np.ndarray:
    """The coefficient of each column of the trend, as ``(column, day, cell)``.

    One trend for the whole year would put a wet season's ramp into a nearly dry one. So the
    coefficient is a + b·σ, with σ the spread for the time of year. It is fitted with weights 1/σ²
    to the differences between the years, which hold none of the cycle.
    """
    count = days.part_sums(varying).astype(float)

    def between_years(rows: np.ndarray) -> np.ndarray:
        total = days.part_sums(rows)
        usual = ratio(total.sum(axis=0), count.sum(axis=0))
        return (ratio(total, count) - usual) * np.sqrt(count) * (count < count.sum(axis=0))

    y, x = between_years(values), np.array([between_years(c[:, None] * varying) for c in columns.T])
    freedom = np.maximum(np.count_nonzero(count, axis=0) - 1, 0)
    # Where most of the year is seen only once, the cycle takes the trend with it.
    x *= 2 * np.count_nonzero(freedom, axis=0) >= count.any(axis=0).sum(axis=0)
    part = np.arange(days.length) * days.parts // days.length
    near = smooth(np.eye(days.parts)[part], max(_SPREAD_DAYS / len(count), 2))  # (day, part)
    middles = (2 * np.arange(days.parts) + 1) * days.length // (2 * days.parts)
    slopes = np.zeros((len(x), days.length, values.shape[1]))
    # The first spread holds the trend itself, which biases the fit. So it is repeated.
    for _ in range(_TREND_PASSES):
        left = y - np.einsum("iypc,ipc->ypc", x, slopes[:, middles])
        spread = np.sqrt(ratio(near @ (left**2).sum(axis=0), near @ freedom))
        spread = np.maximum(ratio(spread, spread.max(axis=0)), _QUIETEST)
        a, b = _weighted_fit(x, left, spread[middles])
        slopes += a[:, None] + b[:, None] * spread
    return slopes


def _weighted_fit(x: np.ndarray, y: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The a and b of y = Σ (a + b·spread)·x, each as ``(column, cell)``, with weights 1/spread².

    ``x`` is ``(column, year, part, cell)``, and the other two have its last axes.
    """
    shapes, size = np.stack([1 / spread, np.ones_like(spread)]), 2 * len(x)
    gram = np.einsum("apc,bpc,ijpc->caibj", shapes, shapes, np.einsum("iypc,jypc->ijpc", x, x))
    right = np.einsum("apc,ipc->cai", shapes, np.einsum("iypc,ypc->ipc", x, y) / spread)
    inverse = np.linalg.pinv(gram.reshape(-1, size, size), 1e-12, hermitian=True)
    return (inverse @ right.reshape(-1, size, 1)).reshape(right.shape).transpose(1, 2, 0)
