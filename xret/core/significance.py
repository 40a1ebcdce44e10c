"""Score tests that a source is absent from a target's drift, or from its diffusivity.

Each tests all the terms that hold the source at once, with a variance that comes from the fit
*without* the source. A Wald test, or transfer/stderr against a normal law, rejects too often.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, erfc, fdtrc

from xret.core.algebra import identity, inner, product
from xret.core.columns import ONE, Column, times
from xret.core.fit import Fit
from xret.core.flags import EXACT_FIT
from xret.core.plan import Plan
from xret.core.regression import Design
from xret.core.samples import Pending, Samples
from xret.core.steps import BLOCKS
from xret.core.terms import Array

#: The weight of the long-tailed law in the noise test. Under Student-t noise the chi-squared law
#: is right at 5% but 10 to 20 times too thin at 0.05%, where control of false discoveries
#: operates, and the long-tailed law is right there but too cautious at 5%.
_LONG_TAIL = 1 / 3

#: Two slow series seem related more often than their length suggests. In simulations of unrelated
#: red noise the statistic grows by about their shared memory over the length, once for each
#: variable up to this many. It doubles at most, for random walks.
_MEMORY_COST = 10


class _Link(NamedTuple):
    source: int
    target: int
    #: The terms that hold the source, and their coefficients (term, 1, 1, cell).
    tested: tuple[int, ...]
    theta: Array
    #: The response, and its residual in the fit without those terms.
    response: Column
    residual: Column


def p_values(drift: Fit, noise: Fit, plan: Plan) -> dict[str, Pending]:
    """Both tests, each (source, target, cell). NaN where the equation has no term to test."""
    samples, serial = drift.design.samples, plan.serial and plan.scheme == "averaged"
    sizes = [samples.mean([y], [y], jackknife=False) for y in drift.responses]

    def table(
        fit: Fit, test: Callable[[_Link], Callable[[], tuple[Array, Array]]], power: int
    ) -> Pending:
        links = _links(fit, plan)
        pending = [test(link) for link in links]

        def result() -> Array:
            values = np.full((len(plan.sources), len(plan.targets), samples.n_cells), np.nan)
            for link, each in zip(links, pending, strict=True):
                p, unexplained = each()
                # Where the fit is exact without the source, there is only rounding error to test.
                exact = unexplained <= (EXACT_FIT * sizes[link.target]()[0, 0, 0]) ** power
                values[link.source, link.target] = np.where(exact, 1.0, p)
            return values

        return result

    return {
        "pvalue": table(drift, _DriftTest(drift.design, plan), 1),
        "pvalue_noise": table(noise, _NoiseTest(noise.design, serial), 2),
    }


def _links(fit: Fit, plan: Plan) -> list[_Link]:
    design, theta = fit.design, fit.theta[:, :, :1]
    found, restricted = [], []
    for row, source in enumerate(plan.sources):
        tested = [k for k, term in enumerate(design.terms) if source in term.variables]
        if not tested:
            continue
        covariance = design.inverse[:, tested]
        step = design.samples.solve(covariance[tested], theta[tested])[0]
        without = theta - product(covariance, step)
        without[tested] = 0
        for column, target in enumerate(plan.targets):
            if target != source:
                own = theta[tested, column : column + 1]
                found.append((row, column, tuple(tested), own, fit.responses[column]))
                restricted.append(without[:, column, 0])
    if not found:
        return []
    which = [each[1] for each in found]
    residuals = design.residuals(fit.responses, which, np.stack(restricted, axis=1))
    return [_Link(*each, residual) for each, residual in zip(found, residuals, strict=True)]


def _statistic(samples: Samples, theta: Array, variance: Array) -> Array:
    return inner(theta, samples.solve(variance, theta)[0])[0, 0]


def _lagged(samples: Samples, columns: list[Column]) -> Pending:
    """The covariances of some columns one sample apart, either way round, summed.

    Added to a variance, the estimate can leave it all but singular and the statistic huge. So it
    is only ever allowed to raise a p-value.
    """
    lagged = samples.mean(columns, [samples.atoms.previous(c) for c in columns], jackknife=False)
    n = samples.counts[0]
    unseen = (n - 1) / np.maximum(n - BLOCKS, n / 2)  # the pairs that straddle two blocks
    return lambda: unseen * (lagged() + lagged().swapaxes(0, 1))


def _to_primal(design: Design, tested: tuple[int, ...]) -> Array:
    """Turns the dual columns of some terms into those terms, less what the others explain."""
    covariance = design.inverse[np.ix_(tested, tested)]
    return design.samples.solve(covariance, identity(covariance))[0]


class _DriftTest:
    """The variance is taken sample by sample, so the noise may vary in any way."""

    def __init__(self, design: Design, plan: Plan) -> None:
        self._design, self._plan = design, plan

    def __call__(self, link: _Link) -> Callable[[], tuple[Array, Array]]:
        design, samples, plan = self._design, self._design.samples, self._plan
        scores = [times(design.dual[k], link.residual) for k in link.tested]
        variance = samples.mean(scores, scores, jackknife=False)
        lagged = _lagged(samples, scores) if plan.serial and design.overlapping else None
        unexplained = samples.mean([link.residual], [link.residual], jackknife=False)
        memories = [
            samples.mean([samples.factor(v)], [samples.factor(v, offset=1)], jackknife=False)
            for v in (plan.sources[link.source], plan.targets[link.target])
        ]

        def result() -> tuple[Array, Array]:
            n, q = samples.counts[0], len(scores)
            # The samples spent on the other terms leave residuals that are too small.
            size = n - (len(design.terms) - q)
            if plan.serial:
                shared = np.clip(memories[0]() * memories[1](), 0, 1)[0, 0, 0]
                cost = min(len(plan.state), _MEMORY_COST) * shared / (1 - shared)
                size = size / (1 + np.minimum(cost / n, 1))
            p = self._p_value(link, variance() / size)
            if lagged is not None:
                p = np.fmax(p, self._p_value(link, (variance() + lagged()) / size))
            return p, unexplained()[0, 0, 0]

        return result

    def _p_value(self, link: _Link, variance: Array) -> Array:
        q = len(link.tested)
        statistic = _statistic(self._design.samples, link.theta, variance)
        if q == 1:
            return erfc(np.sqrt(statistic / 2))
        primal = _to_primal(self._design, link.tested)
        each = product(primal, link.theta)[:, 0] ** 2 / inner(primal, product(variance, primal))
        least = erfc(np.sqrt(np.fmax.reduce(each[:, 0]) / 2))
        return _combined(
            chdtrc(q, statistic), -np.expm1(q * np.log1p(-least))
        )  # Šidák's correction


def _combined(together: Array, best: Array) -> Array:
    """One p-value from that of all the terms together and that of the best one alone.

    A link often lies in one term, which the others dilute. The mean of the two on Cauchy's scale
    is Cauchy in its tail, however they are related (Liu and Xie, JASA 115, 2020). The cap keeps a
    p-value next to 1 from cancelling a small one.
    """
    scores = [1 / np.tan(np.pi * np.minimum(p, 0.99)) for p in (together, best)]
    return np.arctan2(2, scores[0] + scores[1]) / np.pi


class _NoiseTest:
    """The variance of a squared residual is taken to go as the square of its mean, g.

    Squares are too skewed for a sample-by-sample variance: it usually misses their rare large
    values, and the test then fires on 10% of absent links at the 5% level.
    """

    def __init__(self, design: Design, serial: bool) -> None:
        self._design, self._serial = design, serial
        self._leverages: dict[tuple[int, ...], Pending] = {}

    def __call__(self, link: _Link) -> Callable[[], tuple[Array, Array]]:
        design, samples, r = self._design, self._design.samples, link.residual
        g = samples.atoms.sum([link.response, r], [1.0, -1.0])
        dual = [design.dual[k] for k in link.tested]
        weighted = [times(column, g) for column in dual]
        once, twice = (samples.mean(weighted, each, jackknife=False) for each in (dual, weighted))
        g_moments = samples.mean([g], [ONE, g], jackknife=False)
        r_moments = samples.mean([times(r, r)], [ONE, times(r, r)], jackknife=False)
        lagged = [_lagged(samples, each) for each in (dual, [r])] if self._serial else []
        leverage = self._leverage(link.tested)

        def result() -> tuple[Array, Array]:
            n, q = samples.counts[0], len(dual)
            (mean, square), (r2, r4) = g_moments()[0, :, 0], r_moments()[0, :, 0]
            # Keep only as much of the variation in g as exceeds what its terms fit by chance.
            others = len(design.terms) - q - 1
            chance = 2 * others * r2 / (n - others - 1)
            spread = np.maximum(square - mean**2, 0)
            kept = np.sqrt(np.where(spread > chance, 1 - chance / spread, 0))
            level = (1 - kept) * mean
            variance = level**2 * design.inverse[np.ix_(link.tested, link.tested)]
            variance += 2 * level * kept * once() + kept**2 * twice()
            variance *= r2 / (mean**2 + kept**2 * spread)
            statistic = n * _statistic(samples, link.theta, variance)
            if lagged:
                variance += lagged[0]() * lagged[1]() / 2
                statistic = np.clip(n * _statistic(samples, link.theta, variance), 0, statistic)
            # Heavy tails in both the terms and the squares add to the statistic's variance of 2q.
            # An F law with these degrees of freedom has the same mean and variance.
            excess = (r4 / r2**2 - 3) * (leverage()[0, 0, 0] - q * (q + 2)) / n
            freedom = 4 + 2 * q * (q + 2) / np.maximum(excess, 1e-3)
            long_tailed = fdtrc(q, freedom, statistic / q * freedom / (freedom - 2))
            return (1 - _LONG_TAIL) * chdtrc(q, statistic) + _LONG_TAIL * long_tailed, r2

        return result

    def _leverage(self, tested: tuple[int, ...]) -> Pending:
        """The mean square of each sample's leverage on the tested terms, times N²."""
        if tested not in self._leverages:
            samples, dual = self._design.samples, [self._design.dual[k] for k in tested]
            primal = samples.atoms.mix(dual, _to_primal(self._design, tested)[:, :, 0])
            products = [times(*pair) for pair in zip(dual, primal, strict=True)]
            leverage = samples.atoms.sum(products, [1.0] * len(tested))
            self._leverages[tested] = samples.mean([leverage], [leverage], jackknife=False)
        return self._leverages[tested]
