"""Least squares and instrumental variables, for many responses on one set of columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xret.core import flags
from xret.core.checks import pivot_checks
from xret.core.engine import Samples, inverse, pivots, solve, whitener
from xret.core.flags import Checks, Flag
from xret.core.terms import Array

#: Controls may repeat each other, as the past of a pure sine does. Adding this share to their mean
#: squares keeps the equations solvable, and moves nothing else.
RIDGE = 1e-9


def leverage(gram: Array, columns: Array) -> Array:
    """N times a sample's weight in its own fitted value. Its mean is the number of columns."""
    return (np.einsum("...ij,...j->...i", whitener(gram), columns) ** 2).sum(axis=-1)


class Regression:
    """Solves mean(Z·(y − θ·X)) = 0 for θ, with `columns` X and `instruments` Z.

    Without instruments Z is X, which is least squares. The last `n_controls` of the columns are
    controls: they are allowed for, but their coefficients mean nothing. `needed` may say, from the
    columns' mean products, which of them to use. The others get the coefficient 0.
    """

    def __init__(
        self,
        samples: Samples,
        columns: Array,
        instruments: Array | None = None,
        n_controls: int = 0,
        needed: Callable[[Array], Array | None] = lambda _: None,
    ) -> None:
        self.samples, self.columns = samples, columns
        self.n_terms = len(columns) - n_controls
        self._instruments = instruments
        #: The normal matrix, and the part of the columns that the instruments explain.
        self.normal, self.explained = samples.mean_product(columns, columns), columns
        #: 1 for each column that is in the fit, and 0 for one that is left out.
        self.needed = np.ones(len(columns))
        if instruments is None and (chosen := needed(self.normal)) is not None:
            self.needed, self.normal = chosen, self.normal * (chosen[:, None] * chosen)
        self._gram = self.normal
        if n_controls:
            ridge = RIDGE * np.diag(np.arange(len(columns)) >= self.n_terms)
            self.normal = self.normal * (1 + ridge)
        if instruments is not None:
            self._instrument_gram = samples.mean_product(instruments, instruments)
            cross = samples.mean_product(instruments, columns)
            self._first_stage = solve(self._instrument_gram, cross).T
            self.normal, self.explained = self._first_stage @ cross, self._first_stage @ instruments

    @property
    def is_least_squares(self) -> bool:
        """Whether the residuals are uncorrelated with every column: no instruments and no ridge."""
        return self.normal is self._gram

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the normal matrix: the covariance of θ for unit noise, times N."""
        return inverse(self.normal)

    @cached_property
    def leverage(self) -> Array:
        return leverage(self.normal, self.explained)

    @property
    def absorbed_noise_gain(self) -> Array:
        """N/(N − columns): a fit absorbs part of the noise, and this restores its variance.

        The jackknife cannot see that bias, since its replicates share the residuals.
        """
        return self.samples.count / (self.samples.count - len(self.columns))

    def solve(self, responses: Array) -> "Solution":
        if self._instruments is None:
            right = self.samples.mean_product(self.columns, responses)
        else:
            right = self._first_stage @ self.samples.mean_product(self._instruments, responses)
        return Solution(self, responses, solve(self.normal, right).T, right.T)

    def checks(self) -> Checks:
        """What is wrong with the columns, whatever the response."""
        if self._instruments is None:
            return pivot_checks(np.where(self.needed, pivots(self.normal), 1)[: self.n_terms])
        # Shea's partial R²: the share of a column's own variance that the instruments explain.
        shares = np.linalg.diagonal(inverse(self._gram)) / np.linalg.diagonal(self.inverse)
        share, spare = shares.min(), self.samples.count - self.n_terms
        return [
            *pivot_checks(np.concatenate([pivots(self._gram), pivots(self._instrument_gram)])),
            (Flag.COLLINEAR, pivots(self.normal).min() < flags.COLLINEAR_PIVOT),
            (Flag.WEAK_INSTRUMENTS, spare * share < flags.STRONG_INSTRUMENT * (1 - share)),
        ]


@dataclass(frozen=True)
class Solution:
    """Some responses, regressed on the same columns."""

    regression: Regression
    responses: Array
    #: (response, column): the coefficients θ, and the right side of their normal equations.
    coefficients: Array
    right: Array

    @cached_property
    def fitted(self) -> Array:
        return self.coefficients @ self.regression.columns

    @cached_property
    def residuals(self) -> Array:
        return self.responses - self.fitted

    @cached_property
    def mean_squared_response(self) -> Array:
        return self.regression.samples.mean(self.responses**2)

    @cached_property
    def mean_squared_residual(self) -> Array:
        return self.regression.samples.mean(self.residuals**2)

    @cached_property
    def has_noise(self) -> Array:
        """(response,): whether the residuals are more than rounding error."""
        return self.mean_squared_residual > flags.EXACT_FIT * self.mean_squared_response

    def explained_variance(self) -> Array:
        variance = self.mean_squared_response - self.regression.samples.mean(self.responses) ** 2
        return 1 - self.mean_squared_residual / variance
