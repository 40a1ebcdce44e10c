"""Days of the year that never vary, as in a dry season. Arrays are ``(row, cell)``, with NaN."""

import math
from functools import reduce

import numpy as np

from xret.preprocess.days import Bins, Days, as_slice

#: Two years can agree on a day by rounding. So a day is judged with as many of its neighbours as
#: it takes to have this many values, of which half may be missing.
_AGREEING = 10
#: A run of still days is a season if chance would give it less often than this.
_BY_CHANCE = 1e-7


def still_rows(days: Days, values: np.ndarray) -> np.ndarray:
    """Where a value's day never varies, whether leap years are matched by day or by date."""
    has_leap_days = (days.day != days.date).any()
    reckonings = [days.by_day, days.by_date] if has_leap_days else [days.by_day]
    return reduce(np.logical_or, (_still_days(bins, values)[bins.labels] for bins in reckonings))


def has_still_season(days: Days, values: np.ndarray) -> np.ndarray:
    """The cells with a longer run of still days than chance gives, as it does to scarce rain."""
    still = _still_days(days.by_day, values)
    found = np.asarray(still.any(axis=0))
    if not found.any():
        return found
    still, values = still.compress(found, axis=1), values.compress(found, axis=1)
    valid = np.isfinite(values)
    # A value that comes with a chance of q comes twice running with a chance of q².
    in_order = as_slice(np.lexsort((days.day, days.year)))
    ordered, known = values[in_order], valid[in_order]
    repeats, pairs = (ordered[1:] == ordered[:-1]).sum(axis=0), (known[1:] & known[:-1]).sum(axis=0)
    chance = np.sqrt((repeats + 1) / (pairs + 2))
    # The year is taken twice, since a run may go through New Year.
    so_far = np.tile(days.by_day.sum(valid), (2, 1)).cumsum(axis=0)
    longest = (so_far - np.maximum.accumulate(so_far * ~np.tile(still, (2, 1)))).max(axis=0)
    found[found] = (chance**longest < _BY_CHANCE) | still.all(axis=0)
    return found


def _still_days(bins: Bins, values: np.ndarray) -> np.ndarray:
    """The days, as ``(day, cell)``, that lie in a window whose values are all the same."""
    reach = math.ceil(_AGREEING / np.round(bins.count.mean(), 1).clip(0.1)) // 2
    low = _around(np.fmin, bins.reduce(np.fmin, values, np.nan), reach)
    high = _around(np.fmax, bins.reduce(np.fmax, values, np.nan), reach)
    still = low == high
    if still.any():
        still &= _around(np.add, bins.sum(np.isfinite(values)), reach) >= _AGREEING / 2
    return _around(np.logical_or, still, reach)


def _around(how: np.ufunc, table: np.ndarray, reach: int) -> np.ndarray:
    """Combine each day with those up to ``reach`` before and after it."""
    wrapped = table.take(np.arange(-reach, len(table) + reach), axis=0, mode="wrap")
    out = wrapped[: len(table)].copy()
    for shift in range(1, 2 * reach + 1):
        how(out, wrapped[shift : shift + len(table)], out=out)
    return out
