"""The model's exact likelihood on uneven times, by Kalman's filter.

The filter carries the mean and the covariance of the state from one observation to the next, so
nothing is interpolated. For a mean, the state also holds the integral over its interval.
"""

import numpy as np

from xret.core.continuous.events import Events
from xret.core.continuous.model import Model, model_of, stationary_covariance
from xret.core.continuous.scoring import Likelihood
from xret.core.continuous.slopes import Matrix
from xret.core.terms import Array

#: The step of the differences that give the slopes.
_NUDGE = 1e-6
#: An integral leaks at this rate, so that it has a stationary variance like the rest of the state.
_LEAK = 1e-3
_VALUES_AT_ONCE = 2**20


def kalman_likelihood(parameters: Array, events: Events, is_mean: Array) -> Likelihood:
    model = _with_integrals(model_of(parameters, len(is_mean)), is_mean)
    stationary, is_stable = stationary_covariance(model)
    # One filter runs with the parameters as they are, and one more with each of them nudged.
    drift, covariance, errors = (
        each.value[:, None] + _NUDGE * np.insert(each.slopes.swapaxes(1, 2), 0, 0, axis=1)
        for each in (model.drift, stationary, model.errors)
    )
    surprise, variance = _filtered(drift, covariance, np.linalg.diagonal(errors), events, is_mean)
    d_surprise, d_variance = ((each[:, 1:] - each[:, :1]) / _NUDGE for each in (surprise, variance))
    counts, surprise, variance = events.is_seen[:, None], surprise[:, :1], variance[:, :1]
    squared = surprise**2 / variance
    d_surprise, d_variance = counts * d_surprise / np.sqrt(variance), counts * d_variance / variance
    return Likelihood(
        np.where(is_stable, -(counts * (np.log(variance) + squared)).sum(axis=(1, 2)) / 2, np.nan),
        (d_variance * (squared - 1) / 2 - d_surprise * surprise / np.sqrt(variance)).sum(axis=2),
        d_surprise @ d_surprise.mT + d_variance @ d_variance.mT / 2,
    )


def _with_integrals(model: Model, is_mean: Array) -> Model:
    """The state (X, H), followed by the integral of each variable that is a mean."""
    size, more = 2 * len(is_mean), int(is_mean.sum())
    drift, noise = (
        Matrix(
            np.pad(each.value, [(0, 0), (0, more), (0, more)]),
            np.pad(each.slopes, [(0, 0), (0, more), (0, 0), (0, more)]),
        )
        for each in (model.drift, model.noise)
    )
    own = size + np.arange(more)
    drift.value[:, own, np.flatnonzero(is_mean)] = 1
    drift.value[:, own, own] = -_LEAK * np.linspace(0.5, 1, more)  # No two eigenvalues are equal.
    return Model(drift, noise, model.errors)


def _filtered(
    drift: Array, covariance: Array, errors: Array, events: Events, is_mean: Array
) -> tuple[Array, Array]:
    """(estimate, filter, event): each value less its prediction, and the variance of that."""
    n, size, every = len(is_mean), drift.shape[-1], np.arange(len(drift))
    variable = events.variable.astype(int)
    place = np.where(is_mean, 2 * n + np.cumsum(is_mean) - 1, np.arange(n))[variable]
    # exp(F·t) is a sum over F's eigenvalues, of exp(rate·t) times a fixed matrix.
    rates, vectors = np.linalg.eig(drift)
    modes = vectors.mT[..., None] * np.linalg.inv(vectors)[..., None, :]
    modes = modes.reshape(*rates.shape, -1)
    mean, spread = np.zeros(rates.shape), covariance
    surprises, variances = np.empty((2, variable.shape[1], *rates.shape[:2]))
    at_once = max(_VALUES_AT_ONCE // drift.size, 1)
    for t in range(variable.shape[1]):
        if t % at_once == 0:
            waits = events.wait[:, None, t : t + at_once, None].clip(max=1e12)
            steps = (np.exp(rates[:, :, None] * waits) @ modes).real
            steps = np.moveaxis(steps, 2, 0).reshape(-1, *drift.shape).copy()
            backs = steps.mT.copy()
        step, k, is_seen = steps[t % at_once], place[:, t], events.is_seen[:, t, None]
        mean = np.einsum("...ij,...j->...i", step, mean)
        spread = step @ (spread - covariance) @ backs[t % at_once] + covariance
        column = spread[every, :, k]
        surprises[t] = events.value[:, t, None] - mean[every, :, k]
        error = errors[every, :, variable[:, t]] * events.width[:, t, None] ** 2
        variances[t] = column[every, :, k] + error + (1 - is_seen)
        gain = column * (is_seen / variances[t])[..., None]
        mean += gain * surprises[t][..., None]
        spread -= gain[..., None] * column[..., None, :]
        if size > 2 * n:  # The integral starts again from 0.
            own, k = every[k >= 2 * n], k[k >= 2 * n]
            mean[own, :, k] = spread[own, :, k] = spread[own, :, :, k] = 0
    return np.moveaxis(surprises, 0, -1), np.moveaxis(variances, 0, -1)
