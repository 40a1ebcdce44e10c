"""Model fitting (eqs. B.1 and B.2), on centred and scaled variables, with one step as unit time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product
from math import comb

import numpy as np

from xret.core import stepwise
from xret.core.algebra import diagonal, inner
from xret.core.bases import Fourier
from xret.core.columns import ONE, Column, times
from xret.core.diagnostics import residual_flag
from xret.core.flags import EXACT_FIT
from xret.core.plan import Plan
from xret.core.regression import Design
from xret.core.samples import Samples
from xret.core.terms import Array, Term

#: Noise of diffusivity g gives the difference of two step means the variance 2g/3, and adjacent
#: differences the covariance g/6. Both the diffusivity and the long-run variance are 3/2 of it.
_STEP_MEAN_GAIN = 1.5


@dataclass(frozen=True)
class Side:
    """The drift or the diffusivity of one scaled target."""

    terms: tuple[Term, ...]
    #: (term, replicate, cell).
    coefficients: Array


class Fit:
    """One response for each target, regressed on one design."""

    def __init__(self, design: Design, responses: Sequence[Column], select: str | None) -> None:
        self.design, self.responses = design, list(responses)
        samples = design.samples
        #: A factor on the coefficients, (target, replicate, cell).
        self.gain: Array | None = None
        #: (term, target, replicate, cell), for the design's own columns.
        self.theta = design.solve(samples.mean(design.instruments, responses)())
        self.residuals = self._residuals()
        if select is not None:
            self.theta = self._selected(select)
            self.residuals = self._residuals()

    def _residuals(self) -> list[Column]:
        return self.design.residuals(
            self.responses, range(len(self.responses)), self.theta[:, :, 0]
        )

    def _selected(self, criterion: str) -> Array:
        design = self.design
        n = design.samples.counts[0] / (_STEP_MEAN_GAIN if design.overlapping else 1)
        constant = design.terms.index(Term()) if Term() in design.terms else None
        residual = np.maximum(
            self._squares(self.residuals), EXACT_FIT * self._squares(self.responses)
        )
        chosen = [
            stepwise.choose(
                design.inverse[:, :, 0], self.theta[:, k, 0], square, n, criterion, constant
            )
            for k, square in enumerate(residual)
        ]
        return np.stack(chosen, axis=1)[:, :, None]

    def _squares(self, columns: Sequence[Column]) -> Array:
        return diagonal(self.design.samples.mean(columns, columns, jackknife=False)())[:, 0]

    def explained_variance(self) -> Array:
        """(target, cell)."""
        mean = self.design.samples.mean(self.responses, [ONE], jackknife=False)
        return 1 - self._squares(self.residuals) / (
            self._squares(self.responses) - mean()[:, 0, 0] ** 2
        )

    def sides(self) -> list[Side]:
        coefficients = self.design.uncentred(self.theta)
        if self.gain is not None:
            coefficients = coefficients * self.gain
        return [Side(self.design.terms, each) for each in coefficients.swapaxes(0, 1)]


class Equations:
    """Every target's drift, from its tendency, and diffusivity, from the squared residual."""

    def __init__(self, samples: Samples, plan: Plan) -> None:
        self._plan, self._design = plan, cache(partial(Design, samples))
        tendencies = [_tendency(samples, plan, target) for target in plan.targets]
        self.drift = Fit(self._design(plan.drift, plan.scheme), tendencies, plan.select)
        self._doubts = [
            residual_flag(samples, plan, *pair)
            for pair in zip(tendencies, self.drift.residuals, strict=True)
        ]
        # A step mean shares noise with the residual that follows it. Squared, that shared part
        # would pass for noise that depends on the state. So under that scheme the diffusivity
        # takes its shape from residuals that lack it, and only its size from the scheme's own.
        averaged = plan.scheme == "averaged"
        self._shape = self._least_squares if averaged else self.drift
        self.noise = self._squared(self._shape, plan.diffusion)
        if plan.scheme != "forward":
            self.noise.gain = _level(self.drift, self.noise) * (_STEP_MEAN_GAIN if averaged else 1)

    def _squared(self, drift: Fit, terms: tuple[Term, ...]) -> Fit:
        squares = [times(residual, residual) for residual in drift.residuals]
        return Fit(self._design(terms, "forward"), squares, self._plan.select)

    @cached_property
    def _least_squares(self) -> Fit:
        plan = self._plan
        if plan.scheme == "forward":
            return self.drift
        return Fit(self._design(plan.drift, "forward"), self.drift.responses, plan.select)

    def noise_to_test(self) -> Fit:
        """The diffusivity from the residuals of least squares, and with a constant.

        The residuals of the other schemes hold the step's end, so that sampling error in a
        nonlinear term of the drift looks like noise that depends on the state. And without a
        constant, any positive term would be needed to stand in for it.
        """
        terms = tuple(dict.fromkeys((*self._plan.diffusion, Term())))
        if self._shape is self._least_squares and terms == self._plan.diffusion:
            return self.noise
        return self._squared(self._least_squares, terms)

    def flag(self) -> Array:
        """(target, cell)."""
        shared = self.drift.design.flag | self.noise.design.flag
        return shared | np.stack([doubt() for doubt in self._doubts])


