"""Conditional means m[f]: regressions of functions of the other variables on the target."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from xret.core import flags
from xret.core.bases import AUTO_DEGREES, Conditional
from xret.core.checks import pivot_checks
from xret.core.csm.basis import basis_for, uses_powers
from xret.core.engine import Samples, fixed, pivots, replicates, sum_over_blocks, whitener
from xret.core.flags import Checks, Flag
from xret.core.system import System
from xret.core.terms import Array, Group, Term

#: A cell whose powers leave a smaller pivot than this is done again with orthogonal polynomials.
_PRECISE_PIVOT = 1e-4


class ConditionalMeans:
    """The regressions of some `functions` on a basis φ of functions of the target."""

    def __init__(
        self,
        system: System,
        target: Group,
        choice: Conditional,
        orthogonal: bool,
        functions: Sequence[Term],
    ) -> None:
        samples, self.target = system.samples, target
        self.basis = cache(basis_for(system, target, choice, orthogonal))
        self._uses_powers = uses_powers(target, choice, orthogonal)
        basis, values = self.basis(system.start), system.start.terms(functions)
        gram = samples.mean_product(basis.values, basis.values)
        products = samples.mean_product(values, basis.values)
        self._whitener, self._pivots = whitener(gram), pivots(gram)
        #: The degree of the polynomials. Only "auto" makes it differ from cell to cell.
        self.degree: Any = choice
        if choice == "auto":
            self.degree = fixed(_best_degree(samples, basis.values, values, gram, products))
            used = np.arange(len(gram)) <= self.degree
            self._whitener = self._whitener * used[:, None]
            self._pivots = np.where(used, self._pivots, 1)
        self._places = {function: k for k, function in enumerate(functions)}
        self._coefficients = self.from_products(products)

        # Integrating by parts, mean(s·φ) = −mean(φ′) for the score s = (log ρ)′. So the regression
        # of s on the basis needs no density.
        mean_slopes = samples.mean(basis.slopes)
        #: (i, function): the coefficients of the score along each of the target's variables.
        self.score_coefficients = self.from_products(-mean_slopes)
        # The Fisher information mean(s²), over that of a Gaussian with the same covariance.
        x = system.start.scaled[list(target)]
        information = self.score_coefficients @ -mean_slopes.T
        self._roughness = (information * samples.mean_product(x, x)).sum() / len(target)

    def from_products(self, products: Array) -> Array:
        """The coefficients (..., k) of m[f], from mean(f·φk): least squares."""
        return (products @ self._whitener.T) @ self._whitener

    def of(self, functions: Sequence[Term]) -> Array:
        """(function, k): the coefficients of each m[function]."""
        return self._coefficients[[self._places[each] for each in functions]]

    def checks(self) -> Checks:
        wild = self._roughness > flags.SOUND_INFORMATION
        return [*pivot_checks(self._pivots), (Flag.ILL_DETERMINED, wild)]

    def imprecise(self) -> Any:
        """Whether powers lose too many digits here."""
        return self._uses_powers and self._pivots.min() < _PRECISE_PIVOT


def _best_degree(
    samples: Samples, basis: Array, values: Array, gram: Array, products: Array
) -> Array:
    """The degree whose regressions best predict the blocks that they leave out.

    An information criterion would take autocorrelated samples for independent, and overfit.
    """
    held_gram, held_products = samples.block_sums(basis, basis), samples.block_sums(values, basis)
    total = samples.mean(values**2) * samples.total_weight
    factor = replicates(whitener(gram))
    whitened = replicates(products) @ factor.T
    unsound = sum_over_blocks(~(replicates(pivots(gram)) > flags.COLLINEAR_PIVOT))
    unsound = unsound + ~(pivots(gram) > flags.COLLINEAR_PIVOT)

    best, least = np.array(AUTO_DEGREES[0]), np.array(np.inf)
    for degree in AUTO_DEGREES:
        part = slice(degree + 1)
        beta = whitened[:, part] @ factor[part, part]
        explained = (beta * (2 * held_products[:, part] - beta @ held_gram[part, part])).sum(axis=1)
        error = np.maximum(total - sum_over_blocks(explained), flags.COLLINEAR_PIVOT * total)
        # Slopes suffer more from a needless degree than predictions do, so it must earn more.
        loss = (np.log(error) + 2 * degree / samples.count).sum()
        enough = samples.count >= flags.SOUND_PER_TERM * (degree + 1)
        better = enough & (unsound[part].sum() == 0) & (loss < least)
        best, least = np.where(better, degree, best), np.where(better, loss, least)
    return best
