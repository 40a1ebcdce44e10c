"""The entropy that a target generates itself (eqs. 10b, 14 and, corrected, 16a)."""

import numpy as np

from xret.core.algebra import inner
from xret.core.columns import ONE, Column, times
from xret.core.csm import trimmed
from xret.core.fit import Side
from xret.core.means import ConditionalMeans
from xret.core.samples import Samples
from xret.core.terms import Array


def evaluate(samples: Samples, side: Side) -> Column:
    """A drift or diffusivity at every sample."""
    if not side.terms:
        return samples.atoms.sum([ONE], [0.0])
    return samples.atoms.sum([samples.term(term) for term in side.terms], side.coefficients[:, 0])


class SelfTerms:
    """The three self terms, each (replicate, cell). Without `jackknife`, replicate 0 alone."""

    def __init__(
        self,
        samples: Samples,
        means: ConditionalMeans,
        target: int,
        sides: tuple[Side, Side],
        diffusivity: Column,
        trim: float,
        jackknife: bool,
    ) -> None:
        self._means, self._jackknife = means, jackknife
        drift, noise = sides
        basis, average = means.basis, trimmed(samples, target, trim, jackknife)

        slopes, self._slope_weights = [], []
        replicates = drift.coefficients if jackknife else drift.coefficients[:, :1]
        for term, theta in zip(drift.terms, replicates, strict=True):
            for _, factor in term.only(target).factors:
                if isinstance(factor, int):
                    slope, gain = samples.factor(target, factor - 1), factor
                else:
                    slope, gain = samples.factor(target, factor.derivative()), samples.scale[target]
                slopes.append(times(slope, samples.term(term.without(target))))
                self._slope_weights.append(gain * theta)
        self._slopes = average(slopes, [ONE])

        # Replicates differ in their coefficients, so they need the diffusivity term by term.
        pieces, self._weights = [diffusivity], np.ones((1, 1, 1))
        if jackknife:
            pieces, self._weights = [samples.term(term) for term in noise.terms], noise.coefficients
        self._score = means.score(jackknife)
        score = samples.atoms.sum(basis.functions, self._score[:, 0])
        self._additive = average(pieces, [times(score, score)])
        if jackknife:
            self._gradient = average(basis.functions, [times(diffusivity, score)])
        self._projection = samples.mean(basis.functions, pieces, jackknife)
        self._bends = basis.derivative(2, [ONE], average)

    def drift(self) -> Array:
        """mean(∂F/∂x)."""
        slopes = self._slopes()[:, 0]
        parts = (w * slope for w, slope in zip(self._slope_weights, slopes, strict=True))
        return sum(parts, np.zeros(slopes.shape[1:]))

    def additive(self) -> Array:
        """Half of mean(g·s²), with s the score."""
        value = inner(self._weights, self._additive()[:, 0]) / 2
        if self._jackknife:
            # Each replicate's own score, to first order about the estimate's.
            value = value + inner(self._gradient()[:, 0], self._score - self._score[:, :1])
        return value

    def multiplicative(self, joint_noise: Array) -> Array:
        """Minus half of mean(m[g]″), less what the other variables transfer through the noise."""
        projection = inner(self._projection().swapaxes(0, 1), self._weights[:, None])
        bend = inner(self._bends(), self._means.solve(projection[:, None])[0])[0]
        return -bend / 2 - joint_noise
