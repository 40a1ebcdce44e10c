"""The linear equations in continuous time, with a hidden companion Hi for each variable Xi.

    dX = (A·X + H) dt + noise of covariance G·dt
    dHi = (−bi·Hi − ci·Xi) dt + noise of variance si·dt

What is observed is Xi's snapshot or its mean over a step, plus white error of variance ri. The
companion holds whatever memory Xi has beyond the state. The variables are standardized, and the
step is the unit of time.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from xret.core.continuous.slopes import Matrix, times_right
from xret.core.terms import Array


class Model(NamedTuple):
    """Matrices over the whole state (X, H), but for the errors, which are over X."""

    drift: Matrix
    noise: Matrix
    errors: Matrix


class Prior(NamedTuple):
    """For each (estimate, parameter): a Gaussian, a lower bound, and where the search starts."""

    mean: Array
    spread: Array
    least: Array
    start: Array


def model_of(parameters: Array, n: int) -> Model:
    """The model of `n` variables. Its matrices are linear in the parameters."""
    drift, noise, errors = (
        Matrix(np.tensordot(parameters, each, (1, 1)), each[None]) for each in _places(n)
    )
    return Model(drift + np.eye(2 * n, k=n), noise, errors)


def count_parameters(n: int) -> int:
    return n * n + n * (n + 1) // 2 + 4 * n


@cache
def _places(n: int) -> tuple[Array, Array, Array]:
    """The slopes of the three matrices. The parameters are A, b, c, G's upper half, r and s."""
    total, x, h = count_parameters(n), np.arange(n), np.arange(n, 2 * n)
    a, b, c, g, r, s = np.split(np.arange(total), np.cumsum([n * n, n, n, n * (n + 1) // 2, n]))
    drift, noise = np.zeros((2, 2 * n, total, 2 * n))
    errors = np.zeros((n, total, n))
    drift[a // n, a, a % n] = 1
    drift[h, b, h] = drift[h, c, x] = -1
    i, k = np.triu_indices(n)
    noise[i, g, k] = noise[k, g, i] = noise[h, s, h] = errors[x, r, x] = 1
    return drift, noise, errors


def prior_of(
    coefficients: Array,
    residual: Array,
    is_mean: Array,
    spacing: Array | float = 1.0,
    wider: float = 1.0,
) -> Prior:
    """The prior, scaled by a plain regression of each variable on all of them `spacing` before.

    That has the `coefficients` (estimate, n, n), and leaves the `residual` variances. The spreads
    of the links, the shared noise and the errors are `wider` times the usual.

    The companions and the errors are shrunk, and never selected. Choosing among them is unbiased on
    made data, but on a real map the choice flips from cell to cell, and the transfer with it.
    """
    coefficients, residual = np.nan_to_num(coefficients), np.fmax(residual, 1e-12)
    # Beside other variables a coefficient can pass 1, so what is left bounds the memory too.
    most = np.sqrt(1 - residual.clip(1e-4, 0.99))
    n, memory = residual.shape[1], np.linalg.diagonal(coefficients).clip(0.1, most)
    own, (i, k) = np.eye(n), np.triu_indices(n)
    # Each variable's prior is set for its own spacing, and this turns that into the model's time.
    rate = np.ones_like(memory) / spacing
    damping, variance = _alone(memory, is_mean)
    damping = damping * rate
    noise = 2 * damping * variance * residual / (1 - memory**2)
    shared = np.sqrt(noise[:, i] * noise[:, k])
    # The search starts where a lasting change has the same response as in the regression.
    drift = damping[..., None] * np.where(own, -1, coefficients / (1 - memory[..., None]))
    is_stable = np.linalg.eigvals(drift).real.max(axis=1) < -0.01 * damping.min(axis=1)
    drift = np.where(is_stable[:, None, None], drift, drift * own)
    # A rough damping for the spreads. It lies between that of snapshots (1) and of means (1.5).
    pace = -1.3 * np.log(memory)
    # A faster source needs a larger coefficient to explain as much, by the root of its rate.
    link_rate = np.sqrt(rate[:, :, None] * np.maximum(rate[:, :, None], rate[:, None]))
    links = wider * 0.5 * np.maximum(pace, 0.3)[:, :, None] * link_rate
    # Feedback through a fast companion mimics damping, so a slow variable can be allowed little.
    feedback = np.minimum(3 * pace**1.5, 0.1) * rate**2

    def joined(*, a: Any, b: Any, c: Any, g: Any, r: Any, s: Any) -> Array:
        a, each = np.broadcast_to(a, drift.shape).reshape(len(pace), -1), np.ones_like(pace)
        return np.hstack([a, each * b, each * c, np.ones_like(shared) * g, each * r, each * s])

    return Prior(
        mean=joined(a=0.0, b=0.3 * rate, c=0, g=0, r=0, s=0),
        spread=joined(
            a=np.where(own, 3 * link_rate, links),
            b=0.3 * rate,
            c=feedback,
            g=np.where(i == k, 100 * rate[:, i], wider * 0.15 * shared),
            r=wider * 0.07,
            s=0.3 * np.maximum(pace, 0.5) ** 2 * rate**3,
        ),
        least=joined(a=-np.inf, b=0.01 * rate, c=-np.inf, g=np.where(i == k, 0, -np.inf), r=0, s=0),
        start=joined(
            a=drift, b=0.3 * rate, c=0.01 * feedback, g=(i == k) * shared, r=0, s=0.001 * noise
        ),
    )


def _alone(memory: Array, is_mean: Array) -> tuple[Array, Array]:
    """The damping and the variance of a lone red noise that is seen with this memory."""
    rates = np.geomspace(4, 1e-4, 100)
    kept = 2 * (rates + np.expm1(-rates)) / rates**2  # of the variance, by a mean over the step
    of_means = (np.expm1(-rates) / rates) ** 2 / kept
    damping = np.where(is_mean, np.interp(memory, of_means, rates), -np.log(memory))
    return damping, np.where(is_mean, 1 / np.interp(memory, of_means, kept), 1)


def stationary_covariance(model: Model) -> tuple[Matrix, Array]:
    """The C of F·C + C·Fᵀ + noise = 0 for the drift F, and whether the model is stable."""
    drift, size = model.drift, model.drift.value.shape[-1]
    i, k = np.triu_indices(size)
    unknown, equation = np.zeros((size, size), int), np.arange(len(i))[:, None]
    unknown[i, k] = unknown[k, i] = equation[:, 0]
    system = np.zeros((len(drift.value), len(i), len(i)))
    system[:, equation, unknown[k]] -= drift.value[:, i]
    system[:, equation, unknown[i]] -= drift.value[:, k]
    solver = np.linalg.inv(system)
    value = np.vecdot(solver, model.noise.value[:, None, i, k])[:, unknown]
    moved = times_right(drift.slopes, value).mT
    slopes = solver @ (moved[:, i, k] + moved[:, k, i] + model.noise.slopes.mT[:, i, k])
    # By Lyapunov's theorem, it is stable if and only if unit noise gives a proper covariance.
    is_stable = np.linalg.eigvalsh((solver @ (i == k))[:, unknown])[:, 0] > 0
    return Matrix(value, np.ascontiguousarray(slopes[:, unknown].mT)), is_stable
