"""`pvalue`: that a source is absent from a target's drift.

Here is the test for the paper's estimator, whose variance is taken sample by sample, so that the
noise may vary in any way. With `memory`, the test is the one in `robust`.
"""

from itertools import product

import numpy as np

from xret.core.answers import LINK, Output
from xret.core.engine import Samples, solve
from xret.core.fit.links import Links, links_in, terms_by_source
from xret.core.fit.memory import LinkFits
from xret.core.fit.pvalues.common import (
    by_size,
    cauchy_combination,
    chi_squared_tail,
    covariance_of_scores,
    distance_in_coefficients,
    joint_pvalue,
    lagged_covariance,
    link_table,
    squared_distance,
)
from xret.core.fit.pvalues.following import allowance_for
from xret.core.fit.pvalues.robust import robust_pvalues
from xret.core.fit.regression import Solution
from xret.core.flags import EXACT_FIT
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array


def _slowness_cost(plan: Plan, target_size: int) -> int:
    """Two slow series seem related more often than their length suggests.

    In simulations of unrelated red noise the statistic grows by about their shared memory over the
    length, this many times: once for each slow series in the fit, and three times for each variable
    of a target that is a group. It doubles at most, for random walks.
    """
    # The second part is small for a link between variables, which is left without it.
    return min(len(plan.state), 10) + 3 * target_size * plan.has_groups


def score_test(score: Array, variance: Array, together: Array) -> Array:
    """The p-value of scores (..., q) of mean zero and the given `variance` (..., q, q).

    `together` is the chi-squared statistic of them all. A link often lies in one term, which the
    others dilute. So that test is merged with the best term's.
    """
    q = score.shape[-1]
    if q == 1:
        return chi_squared_tail(1, together)
    each = np.fmax(score**2 / np.linalg.diagonal(variance), -1)  # A NaN must not be the best.
    least = chi_squared_tail(1, each.max(axis=-1))
    best = -np.expm1(q * np.log1p(-least))  # Šidák's correction for the choice among q
    return cauchy_combination(np.stack([chi_squared_tail(q, together), best], axis=-1), np.ones(2))


def drift_pvalues(
    system: System, plan: Plan, drift: Solution, fits: LinkFits | None, overlap: bool
) -> dict[str, Output]:
    """`fits` are the sources' own, if any. With `overlap`, adjacent residuals correlate."""
    samples = system.samples
    if fits is None:
        found = terms_by_source(plan.drift, plan.groups, plan.sources)
        sets = [links_in(drift, *each) for each in found]
    else:
        sets = fits.tested
    persistence = _persistence(system, plan)
    sizes = drift.mean_squared_response
    parts = []
    for links, (targets, rows) in product(sets, by_size(plan.target_rows)):
        groups = [plan.targets[k] for k in targets]
        if fits is None:
            shared = np.clip(persistence[links.sources, None] * persistence[groups], 0, 1)
            shared, cost = shared * plan.serial, _slowness_cost(plan, rows.shape[1])
            inflation = 1 + np.minimum(cost * shared / (1 - shared) / samples.count, 1)
            if plan.has_groups:
                n_linear = sum(plan.drift[k].is_linear for k in links.terms[0])
                p = _between_groups(samples, links, rows, inflation, overlap, n_linear)
            else:
                p = _between_variables(samples, links, rows[:, 0], inflation, overlap)
        else:
            memory = fits.memory
            allowed = allowance_for(memory, plan, links.sources, groups, persistence, samples.count)
            p = robust_pvalues(system, plan, memory, links, rows, allowed)
        # Where the fit is exact without the source, there is only rounding error to test.
        exact = (links.mean_square(samples) <= EXACT_FIT * sizes)[:, rows].all(axis=-1)
        parts.append((links.sources, targets, np.where(exact, 1.0, p)))
    return {"pvalue": Output(LINK, link_table(parts, plan.sources, len(plan.targets)))}


def _between_variables(
    samples: Samples, links: Links, rows: Array, inflation: Array, overlap: bool
) -> Array:
    score = links.score[:, rows]
    # The samples spent on the other columns leave residuals that are too small.
    inflation = (inflation * samples.count / (samples.count - links.n_others))[..., None, None]
    variance = covariance_of_scores(samples, links.unique, links.squares[:, rows]) * inflation
    p = score_test(score, variance, squared_distance(score, variance))
    if overlap:
        lagged = lagged_covariance(samples, links.unique[:, None] * links.residuals[:, rows, None])
        raised = variance + lagged * inflation
        together = distance_in_coefficients(links.information, score, raised)
        p = np.fmax(p, score_test(score, raised, together))
    return p


def _between_groups(
    samples: Samples, links: Links, rows: Array, inflation: Array, overlap: bool, n_linear: int
) -> Array:
    """A best term would depend on the axes within a group, so the linear ones take its place."""
    unique, residuals = links.unique[:, None], links.residuals[:, rows]
    settings = links.leverage[:, None], inflation, overlap
    together = joint_pvalue(samples, unique, residuals, *settings)
    if n_linear in (0, links.terms.shape[1]):
        return together
    linear = joint_pvalue(samples, unique[..., :n_linear], residuals, *settings)
    return cauchy_combination(np.stack([together, linear], axis=-1), np.ones(2))


def _persistence(system: System, plan: Plan) -> Array:
    """(group,): the correlation of one step with the next, or its mean over a group's axes."""
    samples, start, end = system.samples, system.start.scaled, system.at(1).scaled
    parts = []
    for groups, members in by_size(plan.groups):
        now, then = start[members], end[members]
        carried = solve(samples.mean_product(now, now), samples.mean_product(now, then))
        parts.append(
            (groups, [0], np.linalg.diagonal(carried).sum(axis=-1)[:, None] / now.shape[1])
        )
    return link_table(parts, range(len(plan.groups)), 1)[:, 0]
