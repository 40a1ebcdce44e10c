"""What to estimate in every cell, and the shape of the answer."""

from collections.abc import Callable
from dataclasses import dataclass

from xret.core.bases import Fourier, Spline
from xret.core.terms import Array, Equation, Term

#: The degrees that conditional="auto" chooses among. Below 2 there is no noise transfer.
AUTO_DEGREES = range(2, 11)

#: Up to this degree plain powers are tried first. They need no extra pass over the samples.
PLAIN_DEGREE = 4

#: Points of a specific-transfer curve, unless the caller gives them.
N_QUANTILES = 100

BUDGET_TERMS = (
    "self_drift",
    "self_additive",
    "self_multiplicative",
    "single_drift",
    "single_noise",
    "synergy_drift",
    "synergy_noise",
    "entropy_rate",
    "joint",
)

_LINK = ("source", "target")


@dataclass(frozen=True)
class Plan:
    """Every choice that the estimators need, with variables named by position in the state."""

    verb: str
    #: (series, lag) for each variable of the state.
    state: tuple[tuple[int, int], ...]
    targets: tuple[int, ...]
    sources: tuple[int, ...]
    #: The terms to fit, unless `equations` or `integrals` supply a known model.
    drift: tuple[Term, ...] = ()
    diffusion: tuple[Term, ...] = ()
    #: One for each target.
    equations: tuple[Equation, ...] | None = None
    #: The density method: takes one cell's states and returns the parts of the budget.
    integrals: Callable[..., dict[str, Array]] | None = None
    conditional: int | str | Spline | Fourier = 4
    trim: float = 0.0
    select: str | None = None
    scheme: str = "forward"
    errors: bool = True
    dt: float = 1.0
    #: The points of each target's curves; None for a grid of quantiles.
    at: tuple[tuple[float, ...], ...] | None = None
    #: Whether a cell's samples follow each other in time, as they do not across an ensemble.
    serial: bool = True
    compiled: bool = False

    @property
    def fitted(self) -> bool:
        return self.equations is None and self.integrals is None

    @property
    def plain(self) -> bool:
        """Whether a fit needs only low powers, and so a few passes that all cells share."""
        factors = (f for term in self.drift + self.diffusion for _, f in term.factors)
        low = isinstance(self.conditional, int) and self.conditional <= PLAIN_DEGREE
        return self.fitted and low and not self.select and all(isinstance(f, int) for f in factors)

    @property
    def offsets(self) -> tuple[int, ...]:
        """The times, counted from a step's start, at which a sample needs the whole state."""
        if not self.fitted:
            return (0,)
        return (-1, 0, 1) if self.scheme == "averaged" else (0, 1)

    @property
    def n_conditional(self) -> int:
        """Functions in the conditional basis; for "auto", in the smallest."""
        if isinstance(self.conditional, Spline):
            return self.conditional.n + 3
        if isinstance(self.conditional, Fourier):
            return 2 * self.conditional.n + 1
        return 1 + (AUTO_DEGREES[0] if isinstance(self.conditional, str) else self.conditional)

    @property
    def largest_basis(self) -> int:
        conditional = 0 if self.verb == "fit" else self.n_conditional
        return max(len(self.drift), len(self.diffusion), conditional)

    @property
    def quantiles(self) -> list[float]:
        """Midpoints of equal shares of the samples, so that a curve's mean is its transfer."""
        kept = 1 - 2 * self.trim
        return [self.trim + kept * (k + 0.5) / N_QUANTILES for k in range(N_QUANTILES)]

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "source": len(self.sources),
            "target": len(self.targets),
            "point": N_QUANTILES if self.at is None else len(self.at[0]),
            "drift_term": len(self.drift),
            "diffusion_term": len(self.diffusion),
        }

    @property
    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The name and the leading axes of each array in the answer. The cells' axes follow."""
        values, errors = self._estimates()
        outputs = values | errors if self.errors else values
        if self.errors and self.fitted and self.verb in ("transfer", "specific"):
            outputs |= {"pvalue": _LINK, "pvalue_noise": _LINK}
        if self.conditional == "auto":
            outputs["conditional_degree"] = ("target",)
        return outputs | {"n_samples": (), "flag": ("target",)}

    def _estimates(self) -> tuple[dict[str, tuple[str, ...]], dict[str, tuple[str, ...]]]:
        """The verb's own outputs, and their standard errors."""
        values: dict[str, tuple[str, ...]]
        links = ("transfer", "transfer_drift", "transfer_noise")
        if self.verb == "transfer":
            values = dict.fromkeys((*links, "normalized"), _LINK)
            return values | {"synergy": ("target",)}, {"stderr": _LINK}
        if self.verb == "specific":
            values = dict.fromkeys(links, (*_LINK, "point"))
            values |= dict.fromkeys(("synergy", "joint", "state"), ("target", "point"))
            return values, {"stderr": (*_LINK, "point")}
        if self.verb == "budget":
            values = dict.fromkeys(BUDGET_TERMS, ("target",))
        else:
            values = {
                "drift": ("target", "drift_term"),
                "diffusivity": ("target", "diffusion_term"),
            }
        errors = {f"{name}_stderr": axes for name, axes in values.items()}
        if self.verb == "fit":
            values |= {f"{name}_explained_variance": ("target",) for name in values}
        return values, errors