def _level(drift: Fit, noise: Fit) -> Array:
    """(target, replicate, cell): what scales the fitted squares to the drift's own residuals'."""
    samples = drift.design.samples
    fitted = samples.mean(noise.responses, [ONE])
    squares = samples.mean([times(each, each) for each in drift.residuals], [ONE])
    # Unlike those of least squares, these residuals change size with θ, at first order.
    slopes = samples.mean(drift.design.regressors, drift.residuals, jackknife=False)
    own = squares()[:, 0] - 2 * inner(slopes(), drift.theta - drift.theta[:, :, :1])
    return np.where(fitted()[:, 0] > 0, own / fitted()[:, 0], 1.0)


def _tendency(samples: Samples, plan: Plan, target: int) -> Column:
    ends = [samples.factor(target, offset=1), samples.factor(target)]
    step = samples.atoms.sum(ends, [1.0, -1.0])
    if not isinstance(plan.conditional, Fourier):
        return step
    # The short way round: undo a jump of more than half a period, up or down. Values that span
    # more than a period were never wrapped, and stay as they are.
    values = samples.values(target)
    wrapped = np.nanmax(values, axis=1) - np.nanmin(values, axis=1) <= plan.conditional.period
    period = wrapped * plan.conditional.period / samples.scale[target]
    unit = np.ones_like(period)
    jumps = [
        samples.atoms.negative(samples.atoms.sum([step, ONE], np.stack([sign * unit, period / 2])))
        for sign in (1, -1)
    ]
    return samples.atoms.sum([step, *jumps], np.stack([unit, period, -period]))


def known_side(pairs: Sequence[tuple[float, Term]], scale: Array) -> Side:
    """A known drift or diffusivity, divided by the target's `scale` or its square."""
    values = np.array([value for value, _ in pairs], dtype=float)
    return Side(tuple(term for _, term in pairs), values[:, None, None] / scale)


def in_own_units(side: Side, samples: Samples) -> Array:
    """The coefficients once powers of (x - centre)/scale are multiplied out into powers of x."""
    places = {term: place for place, term in enumerate(side.terms)}
    expanded = np.zeros_like(side.coefficients)
    for term, coefficient in zip(side.terms, side.coefficients, strict=True):
        powers = [(v, power) for v, power in term.factors if isinstance(power, int)]
        if not powers:
            expanded[places[term]] += coefficient
            continue
        for lower in product(*(range(power + 1) for _, power in powers)):
            share = coefficient
            for (v, power), kept in zip(powers, lower, strict=True):
                binomial = comb(power, kept) * (-samples.centre[v]) ** (power - kept)
                share = share * binomial / samples.scale[v] ** power
            factors = tuple((v, kept) for (v, _), kept in zip(powers, lower, strict=True) if kept)
            expanded[places[Term(factors)]] += share
    return expanded
