"""What to try for each flag, given what the run has used already."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Run:
    """What a result's attributes say of how it was made."""

    attrs: Mapping[Hashable, Any]
    #: Whether the data are snapshots of a smooth system.
    smooth: bool = False

    def option(self, name: str) -> str:
        return str(self.attrs.get(f"xret_{name}", "none"))

    def did(self, step: str) -> bool:
        """Whether the history records a step of preparation, such as ``gaussianize(``."""
        return step in str(self.attrs.get("history", ""))


def cure(flag: str, run: Run) -> str:
    """A sentence of advice on the flag of that name, or nothing if none is known to help."""
    method, scheme = run.option("method"), run.option("scheme")
    nonlinear = method == "mf"
    if flag == "correlated_noise":
        return _for_memory(run)
    cures = {
        "too_few_samples": {"--method linear": nonlinear},
        "collinear": {"leaving a near copy out of --variables": True},
        "negative_diffusivity": {"--diffusion 0": nonlinear},
        "ill_determined": {
            "--gaussianize": method in ("mf", "linear") and not run.did("gaussianize("),
            "--method linear": nonlinear,
        },
        "weak_instruments": {"--robust in place of --scheme " + scheme: True},
        "unresolved_density": {"--method csm": True},
        "trending": {"--anomalies": not run.did("anomalies(")},
        "no_logarithm": {"--scheme forward": True},
    }.get(flag, {})
    left = [text for text, applies in cures.items() if applies]
    return f"Try {', or '.join(left)}." if left else ""


def _for_memory(run: Run) -> str:
    if run.smooth and run.option("scheme") == "forward":
        return "These look like snapshots of a smooth system. Try --scheme trapezoid."
    return "Try --robust." if run.option("memory") == "none" else ""
