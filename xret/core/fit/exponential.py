"""The exponential scheme: linear equations from the logarithm of the one-step propagator.

Snapshots of dx = A·x dt + √g dW obey x(t + 1) = exp(A)·x(t) + noise exactly, however long the step.
So least squares gives Φ = exp(A), and A is its matrix logarithm (Liang, Entropy 28, 34).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from xret.core.answers import LINK, Dynamics, Expansion, Output
from xret.core.engine import call, replicates, sum_over_blocks
from xret.core.fit.equations import Fitted, fit_equations, tendencies
from xret.core.fit.pvalues.common import by_size, link_table, squared_distance
from xret.core.fit.regression import Solution
from xret.core.fit.schemes import NO_MEMORY, Scheme
from xret.core.fit.stencil import Stencil
from xret.core.flags import EXACT_FIT, Flag
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array

#: Past this condition number of its eigenvectors, a propagator's logarithm has too few digits.
_WORST_CONDITION = 1e8


def _modes(propagators: Array) -> tuple[Array, Array, Array]:
    """Φ = V·exp(λ)·V⁻¹: the rates λ, V and V⁻¹. The rates are NaN if there is no real logarithm."""
    finite = np.isfinite(propagators.sum(axis=(1, 2)))
    identity = np.eye(propagators.shape[-1])
    values, vectors = np.linalg.eig(np.where(finite[:, None, None], propagators, identity))
    values, vectors = values.astype(complex), vectors.astype(complex)
    exists = finite & ~((values.imag == 0) & (values.real <= 0)).any(axis=1)
    exists &= np.linalg.cond(vectors) < _WORST_CONDITION
    vectors[~exists] = identity
    return np.where(exists[:, None], np.log(values), np.nan), vectors, np.linalg.inv(vectors)


def _slope(rates: Array) -> Array:
    """λ/(exp(λ) − 1): what turns the effect of a whole step into a rate."""
    return np.where(rates == 0, 1, rates / np.expm1(rates))


def continuous(propagators: Array, constants: Array, covariances: Array) -> Array:
    """The columns [b, A, g] of dx = (b + A·x)dt + √g dW, from those of one step.

    In the eigenvectors' axes, a step multiplies b by (exp(λ) − 1)/λ, and gik by the same function
    of λi + λk.
    """
    rates, to_x, to_modes = _modes(propagators)
    drift = to_x * rates[:, None] @ to_modes
    constant = to_x * _slope(rates)[:, None] @ to_modes @ constants[..., None]
    noise = to_modes @ covariances @ to_modes.mT * _slope(rates[:, :, None] + rates[:, None])
    return np.concatenate([constant, drift, to_x @ noise @ to_x.mT], axis=2).real


def _sensitivity(propagators: Array, rows: list[int]) -> Array:
    """(i, j, k, l): the derivative of Aij by Φkl, for i in `rows`, by divided differences."""
    rates, to_x, to_modes = _modes(propagators)
    divided = _slope(rates[:, :, None] - rates[:, None]) * np.exp(-rates)[:, None]
    parts = (to_x[:, rows], to_modes, divided, to_x, to_modes)
    return np.einsum("cip,cpk,cpq,clq,cqj->cijkl", *parts, optimize=True).real


def _fit(system: System, plan: Plan, stencil: Stencil) -> Fitted:
    # The logarithm needs the step of every variable, and not only the targets'.
    samples, n = system.samples, len(plan.state)
    forward = fit_equations(system, plan, stencil)
    step = forward.drift.regression.solve(tendencies(system, plan, plan.present))
    propagator = np.eye(n) + step.coefficients[:, 1:]
    covariance = samples.mean_product(step.residuals, step.residuals)
    if plan.debias:
        covariance = covariance * step.regression.absorbed_noise_gain
    found = call(continuous, propagator, step.coefficients[:, 0], covariance, shape=(n, 2 * n + 1))
    theta, g = found[:, : n + 1], found[:, n + 1 :]
    dynamics = [
        Dynamics(Expansion(plan.drift, theta[own]), Expansion(plan.diffusion, g[own][:, own, None]))
        for own in map(list, plan.target_groups)
    ]
    variances = [np.linalg.diagonal(each.diffusivity.coefficients[..., 0]) for each in dynamics]
    missing = np.isnan(found[0, 0])
    checks = [
        *forward.checks,
        (Flag.NO_LOGARITHM, missing),
        # Without some block there is none, so neither an error nor a bias can be found.
        (
            Flag.NO_LOGARITHM if plan.debias else Flag.ILL_DETERMINED,
            sum_over_blocks(replicates(missing)) > 0,
        ),
        (Flag.NEGATIVE_DIFFUSIVITY, np.stack([each.min() < 0 for each in variances])),
    ]

    def tests() -> dict[str, Output]:
        if not plan.errors:
            return {}
        return forward.tests() | {"pvalue": Output(LINK, _pvalues(plan, step, propagator, theta))}

    return replace(forward, dynamics=dynamics, checks=checks, tests=tests)


def _pvalues(plan: Plan, step: Solution, propagator: Array, theta: Array) -> Array:
    """Wald's test that a link's entries of A are zero, with the variance sample by sample.

    Even then the source is in the propagator, through any chain, so a score test has no fit to use.
    """
    regression, samples, n = step.regression, step.regression.samples, len(plan.state)
    targets = plan.target_variables
    slopes = call(partial(_sensitivity, rows=targets), propagator, shape=(len(targets), n, n, n))
    on_propagator = step.residuals[:, None] * (regression.inverse[1:] @ regression.columns)
    influence = np.einsum("ijkl,kl->ij", slopes, on_propagator)
    drift = theta[targets, 1:]
    parts = []
    for chosen, columns in by_size([plan.groups[k] for k in plan.sources]):
        for own, rows in by_size(plan.target_rows):
            entries = rows[None, :, :, None], columns[:, None, None, :]
            estimate, effect = (
                x[entries].reshape(len(chosen), len(own), -1) for x in (drift, influence)
            )
            variance = samples.sampling_covariance(effect, effect)
            variance = variance * regression.absorbed_noise_gain
            # Without noise, what is only rounding error must not pass for a link.
            statistic = squared_distance(
                estimate, variance + EXACT_FIT * np.eye(estimate.shape[-1])
            )
            parts.append((chosen, own, chdtrc(estimate.shape[-1], statistic)))
    return link_table(parts, range(len(plan.sources)), len(plan.targets))


EXPONENTIAL = Scheme(
    "exponential",
    Stencil(),
    _fit,
    refuses=NO_MEMORY
    | {
        "lags": "needs a state that moves continuously, which lagged copies do not",
        "select": "takes the logarithm of the whole fit, which leaves no terms to choose",
    },
    requires={"method": "linear"},
)
