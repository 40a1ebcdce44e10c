"""Least squares and instrumental variables, for many responses on one set of terms."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from xret.core import flags
from xret.core.algebra import diagonal, identity, product
from xret.core.columns import ONE, Column
from xret.core.flags import Flag
from xret.core.samples import Samples
from xret.core.terms import Array, Term


class Design:
    """Terms Ψ̄ and instruments Z of a time scheme, to solve mean(Z·(y - θ·Ψ̄)) = 0 for θ."""

    def __init__(self, samples: Samples, terms: Sequence[Term], scheme: str) -> None:
        self.samples, self.terms = samples, tuple(terms)
        self.instrumented = scheme != "forward"
        #: Step means overlap in the noise that they hold, so neighbouring residuals correlate.
        self.overlapping = scheme == "averaged"
        self._means = self._term_means()
        self.regressors = self._columns(0)
        self.instruments = self._columns(-1) if self.overlapping else self.regressors
        if self.instrumented:
            self.regressors = [
                start if start == ONE else samples.atoms.sum([start, end], [0.5, 0.5])
                for start, end in zip(self.regressors, self._columns(1), strict=True)
            ]
            self._spread = samples.mean(self.regressors, self.regressors, jackknife=False)
        self._gram = samples.mean(self.instruments, self.instruments)
        self._cross = samples.mean(self.instruments, self.regressors)

    def _term_means(self) -> Array | None:
        """What to subtract from terms in the variables' own units, where a constant absorbs it."""
        own_units = any(not isinstance(f, int) for term in self.terms for _, f in term.factors)
        if not own_units or Term() not in self.terms:
            return None
        columns = [self.samples.term(term) for term in self.terms]
        means = self.samples.mean(columns, [ONE], jackknife=False)()[:, 0, 0].copy()
        means[self.terms.index(Term())] = 0
        return means

    def _columns(self, offset: int) -> list[Column]:
        columns = [self.samples.term(term, offset) for term in self.terms]
        if self._means is None:
            return columns
        return [
            self.samples.atoms.sum([column, ONE], np.stack([np.ones_like(mean), -mean]))
            for column, mean in zip(columns, self._means, strict=True)
        ]

    def uncentred(self, coefficients: Array) -> Array:
        """Coefficients (term, response, replicate, cell) of the terms as they were given."""
        if self._means is None:
            return coefficients
        shifted = coefficients.copy()
        shifted[self.terms.index(Term())] -= np.einsum("kc,k...c->...c", self._means, coefficients)
        return shifted

    @cached_property
    def _first_stage(self) -> tuple[Array, Array]:
        """The regression of the terms on the instruments, transposed, and its normal matrix."""
        stage = self.samples.solve(self._gram(), self._cross())[0].swapaxes(0, 1)
        return stage, product(stage, self._cross())

    def solve(self, right: Array) -> Array:
        """θ from mean(Z·y), both (term, response, replicate, cell)."""
        if not self.instrumented:
            return self.samples.solve(self._gram(), right)[0]
        stage, normal = self._first_stage
        return self.samples.solve(normal, product(stage, right))[0]

    @cached_property
    def _inverted(self) -> tuple[Array, Array]:
        normal = (self._first_stage[1] if self.instrumented else self._gram())[:, :, :1]
        return self.samples.solve(normal, identity(normal))

    @property
    def inverse(self) -> Array:
        """The inverse of the normal matrix: the covariance of θ for unit noise, times N."""
        return self._inverted[0]

    @cached_property
    def dual(self) -> list[Column]:
        """Columns W with θ = mean(W·y): each is uncorrelated with every term but its own."""
        weights = self.inverse
        if self.instrumented:
            weights = product(weights, self._first_stage[0][:, :, :1]).swapaxes(0, 1)
        return self.samples.atoms.mix(self.instruments, weights[:, :, 0])

    def residuals(
        self, responses: Sequence[Column], which: Sequence[int], theta: Array
    ) -> list[Column]:
        """The residual of response `which[k]` under the coefficients `theta[:, k]`, for each k."""
        own = np.eye(len(responses))[:, which, None]
        weights = np.concatenate([np.broadcast_to(own, (len(own), *theta.shape[1:])), -theta])
        return self.samples.atoms.mix([*responses, *self.regressors], weights)

    @cached_property
    def flag(self) -> Array:
        """(cell,): what is wrong with the design, whatever the response."""
        if not self.instrumented:
            return pivot_flag(self._inverted[1][:, 0])
        spread, gram = self._spread(), self._gram()[:, :, :1]
        direct, pivots = self.samples.solve(spread, identity(spread))
        flag = pivot_flag(np.concatenate([pivots, self.samples.solve(gram, gram[:, :1])[1]])[:, 0])
        # Shea's partial R²: the share of a term's own variance that the instruments explain.
        explained = (diagonal(direct) / diagonal(self.inverse)).min(axis=0)[0]
        spare = self.samples.counts[0] - len(self.terms)
        weak = spare * explained < flags.STRONG_INSTRUMENT * (1 - explained)
        unidentified = pivot_flag(self._inverted[1][:, 0]) & Flag.COLLINEAR
        return flag | unidentified | weak * Flag.WEAK_INSTRUMENTS


def pivot_flag(pivots: Array) -> Array:
    """(cell,): the flag that the pivots (term, cell) of a regression earn."""
    least = pivots.min(axis=0)
    return np.select(
        [np.isnan(least), least < flags.COLLINEAR_PIVOT, least < flags.SOUND_PIVOT],
        [int(Flag.UNDEFINED_TERM), int(Flag.COLLINEAR), int(Flag.ILL_DETERMINED)],
    )
