"""The choices of basis for the conditional means."""

import math
from dataclasses import dataclass
from numbers import Real

from xret.arguments import whole
from xret.errors import XretError

_MOST = 50


@dataclass(frozen=True)
class Spline:
    """A cubic spline of `n` pieces, each over an equal share of the target's distinct values.

    It has n + 3 coefficients. A far outlier bends only the last piece, where it would bend the
    whole of a polynomial.

    >>> Spline(6)
    Spline(n=6)
    """

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole(self.n, "The n of Spline", 1, _MOST))


@dataclass(frozen=True)
class Fourier:
    """A constant and `n` harmonics, for a target that repeats after `period` of its own units.

    A fit takes each step of the target the short way round, so 359 to 1 degrees is a step of 2.

    >>> Fourier(3, period=360)
    Fourier(n=3, period=360.0)
    """

    n: int
    period: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole(self.n, "The n of Fourier", 1, _MOST))
        if not isinstance(self.period, Real) or not 0 < self.period < math.inf:
            raise XretError(
                f"Fourier takes a positive period in the variable's own units, such as 360 for "
                f"degrees, not {self.period!r}."
            )
        object.__setattr__(self, "period", float(self.period))


#: A polynomial degree, "auto", or one of the above.
Conditional = int | str | Spline | Fourier

#: The degrees that "auto" chooses among. Below 2 there is no noise transfer.
AUTO_DEGREES = range(2, 11)


def basis_size(choice: Conditional, n_variables: int = 1) -> int:
    """The functions in a basis for a target of so many variables; for "auto", in the smallest."""
    if isinstance(choice, Spline):
        return choice.n + 3
    if isinstance(choice, Fourier):
        return 2 * choice.n + 1
    degree = AUTO_DEGREES[0] if isinstance(choice, str) else choice
    return math.comb(n_variables + degree, degree)
