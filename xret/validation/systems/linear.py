"""Linear systems, sampled with no error of integration, and their exact transfers.

The step is 1. A sample has the shape (time, variable, run).
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, solve_continuous_lyapunov

from xret.core.terms import Array

#: The steps that are made and thrown away, so that a sample forgets its start at zero.
#: It is a whole number of years, and a sample therefore starts in the first month.
SPINUP = 240

#: One step of a system: the matrix that carries the state on, and the covariance that it adds.
Step = tuple[Array, Array]


def iterate(matrices: Sequence[Array], kicks: Array) -> Array:
    """x(t) = M·x(t − 1) + kick(t), in place. The `matrices` take turns as M."""
    for t in range(1, len(kicks)):
        kicks[t] += matrices[t % len(matrices)] @ kicks[t - 1]
    return kicks


def red_noise(rng: np.random.Generator, shape: tuple[int, ...], memory: ArrayLike) -> Array:
    """Stationary series along the first axis, with unit kicks and this lag-1 autocorrelation."""
    memory = np.asarray(memory)
    x = rng.standard_normal(shape)
    x[0] /= np.sqrt(1 - memory**2)
    for t in range(1, len(x)):
        x[t] += memory * x[t - 1]
    return x


def continuous(
    rng: np.random.Generator,
    steps: int,
    runs: int,
    drift: ArrayLike | Callable[[float], ArrayLike],
    diffusivity: ArrayLike,
) -> tuple[Array, Array]:
    """Snapshots and step means of dx = drift·x dt + noise whose covariance rate is `diffusivity`.

    A `drift` that is a function of time has a period of 12 steps. It is held constant over each
    sixteenth of a step.
    """
    noise = np.asarray(diffusivity, float)
    n = len(noise)
    if callable(drift):
        middles = np.arange(12)[:, None] + (np.arange(16) + 0.5) / 16
        cycle = [
            reduce(_in_turn, [_exact_step(drift(t), noise, 1 / 16) for t in month])
            for month in middles
        ]
    else:
        cycle = [_exact_step(drift, noise, 1.0)]
    kicks = rng.standard_normal((SPINUP + steps, 2 * n, runs))
    for month, (_, covariance) in enumerate(cycle):
        kicks[month :: len(cycle)] = _root(covariance) @ kicks[month :: len(cycle)]
    # The integral starts again from zero at each step, so it ends as that step's mean.
    x = iterate([matrix * (np.arange(2 * n) < n) for matrix, _ in cycle], kicks)[SPINUP:]
    return x[:, :n], x[:, n:]


def _exact_step(drift: ArrayLike, diffusivity: Array, length: float) -> Step:
    """A step of the state and of its integral over time, by Van Loan's identity."""
    n = len(diffusivity)
    joint, noise = np.zeros((2, 2 * n, 2 * n))
    joint[:n, :n], joint[n:, :n], noise[:n, :n] = drift, np.eye(n), diffusivity
    both = expm(length * np.block([[-joint, noise], [np.zeros_like(joint), joint.T]]))
    matrix = both[2 * n :, 2 * n :].T
    return matrix, matrix @ both[: 2 * n, 2 * n :]


def _root(covariance: Array) -> Array:
    """The symmetric square root. Cholesky's would fail where a variable has no noise of its own."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _in_turn(first: Step, second: Step) -> Step:
    return second[0] @ first[0], second[0] @ first[1] @ second[0].T + second[1]


def exact_transfer(drift: ArrayLike, diffusivity: ArrayLike, source: int, target: int) -> float:
    """Eq. 34, from the stationary covariance of the continuous system."""
    a = np.asarray(drift, float)
    covariance = solve_continuous_lyapunov(a, -np.asarray(diffusivity, float))
    return float(a[target, source] * covariance[target, source] / covariance[target, target])
