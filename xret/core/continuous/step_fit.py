"""Fit the model to a record on regular steps, and check that it describes that record."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from xret.core import flags
from xret.core.continuous.model import Model, model_of, prior_of, stationary_covariance
from xret.core.continuous.scoring import maximize
from xret.core.continuous.sizes import Additions, Sizes, flag_of_fit, sizes_of
from xret.core.continuous.slopes import Matrix
from xret.core.continuous.step_likelihood import (
    autocovariances,
    both_ways,
    covariance_of_spans,
    step_likelihood,
)
from xret.core.continuous.tables import DEPTHS, Tables, tables_of
from xret.core.engine import solve
from xret.core.flags import FATAL, Flag
from xret.core.terms import Array


def fit_pieces(
    pieces: Iterable[Sequence[Array]], is_mean: Array, additions: Additions, owners: Array
) -> tuple[Sizes, Array]:
    """The sizes and the flag (estimate, target), from the values and weights of `Histories`."""
    tables = Tables(*map(np.concatenate, zip(*(tables_of(*each) for each in pieces), strict=True)))
    latest, count = tables.latest(), tables.counts.sum(axis=1, keepdims=True)
    start, end, across = (
        np.linalg.diagonal(latest[:, i, :, k]) for i, k in [(0, 0), (1, 1), (0, 1)]
    )
    memory = across / np.sqrt(start * end)
    carried = solve(latest[:, 0, :, 0], latest[:, 0, :, 1]).mT
    fit = maximize(
        partial(step_likelihood, tables=tables, is_mean=is_mean),
        prior_of(carried, end - np.vecdot(carried, latest[:, 1, :, 0]), is_mean),
    )
    model, n = model_of(fit.parameters, len(is_mean)), owners.shape[-1]
    model = Model(*(each.along_first(1) for each in model))  # Only the values matter here.
    gamma = autocovariances(model, stationary_covariance(model)[0], is_mean)
    # In a season or under a mask, the samples' covariance is not the stationary one.
    departure = latest[:, 0, :, 0] - gamma[0].value
    sizes = sizes_of(fit, owners, additions, departure)
    flag = flag_of_fit(sizes, fit.converged, memory[:, :n], count)
    is_missed = _misses_the_past(tables, *gamma)[:, :n] & (flag & FATAL == 0)
    return sizes, flag | is_missed * Flag.CORRELATED_NOISE


def _misses_the_past(tables: Tables, now: Matrix, lagged: Matrix) -> Array:
    """(estimate, variable): whether a free regression on the past predicts much better.

    It does where a source acts after a delay, which the model cannot hold.
    """
    n, gamma = now.value.shape[-1], both_ways(now, lagged).value
    gained, free = np.zeros((2, len(gamma), n))
    for k in np.flatnonzero(tables.counts.any(axis=0)):
        size, count = DEPTHS[k] * n, tables.counts[:, k, None]
        products = tables.products[:, k, -size:, -size:]
        left = []
        for sigma in (covariance_of_spans(gamma, DEPTHS[k]), products):
            best = solve(sigma[:, :-n, :-n], sigma[:, :-n, -n:])
            errors = np.hstack([-best, np.broadcast_to(np.eye(n), (len(best), n, n))])
            left.append((errors * (products @ errors)).sum(axis=1))
        is_enough = count > flags.SOUND_PER_TERM * size
        gained += np.where(is_enough, (count - size) * np.log(left[0] / left[1]), 0)
        free += is_enough * (size - n)
    chance = flags.CHANCE_CORRELATION * np.sqrt(2 * free)
    return gained - free > np.maximum(flags.SOUND_MISFIT * tables.counts.sum(1)[:, None], chance)
