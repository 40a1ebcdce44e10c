"""An equation is a sum of separable terms: products of functions of single variables."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

#: A NumPy array or, within the estimators, the engine's recording stand-in for one.
Array = NDArray[Any]

#: The positions in the state of the variables that act as one source and one target. Most often
#: there is only one.
Group = tuple[int, ...]


class Function(Protocol):
    """A differentiable function of one variable. Hashable by value, and picklable."""

    def __call__(self, x: Array) -> Array:
        """The values at `x`, in the shape of `x`."""

    @property
    def is_identity(self) -> bool:
        """Whether the function is x itself."""

    def __hash__(self) -> int:
        """The same for equal functions."""

    def derivative(self) -> "Function":
        """The first derivative."""


#: A whole number is that power of the variable after centring and scaling. A `Function` takes
#: the variable in its own units.
Factor = int | Function


class Term(NamedTuple):
    """A product of factors, at most one per variable. With no factor it is the constant 1."""

    #: (position of the variable in the state, its factor), in order of position.
    factors: tuple[tuple[int, Factor], ...] = ()

    @property
    def in_own_units(self) -> bool:
        """Whether some factor is a `Function`, and not a power of a scaled variable."""
        return any(not isinstance(factor, int) for _, factor in self.factors)

    @property
    def is_linear(self) -> bool:
        """Whether this is a variable itself, scaled or in its own units."""
        if len(self.factors) != 1:
            return False
        factor = self.factors[0][1]
        return factor == 1 if isinstance(factor, int) else factor.is_identity

    @property
    def variables(self) -> tuple[int, ...]:
        return tuple(variable for variable, _ in self.factors)

    def only(self, *variables: int) -> "Term":
        """The product of these variables' factors."""
        return Term(tuple(pair for pair in self.factors if pair[0] in variables))

    def without(self, *variables: int) -> "Term":
        """The product of the other variables' factors."""
        return Term(tuple(pair for pair in self.factors if pair[0] not in variables))

    def derivative(self, variable: int) -> tuple[int, "Term"]:
        """The derivative along a scaled variable, as a number times a term.

        The number is the variable's power. For a function in its own units, 0 stands for its scale.
        """
        factors = dict(self.factors)
        factor = factors[variable]
        if isinstance(factor, int):
            power, factors[variable] = factor, factor - 1
        else:
            power, factors[variable] = 0, factor.derivative()
        return power, Term(tuple(pair for pair in factors.items() if pair[1] != 0))


CONSTANT = Term()


@dataclass(frozen=True)
class Equation:
    """One variable's known drift and diffusivity, each as (coefficient, term) pairs."""

    drift: tuple[tuple[float, Term], ...]
    diffusivity: tuple[tuple[float, Term], ...] = ()


def numbers_by_variable(terms: Sequence[Term]) -> dict[int, list[int]]:
    """For any variable, the numbers of the terms that hold it."""
    holding = defaultdict(list)
    for number, term in enumerate(terms):
        for variable, _ in term.factors:
            holding[variable].append(number)
    return holding


def polynomial(n_variables: int, degree: int) -> tuple[Term, ...]:
    """Every monomial up to a total degree, the constant first and low degrees before high."""
    return tuple(
        Term(tuple(Counter(variables).items()))
        for order in range(degree + 1)
        for variables in combinations_with_replacement(range(n_variables), order)
    )


def additive(groups: Sequence[Group]) -> tuple[Term, ...]:
    """1, each variable and its square: degree 2, but with products only within a group."""
    squares = (
        Term(tuple(Counter(pair).items()))
        for group in groups
        for pair in combinations_with_replacement(sorted(group), 2)
    )
    return (*polynomial(sum(map(len, groups)), 1), *squares)
