"""Series that look like observations: step means, with errors of measurement and hidden forcing.

In every case x drives y or neither drives the other, so a link from y to x is always false.
The step is 1, and each variable has the dimensions (time, run).

>>> runs = CASES["ENSO, step means"](np.random.default_rng(0), 600, 50)
>>> dict(runs.data.sizes), runs.linked
({'time': 601, 'run': 50}, True)
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from xret.core.terms import Array
from xret.validation.systems.linear import SPINUP, continuous, exact_transfer, iterate, red_noise


class Record(NamedTuple):
    """Many independent runs of one case."""

    data: xr.Dataset
    #: Whether x drives y.
    linked: bool
    #: The exact transfer from x to y in the system behind the observations, or NaN if not known.
    truth: float = np.nan


#: Takes a generator, the number of steps and the number of runs. n steps span n + 1 times.
Case = Callable[[np.random.Generator, int, int], Record]


def _labelled(**series: Array) -> xr.Dataset:
    return xr.Dataset({name: (("time", "run"), values) for name, values in series.items()})


def observed(
    drift: list[list[float]],
    noise: ArrayLike,
    *,
    means: bool = True,
    errors: tuple[float, float] = (0, 0),
    seasonal_damping: float = 0,
) -> Case:
    """The first two variables of a linear system. A third one stays hidden.

    `noise` holds the variance rates, or their whole matrix. `errors` are the variances of white
    errors of measurement, as shares of each variable's own.
    """
    diffusivity = np.diag(noise) if np.ndim(noise) == 1 else np.asarray(noise)

    def drift_at(time: float) -> Array:
        matrix = np.array(drift, float)
        matrix[0, 0] += seasonal_damping * np.cos(2 * np.pi * time / 12)
        return matrix

    def make(rng: np.random.Generator, steps: int, runs: int) -> Record:
        snapshots, step_means = continuous(
            rng, steps + 1, runs, drift_at if seasonal_damping else drift, diffusivity
        )
        seen = (step_means if means else snapshots)[:, :2]
        spread = np.sqrt(errors * seen.var(axis=(0, 2)))
        seen = seen + spread[:, None] * rng.standard_normal(seen.shape)
        truth = np.nan if seasonal_damping else exact_transfer(drift, diffusivity, 0, 1)
        return Record(_labelled(x=seen[:, 0], y=seen[:, 1]), drift[1][0] != 0, truth)

    return make


def _common_driver(to_y: int, to_x: int) -> Case:
    """An observed z drives y and then x, after these delays, so that y foretells x."""

    def make(rng: np.random.Generator, steps: int, runs: int) -> Record:
        z = red_noise(rng, (SPINUP + steps + 1, runs), 0.6)

        def driven(delay: int) -> Array:
            forcing = lfilter([0] * delay + [0.7], [1], z, axis=0)
            return lfilter([1], [1, -0.5], forcing + rng.standard_normal(z.shape), axis=0)[SPINUP:]

        return Record(_labelled(x=driven(to_x), y=driven(to_y), z=z[SPINUP:]), False, 0.0)

    return make


def follower(rng: np.random.Generator, series: ArrayLike, runs: int) -> Record:
    """The given `series` as x, and a y that follows it and cannot drive it.

    y(t + 1) = 0.75·y(t) + x(t) + noise, and half of y's variance comes from each. `series` is one
    for all runs, or has a column for each. Where it is missing, its mean drives y.
    """
    x = np.asarray(series, float)
    x = np.broadcast_to(x.reshape(len(x), -1), (len(x), runs)).copy()
    forced = lfilter([0, 1], [1, -0.75], np.nan_to_num(x - np.nanmean(x, axis=0)), axis=0)
    spread = np.sqrt(np.nanvar(np.where(np.isnan(x), np.nan, forced), axis=0) * (1 - 0.75**2))
    return Record(_labelled(x=x, y=forced + spread * red_noise(rng, x.shape, 0.75)), True)


def _oscillation(rng: np.random.Generator, steps: int, runs: int) -> Record:
    """A stand-in for an observed index, and its follower.

    Like the quasi-biennial oscillation, it is a lopsided wave of about 28 steps whose phase
    wanders. Its memory is therefore not linear.
    """
    shape = (steps + 1, runs)
    speed = 2 * np.pi / 28 + 0.05 * red_noise(rng, shape, 0.7)
    phase = rng.uniform(0, 2 * np.pi, runs) + speed.cumsum(axis=0)
    wave = np.sin(phase) + 0.25 * np.cos(2 * phase + 1)
    return follower(rng, wave + 0.1 * red_noise(rng, shape, 0.7), runs)


def unrelated(rng: np.random.Generator, steps: int, runs: int) -> Record:
    """Independent red noise, with lag-1 autocorrelations of 0.95 in x and 0.7 in y."""
    x, y = (red_noise(rng, (steps + 1, runs), memory) for memory in (0.95, 0.7))
    return Record(_labelled(x=x, y=y), False, 0.0)


def shared_noise(rng: np.random.Generator, steps: int, runs: int, correlation: float) -> Record:
    """Two red noises whose kicks correlate. Neither drives the other."""
    x, own = (red_noise(rng, (steps + 1, runs), 0.8) for _ in range(2))
    return Record(_labelled(x=x, y=correlation * x + np.sqrt(1 - correlation**2) * own), False, 0.0)


def two_groups(rng: np.random.Generator, steps: int, runs: int, members: int) -> Record:
    """x and y are groups along a dimension `mode`, and each mode of x drives that of y.

    Within a group the modes drive each other in a ring, and their noises correlate at 0.3.
    """
    one = np.eye(members)
    within = 0.6 * one + 0.2 * np.roll(one, 1, axis=0)
    matrix = np.block([[within, 0 * one], [0.2 * one, within]])
    mixing = np.kron(np.eye(2), np.linalg.cholesky(0.7 * one + 0.3))
    kicks = mixing @ rng.standard_normal((SPINUP + steps + 1, 2 * members, runs))
    x, y = np.split(iterate([matrix], kicks)[SPINUP:], 2, axis=1)
    dims = ("time", "mode", "run")
    return Record(xr.Dataset({"x": (dims, x), "y": (dims, y)}), True)


def white_noise(rng: np.random.Generator, steps: int, runs: int, variables: int) -> xr.Dataset:
    """Independent normal values, named x1, x2 and so on."""
    values = rng.standard_normal((variables, steps + 1, runs))
    return _labelled(**{f"x{k + 1}": each for k, each in enumerate(values)})


# A recharge oscillator: x is the eastern Pacific's temperature, and the heat content is hidden.
_ENSO = [[-0.09, 0, 0.13], [0.25, -0.25, 0], [-0.13, 0, 0]], [0.06, 0.12, 0.06]


def _slow_follower(rng: np.random.Generator, steps: int, runs: int) -> Record:
    """y remembers ENSO's step means, and as much noise, for about 30 steps."""
    x = observed(*_ENSO)(rng, SPINUP + steps, runs).data.x.values
    y = lfilter([0, 1], [1, -0.97], x + x.std() * rng.standard_normal(x.shape), axis=0)
    return Record(_labelled(x=x[SPINUP:], y=y[SPINUP:]), True)


