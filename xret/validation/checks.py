"""Hold measured values against references, and print the outcome."""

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
    #: A known cause of a miss, as a check of its own. It excuses the miss only if it holds.
    cause: "Check | None" = None

    @property
    def holds(self) -> bool:
        return abs(self.ours - self.reference) <= self.tolerance  # never, with NaN

    @property
    def verdict(self) -> str:
        if self.holds:
            return "ok"
        return "explained" if self.cause is not None and self.cause.holds else "MISS"


def mean_and_spread(values: xr.DataArray) -> tuple[float, float]:
    """Over the seeds. A run that gave no estimate spoils the mean, and so cannot go unseen."""
    return float(values.mean("seed", skipna=False)), float(values.std("seed", ddof=1, skipna=False))


def report(heading: str, sections: Sequence[tuple[str, Sequence[Check]]]) -> tuple[str, bool]:
    """The tables as text, and whether every miss is explained."""
    lines = [heading]
    for title, checks in sections:
        width = max(len(check.label) for check in checks)
        lines += [
            "",
            title,
            f"{'':{width}}  {'ours':>8}{'':9}  {'expected':>8}{'':9}  {'within':>6}",
        ]
        for check in checks:
            lines.append(
                f"{check.label:{width}}  {_value(check.ours, check.spread)}  "
                f"{_value(check.reference, check.reference_spread)}  "
                f"{check.tolerance:6.4f}  {check.verdict}"
            )
            if not check.holds and (cause := check.cause):
                lines.append(
                    f"    {cause.label}: {cause.ours:.4f} against {cause.reference:.4f}, "
                    f"{'within' if cause.holds else 'beyond'} {cause.tolerance:.4f}"
                )
    verdicts = [check.verdict for _, checks in sections for check in checks]
    agree, explained, missed = (verdicts.count(word) for word in ("ok", "explained", "MISS"))
    lines += ["", f"{len(verdicts)} values: {agree} agree, {explained} explained, {missed} missed."]
    return "\n".join(lines), missed == 0


def _value(value: float, spread: float | None) -> str:
    return f"{round(value, 4) + 0.0:8.4f}" + (" " * 9 if spread is None else f" ± {spread:6.4f}")
