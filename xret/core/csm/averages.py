"""The last step of every formula: the mean over the samples or, for a curve, no mean at all."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xret.core.system import System, Values
from xret.core.terms import Array


class Average(NamedTuple):
    #: The state at which to evaluate what is averaged.
    values: Values
    #: Takes rows (..., x, i) and columns (..., x, j) to the average of their products,
    #: (..., x, i, j). Columns that all the targets x share may be (j,).
    of: Callable[[Array, Array], Array]


def over_samples(system: System, targets: Array, trim: float) -> Average:
    """The mean over the samples, less a fraction `trim` of each target's extremes at each end."""
    samples = system.samples
    if not trim:
        return Average(system.start, samples.mean_product)
    low, high = system.quantiles(targets[:, 0], [trim, 1 - trim]).T
    values = system.start.raw[targets[:, 0]]
    kept = ((values >= low) & (values <= high))[:, None]
    share = samples.mean(kept)[:, None]
    return Average(
        system.start, lambda rows, columns: samples.mean_product(rows, columns * kept) / share
    )


def at_points(system: System, targets: Array, points: Sequence[Array]) -> Average:
    """The value at some `points` of each target, along a first axis. Only the targets are used."""
    whose = np.zeros(len(system.scale), dtype=int)
    whose[targets[:, 0]] = range(len(targets))
    values = system.values(np.stack(points, axis=1)[:, whose])
    return Average(values, lambda rows, columns: rows[..., :, None] * columns[..., None, :])
