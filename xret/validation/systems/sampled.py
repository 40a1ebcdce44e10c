"""Systems in continuous time whose exact transfer is known, seen in ways that blur it.

In each, the link from x to y is the one that is measured.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xret.core.terms import Array
from xret.validation.systems.linear import continuous, exact_transfer, red_noise
from xret.validation.systems.records import Case, Record

#: The parts of a step in which a nonlinear system is integrated, and the steps thrown away.
_PARTS, _SPINUP = 20, 30
#: The drift of the system that is seen at uneven times.
_FOLLOWING = np.array([[-0.15, 0], [0.3, -0.3]])

#: dx = −0.3·x with unit variance, and dy = −0.8·y + forcing, with a noise of 0.7·dW. Each forcing
#: comes with its exact transfer. That is −mean(∂F/∂y) − ½·g·mean(s²), since the budget closes, with
#: the score s from the stationary Fokker-Planck equation on a grid. The tests solve that again.
FORCINGS: dict[str, tuple[Callable[[Array, Array], Array], float]] = {
    "0.5x + 0.3x²": (lambda x, y: 0.5 * x + 0.3 * x**2, 0.364),
    "0.45x²": (lambda x, y: 0.45 * x**2, 0.314),
    "0.5x + 0.2xy": (lambda x, y: 0.5 * x + 0.2 * x * y, 0.374),
}


def _labelled(series: Array) -> xr.Dataset:
    """From (time, variable, run)."""
    named = zip("xyz", series.swapaxes(0, 1), strict=False)
    return xr.Dataset({name: (("time", "run"), each) for name, each in named})


def nonlinear(name: str) -> Case:
    """Step means of the system with one of the `FORCINGS`."""
    forcing, truth = FORCINGS[name]

    def make(rng: np.random.Generator, steps: int, runs: int) -> Record:
        h, length = 1 / _PARTS, _SPINUP + steps + 1
        kept = np.exp(-0.3 * h)
        x = np.sqrt(1 - kept**2) * red_noise(rng, (length * _PARTS + 1, runs), kept)
        y = 0.7 * np.sqrt(h) * rng.standard_normal(x.shape)
        for t in range(1, len(x)):  # Heun's method
            slope = forcing(x[t - 1], y[t - 1]) - 0.8 * y[t - 1]
            ahead = y[t - 1] + h * slope + y[t]
            y[t] += y[t - 1] + h * (slope + forcing(x[t], ahead) - 0.8 * ahead) / 2
        means = [(v[1:] + v[:-1]).reshape(length, _PARTS, runs).mean(axis=1) / 2 for v in (x, y)]
        return Record(_labelled(np.stack(means, axis=1)[_SPINUP:]), True, truth)

    return make


def chain(rng: np.random.Generator, steps: int, runs: int, errors: float = 0.0) -> Record:
    """x drives y, and y drives z: step means or, with `errors` (a share of variance), snapshots."""
    drift = [[-0.3, 0, 0], [0.5, -0.8, 0], [0, 0.6, -0.6]]
    snapshots, means = continuous(rng, steps + 1, runs, drift, np.eye(3))
    spread = np.sqrt(errors * snapshots.var(axis=(0, 2)))[:, None]
    seen = snapshots + spread * rng.standard_normal(means.shape) if errors else means
    return Record(_labelled(seen), True, exact_transfer(drift, np.eye(3), 0, 1))


def uneven(rng: np.random.Generator, count: int, runs: int, means: bool = False) -> Record:
    """x and y at so many times each, over a span of 800. Every run has times of its own.

    The times are among 2,000 that are themselves uneven. With `means`, the span is cut into pieces
    at such times, and the mean of each is stamped with its middle.
    """
    drift, parts = _FOLLOWING, 10
    fine = continuous(rng, 800 * parts, runs, drift / parts, np.eye(2) / parts)[int(means)]
    possible = 2 * np.sort(rng.choice(len(fine) // 2, len(fine) // 4, replace=False))
    seen = np.full(fine.shape, np.nan)
    for k, run in np.ndindex(2, runs):
        rows = np.sort(rng.choice(possible, count, replace=False))
        if means:
            pieces = np.add.reduceat(fine[:, k, run], rows)[:-1] / np.diff(rows)
            seen[(rows[1:] + rows[:-1]) // 2, k, run] = pieces
        else:
            seen[rows, k, run] = fine[rows, k, run]
    jitter = rng.uniform(-0.02, 0.02, len(fine))  # or the axis would be regular, with gaps
    data = _labelled(seen).assign_coords(time=np.arange(len(fine)) / parts + jitter)
    return Record(data.dropna("time", how="all"), True, exact_transfer(drift, np.eye(2), 0, 1))


def one_core(rng: np.random.Generator, count: int, runs: int) -> Record:
    """x and y at the same uneven times, with shared noise and errors of measurement."""
    noise, parts = np.array([[1, 0.6], [0.6, 1]]), 10
    fine, _ = continuous(rng, 800 * parts, runs, _FOLLOWING / parts, noise / parts)
    rows = np.sort(rng.choice(len(fine), count, replace=False))
    errors = np.sqrt(0.2 * fine.var(axis=(0, 2)))[:, None] * rng.standard_normal((count, 2, runs))
    data = _labelled(fine[rows] + errors).assign_coords(time=rows / parts)
    return Record(data, True, exact_transfer(_FOLLOWING, noise, 0, 1))
