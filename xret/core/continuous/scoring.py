"""Find the most probable parameters by Fisher scoring, damped as Levenberg and Marquardt do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xret.core.continuous.model import Prior
from xret.core.terms import Array

#: The search ends once a full step would gain less than this, in the logarithm of the probability.
#: The parameters are then within a third of a standard error of the best. A long search creeps
#: along a flat ridge, so each step asks for less, down to one standard error at the last.
_TOLERANCES = np.geomspace(0.05, 0.5, 60)


class Likelihood(NamedTuple):
    """For each estimate: the logarithm, which is NaN for an impossible model, and its slopes."""

    log: Array
    score: Array
    information: Array


class Fit(NamedTuple):
    parameters: Array
    #: That of the parameters, given the data and the prior.
    covariance: Array
    converged: Array


def maximize(likelihood: Callable[[Array, Array], Likelihood], prior: Prior) -> Fit:
    """`likelihood` takes the parameters of some of the estimates, and the numbers of those."""
    one = np.eye(prior.start.shape[1])

    def posterior(parameters: Array, which: Array) -> Likelihood:
        log, score, information = likelihood(parameters, which)
        offset, precision = parameters - prior.mean[which], prior.spread[which] ** -2.0
        log = np.where(np.isfinite(score + information.sum(axis=1)).all(axis=1), log, np.nan)
        return Likelihood(
            log - (precision * offset**2).sum(axis=1) / 2,
            score - precision * offset,
            information + precision[:, None] * one,
        )

    parameters = prior.start.copy()
    best = posterior(parameters, np.arange(len(parameters)))
    active = np.flatnonzero(np.isfinite(best.log))
    converged, damping = np.zeros(len(parameters), bool), np.full(len(parameters), 3.0)
    for tolerance in _TOLERANCES:
        score, information = best.score[active], best.information[active]
        room = prior.least[active] - parameters[active]
        # Damping by the prior's precision holds back what the data say least about.
        brake = (damping[active, None] * prior.spread[active] ** -2.0)[:, None] * one
        # Where that has not helped, the whole step is shortened.
        brake += (damping[active, None, None] / 50 - 1).clip(0) * information
        step = _bounded_step(information + brake, score, room)
        gain = np.vecdot(step, score - np.vecdot(information, step[:, None]) / 2)
        # More damping shortens the step, and that must not pass for the end.
        is_done = (gain >= 0) & (gain * np.maximum(damping[active], 1) < tolerance)
        converged[active[is_done]] = True
        active, step, gain = active[~is_done], step[~is_done], gain[~is_done]
        if not len(active):
            break
        moved = np.maximum(parameters[active] + step, prior.least[active])
        tried = posterior(moved, active)
        gained = tried.log - best.log[active]
        is_better = gained > 0
        damping[active] *= np.where(gained > gain / 2, 0.2, np.where(gained > gain / 4, 1, 4))
        damping[active] = np.maximum(damping[active], np.where(gained > gain / 4, 0, 1))
        for kept, new in zip((parameters, *best), (moved, *tried), strict=True):
            kept[active[is_better]] = new[is_better]
    information = np.where(converged[:, None, None], best.information, one)
    return Fit(parameters, np.linalg.inv(information), converged)


def _bounded_step(information: Array, score: Array, room: Array) -> Array:
    """Newton's step, with each parameter that would fall by more than its `room` held there."""
    one = np.eye(score.shape[1])
    held = (room == 0) & (score < 0)
    step, again = np.zeros_like(score), np.arange(len(score))
    while len(again):
        system = np.where(held[again, :, None], one, information[again])
        step[again] = np.linalg.solve(system, np.where(held, room, score)[again, :, None])[..., 0]
        beyond = ~held & (step < room)
        held, again = held | beyond, np.flatnonzero(beyond.any(axis=1))
    return np.where(held, room, step)
