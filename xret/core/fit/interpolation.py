"""Series that were filled in along straight lines, as from a coarser step.

A value between two observations is made partly from the later one. So it foretells whatever drove
that one, and a follower passes for a driver. No fit can undo this.
"""

from collections.abc import Callable

import numpy as np

from xret.core.terms import Array

#: A change goes straight on if it differs from the last by under this share of itself. That leaves
#: room for rounding. Real wells, whose level falls evenly between rains, do so at up to 22% of
#: their steps, and a series that was filled in from every second step at half of them.
_STRAIGHT, _MOST_STRAIGHT = 0.01, 1 / 3

#: A trend or a smooth curve goes straight on as well, but lacks the corners at the observations.
_CORNERS = 0.01


def is_interpolated(last_change: Array, change: Array, mean: Callable[[Array], Array]) -> Array:
    """From the changes over two steps in a row, and a `mean` over the steps. NaN does not count.

    >>> changes = np.diff(np.interp(np.arange(13), [0, 4, 8, 12], [0, 3, 1, 2]))
    >>> bool(is_interpolated(changes[:-1], changes[1:], np.mean))
    True
    """
    bend = change - last_change
    there = np.isfinite(bend)
    bend, change = np.where(there, bend, 0), np.where(there, change, 0)
    straight = mean(np.abs(bend) < _STRAIGHT * np.abs(change)) > _MOST_STRAIGHT * mean(there)
    return straight & (mean(bend**2) > _CORNERS * mean(change**2))
