"""From a fitted model to the sizes of its links, with errors by the delta method."""

from typing import NamedTuple

import numpy as np

from xret.core import flags
from xret.core.continuous.model import model_of, stationary_covariance
from xret.core.continuous.scoring import Fit
from xret.core.flags import Flag
from xret.core.plan import Plan
from xret.core.terms import Array

#: The step of the differences that give each size's slopes.
_NUDGE = 1e-7
_ERRORS = {"transfer": "stderr", "normalized": "normalized_stderr", "effect": "effect_stderr"}


class Additions(NamedTuple):
    """What the model does not hold, for a unit step. Pairs are (estimate, target, source)."""

    #: What curved conditional means add to the slope of the source on the target, and its error.
    slope: Array | float = 0.0
    slope_error: Array | float = 0.0
    #: The transfer through the noise and its error, and (estimate, target) the synergy.
    noise: Array | float = 0.0
    noise_error: Array | float = 0.0
    synergy: Array | float = 0.0


class Sizes(NamedTuple):
    """Each is (2, estimate, target, source) for a unit step: the value, and its standard error."""

    transfer: Array
    normalized: Array
    effect: Array


def sizes_of(fit: Fit, owners: Array, additions: Additions, departure: Array | float = 0) -> Sizes:
    """`owners` (..., variable, source) is 1 where a variable of the model acts for a source.

    `departure` is added to the model's covariance.
    """
    n = owners.shape[-2]
    model = model_of(fit.parameters, n)
    drift, covariance = model.drift[:n, :n], stationary_covariance(model)[0][:n, :n]
    a, c = drift.value, covariance.value + departure
    # The slopes of the covariance are rescaled to the variances that the departure gives.
    gain = np.sqrt(np.linalg.diagonal(c) / np.linalg.diagonal(covariance.value))
    nudged = _formulas(
        a + _NUDGE * np.moveaxis(drift.slopes, 2, 0),
        c + _NUDGE * np.moveaxis(covariance.slopes, 2, 0) * gain[:, None] * gain[..., None],
        additions,
        owners,
    )
    # The additions come from other fits, whose errors are taken as independent of the model's.
    others = [
        _formulas(a, c, additions._replace(slope=additions.slope + additions.slope_error), owners),
        _formulas(a, c, additions._replace(noise=additions.noise + additions.noise_error), owners),
    ]
    found = []
    for value, moved, *shifted in zip(
        _formulas(a, c, additions, owners), nudged, *others, strict=True
    ):
        slopes = np.moveaxis(moved - value, 0, -1) / _NUDGE
        variance = np.vecdot(slopes @ fit.covariance[:, None], slopes)
        variance += sum((each - value) ** 2 for each in shifted)
        found.append(np.stack([value, np.sqrt(variance)]))
    return Sizes(*found)


def _formulas(a: Array, c: Array, additions: Additions, owners: Array) -> tuple[Array, ...]:
    """The three `Sizes`, from the coefficients A and the covariance C at an instant."""
    n = owners.shape[-1]
    variances = np.linalg.diagonal(c)[..., None]
    # Eq. 34: the coefficient, times the slope of the source on the target.
    through_drift = a * (c / variances + additions.slope) * (1 - np.eye(a.shape[-1]))
    transfer = through_drift[..., :n, :] @ owners + additions.noise
    # The budget closes (eq. 73), which gives the noise's term. The companion counts as noise.
    own = np.linalg.diagonal(a)[..., :n]
    noise = -own - transfer.sum(axis=-1) - additions.synergy
    activity = np.abs(own) + np.abs(noise) + np.abs(transfer).sum(-1) + np.abs(additions.synergy)
    # A square or a product of centred variables has no mean slope, so A alone gives the effect.
    effect = (a * np.sqrt(variances.mT / variances))[..., :n, :n]
    return transfer, transfer / activity[..., None], effect


def flag_of_fit(sizes: Sizes, converged: Array, memory: Array, count: Array) -> Array:
    """(estimate, target). `memory` and `count` (estimate, variable) are from successive values.

    A variable that forgets itself within a step may have any rate from there up. The prior then
    sets that rate, and with it the size of each link to or from the variable.
    """
    is_white = memory < np.maximum(flags.RESOLVED_MEMORY, flags.CHANCE_MEMORY / np.sqrt(count))
    acts = np.abs(sizes.effect[0]) > flags.CHANCE_MEMORY * sizes.effect[1]
    unresolved = is_white | (acts & is_white[:, None]).any(axis=2)
    is_found = converged & np.isfinite(sizes).all(axis=(0, 1, 3, 4))
    return np.where(is_found[:, None], unresolved * Flag.ILL_DETERMINED, Flag.NO_CONVERGENCE)


def outputs_of(sizes: Sizes, plan: Plan, step: Array | float) -> dict[str, Array]:
    """The result's variables (source, target, estimate), for a `step` in the unit of time."""
    outputs: dict[str, Array] = {}
    for name, both in sizes._asdict().items():
        value, error = (
            links_of(each, plan) / (1 if name == "normalized" else step) for each in both
        )
        outputs |= {name: value, _ERRORS[name]: error} if plan.errors else {name: value}
    return outputs


def links_of(values: Array, plan: Plan) -> Array:
    """From (estimate, target, source) to the plan's (source, target, estimate)."""
    is_own = np.equal.outer(plan.sources, plan.targets)[..., None]
    return np.where(is_own, np.nan, values.T[np.ix_(plan.sources, plan.targets)])
