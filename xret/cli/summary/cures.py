"""What to try for each flag, given what the run has used already.

Advice never names what the run has used, so following it comes to an end. The tests follow each
piece on a case that prints it.
"""

from collections.abc import Callable, Hashable, Mapping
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

    def did(self, call: str) -> bool:
        """Whether the history records a step of preparation that begins as `call` does."""
        return call in str(self.attrs.get("history", ""))

    @property
    def fitted(self) -> bool:
        return self.option("method") in ("mf", "linear")

    @property
    def nonlinear(self) -> bool:
        """Whether --method linear would have fewer terms."""
        smallest = self.option("drift") == "1" and self.option("diffusion") == "0"
        return self.option("method") == "mf" and not smallest

    @property
    def is_observed(self) -> bool:
        return self.option("observed") != "none"

    @property
    def has_links(self) -> bool:
        return self.option("verb") in ("transfer", "specific")


def cure(flag: str, run: Run) -> str:
    """Advice on the flag of that name, or nothing if none is known to help."""
    return _CURES[flag](run) if flag in _CURES else ""


def _fewer_terms(run: Run) -> str:
    if run.nonlinear:
        return "--method linear"
    return "fewer --variables" if run.option("lags") == "none" else "fewer --variables or --lags"


def _forward(run: Run) -> str:
    """The way back to the default scheme, with memory wherever the verb can allow for it."""
    if not run.has_links:
        return "--scheme forward"
    rivals = [f"--select {run.option('select')}"] if run.option("select") != "none" else []
    if run.option("scheme") != "forward":
        rivals.append(f"--scheme {run.option('scheme')}")
    if run.option("memory") == "0":
        rivals.append("--memory 0")
    return "--robust" + (f" in place of {' and '.join(rivals)}" if rivals else "")


def _correlated_noise(run: Run) -> str:
    if run.is_observed:
        return "Try --bin with a longer step, or --robust --lags in place of --observed."
    allows_for_memory = run.option("memory") not in ("none", "0")
    if run.smooth and run.option("scheme") == "trapezoid" and run.nonlinear:
        return "With next to no noise, this is the scheme's own small error. Judge links by size."
    if run.smooth:
        method = "" if run.option("method") == "mf" else "--method mf "
        memory = " --memory 0" if allows_for_memory else ""
        return f"For snapshots of a smooth system, try {method}--scheme trapezoid{memory}."
    if not run.has_links:
        return "Try --lags 0,1." if run.option("lags") == "none" else ""
    return "" if allows_for_memory else f"Try {_forward(run)}."


def _negative_diffusivity(run: Run) -> str:
    if not run.fitted:
        return ""
    skewed = "" if run.did("gaussianize(") else ", or --gaussianize if the data are skewed"
    return f"Try --diffusion 0{skewed}."


def _ill_determined(run: Run) -> str:
    if not run.fitted:
        return ""
    if run.is_observed:
        return "Try data with a shorter step, or a longer record."
    outliers = "" if run.did("gaussianize(") else ", or --gaussianize if it has outliers"
    is_plain = run.has_links and run.option("memory") in ("none", "0")
    sparse = f" For series that are mostly zero, try {_forward(run)}." if is_plain else ""
    return f"Try {_fewer_terms(run)} if the record is short{outliers}.{sparse}"


def _collinear(run: Run) -> str:
    few = ", or --method linear if a variable takes only a few values" if run.nonlinear else ""
    return f"Try leaving a near copy out of --variables{few}."


def _weak_instruments(run: Run) -> str:
    slow = ", or --method linear if all the variables are slow" if run.nonlinear else ""
    return f"Try {_forward(run)}{slow}."


def _no_convergence(run: Run) -> str:
    drifts = "" if run.did("anomalies(") else "--anomalies if a series drifts, or "
    return f"Try {drifts}--robust in place of --observed."


def _trending(run: Run) -> str:
    if run.did("anomalies(detrend=0"):
        return "Try --detrend 1."
    return "" if run.did("anomalies(") else "Try --anomalies."


_CURES: dict[str, Callable[[Run], str]] = {
    "too_few_samples": lambda run: f"Try {_fewer_terms(run)}." if run.fitted else "",
    "collinear": _collinear,
    "negative_diffusivity": _negative_diffusivity,
    "ill_determined": _ill_determined,
    "weak_instruments": _weak_instruments,
    "unresolved_density": lambda run: "Try --method csm, which needs no grid.",
    "correlated_noise": _correlated_noise,
    "trending": _trending,
    "missing_past": lambda run: "If the gaps are seasons, give the whole record and use --where.",
    "interpolated": lambda run: "Try --bin with the step at which it was observed.",
    "no_logarithm": lambda run: "Try --scheme forward.",
    "no_convergence": _no_convergence,
}
