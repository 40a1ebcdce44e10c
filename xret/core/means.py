"""Conditional means m[f]: regressions of functions of the other variables on the target."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from xret.core import flags
from xret.core.algebra import inner, product
from xret.core.columns import ONE
from xret.core.conditional import PLAIN_PIVOT, Basis
from xret.core.flags import Flag
from xret.core.plan import AUTO_DEGREES
from xret.core.regression import pivot_flag
from xret.core.samples import Samples
from xret.core.terms import Array, Term


class ConditionalMeans:
    """The regressions of some functions on one basis. With `auto`, on its best leading part."""

    def __init__(
        self, samples: Samples, basis: Basis, functions: Iterable[Term], auto: bool
    ) -> None:
        self.basis, self._samples, self._auto = basis, samples, auto
        self._places = {function: k for k, function in enumerate(dict.fromkeys(functions))}
        self._columns = [samples.term(function) for function in self._places]
        self._gram = samples.mean(basis.functions, basis.functions)
        self._right = samples.mean(basis.functions, self._columns)
        self._slopes = basis.derivative(1, [ONE], samples.mean)

    def __getitem__(self, function: Term) -> Array:
        """The coefficients of m[function], (basis function, replicate, cell)."""
        return self._coefficients[:, self._places[function]]

    @cached_property
    def _coefficients(self) -> Array:
        return self.solve(self._right())[0]

    def solve(self, right: Array) -> tuple[Array, Array]:
        """mean(φφᵀ)⁻¹·right, for as many replicates as `right` has, and the pivots."""
        gram = self._gram()[:, :, : right.shape[2]]
        if not self._auto:
            return self._samples.solve(gram, right)
        used = (np.arange(len(gram))[:, None] <= self.degree)[:, None]
        solution, pivots = self._samples.solve(gram * used * used[:, None], right)
        return solution, np.where(used, pivots, 1.0)

    def score(self, jackknife: bool) -> Array:
        """The coefficients of -d(log density)/dx: integration by parts needs no density."""
        return self.solve(self._slopes())[0][:, 0] if jackknife else self._score[0][:, 0]

    @cached_property
    def _score(self) -> tuple[Array, Array]:
        return self.solve(self._slopes()[:, :, :1])

    @property
    def flag(self) -> Array:
        score, pivots = self._score
        information = inner(score, self._slopes()[:, :, :1])[0, 0]
        wild = information > flags.SOUND_INFORMATION
        return pivot_flag(pivots[:, 0]) | wild * Flag.ILL_DETERMINED

    @property
    def imprecise(self) -> Array:
        """(cell,): where plain powers lose too many digits."""
        return self.basis.plain & (self._score[1][:, 0].min(axis=0) < PLAIN_PIVOT)

    @cached_property
    def degree(self) -> Array:
        """(cell,): the degree whose regressions best predict the blocks that they leave out.

        An information criterion would take autocorrelated samples for independent, and overfit.
        """
        samples, basis, counts = self._samples, self.basis.functions, self._samples.counts
        squares = [samples.mean([column], [column], jackknife=False) for column in self._columns]
        pending = [samples.mean(basis, other, jackknife=True) for other in (basis, self._columns)]
        gram, right = (each() * counts for each in pending)
        held_gram, held_right = (sums[:, :, :1] - sums[:, :, 1:] for sums in (gram, right))
        total = np.reshape([each() * counts[0] for each in squares], (-1, samples.n_cells))
        losses = []
        for degree in AUTO_DEGREES:
            part = slice(degree + 1)
            beta, pivots = samples.solve(gram[part, part], right[part])
            beta = beta[:, :, 1:]
            gain = inner(beta, 2 * held_right[part] - product(held_gram[part, part], beta))
            error = np.maximum(total - gain.sum(axis=1), flags.COLLINEAR_PIVOT * total)
            possible = pivots.min(axis=(0, 1)) > flags.COLLINEAR_PIVOT
            possible &= counts[0] >= flags.SOUND_PER_TERM * (degree + 1)
            # Slopes suffer more from a needless degree than predictions do, so it must earn more.
            loss = (np.log(error) + 2 * degree / counts[0]).sum(axis=0)
            losses.append(np.where(possible, loss, np.inf))
        return AUTO_DEGREES[0] + np.argmin(losses, axis=0)
