"""`pvalue` under `memory`: that the source adds nothing to what the rest say of the target's step.

The hypothesis is Granger's (Econometrica 37, 1969), with room for the small gain that a source
gives if it merely follows the target; see `following`. Let e be the target's residual in the fit
without the source. Each *question* u is a column made from the source, less what that fit explains
of it: its present, a span of its past, or a nonlinear term. Its score test is

    mean(u·e)² / (variance from sampling + variance allowed for following)  ~  χ²(1),

and the questions are merged by Cauchy's combination. docs/method.md has the same in full.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xret.core.engine import Samples, solve, whitener
from xret.core.fit.links import Links
from xret.core.fit.memory import Memory
from xret.core.fit.pvalues.common import cauchy_combination, joint_pvalue
from xret.core.fit.pvalues.following import Allowance
from xret.core.fit.pvalues.variance import LEAST_VARIANCE, law_of_score, restlessness, two_sided
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array

#: The weights of the questions. Any fixed weights give a valid test; these say that a link is as
#: likely to act at once as after a delay, and after a short delay rather than a long one.
_PRESENT, _NONLINEAR = 3.0, 2.0
_PAST = {(1,): 1.0, (2,): 1.0, (3, 4): 0.5, (5, 6, 7, 8): 0.5}


class _Questions(NamedTuple):
    """What is asked of some sources s. Each array holds weights (s, k, column) on their columns."""

    #: The questions. Each has a row for each of the source's variables, or of its nonlinear terms.
    asked: list[Array]
    weights: list[float]
    #: The source's present, and the part of that which its past leaves unexplained. Each has been
    #: made orthonormal.
    present: Array
    innovation: Array


def robust_pvalues(
    system: System, plan: Plan, memory: Memory, links: Links, rows: Array, allowance: Allowance
) -> Array:
    """(source, target), for the targets whose variables are the responses `rows` (target, i)."""
    questions = _questions(plan, memory, links)
    if plan.has_groups:
        return _between_groups(system.samples, links, rows, questions, allowance)
    recently = restlessness(system, np.take(plan.target_variables, rows[:, 0]))
    return _between_variables(system.samples, links, rows[:, 0], questions, allowance, recently)


def _questions(plan: Plan, memory: Memory, links: Links) -> _Questions:
    """The links' columns are the source's terms and, unless lags are tested, its past."""
    n_sources, n_terms = links.terms.shape
    n_members = len(plan.groups[links.sources[0]])
    n_linear = sum(plan.drift[k].is_linear for k in links.terms[0])
    columns = np.eye(links.unique.shape[1]) * np.ones((n_sources, 1, 1))
    present = columns[:, : n_linear or min(n_members, n_terms)]

    asked, weights = [present], [_PRESENT]
    innovation = present
    if links.unique.shape[1] > n_terms:
        past: Array = columns[:, n_terms:].reshape(n_sources, len(memory.spans), n_members, -1)
        for steps, weight in _PAST.items():
            # Further back, a follower would reveal much of the target's past that the fit lacks.
            if steps[-1] <= plan.memory // 2:
                asked.append(np.einsum("a,samc->smc", _mean_over(steps, memory.spans), past))
                weights.append(weight)
        past = past.reshape(n_sources, -1, columns.shape[-1])
        with_past = past @ links.information
        innovation = present - solve(with_past @ past.mT, with_past @ present.mT).mT @ past
    if n_terms > present.shape[1]:
        asked.append(columns[:, present.shape[1] : n_terms])
        weights.append(_NONLINEAR)
    orthonormal = (whitener(x @ links.information @ x.mT) @ x for x in (present, innovation))
    return _Questions(asked, weights, *orthonormal)


def _mean_over(steps: Sequence[int], spans: list[list[int]]) -> Array:
    """The weights that make the mean over some `steps` out of the means over the `spans`.

    >>> _mean_over([2], [[1, 2], [1], [3, 4]])
    array([ 2., -1.,  0.])
    """
    each_step = np.arange(max(map(max, spans)) + 1)
    *given, wanted = (np.isin(each_step, span) / len(span) for span in [*spans, steps])
    return np.linalg.lstsq(np.transpose(given), wanted)[0].round(12) + 0.0


def _between_variables(
    samples: Samples,
    links: Links,
    rows: Array,
    questions: _Questions,
    allowance: Allowance,
    recently: Array,
) -> Array:
    """Each row of a question is a test of its own. The arrays are (source, target, question)."""
    asked = np.concatenate(questions.asked, axis=1)
    # The two columns along which a follower may correlate with e, each times the size allowed.
    directions = np.concatenate([questions.innovation, questions.present], axis=1)
    sizes = np.sqrt(np.stack(allowance, axis=-1) * samples.count)[..., None]
    overlap = sizes * (directions @ links.information @ asked.mT)[:, None]

    score = links.score[:, rows] @ asked.mT
    mean_square = np.vecdot(asked @ links.information, asked)[:, None]
    is_there = mean_square > 0  # not so for a term that the fit left out
    values = np.einsum("skc,sc->sk", asked, links.unique)[:, None]
    has_past = links.unique.shape[1] > links.terms.shape[1]
    if has_past:
        # The doubtful columns act as controls whose coefficients have a Gaussian prior. Each
        # question then leans away from them, the further the more is allowed, and a ridge
        # regression says how far. Since (gram + 1)·ridge = overlap, it leaves an overlap of ridge.
        gram = sizes * (directions @ links.information @ directions.mT)[:, None] * sizes.mT
        ridge = solve(gram + np.eye(2), overlap)
        lean = (sizes * ridge).mT
        along = np.einsum("sdc,sc->sd", directions, links.unique)
        values = values - np.einsum("stkd,sd->stk", lean, along)
        score = score - np.einsum("stkd,std->stk", lean, links.score[:, rows] @ directions.mT)
        mean_square = mean_square - (ridge * (overlap + ridge)).sum(axis=-2)
        overlap = ridge

    noise = links.mean_square(samples)[:, rows, None]
    residuals = links.residuals[:, rows, None]
    law = law_of_score(samples, score, values, mean_square, residuals, noise, recently)
    # The samples spent on the other columns leave residuals that are too small.
    sampling = law.variance * samples.count / (samples.count - links.n_others)
    following = (overlap**2).sum(axis=-2) * noise / samples.count
    statistic = np.fmax(score**2 / (sampling + following), 0)
    rows_asked = [each.shape[1] for each in questions.asked]
    weights = np.repeat(np.divide(questions.weights, rows_asked), rows_asked)
    return cauchy_combination(two_sided(statistic, law.jumps), weights * is_there)


def _between_groups(
    samples: Samples, links: Links, rows: Array, questions: _Questions, allowance: Allowance
) -> Array:
    """Single rows would depend on the axes within a group, so each question is tested whole."""
    pvalues = []
    for asked in questions.asked:
        with_asked = whitener(asked @ links.information @ asked.mT) @ asked @ links.information
        inflation = 1.0
        for direction, size in zip(
            (questions.innovation, questions.present), allowance, strict=True
        ):
            share = ((with_asked @ direction.mT) ** 2).sum(axis=(1, 2)) / asked.shape[1]
            inflation = inflation + samples.count * size * share[:, None]
        values = np.einsum("skc,sc->sk", asked, links.unique)[:, None]
        pvalues.append(
            joint_pvalue(
                samples,
                values,
                links.residuals[:, rows],
                links.leverage[:, None],
                inflation,
                least_variance=LEAST_VARIANCE,
            )
        )
    return cauchy_combination(np.stack(pvalues, axis=-1), np.array(questions.weights))
