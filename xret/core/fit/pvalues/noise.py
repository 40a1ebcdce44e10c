"""`pvalue_noise`: that a source is absent from a target's diffusivity.

The variance of a squared residual is taken to go as the square of its mean, g. Squares are too
skewed for a sample-by-sample variance: it usually misses their rare large values, and the test then
fires on 10% of absent links at the 5% level.
"""

from itertools import accumulate, pairwise

import numpy as np
from scipy.special import fdtrc

from xret.core.answers import LINK, Output
from xret.core.fit.links import Links, links_in, terms_by_source
from xret.core.fit.pvalues.common import (
    by_size,
    chi_squared_tail,
    covariance_of_scores,
    distance_in_coefficients,
    joint_pvalue,
    lagged_covariance,
    link_table,
    squared_distance,
)
from xret.core.fit.regression import Solution, leverage
from xret.core.flags import EXACT_FIT
from xret.core.plan import Plan
from xret.core.terms import Array

#: The weight of the long-tailed law. Under Student-t noise the chi-squared law is right at 5% but
#: 10 to 20 times too thin at 0.05%, where control of false discoveries operates, and the
#: long-tailed law is right there but too cautious at 5%.
_LONG_TAIL = 1 / 3

#: Residuals from one fit are not independent, and the many products within a group show it. In
#: simulations their statistic grows by this much of the drift's columns over the samples.
_DRIFT_COST = 0.4


def shrinkage(spread: Array, scatter: Array, n_terms: int, count: Array) -> Array:
    """The share of a fitted g's variation that exceeds what its terms would fit by chance.

    `spread` is the variance of g, and `scatter` that of the squares about it.
    """
    chance = 2 * (n_terms - 1) * scatter / (count - n_terms)
    return np.sqrt(np.where(spread > chance, 1 - chance / spread, 0))


def long_tailed_pvalue(statistic: Array, q: int, excess: Array) -> Array:
    """The tail of a statistic like chi-squared with q degrees, but with `excess` in its variance.

    An F law with these degrees of freedom has the same mean and variance.
    """
    freedom = 4 + 2 * q * (q + 2) / np.maximum(excess, 1e-3)
    long_tailed = fdtrc(q, freedom, statistic / q * freedom / (freedom - 2))
    return (1 - _LONG_TAIL) * chi_squared_tail(q, statistic) + _LONG_TAIL * long_tailed


def noise_pvalues(plan: Plan, drift: Solution, noise: Solution, overlap: bool) -> dict[str, Output]:
    """`noise` is the least-squares fit, with a constant, of each target's residuals' products."""
    samples = noise.regression.samples
    edges = accumulate((len(own) * (len(own) + 1) // 2 for own in plan.target_rows), initial=0)
    products = [range(*pair) for pair in pairwise(edges)]
    sizes = drift.mean_squared_response[[own[0] for own in plan.target_rows]]
    inflation = 1 + _DRIFT_COST * len(drift.regression.columns) / samples.count
    parts = []
    for each in terms_by_source(plan.diffusion, plan.groups, plan.sources):
        links = links_in(noise, *each)
        for targets, rows in by_size(products):
            if rows.shape[1] == 1:
                p = _to_variables(noise, links, rows[:, 0], overlap)
            else:
                unique, residuals = links.unique[:, None], links.residuals[:, rows]
                p = joint_pvalue(
                    samples, unique, residuals, links.leverage[:, None], inflation, overlap
                )
            # Where the drift's fit is exact, there is only rounding error to test.
            scatter = links.mean_square(samples)[:, rows[:, 0]]
            exact = scatter <= (EXACT_FIT * sizes[targets]) ** 2
            parts.append((links.sources, targets, np.where(exact, 1.0, p)))
    return {"pvalue_noise": Output(LINK, link_table(parts, plan.sources, len(plan.targets)))}


def _to_variables(noise: Solution, links: Links, rows: Array, overlap: bool) -> Array:
    samples, squares = noise.regression.samples, noise.responses[rows]
    n, q = samples.count, links.terms.shape[1]
    residuals, score = links.residuals[:, rows], links.score[:, rows]

    # The moments of g, as it is fitted without the source, follow from the normal equations.
    mean = samples.mean(squares)
    fitted = (noise.coefficients * noise.right).sum(axis=1)[rows]
    fitted = fitted - squared_distance(score, links.information[:, None])
    spread, scatter = np.maximum(fitted - mean**2, 0), noise.mean_squared_response[rows] - fitted
    kept = shrinkage(spread, scatter, links.n_others, n)
    g = (1 - kept) * mean + kept * (squares - residuals)

    variance = covariance_of_scores(samples, links.unique, g**2)
    variance = variance * (scatter / (mean**2 + kept**2 * spread))[..., None, None]
    statistic = squared_distance(score, variance)
    if overlap:
        of_terms = lagged_covariance(samples, links.unique)[:, None]
        variance = variance + of_terms * lagged_covariance(samples, residuals[..., None]) * (n / 2)
        statistic = np.minimum(
            distance_in_coefficients(links.information, score, variance), statistic
        )

    # Heavy tails in both the terms and the squares add to the statistic's variance of 2q.
    of_terms = samples.mean(leverage(links.information, links.unique) ** 2)[:, None] - q * (q + 2)
    excess = (samples.mean(residuals**4) / scatter**2 - 3) * of_terms / n
    return long_tailed_pvalue(statistic, q, excess)
