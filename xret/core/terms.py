"""An equation is a sum of separable terms: products of functions of single variables."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]


class Function(Protocol):
    """A differentiable function of one variable. Hashable by value, and picklable."""

    def __call__(self, x: Array) -> Array:
        """The values at `x`, in the shape of `x`."""

    def derivative(self) -> "Function":
        """The first derivative."""


#: A whole number is that power of the variable after centring and scaling. A `Function` takes
#: the variable in its own units.
Factor = int | Function


@dataclass(frozen=True)
class Term:
    """A product of factors, at most one per variable. With no factor it is the constant 1."""

    #: (position of the variable in the state, its factor), in order of position.
    factors: tuple[tuple[int, Factor], ...] = ()

    @property
    def variables(self) -> tuple[int, ...]:
        return tuple(variable for variable, _ in self.factors)

    def only(self, variable: int) -> "Term":
        """The factor of one variable, as a term."""
        return Term(tuple(pair for pair in self.factors if pair[0] == variable))

    def without(self, *variables: int) -> "Term":
        """The product of the other variables' factors."""
        return Term(tuple(pair for pair in self.factors if pair[0] not in variables))


@dataclass(frozen=True)
class Equation:
    """One variable's known drift and diffusivity, each as (coefficient, term) pairs."""

    drift: tuple[tuple[float, Term], ...]
    diffusivity: tuple[tuple[float, Term], ...] = ()


def polynomial(n_variables: int, degree: int) -> tuple[Term, ...]:
    """Every monomial up to a total degree, the constant first and low degrees before high."""
    return tuple(
        Term(tuple(Counter(variables).items()))
        for order in range(degree + 1)
        for variables in combinations_with_replacement(range(n_variables), order)
    )
