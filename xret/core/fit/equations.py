"""Fit each target's drift (eq. B.1) and diffusivity (eq. B.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations_with_replacement

import numpy as np

from xret.core.answers import Dynamics, Expansion, Output
from xret.core.engine import call, fixed, in_replicates, whitener
from xret.core.fit import pvalues
from xret.core.fit.checks import (
    interpolation,
    missing_past,
    negative_diffusivity,
    residual_checks,
    trending,
)
from xret.core.fit.memory import Memory
from xret.core.fit.regression import Regression, Solution
from xret.core.fit.stencil import Stencil, on_terms
from xret.core.fit.stepwise import selected
from xret.core.flags import Checks
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import CONSTANT, Array, Term


@dataclass(frozen=True)
class Fitted:
    """The equation of each target, and the two regressions behind them."""

    dynamics: list[Dynamics]
    drift: Solution
    noise: Solution
    checks: Checks
    #: Gives the p-values and the correlations within a step, to the verbs that report them.
    tests: Callable[[], dict[str, Output]]


def fit_drift(regression: Regression, tendencies: Array) -> Solution:
    """Eq. B.1: regress each variable's change over the step on the drift's terms."""
    return regression.solve(tendencies)


def fit_diffusivity(
    regression: Regression, residuals: Array, pairs: list[tuple[int, int]]
) -> Solution:
    """Eq. B.2: regress the squared residual of the drift on the diffusivity's terms.

    The noise √g·dW adds a variance g·dt to a step, and the step is the unit of time here. So the
    squared residual has the mean g. Within a group, gik is fitted to the product of two residuals:
    `pairs` lists (i, k), which for single variables is (i, i). Nothing forces g to be positive.
    """
    i, k = np.transpose(pairs)
    return regression.solve(residuals[i] * residuals[k])


def fit_equations(system: System, plan: Plan, stencil: Stencil) -> Fitted:
    regressions = cache(partial(on_terms, system))
    memory = Memory(system, plan) if plan.memory else None
    changes = tendencies(system, plan, plan.target_variables)
    pairs = [pair for own in plan.target_rows for pair in combinations_with_replacement(own, 2)]

    def drift_by(stencil: Stencil) -> Solution:
        regression = regressions(plan.drift, stencil, memory).regression
        return selected(fit_drift(regression, changes), plan.drift, plan.select, stencil.noise_gain)

    def noise_from(drift: Solution, terms: tuple[Term, ...]) -> Solution:
        regression = regressions(terms, Stencil(), None).regression
        return selected(fit_diffusivity(regression, drift.residuals, pairs), terms, plan.select)

    drift = drift_by(stencil)
    least_squares = drift if stencil.instruments is None else drift_by(Stencil())
    # A step mean shares noise with the residual that follows it. Squared, that shared part would
    # pass for noise that depends on the state. So where the residuals overlap, the diffusivity
    # takes its shape from those of least squares, and only its size from the scheme's own.
    shape_fit = least_squares if stencil.noise_correlation else drift
    noise = noise_from(shape_fit, plan.diffusion)
    links = None if memory is None else memory.links(drift)

    theta = regressions(plan.drift, stencil, memory).of_the_terms(drift.coefficients)
    gamma = regressions(plan.diffusion, Stencil(), None).of_the_terms(noise.coefficients)
    if plan.debias:
        gamma = gamma * drift.regression.absorbed_noise_gain
    dynamics = []
    for own in plan.target_rows:
        g = gamma[np.array([[pairs.index((min(i, k), max(i, k))) for k in own] for i in own])]
        if stencil.instruments is not None:
            g = stencil.noise_gain * _rescaled(g, shape_fit, drift, own)
        by_source = None if links is None else links.coefficients_of(own)
        target_drift = Expansion(plan.drift, theta[own], by_source)
        dynamics.append(Dynamics(target_drift, Expansion(plan.diffusion, g)))

    checks = [
        *drift.regression.checks(),
        *noise.regression.checks(),
        *([] if links is None else links.checks),
        *residual_checks(drift, plan, stencil.noise_correlation),
        *negative_diffusivity(noise, pairs, plan),
        *trending(system, plan),
        *missing_past(system, plan),
        *interpolation(system, plan),
    ]

    def tests() -> dict[str, Output]:
        outputs: dict[str, Output] = {}
        overlap = plan.serial and stencil.noise_correlation > 0
        if plan.errors:
            # The residuals of the other schemes hold the step's end, so that sampling error in a
            # nonlinear term of the drift would look like noise that depends on the state. And
            # without a constant, any positive term would be needed to stand in for it.
            terms = tuple(dict.fromkeys((*plan.diffusion, CONSTANT)))
            same = shape_fit is least_squares and terms == plan.diffusion
            tested = noise if same else noise_from(least_squares, terms)
            outputs |= pvalues.drift_pvalues(system, plan, drift, links, overlap)
            outputs |= pvalues.noise_pvalues(replace(plan, diffusion=terms), drift, tested, overlap)
        if memory is not None:
            of_all = drift
            if plan.select is not None or plan.target_variables != plan.present:
                of_all = drift.regression.solve(tendencies(system, plan, plan.present))
            outputs |= pvalues.noise_correlations(plan, of_all)
        elif plan.errors:
            outputs |= pvalues.memory_pvalues(system, plan, drift, overlap)
        return outputs

    return Fitted(dynamics, drift, noise, checks, tests)


def tendencies(system: System, plan: Plan, variables: list[int]) -> Array:
    """The change of some variables over the step."""
    change = system.at(1).scaled[variables] - system.start.scaled[variables]
    return system.short_way_round(change, variables)


def _rescaled(gamma: Array, shape_fit: Solution, drift: Solution, rows: list[int]) -> Array:
    """Rescale a diffusivity (i, k, term), fitted to one set of residuals, to the drift's own."""
    mean_product = drift.regression.samples.mean_product
    fitted = mean_product(shape_fit.residuals[rows], shape_fit.residuals[rows])
    own = mean_product(drift.residuals[rows], drift.residuals[rows])
    # Unlike those of least squares, these residuals change size with θ, at first order.
    slopes = fixed(mean_product(drift.regression.columns, drift.residuals[rows]))
    change = (drift.coefficients - fixed(drift.coefficients))[rows] @ slopes
    own = own - in_replicates(change + change.T)
    if len(rows) == 1:
        return gamma * np.where(fitted > 0, own / fitted, 1)
    # The matrix that does the same for a group, whatever the axes within it.
    white = whitener(fitted)
    gain = fitted @ white.T @ call(_square_root, white @ own @ white.T, shape=own.shape) @ white
    return np.einsum("ij,jlt,kl->ikt", gain, gamma, gain)


def _square_root(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    return vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT
