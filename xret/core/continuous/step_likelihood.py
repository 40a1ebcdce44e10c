"""The Gaussian likelihood of each step's end, given its past, on regular steps.

The model's autocovariances give the best prediction of the end. The data enter only through
`Tables`, so the cost does not depend on the length of the record.
"""

import numpy as np

from xret.core.continuous.model import Model, model_of, stationary_covariance
from xret.core.continuous.scoring import Likelihood
from xret.core.continuous.slopes import Matrix, exponential
from xret.core.continuous.tables import AVERAGING, DEPTHS, TIMES, Tables
from xret.core.engine import whitener
from xret.core.terms import Array

#: (span, span, lag): the weight of Γ(lag) in the covariance of two spans, from lag 1 − TIMES up.
_LAG_WEIGHTS = np.stack(
    [AVERAGING.T @ np.eye(TIMES, k=-lag) @ AVERAGING for lag in range(1 - TIMES, TIMES)], axis=-1
)
#: Estimates are taken so few at a time that their slopes stay in the processor's cache.
_SLOPES_AT_ONCE = 2**13


def autocovariances(model: Model, covariance: Matrix, is_mean: Array) -> tuple[Matrix, Matrix]:
    """Γ(0), and Γ(1) to Γ(16) above each other: the covariances of a value with those before it.

    With the drift F, Φ = exp(F) carries the state over a step, M = F⁻¹(Φ − 1) gives its mean over
    that step, and N = F⁻¹(M − 1). Means have Γ(0) = N·C + C·Nᵀ and Γ(k) = M·Φ^(k−1)·M·C, and
    snapshots have Γ(k) = Φ^k·C. Beside means, a snapshot is from the end of their step.
    """
    n = len(is_mean)
    seen, every, one = slice(n), slice(None), np.eye(2 * n)
    drift = model.drift.along_first(n * n + 2 * n)  # It holds only A, b and c.
    step, inverse = exponential(drift), drift.inverse()
    mean = inverse @ (step + -one)
    covariance = covariance[every, seen]
    averaged = mean @ covariance
    within = inverse[seen, every] @ (averaged + covariance * -1)
    later, earlier = mean[seen, every], averaged
    if not is_mean.all():
        rows, columns = is_mean[:, None], is_mean[None]
        later = later * rows + step[seen, every] * ~rows
        earlier = averaged * columns + covariance * ~columns
        # The transpose is added below, so the entries between two snapshots count half here.
        within = within * (rows & columns) + earlier[seen, every] * (~rows * (1 + columns) / 2)
    while later.value.shape[1] < n * (TIMES - 1):
        later, step = later.above(later @ step), step @ step
    return within + within.T + model.errors, later @ earlier


def step_likelihood(parameters: Array, which: Array, tables: Tables, is_mean: Array) -> Likelihood:
    """That of the estimates `which` of the tables."""
    n_estimates, n_parameters = parameters.shape
    total = Likelihood(*(np.zeros((n_estimates, *[n_parameters] * k)) for k in range(3)))
    at_once = max(_SLOPES_AT_ONCE // (n_parameters * len(is_mean) ** 2), 1)
    for start in range(0, n_estimates, at_once):
        part = np.arange(start, min(start + at_once, n_estimates))
        model = model_of(parameters[part], len(is_mean))
        covariance, is_stable = stationary_covariance(model)
        now, lagged = autocovariances(model, covariance, is_mean)
        gamma = both_ways(now, lagged)
        for whole, each in zip(total, _of_the_first_value(now), strict=True):
            whole[part] = each
        total.log[part[~is_stable]] = np.nan
        for k in np.flatnonzero(tables.counts[which[part]].any(axis=0)):
            counts = tables.counts[which[part], k]
            found = _of_one_sample(gamma, tables.products[which[part], k], DEPTHS[k])
            for whole, each in zip(total, found, strict=True):
                whole[part] += np.where(counts > 0, counts * each.T, 0).T
    return total


def both_ways(now: Matrix, lagged: Matrix) -> Matrix:
    """Γ at every lag of `_LAG_WEIGHTS`, above each other. Γ(−k) is the transpose of Γ(k)."""
    ahead, n = now.above(lagged), now.value.shape[-1]

    def mirrored(each: Array) -> Array:
        # Taking by a list of places is three times as fast as copying such small transposes.
        places = np.arange(each[0].size).reshape(TIMES, n, -1, n)
        places = np.concatenate([places[:0:-1].swapaxes(1, 3), places])
        return each.reshape(len(each), -1).take(places.reshape(-1, *each.shape[2:]), axis=1)

    return Matrix(mirrored(ahead.value), mirrored(ahead.slopes))


def covariance_of_spans(gamma: Array, depth: int) -> Array:
    """Σ, the model's counterpart of a table with the last `depth` spans, from `both_ways`."""
    n = gamma.shape[-1]
    sigma = _LAG_WEIGHTS[-depth:, -depth:].reshape(depth**2, -1) @ gamma.reshape(
        len(gamma), -1, n * n
    )
    return sigma.reshape(-1, depth, depth, n, n).swapaxes(2, 3).reshape(-1, depth * n, depth * n)


def _of_the_first_value(now: Matrix) -> Likelihood:
    """That of a typical value with no past. It keeps a record that drifts from an unstable fit."""
    variance = np.linalg.diagonal(now.value)[:, None]
    moved = np.diagonal(now.slopes, axis1=1, axis2=3) / variance
    log = -(np.log(variance) + 1 / variance).sum(axis=(1, 2)) / 2
    return Likelihood(log, np.vecdot(moved, 1 / variance - 1) / 2, moved @ moved.mT / 2)


def _of_one_sample(gamma: Matrix, products: Array, depth: int) -> Likelihood:
    """The mean likelihood of samples that have the last `depth` spans.

    W makes the columns white under the model, each given those before it. So its last n rows R give
    the errors of prediction, and a parameter matters only through R·dΣ·Wᵀ.
    """
    n_estimates, _, n_parameters, n = gamma.slopes.shape
    weights, size = _LAG_WEIGHTS[-depth:, -depth:], depth * n
    white = whitener(covariance_of_spans(gamma.value, depth))
    errors = white[:, -n:]
    found = errors @ products[:, -size:, -size:] @ white.mT
    gains = np.linalg.diagonal(white)
    log = (np.log(gains[:, -n:]) - np.linalg.diagonal(found[..., -n:]) / 2).sum(axis=1)

    by_lag = errors.reshape(-1, n, depth, n).mT @ weights.reshape(depth, -1)
    by_lag = by_lag.mT.reshape(n_estimates, size, -1)
    moved = by_lag @ gamma.slopes.reshape(n_estimates, -1, n_parameters * n)
    moved = np.moveaxis(moved.reshape(-1, size, n_parameters, n), 2, 1)
    # The last n columns belong to the variance of the errors, where a change counts half.
    root = np.where(np.arange(size) < size - n, 1, 0.5**0.5)
    moved = moved.reshape(n_estimates, -1, size) @ (white.mT * root)
    moved = moved.reshape(n_estimates, n_parameters, -1)
    misfit = ((found - np.eye(size)[-n:]) * root).reshape(n_estimates, 1, -1)
    is_possible = (gains > 0).all(axis=1)
    return Likelihood(
        np.where(is_possible, log, np.nan), np.vecdot(moved, misfit), moved @ moved.mT
    )
