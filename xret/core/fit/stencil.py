"""At which times a scheme takes the terms, and the regression on them that this gives."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from xret.core.engine import fixed
from xret.core.fit.memory import Memory
from xret.core.fit.redundant import needed_columns
from xret.core.fit.regression import Regression
from xret.core.system import System
from xret.core.terms import CONSTANT, Array, Term


@dataclass(frozen=True)
class Stencil:
    """The times that a scheme uses, in steps from a sample's start, and what it does to noise."""

    #: The terms are averaged over these times.
    terms: tuple[int, ...] = (0,)
    #: The time of the instruments, or None for least squares.
    instruments: int | None = None
    #: The diffusivity over the variance of the residuals, and their correlation one step apart.
    noise_gain: float = 1.0
    noise_correlation: float = 0.0

    @property
    def offsets(self) -> tuple[int, ...]:
        """The times at which a sample needs the whole state."""
        return tuple(range(min(self.instruments or 0, 0), 2))


@dataclass(frozen=True)
class OnTerms:
    """A regression whose first columns are some terms, less their `means` if it has those."""

    regression: Regression
    terms: tuple[Term, ...]
    means: Array | None

    def of_the_terms(self, coefficients: Array) -> Array:
        """From the coefficients (response, column) to those of the terms as they were given."""
        own = coefficients[:, : len(self.terms)]
        if self.means is None:
            return own
        return own - (own @ self.means)[:, None] * [term == CONSTANT for term in self.terms]


def on_terms(
    system: System, terms: tuple[Term, ...], stencil: Stencil, memory: Memory | None
) -> OnTerms:
    # A term in the variables' own units can have a large mean, which would swamp the constant.
    means = None
    if CONSTANT in terms and any(term.in_own_units for term in terms):
        means = fixed(system.samples.mean(system.start.terms(terms)))
        means = means * [term != CONSTANT for term in terms]

    def at(offset: int) -> Array:
        values = system.at(offset).terms(terms)
        return values if means is None else values - means

    first, *later = map(at, stencil.terms)
    columns = sum(later, first) / len(stencil.terms) if later else first
    instruments = None if stencil.instruments is None else at(stencil.instruments)
    if memory is not None:
        columns = np.concatenate([columns, memory.controls])
    n_controls, needed = len(columns) - len(terms), partial(needed_columns, terms)
    regression = Regression(system.samples, columns, instruments, n_controls, needed)
    return OnTerms(regression, terms, means)