def _delayed(steps: int) -> Case:
    """An x with little memory, of which y feels nothing until so many steps later."""

    def make(rng: np.random.Generator, length: int, runs: int) -> Record:
        x = red_noise(rng, (SPINUP + length + 1, runs), 0.2)
        forcing = lfilter([0] * steps + [0.4], [1], x, axis=0) + rng.standard_normal(x.shape)
        y = lfilter([1], [1, -0.7], forcing, axis=0)
        return Record(_labelled(x=x[SPINUP:], y=y[SPINUP:]), True)

    return make


def _store(rng: np.random.Generator, steps: int, runs: int) -> Record:
    """y is filled by x, with almost no noise of its own."""
    x = red_noise(rng, (SPINUP + steps + 1, runs), 0.7)
    y = lfilter([0, 1], [1, -0.8], x + 0.01 * rng.standard_normal(x.shape), axis=0)
    return Record(_labelled(x=x[SPINUP:], y=y[SPINUP:]), True)


def short_members(rng: np.random.Generator, steps: int, runs: int) -> Record:
    """ENSO's step means as forecasts would give them: the steps are split into members of 12."""
    members, made = steps // 12, observed(*_ENSO)
    each = [made(rng, 12, runs) for _ in range(members)]
    return each[0]._replace(data=xr.concat([record.data for record in each], "member"))


CASES: dict[str, Case] = {
    "slow driver": observed([[-0.1, 0], [0.5, -1]], [1, 1]),
    "ENSO, snapshots": observed(*_ENSO, means=False),
    "ENSO, step means": observed(*_ENSO),
    "ENSO, seasonal with errors": observed(*_ENSO, errors=(0.03, 0.1), seasonal_damping=0.15),
    "weather and ocean": observed([[-3, 0], [1, -0.2]], [9, 1]),
    "fast source": observed([[-3, 0], [0.45, -0.25]], [6, 0.5]),
    "delay of 3 steps": _delayed(3),
    "delay of 6 steps": _delayed(6),
    "almost no noise": _store,
    "measurement noise": observed([[-0.2, 0], [0.4, -0.4]], [1, 1], means=False, errors=(0.2, 0.2)),
    "red forcing": observed([[-0.3, 0, 1], [0.3, -0.3, 0], [0, 0, -0.7]], [0, 1, 1]),
    "shared weather": observed([[-0.1, 0], [0, -0.7]], [[1, 0.6], [0.6, 1]]),
    "made index": _oscillation,
    "slow follower": _slow_follower,
    "common driver": _common_driver(to_y=1, to_x=3),
    "common driver, long delays": _common_driver(to_y=2, to_x=6),
}

#: A link that a short record often misses. It shows what allowing for memory costs in power.
weak_link = observed([[-0.2, 0], [0.1, -0.3]], [1, 1])
