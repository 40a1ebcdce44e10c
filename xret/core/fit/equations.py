"""Fit each target's drift (eq. B.1) and diffusivity (eq. B.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations_with_replacement

import numpy as np

from xret.core.answers import Dynamics, Expansion, Output
from xret.core.bases import Fourier
from xret.core.engine import call, fixed, in_replicates, whitener
from xret.core.fit import pvalues, stepwise
from xret.core.fit.checks import missing_past, negative_diffusivity, residual_checks, trending
from xret.core.fit.memory import Memory
from xret.core.fit.regression import Regression, Solution
from xret.core.flags import Checks
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import CONSTANT, Array, Term


@dataclass(frozen=True)
class Stencil:
    """The times that a scheme uses, in steps from a sample's start, and what it does to noise."""

    #: The terms are averaged over these times.
    terms: tuple[int, ...] = (0,)
    #: The time of the instruments, or None for least squares.
    instruments: int | None = None
    #: The diffusivity over the variance of the residuals, and their correlation one step apart.
    noise_gain: float = 1.0
    noise_correlation: float = 0.0

    @property
    def offsets(self) -> tuple[int, ...]:
        """The times at which a sample needs the whole state."""
        return tuple(range(min(self.instruments or 0, 0), 2))


@dataclass(frozen=True)
class Fitted:
    """The equation of each target, and the two regressions behind them."""

    dynamics: list[Dynamics]
    drift: Solution
    noise: Solution
    checks: Checks
    #: Gives the p-values, to the verbs that report them.
    tests: Callable[[], dict[str, Output]]


def fit_drift(regression: Regression, tendencies: Array) -> Solution:
    """Eq. B.1: regress each variable's change over the step on the drift's terms."""
    return regression.solve(tendencies)


def fit_diffusivity(regression: Regression, residuals: Array, pairs: Array) -> Solution:
    """Eq. B.2: regress the squared residual of the drift on the diffusivity's terms.

    The noise √g·dW adds a variance g·dt to a step, and the step is the unit of time here. So the
    squared residual has the mean g. Within a group, gik is fitted to the product of two residuals:
    `pairs` lists (i, k), which for single variables is (i, i). Nothing forces g to be positive.
    """
    return regression.solve(residuals[pairs[:, 0]] * residuals[pairs[:, 1]])


def fit_equations(system: System, plan: Plan, stencil: Stencil) -> Fitted:
    regression_on = cache(partial(_regression_on, system))
    memory = Memory(system, plan) if plan.memory else None
    selected = partial(stepwise.selected, criterion=plan.select)
    changes = tendencies(system, plan, plan.target_variables)
    rows = plan.target_rows
    pairs = np.array([pair for own in rows for pair in combinations_with_replacement(own, 2)])

    def drift_by(stencil: Stencil) -> Solution:
        solution = fit_drift(regression_on(plan.drift, stencil, memory)[0], changes)
        return selected(solution, plan.drift, noise_gain=stencil.noise_gain)

    def noise_from(residuals: Array, terms: tuple[Term, ...]) -> Solution:
        regression = regression_on(terms, Stencil(), None)[0]
        return selected(fit_diffusivity(regression, residuals, pairs), terms)

    drift = drift_by(stencil)
    least_squares = drift if stencil.instruments is None else drift_by(Stencil())
    # A step mean shares noise with the residual that follows it. Squared, that shared part would
    # pass for noise that depends on the state. So where the residuals overlap, the diffusivity
    # takes its shape from those of least squares, and only its size from the scheme's own.
    shaping = least_squares if stencil.noise_correlation else drift
    noise = noise_from(shaping.residuals, plan.diffusion)

    theta = regression_on(plan.drift, stencil, memory)[1](drift.coefficients)
    gamma = regression_on(plan.diffusion, Stencil(), None)[1](noise.coefficients)
    links = None if memory is None else memory.links(drift)
    places = {tuple(pair): k for k, pair in enumerate(pairs.tolist())}
    dynamics = []
    for own in rows:
        entries = gamma[np.array([[places[min(i, k), max(i, k)] for k in own] for i in own])]
        if stencil.instruments is not None:
            entries = stencil.noise_gain * _resized(entries, shaping, drift, own)
        by_source = None if links is None else links.coefficients_of(own)
        dynamics.append(
            Dynamics(
                Expansion(plan.drift, theta[own], by_source), Expansion(plan.diffusion, entries)
            )
        )

    checks = drift.regression.checks() + noise.regression.checks() + trending(system, plan)
    checks += residual_checks(drift, plan, stencil.noise_correlation) + missing_past(system, plan)
    checks += negative_diffusivity(noise, pairs, plan) + ([] if links is None else links.checks)

    def all_tests() -> dict[str, Output]:
        # The residuals of the other schemes hold the step's end, so that sampling error in a
        # nonlinear term of the drift would look like noise that depends on the state. And without
        # a constant, any positive term would be needed to stand in for it.
        terms = tuple(dict.fromkeys((*plan.diffusion, CONSTANT)))
        same = shaping is least_squares and terms == plan.diffusion
        tested = noise if same else noise_from(least_squares.residuals, terms)
        overlap = plan.serial and stencil.noise_correlation > 0
        outputs = pvalues.drift_pvalues(system, plan, drift, links, overlap)
        outputs |= pvalues.noise_pvalues(replace(plan, diffusion=terms), drift, tested, overlap)
        if memory is None:
            return outputs | pvalues.memory_pvalues(system, plan, drift, overlap)
        every_change = tendencies(system, plan, plan.present)
        return outputs | pvalues.noise_correlations(system, plan, drift.regression, every_change)

    return Fitted(dynamics, drift, noise, checks, all_tests)


