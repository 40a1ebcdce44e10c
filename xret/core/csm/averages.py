"""The last step of every formula: the mean over the samples or, for a curve, no mean at all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xret.core.system import System, Values
from xret.core.terms import Array, Group


class Average(NamedTuple):
    #: The state at which to evaluate what is averaged.
    values: Values
    #: Takes rows (..., i) and columns (..., j) to the average of their products, (..., i, j).
    of: Callable[[Array, Array], Array]


def over_samples(system: System, target: Group, trim: float) -> Average:
    """The mean over the samples, less a fraction `trim` of the target's extremes at each end."""
    samples = system.samples
    if not trim:
        return Average(system.start, samples.mean_product)
    (variable,) = target
    low, high = system.quantiles(variable, [trim, 1 - trim])
    kept = (system.start.raw[variable] >= low) & (system.start.raw[variable] <= high)
    share = samples.mean(kept)
    return Average(
        system.start, lambda rows, columns: samples.mean_product(rows, columns * kept) / share
    )


def at_points(system: System, points: Array) -> Average:
    """The value at some `points` of the target, along a first axis. Only the target is used."""
    values = system.values(np.broadcast_to(points[:, None], (len(points), len(system.scale))))
    return Average(values, lambda rows, columns: rows[..., :, None] * columns[..., None, :])
