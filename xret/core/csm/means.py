"""Conditional means m[f]: regressions of functions of the other variables on the target."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from xret.core import flags
from xret.core.bases import AUTO_DEGREES
from xret.core.checks import pivot_checks
from xret.core.csm.basis import basis_for, uses_powers
from xret.core.csm.targets import Targets
from xret.core.engine import Samples, fixed, pivots, replicates, sum_over_blocks, whitener
from xret.core.flags import Checks, Flag
from xret.core.system import System
from xret.core.terms import Array, Term

#: A cell whose powers leave a smaller pivot than this is done again with orthogonal polynomials.
_PRECISE_PIVOT = 1e-4


class ConditionalMeans:
    """The regressions of terms and of their factors on a basis φ of functions of each target x."""

    def __init__(self, system: System, targets: Targets, orthogonal: bool) -> None:
        samples, variables, choice = system.samples, targets.variables, targets.conditional
        self.basis = cache(basis_for(system, variables, choice, orthogonal))
        self._uses_powers = uses_powers(variables, choice, orthogonal)
        # One table of functions serves all the targets.
        terms = targets.drift.expansion.terms + targets.diffusivity.expansion.terms
        functions = dict.fromkeys([*terms, *targets.factors()])
        self._places = {function: k for k, function in enumerate(functions)}
        basis, values = self.basis(system.start), system.start.terms(list(functions))
        gram = samples.mean_product(basis.values, basis.values)
        self._products = samples.mean_product(values, basis.values)
        self._whitener, self._pivots = whitener(gram), pivots(gram)
        #: (x,): the degree of the polynomials. Only "auto" makes it differ from cell to cell.
        self.degree: Any = np.full(len(variables), choice)
        if choice == "auto":
            needed = (set(targets.factors(x)) for x in range(len(variables)))
            counted = np.array([[each in own for each in functions] for own in needed])
            best = _best_degree(samples, basis.values, values, gram, self._products, counted)
            self.degree = fixed(best)
            used = np.arange(gram.shape[-1]) <= self.degree[:, None]
            self._whitener = self._whitener * used[:, :, None]
            self._pivots = np.where(used, self._pivots, 1)
        # A target of n values supports polynomials up to degree n − 1, and the rest are 0.
        if isinstance(choice, int | str) and variables.shape[1] == 1:
            self._pivots = np.where(np.linalg.diagonal(gram) == 0, 1, self._pivots)
        self._coefficients = self._from_products(self._products)

        # Integrating by parts, mean(s·φ) = −mean(φ′) for the score s = (log ρ)′. So the regression
        # of s on the basis needs no density.
        mean_slopes = samples.mean(basis.slopes)
        #: (x, i, function): the coefficients of the score along each of the target's variables.
        self.score_coefficients = self._from_products(-mean_slopes)
        # The Fisher information mean(s²), over that of a Gaussian with the same covariance.
        own = system.start.scaled[variables]
        information = self.score_coefficients @ -mean_slopes.mT
        spread = samples.mean_product(own, own)
        self._roughness = (information * spread).sum(axis=(1, 2)) / variables.shape[1]

    def _from_products(self, products: Array) -> Array:
        """The coefficients (x, f, k) of m[f], from mean(f·φk): least squares."""
        return (products @ self._whitener.mT) @ self._whitener

    def of(self, functions: Sequence[Term]) -> Array:
        """(x, f, k): the coefficients of m[f], for some `functions` f."""
        return self._coefficients[:, [self._places[each] for each in functions]]

    def of_sums(self, weights: Array, terms: Sequence[Term]) -> Array:
        """(x, f, k): the same for sums f of some terms, with `weights` (x, f, term)."""
        products = self._products[:, [self._places[each] for each in terms]]
        return self._from_products(weights @ products)

    def checks(self) -> Checks:
        wild = self._roughness > flags.SOUND_INFORMATION
        return [*pivot_checks(self._pivots), (Flag.ILL_DETERMINED, wild)]

    def imprecise(self) -> Any:
        """Whether powers lose too many digits here."""
        return self._uses_powers and self._pivots.min() < _PRECISE_PIVOT


def _best_degree(
    samples: Samples, basis: Array, values: Array, gram: Array, products: Array, counted: Array
) -> Array:
    """(x,): the degree whose regressions best predict the blocks that they leave out.

    Each target is judged on those of the `values` that are `counted` (x, f) for it. An information
    criterion would take autocorrelated samples for independent, and overfit.
    """
    held_gram, held_products = samples.block_sums(basis, basis), samples.block_sums(values, basis)
    total = samples.mean(values**2) * samples.total_weight
    factor = replicates(whitener(gram))
    whitened = replicates(products) @ factor.mT
    unsound = sum_over_blocks(~(replicates(pivots(gram)) > flags.COLLINEAR_PIVOT))
    unsound = unsound + ~(pivots(gram) > flags.COLLINEAR_PIVOT)

    best, least = np.array(AUTO_DEGREES[0]), np.array(np.inf)
    for degree in AUTO_DEGREES:
        part = slice(degree + 1)
        beta = whitened[..., part] @ factor[:, part, part]
        explained = np.vecdot(beta, 2 * held_products[..., part] - beta @ held_gram[:, part, part])
        error = np.maximum(total - sum_over_blocks(explained), flags.COLLINEAR_PIVOT * total)
        # Slopes suffer more from a needless degree than predictions do, so it must earn more.
        loss = np.where(counted, np.log(error) + 2 * degree / samples.count, 0).sum(axis=1)
        enough = samples.count >= flags.SOUND_PER_TERM * (degree + 1)
        better = enough & (unsound[:, part].sum(axis=1) == 0) & (loss < least)
        best, least = np.where(better, degree, best), np.where(better, loss, least)
    return best
