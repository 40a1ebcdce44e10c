"""What to estimate in every cell."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise

from xret.core.bases import Conditional, Fourier, basis_size
from xret.core.terms import Array, Equation, Group, Term

#: Points of a specific-transfer curve, unless the caller gives them.
N_QUANTILES = 100


@dataclass(frozen=True)
class Plan:
    """Every choice that the estimators need, with variables named by position in the state."""

    #: The names of a verb and a method in `table`.
    verb: str
    method: str
    #: (series, lag) for each variable of the state. The present comes first.
    state: tuple[tuple[int, int], ...]
    #: The relative rounding error of each series.
    rounding: tuple[float, ...]
    #: The state, divided into what acts as one source and one target.
    groups: tuple[Group, ...]
    #: Positions in `groups`.
    targets: tuple[int, ...]
    sources: tuple[int, ...]
    #: The times, counted from a step's start, at which a sample needs the whole state.
    offsets: tuple[int, ...] = (0,)

    #: For methods that fit: the terms, and the name of a scheme in `table`.
    drift: tuple[Term, ...] = ()
    diffusion: tuple[Term, ...] = ()
    scheme: str = "forward"
    select: str | None = None
    #: The steps of the past to allow for.
    memory: int = 0
    #: Whether each p-value is about one lag of its source, and not about all its recent past.
    tests_lags: bool = False
    #: For sizes from the continuous model: "means" or "snapshots" for each series and, if the rows
    #: have no regular step, their times.
    observed: tuple[str, ...] = ()
    times: tuple[float, ...] = ()
    #: Other `times` for a series of means, if one of these is finite wherever it has a value.
    middles: tuple[tuple[float, ...], ...] = ()
    #: Whether a cell with too few whole steps may be fitted as if its times were uneven.
    may_scatter: bool = False
    #: For known equations: one for each of `target_variables`.
    equations: tuple[Equation, ...] = ()
    #: For the density method: takes one cell's states and returns the parts of the budget.
    integrals: Callable[..., dict[str, Array]] | None = None

    #: The basis of each target's conditional means.
    conditional: tuple[Conditional, ...] = ()
    #: Whether even a low degree takes orthogonal polynomials, as cells with wild outliers need.
    orthogonal: bool = False
    trim: float = 0.0
    #: The points of each target's curves; None for a grid of quantiles.
    at: tuple[tuple[float, ...], ...] | None = None

    errors: bool = True
    debias: bool = False
    #: To keep the jackknife's replicates: the step at which each of their blocks starts.
    replicates: tuple[int, ...] = ()
    dt: float = 1.0
    #: Whether a cell's samples follow each other in time, as they do not across an ensemble.
    serial: bool = True
    #: The steps in a window with Hann's weights, or 0 for equal weights.
    taper: int = 0

    @property
    def has_groups(self) -> bool:
        """Whether any group holds more than one variable."""
        return len(self.groups) < len(self.state)

    @property
    def target_groups(self) -> list[Group]:
        return [self.groups[k] for k in self.targets]

    @property
    def target_variables(self) -> list[int]:
        """The variables whose equations are needed: all the targets' members, end to end."""
        return [variable for group in self.target_groups for variable in group]

    @property
    def target_rows(self) -> list[list[int]]:
        """The positions of each target's members in `target_variables`."""
        edges = accumulate(map(len, self.target_groups), initial=0)
        return [list(range(*pair)) for pair in pairwise(edges)]

    @property
    def present(self) -> list[int]:
        """The variables without a lag, whose positions are also the numbers of their series."""
        return [series for series, lag in self.state if not lag]

    @property
    def period(self) -> float | None:
        """The targets' period, if they are angles."""
        return next((each.period for each in self.conditional if isinstance(each, Fourier)), None)

    @property
    def lags(self) -> list[int]:
        return sorted({lag for _, lag in self.state})

    @property
    def largest_basis(self) -> int:
        """The most columns in any one regression."""
        sizes = map(basis_size, self.conditional, map(len, self.target_groups))
        controls = len(self.present) * len(spans(self.memory, self.lags, len(self.present)))
        return max(len(self.drift) + controls, len(self.diffusion), 1, *sizes)

    @property
    def quantiles(self) -> list[float]:
        """Midpoints of equal shares of the samples, so that a curve's mean is its transfer."""
        kept = 1 - 2 * self.trim
        return [self.trim + kept * (k + 0.5) / N_QUANTILES for k in range(N_QUANTILES)]


def spans(memory: int, lags: list[int], n_series: int) -> list[list[int]]:
    """The steps back that each control of `memory` averages, less the state's own `lags`.

    The first is the recent change, and the rest double in length. With more than two series they
    are shorter, since a third one may act after an exact delay, which a mean would blur.

    >>> spans(8, [0], 2)
    [[1, 2], [1], [3, 4], [5, 6, 7, 8]]
    >>> spans(14, [0, 1, 3], 3)
    [[2], [4], [5], [6], [7], [8], [9, 10, 11, 12], [13, 14]]
    """
    found, end = [[1, 2], [1]], 2
    while end < memory:
        length = end if n_series <= 2 else 1 if end < 8 else 2 ** (end.bit_length() - 2)
        found.append(list(range(end + 1, end + length + 1)))
        end += length
    kept = (tuple(step for step in span if step <= memory and step not in lags) for span in found)
    return [list(span) for span in dict.fromkeys(kept) if span]
