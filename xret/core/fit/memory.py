"""Allow for memory that the present state does not hold.

Observed series are means over a step, carry errors of measurement, and are forced by what nobody
measured. A series that x drives is then a record of x's past, helps to predict x, and passes for
its driver. So the size of a link is fitted beside three kinds of control, which carry no transfer:

1. The past of every series but the source's. That of the target alone is not enough where a third
   series drives both with delays, and the source's own would halve the power.
2. The source's recent change: its present less its mean over the two steps before. That absorbs
   what the source reveals of the target's path within the step, and of the errors in measuring it.
3. For each nonlinear term of the source, the same term of its *twin*, which is the source as the
   other series and their past predict it. Otherwise such a term stands in for nonlinear memory.

One regression holds the past of all the series. It gives the target's own terms and its noise, and
each link's fit follows from it by dropping a few columns and adding a few.

The test of a link has no control of the second kind. It asks about the source's past as well, and
makes an allowance for followers instead; see `pvalues.robust`.
"""

from dataclasses import dataclass, replace

import numpy as np

from xret.core.answers import BySource
from xret.core.checks import pivot_checks
from xret.core.engine import fixed, pivots, whitener
from xret.core.fit.links import Links, terms_by_source, unique_parts
from xret.core.fit.regression import RIDGE, Regression, Solution, leverage
from xret.core.flags import Checks
from xret.core.plan import Plan, spans
from xret.core.system import System
from xret.core.terms import Array, Term


def _past_changes(system: System, series: list[int], steps: list[list[int]]) -> Array:
    """(series, span): the mean of each series over each span of its past, less its present.

    As differences, these leave the present's coefficient its meaning: the response to a change that
    lasts. A missing value costs no sample. The span averages what is there, and an empty span
    repeats the one before.
    """
    present = latest = system.start.raw[series]
    means = []
    for span in steps:
        mean = system.samples.read_mean(series, np.negative(span))
        latest = np.where(np.isfinite(mean), mean, latest)
        means.append(latest)
    return (np.stack(means, axis=1) - present[:, None]) * (1 / system.scale[series, None])


@dataclass(frozen=True)
class LinkFits:
    """Every source's own fit."""

    memory: "Memory"
    #: For the tests: each source's terms and its past or, if lags are tested, its terms alone.
    tested: list[Links]
    checks: Checks
    #: (response, place), and (source, term) the place of each of a source's terms.
    coefficients: Array
    places: Array

    def coefficients_of(self, responses: list[int]) -> BySource:
        return BySource(self.coefficients[responses], self.places)


