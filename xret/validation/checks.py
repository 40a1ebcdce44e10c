"""Hold measured values against references, and print the outcome."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Check:
    """One of our values beside its reference."""

    label: str
    ours: float
    reference: float
    tolerance: float
    #: Our standard deviation over the seeds, and the paper's.
    spread: float | None = None
    reference_spread: float | None = None
    #: What is known about a miss, as a check of its own. It excuses the miss only if it holds.
    cause: "Check | None" = None
    #: The verdict on a miss that `cause` excuses.
    excused_as: str = "explained"
    #: Whether to print the two ends of what is accepted, in place of its middle and half-width.
    is_range: bool = False

    @classmethod
    def between(cls, label: str, ours: float, low: float, high: float) -> "Check":
        """A value that may lie anywhere from `low` to `high`, both included."""
        return cls(label, ours, (low + high) / 2, (high - low) / 2 + 1e-12, is_range=True)

    @property
    def holds(self) -> bool:
        return abs(self.ours - self.reference) <= self.tolerance  # never, with NaN

    @property
    def verdict(self) -> str:
        if self.holds:
            return "ok"
        return self.excused_as if self.cause is not None and self.cause.holds else "MISS"


#: A title and its checks.
Section = tuple[str, Sequence[Check]]


def mean_and_spread(values: xr.DataArray) -> tuple[float, float]:
    """Over the seeds. A run that gave no estimate spoils the mean, and so cannot go unseen."""
    return float(values.mean("seed", skipna=False)), float(values.std("seed", ddof=1, skipna=False))


def report(heading: str, sections: Sequence[Section]) -> tuple[str, bool]:
    """The tables as text, and whether they are free of any miss that is not on record."""
    lines = [heading]
    for title, checks in sections:
        width = max(len(check.label) for check in checks)
        lines += ["", title, f"{'':{width}}  {'ours':>8}{'':9}  {'expected':>8}"]
        for check in checks:
            ours = _value(check.ours, check.spread)
            lines.append(f"{check.label:{width}}  {ours}  {_expected(check):32}  {check.verdict}")
            if not check.holds and (cause := check.cause):
                expected = " ".join(_expected(cause).split())
                outcome = "holds" if cause.holds else "fails"
                lines.append(f"    {cause.label}: {cause.ours:.4f} against {expected}, {outcome}")
    counts = Counter(check.verdict for _, checks in sections for check in checks)
    total, agree, missed = counts.total(), counts.pop("ok", 0), counts.pop("MISS", 0)
    excused = "".join(f"{count} {verdict}, " for verdict, count in counts.items())
    lines += ["", f"{total} values: {agree} agree, {excused}{missed} missed."]
    return "\n".join(lines), missed == 0


def _expected(check: Check) -> str:
    if check.is_range:
        low, high = check.reference - check.tolerance, check.reference + check.tolerance
        return f"{round(low, 4) + 0.0:8.4f} to {high:.4f}"
    return f"{_value(check.reference, check.reference_spread)}  within {check.tolerance:.4f}"


def _value(value: float, spread: float | None) -> str:
    return f"{round(value, 4) + 0.0:8.4f}" + (" " * 9 if spread is None else f" ± {spread:6.4f}")