def tendencies(system: System, plan: Plan, variables: list[int]) -> Array:
    """The change of some variables over the step."""
    change = system.at(1).scaled[variables] - system.start.scaled[variables]
    if not plan.conditional or not isinstance(plan.conditional[0], Fourier):
        return change
    # The short way round: undo a jump of more than half a period, up or down. Values that span
    # more than a period were never wrapped, and stay as they are.
    low, high = np.stack([system.quantiles(each, [0, 1]) for each in variables], axis=1)
    period = plan.conditional[0].period
    is_periodic = np.isin(variables, plan.target_variables) & (high - low <= period)
    period = is_periodic * period / system.scale[variables]
    return change + period * (change < -period / 2) - period * (change > period / 2)


def _regression_on(
    system: System, terms: tuple[Term, ...], stencil: Stencil, memory: Memory | None
) -> tuple[Regression, Callable[[Array], Array]]:
    """The regression on some terms, and what turns its coefficients into those of the terms."""
    # A term in the variables' own units can have a large mean, which would swamp the constant.
    centred = CONSTANT in terms and any(term.in_own_units for term in terms)
    is_constant = np.array([term == CONSTANT for term in terms])
    means = fixed(system.samples.mean(system.start.terms(terms))) * ~is_constant

    def at(offset: int) -> Array:
        return system.at(offset).terms(terms) - means if centred else system.at(offset).terms(terms)

    def of_the_terms(coefficients: Array) -> Array:
        coefficients = coefficients[:, : len(terms)]
        return (
            coefficients - (coefficients @ means)[:, None] * is_constant
            if centred
            else coefficients
        )

    first, *later = map(at, stencil.terms)
    columns = sum(later, first) / len(stencil.terms) if later else first
    instruments = None if stencil.instruments is None else at(stencil.instruments)
    if memory is not None:
        columns = np.concatenate([columns, memory.controls])
    return Regression(system.samples, columns, instruments, len(columns) - len(terms)), of_the_terms


def _resized(gamma: Array, shaping: Solution, drift: Solution, rows: list[int]) -> Array:
    """Rescale a diffusivity (i, k, term), fitted to one set of residuals, to the drift's own."""
    mean_product = drift.regression.samples.mean_product
    fitted = mean_product(shaping.residuals[rows], shaping.residuals[rows])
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