class Memory:
    """The controls for a plan's `memory`, and the fit of each link beside them."""

    def __init__(self, system: System, plan: Plan) -> None:
        self._system, self._plan = system, plan
        series, steps = plan.present, spans(plan.memory, plan.lags, len(plan.present))
        #: The steps back that each of a series' controls averages.
        self.spans = steps
        self.controls = np.zeros(0)
        if steps:
            self.controls = _past_changes(system, series, steps).reshape(-1)
        #: (series, span): positions among the controls.
        self._past = np.arange(len(self.controls)).reshape(len(series), len(steps))
        linear = np.concatenate([system.start.scaled, np.ones(1), self.controls])
        self._linear = Regression(system.samples, linear, n_controls=len(self.controls))

    def links(self, solution: Solution) -> LinkFits | None:
        plan = self._plan
        found = terms_by_source(plan.drift, plan.groups, range(len(plan.groups)))
        sets = [self._links(solution, sources, terms) for sources, terms in found]
        if not sets:
            return None
        sizes = [len(plan.groups[each.sources[0]]) for each in sets]
        recent = int(1 not in plan.lags)
        lasting = [each.terms_beside(recent * n) for each, n in zip(sets, sizes, strict=True)]
        sets = [self._in_levels(each) for each in sets]
        if plan.tests_lags:
            n_spans = len(self.spans)
            sets = [each.terms_beside(n_spans * n) for each, n in zip(sets, sizes, strict=True)]
        by_response = [
            each.coefficients.swapaxes(0, 1).reshape(len(solution.responses), -1)
            for each in lasting
        ]
        places, start = np.zeros((len(plan.groups), len(plan.drift)), dtype=int), 0
        for sources, terms in found:
            places[np.c_[sources], terms] = start + np.arange(terms.size).reshape(terms.shape)
            start += terms.size
        needed = solution.regression.needed
        left = [np.where(needed[each.terms], pivots(each.information), 1) for each in lasting]
        checks = pivot_checks(np.concatenate([each.reshape(-1) for each in left]))
        return LinkFits(self, sets, checks, np.concatenate(by_response, axis=1), places)

    def _in_levels(self, links: Links) -> Links:
        """The same with the source's past as it is, and not as differences from its present."""
        plan, n_terms = self._plan, links.terms.shape[1]
        members = np.array([plan.groups[k] for k in links.sources])
        linear = [plan.drift[k] for k in links.terms[0] if plan.drift[k].is_linear]
        if len(linear) < members.shape[1]:
            return links  # The fit has no column for the present, and so only the differences.
        # The present of a lagged source is among the other columns, and has been taken out already.
        gain = np.isin(members, plan.present).astype(float)
        if linear[0].in_own_units:
            gain = gain / self._system.scale[members]
        columns = np.eye(links.unique.shape[1])
        to_past = np.zeros((len(columns), len(linear)))
        to_past[n_terms:] = np.tile(np.eye(len(linear)), (len(self.spans), 1))
        change = columns + (to_past * gain[:, None]) @ columns[: len(linear)]
        return replace(
            links,
            unique=links.unique + (links.unique[:, : len(linear)] * gain) @ to_past.T,
            information=change @ links.information @ change.mT,
            score=links.score @ change.mT,
        )

    def times_of(self, groups: list[int]) -> Array:
        """(group, time, member): places for `precision`, of the present and each earlier time."""
        n, series = len(self._plan.state), self._series_of(groups)
        copies = np.arange(n).reshape(len(self._plan.lags), -1).T
        return np.hstack([copies, n + 1 + self._past])[series].mT

    def precision(self, first: Array, second: Array) -> Array:
        """A part of the inverse covariance of all the series at all the times that are held.

        The arguments come from `times_of`, and the last two axes of each become one.
        """
        rows, columns = (each.reshape(*each.shape[:-2], -1) for each in (first, second))
        part = self._linear.inverse[rows[..., :, None], columns[..., None, :]]
        # The regression has each control as a difference from the present, and this undoes that.
        n_copies = len(self._plan.lags)
        to_levels = np.eye(first.shape[-2])
        to_levels[0, n_copies:] = -1
        left, right = (np.kron(to_levels, np.eye(each.shape[-1])) for each in (first, second))
        return left @ part @ right.T

    def _series_of(self, sources: list[int]) -> Array:
        """(source, member)."""
        plan = self._plan
        return np.array([[plan.state[each][0] for each in plan.groups[k]] for k in sources])

    def _links(self, solution: Solution, sources: list[int], terms: Array) -> Links:
        regression = solution.regression
        # Set aside the source's terms and its past, span by span. All the other columns are in the
        # fit with the source and in the fit without it.
        past = self._past[self._series_of(sources)].mT
        aside = np.hstack([terms, regression.n_terms + past.reshape(len(sources), -1)])
        weights, gram = unique_parts(regression, aside)
        parts = weights @ regression.columns
        theta = solution.coefficients[:, aside].swapaxes(0, 1)
        links = Links(
            sources,
            terms,
            unique=parts,
            residuals=solution.residuals + np.einsum("sra,sa->sr", theta, parts),
            information=gram,
            score=theta @ gram,
            n_others=len(regression.columns) - aside.shape[1],
            leverage=regression.leverage - leverage(gram, parts),
        )
        twins = self._twin_terms(sources, terms)
        if twins is None:
            return links

        # What those other columns leave of anything is its residual on all the columns, plus its
        # share of the parts set aside. The two are uncorrelated, so their mean products add up.
        mean_product, shape = regression.samples.mean_product, twins.shape
        on_all = regression.solve(twins.reshape(-1))
        beta, right = on_all.coefficients.reshape(*shape, -1), on_all.right.reshape(*shape, -1)
        shares = beta[np.arange(len(sources))[:, None], :, aside].mT
        with_parts = shares @ gram
        explained = right @ whitener(regression.normal).T
        own = mean_product(twins, twins) * (1 + RIDGE * np.eye(shape[1])) - explained @ explained.mT
        crossed = mean_product(twins, solution.responses) - right @ solution.coefficients.T
        return links.beside(
            on_all.residuals.reshape(*shape) + np.einsum("swa,sa->sw", shares, parts),
            gram=own + with_parts @ shares.mT,
            with_terms=with_parts,
            with_responses=crossed + with_parts @ theta.mT,
        )

    def _twin_terms(self, sources: list[int], terms: Array) -> Array | None:
        """(source, term): each source's nonlinear terms, with its twin in its place."""
        system, plan, n = self._system, self._plan, len(self._plan.state)
        nonlinear = [[plan.drift[k] for k in own if not plan.drift[k].is_linear] for own in terms]
        if not nonlinear[0]:
            return None
        # The twin may use neither the source's series at any lag, nor its past.
        members = np.array([plan.groups[k] for k in sources])
        series = self._series_of(sources)
        copies = np.arange(n).reshape(len(plan.lags), -1).T[series].reshape(len(sources), -1)
        barred = np.hstack([copies, n + 1 + self._past[series].reshape(len(sources), -1)])
        weights, _ = unique_parts(self._linear, barred)
        own = (barred[:, None, :] == members[:, :, None]).argmax(axis=2)
        unexplained = weights[np.arange(len(sources))[:, None], own] @ self._linear.columns
        twins = system.start.scaled[members] - unexplained

        # The twins join the state as further variables, and the terms are renumbered to use them.
        renumbered = []
        for k, (group, own_terms) in enumerate(zip(members.tolist(), nonlinear, strict=True)):
            twin_of = {variable: n + k * len(group) + j for j, variable in enumerate(group)}
            renumbered += [
                Term(tuple((twin_of.get(v, v), factor) for v, factor in term.factors))
                for term in own_terms
            ]
        in_own_units = any(term.in_own_units for term in renumbered)
        extended = system.extended(twins.reshape(-1), members.ravel(), in_own_units)
        values = extended.terms(renumbered).reshape(len(sources), -1)
        # A large mean would pass for a large variance where the ridge is added.
        return values - fixed(system.samples.mean(values)) if in_own_units else values
