"""Systems with known links, for measuring false alarms, power, coverage and bias.

In each, x2 drives x1 if anything does, and nothing drives x2 from x1. Variables beyond those
that a case needs are independent red noise. The step is 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import solve_discrete_lyapunov

from xret.core.terms import Array
from xret.validation.systems.linear import SPINUP, continuous, exact_transfer, iterate

#: The lag-1 autocorrelation of red noise.
MEMORY = 0.8
#: What x1 gains of x2 at each step, in the one-way case.
COUPLING = 0.3


class Runs(NamedTuple):
    data: xr.Dataset
    #: The exact transfer from x2 to x1; NaN where it has no closed form.
    truth: float
    #: A (source, target) that has no link.
    absent: tuple[str, str] = ("x1", "x2")


#: Takes a generator and the shape (time, variable, run), whose times include `SPINUP`.
Case = Callable[[np.random.Generator, tuple[int, int, int]], Runs]


def _labelled(x: Array) -> xr.Dataset:
    return xr.Dataset({f"x{k + 1}": (("time", "run"), x[:, k]) for k in range(x.shape[1])})


def _discrete(
    coupling: float = COUPLING, noise: str = "normal", memory: float = MEMORY, cycle: float = 0.0
) -> Case:
    def make(rng: np.random.Generator, shape: tuple[int, int, int]) -> Runs:
        matrix = memory * np.eye(shape[1])
        matrix[0, 1] = coupling
        kicks = rng.standard_t(5, shape) if noise == "student" else rng.standard_normal(shape)
        phase = 2 * np.pi * np.arange(shape[0])[:, None, None] / 12
        if noise == "seasonal":
            kicks *= 1 + 0.5 * np.cos(phase)
        elif noise == "red":
            kicks = iterate([0.5 * np.eye(shape[1])], kicks)
        x = iterate([matrix], kicks) + cycle * np.cos(phase + np.arange(shape[1])[:, None])
        covariance = solve_discrete_lyapunov(matrix, np.eye(shape[1]))
        truth = coupling * covariance[0, 1] / covariance[0, 0]
        return Runs(_labelled(x[SPINUP:]), np.nan if noise == "red" else truth)

    return make


def _hidden_driver(rng: np.random.Generator, shape: tuple[int, int, int]) -> Runs:
    matrix = MEMORY * np.eye(shape[1] + 1)
    matrix[:2, -1] = 0.3
    x = iterate([matrix], rng.standard_normal((shape[0], shape[1] + 1, shape[2])))
    return Runs(_labelled(x[SPINUP:, :-1]), np.nan)


def _continuous(corner: list[list[float]], means: bool, absent: tuple[str, str]) -> Case:
    """dx = A·x dt + dW, sampled without any error of integration."""

    def make(rng: np.random.Generator, shape: tuple[int, int, int]) -> Runs:
        n = shape[1]
        a = np.log(MEMORY) * np.eye(n)
        a[: len(corner), : len(corner)] = corner
        snapshots, step_means = continuous(rng, shape[0] - SPINUP, shape[2], a, np.eye(n))
        truth = exact_transfer(a, np.eye(n), source=1, target=0)
        return Runs(_labelled(step_means if means else snapshots), truth, absent)

    return make


def _normalized(coupling: float) -> float:
    """The exact `normalized` from x2 to x1: the transfer over the sizes of all of x1's terms."""
    covariance = solve_discrete_lyapunov(np.array([[MEMORY, coupling], [0, MEMORY]]), np.eye(2))
    transfer = coupling * covariance[0, 1] / covariance[0, 0]
    return float(transfer / (transfer + (1 - MEMORY) + 1 / (2 * covariance[0, 0])))


ONE_WAY_NORMALIZED = _normalized(COUPLING)

_FAST_AND_SLOW = [[-1, 0.5], [0, -0.1]]
_CHAIN = [[-0.3, 0.3, 0], [0, -0.3, 0.3], [0, 0, -0.3]]

CASES: dict[str, Case] = {
    "red noise": _discrete(coupling=0),
    "one-way": _discrete(),
    "Student-t": _discrete(noise="student"),
    "seasonal variance": _discrete(noise="seasonal"),
    "long memory": _discrete(coupling=0.02, memory=0.98),
    "snapshots": _continuous(_FAST_AND_SLOW, False, ("x1", "x2")),
    "chain": _continuous(_CHAIN, False, ("x3", "x1")),
    "step means": _continuous(_FAST_AND_SLOW, True, ("x1", "x2")),
    # These break the method's assumptions, to show by how much.
    "hidden driver": _hidden_driver,
    "seasonal cycle": _discrete(coupling=0, cycle=2.0),
    "red forcing": _discrete(noise="red"),
}
FEWEST_VARIABLES = {"chain": 3}
