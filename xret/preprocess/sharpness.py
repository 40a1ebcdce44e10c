"""Which cells have a season that is too sharp for the harmonics. Arrays are ``(row, cell)``."""

import math

import numpy as np

from xret.preprocess.cycles import Fit
from xret.preprocess.days import FEWEST_PARTS, as_slice, ratio, smooth
from xret.preprocess.still import has_still_season

#: The score past which the harmonics have left a cycle. A smooth cycle with noise reaches it in
#: about one cell of a hundred on two years, and one of a thousand on ten.
_CLEAR = 4.5
#: The scatter between the years is pooled over enough of the year to rest on this many values,
#: but a season whose own scatter is this many times smaller is not judged by the others.
_POOLED, _QUIETER = 30, 10
_CELLS = 256  # at a time, so that their sums stay in the processor's cache


def is_sharp(fit: Fit, values: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The cells that have a still season, or whose years share a part of the ``residual``."""
    terms, sharp = fit.terms, np.zeros(values.shape[1], bool)
    clear = _CLEAR + math.log(len(terms.groups)) / 2  # each time of day is another chance
    for group, days in enumerate(terms.days):
        rows = as_slice(terms.groups[group])
        total, count = days.part_sums(residual[rows]), days.part_sums(fit.valid[rows])
        for start in range(0, sharp.size, _CELLS):
            some = np.s_[..., start : start + _CELLS]
            seen = count if count.shape[-1] == 1 else count[some]
            sharp[some] |= _agreement(total[some], seen) > clear
        if not sharp.all():
            sharp |= has_still_season(days, values[rows])
    return sharp


def _agreement(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The joint score of parts of about 4, 8 and 15 days, which each see other periods."""
    scores = [_score(total, count)]
    while total.shape[1] > FEWEST_PARTS:
        total, count = (each[:, ::2] + each[:, 1::2] for each in (total, count))
        scores.append(_score(total, count))
    return sum(scores) / np.sqrt(1.5 * len(scores) - 0.5)  # neighbouring lengths overlap a little


def _score(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    """By how many standard errors the years agree, given sums as ``(year, part, cell)``.

    It is an analysis of variance of the changes from each part of the year to the next, which
    unlike the values are little correlated, however persistent the series.
    """
    mean = ratio(total, count)
    seen = (count > 0) & (np.roll(count, 1, axis=1) > 0)
    change = np.subtract(mean, np.roll(mean, 1, axis=1), dtype=float)
    change *= seen
    years = np.maximum(seen.sum(axis=0), 1)
    freedom, parts = years - 1, len(years)
    shared = change.sum(axis=0) ** 2 / years
    squares = np.einsum("ypc,ypc->pc", change, change)
    scatter = np.maximum(squares - shared, 1e-6 * squares) * (freedom > 0)

    def variance(width: float) -> np.ndarray:
        return ratio(smooth(scatter, width), smooth(freedom.astype(float), width))

    week = parts / 48
    wide = max(_POOLED / max(len(total) - 1, 1) / math.sqrt(2 * math.pi), week)
    usual = np.minimum(variance(wide), _QUIETER * variance(week))
    excess = ratio(freedom * shared - scatter, years * usual)
    # By chance each has a variance of 2·freedom/years. Neighbours share a part, which adds half.
    # A sum of few has a long tail, so less than two whole years is judged as strictly as two.
    return excess.sum(axis=0) / np.sqrt(3 * np.maximum((freedom / years).sum(axis=0), parts / 2))
