"""What the continuous model takes from the ordinary fit. This is recorded, for the engine."""

from dataclasses import replace

import numpy as np

from xret.core.answers import BySource, Expansion, Findings, Rates
from xret.core.engine import fixed
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array


def handed_on(system: System, plan: Plan, findings: Findings, rates: Rates) -> dict[str, Array]:
    """Values for `regular.correct`, for a unit step. `rates` are for the unit of time.

    Links are (target, source), with every variable on both axes and 0 for one that is no target.
    """
    jackknife, n = findings.jackknife, len(plan.state)
    holds = np.array([[j in term.variables for term in plan.drift] for j in range(n)])
    holds = holds & np.not_equal.outer(plan.targets, range(n))[..., None]
    is_linear = np.array([term.is_linear for term in plan.drift])
    values = {
        "added_noise": rates.single_noise.T * plan.dt,
        "added_noise_error": jackknife.error(rates.single_noise).T * plan.dt,
        "added_synergy": (rates.synergy_drift + rates.synergy_noise) * plan.dt,
    }
    sums = {"added_slope": 1.0 * (holds & is_linear)}
    if (is_curved := holds & ~is_linear).any():
        theta = np.stack([_by_source(each, n) for each in findings.drifts])
        values["curvature"] = (np.where(is_curved, theta / jackknife.error(theta), 0) ** 2).sum(-1)
        sums["curve_slope"] = values["curve"] = _standardized(system, plan, theta * is_curved)
    for name, coefficients in sums.items():
        excess = _beyond_the_slope(system, plan, findings, coefficients)
        values[name] = jackknife.debiased(excess) if plan.debias else excess
        values[f"{name}_error"] = jackknife.error(excess)
    rows = [plan.targets.index(k) if k in plan.targets else -1 for k in range(n)]
    return {"centre": system.centre, "scale": system.scale} | {
        name: np.concatenate([each, np.zeros((1, *each.shape[1:]))])[rows]
        for name, each in values.items()
    }


def _by_source(drift: Expansion, n: int) -> Array:
    """(source, term): the coefficients of one target, from each source's own fit."""
    if drift.by_source is None:
        return drift.coefficients * np.ones((n, 1))
    return drift.by_source.coefficients[0][drift.by_source.places]


def _standardized(system: System, plan: Plan, theta: Array) -> Array:
    """Coefficients (..., term), scaled so that each sum of terms has a variance of 1."""
    samples, terms = system.samples, system.start.terms(plan.drift)
    means = samples.mean(terms)
    covariance = samples.mean_product(terms, terms) - means[:, None] * means
    variance = np.vecdot(theta @ covariance, theta)[..., None]
    return fixed(theta / np.sqrt(np.where(variance > 0, variance, 1)))


def _beyond_the_slope(system: System, plan: Plan, findings: Findings, theta: Array) -> Array:
    """Eq. 37 for the sums of terms `theta` (target, source, term), less their slopes on the target.

    A linear model's transfer has only that slope (eq. 34). The rest comes from curved conditional
    means.
    """
    places = np.arange(theta[0].size).reshape(theta[0].shape)
    drifts = [
        replace(drift, by_source=BySource(own.reshape(1, -1), places))
        for own, drift in zip(theta, findings.drifts, strict=True)
    ]
    samples, terms = system.samples, system.start.terms(plan.drift)
    targets = system.start.scaled[plan.target_variables]
    means = samples.mean(targets)[:, None]
    covariances = samples.mean_product(targets, terms) - means * samples.mean(terms)
    slopes = covariances / (samples.mean(targets**2)[:, None] - means**2)
    return findings.through_drifts(drifts).T - np.vecdot(theta, slopes[:, None])
