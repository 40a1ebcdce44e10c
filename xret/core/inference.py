"""Standard errors by the block jackknife, and tests that a source is absent from an equation."""

import numpy as np
from scipy.special import chdtrc

from xret.core.algebra import inner, product
from xret.core.columns import Column, times
from xret.core.fit import Fit
from xret.core.plan import Plan
from xret.core.regression import Design
from xret.core.samples import Pending
from xret.core.steps import BLOCKS
from xret.core.terms import Array


def jackknife(estimate: Array, weights: Array) -> Array:
    """The standard error (..., cell) from an estimate (..., replicate, cell)."""
    replicates = estimate[..., 1:, :]
    if not len(weights):  # An exact density has no sampling error.
        return np.zeros_like(estimate[..., 0, :])
    centre = np.einsum("...bc,bc->...c", replicates, weights) / weights.sum(axis=0)
    deviations = replicates - centre[..., None, :]
    return np.sqrt(np.einsum("...bc,...bc,bc->...c", deviations, deviations, weights))


def p_values(drift: Fit, noise: Fit, plan: Plan) -> dict[str, Pending]:
    """The tests of each source on each target's drift, and on its diffusivity."""
    return {
        "pvalue": _absence(drift, plan),
        "pvalue_noise": _absence(noise, plan),
    }


def _absence(fit: Fit, plan: Plan) -> Pending:
    """p-values (source, target, cell) that no term with the source belongs in the equation.

    A score test: the variance comes from the residuals of the fit *without* the source, sample by
    sample, which keeps the level under unequal variance and heavy tails where a Wald test does
    not. NaN where the equation has no such term.
    """
    design, theta = fit.design, fit.theta[:, :, :1]
    samples, sources, targets = design.samples, plan.sources, plan.targets
    links, restricted = [], []
    for row, source in enumerate(sources):
        tested = [k for k, term in enumerate(design.terms) if source in term.variables]
        if not tested:
            continue
        covariance = design.inverse[:, tested]
        without = theta - product(covariance, samples.solve(covariance[tested], theta[tested])[0])
        without[tested] = 0
        for column, target in enumerate(targets):
            if target != source:
                links.append((row, column, tested))
                restricted.append(without[:, column, 0])
    variances = []
    if links:
        which = [column for _, column, _ in links]
        residuals = design.residuals(fit.responses, which, np.stack(restricted, axis=1))
        for (_, _, tested), residual in zip(links, residuals, strict=True):
            variances.append(_score_variance(design, tested, residual, plan.serial))

    def result() -> Array:
        pvalues = np.full((len(sources), len(targets), samples.n_cells), np.nan)
        for (row, column, tested), variance in zip(links, variances, strict=True):
            score = theta[tested, column : column + 1]
            statistic = inner(score, samples.solve(variance(), score)[0])[0, 0] * samples.counts[0]
            pvalues[row, column] = chdtrc(len(tested), statistic)
        return pvalues

    return result


def _score_variance(design: Design, tested: list[int], residual: Column, serial: bool) -> Pending:
    samples = design.samples
    scores = [times(design.dual[k], residual) for k in tested]
    variance = samples.mean(scores, scores, jackknife=False)
    if not (design.overlapping and serial):
        return variance
    lagged = samples.mean(scores, [samples.atoms.previous(s) for s in scores], jackknife=False)
    n = samples.counts[0]
    # Pairs that straddle two blocks are not seen.
    unseen = (n - 1) / np.maximum(n - BLOCKS, n / 2)
    return lambda: variance() + unseen * (lagged() + lagged().swapaxes(0, 1))
