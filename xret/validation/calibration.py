"""False alarms, power, coverage and bias of each method and scheme, where the truth is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

import xret
from xret.validation import Progress
from xret.validation.calibration_cases import CASES, FEWEST_VARIABLES, SPINUP, Runs
from xret.validation.calibration_figures import FIGURES
from xret.validation.checks import Check, report
from xret.validation.tables import counted, described

__all__ = ["FIGURES", "compare", "compute"]

LEVEL = 0.05
METHODS = ["mf", "linear"]
SCHEMES = ["forward", "trapezoid", "averaged"]

#: The scheme that is meant for each case, and so is held to the targets there.
MEANT = {
    "red noise": "forward",
    "one-way": "forward",
    "Student-t": "forward",
    "seasonal variance": "forward",
}

_MEASURES = {
    "false_alarms": "share of runs with pvalue < 0.05 on an absent link",
    "false_alarms_noise": "share of runs with pvalue_noise < 0.05 on an absent link",
    "power": "share of runs with pvalue < 0.05 on the present link",
    "coverage": "share of runs in which transfer ± 1.96 stderr covers the estimator's mean",
    "median": "median transfer on the present link, in nats a step",
    "truth": "exact transfer on the present link, in nats a step",
    "bias": "median over the exact transfer, less 1",
    "correlated": "share of runs flagged for correlated noise in the absent link's target",
    "weak": "share of runs flagged for weak instruments",
}
_OTHERS = {
    "potential_power": "share of potential-model runs with pvalue < 0.05 from x2 to x1",
    "lorenz": "transfer to x1 in the noise-free Lorenz model, in nats per time unit",
    "lorenz_known": "the same from the known equations",
}


@dataclass(frozen=True)
class Size:
    runs: int
    steps: tuple[int, ...]
    variables: tuple[int, ...]
    potential_runs: int


FULL = Size(2000, (400, 2000), (2, 5), 1000)
QUICK = Size(300, (400,), (3,), 100)


def compute(quick: bool, progress: Progress) -> xr.Dataset:
    size = QUICK if quick else FULL
    coords: dict[str, list[Any]] = {
        "case": list(CASES),
        "variables": list(size.variables),
        "steps": list(size.steps),
        "method": METHODS,
        "scheme": SCHEMES,
    }
    shape = [len(values) for values in coords.values()]
    results = xr.Dataset(
        {name: (list(coords), np.full(shape, np.nan)) for name in _MEASURES}, coords
    )
    settings = list(product(CASES, size.variables, size.steps))
    jobs: list[tuple[str, Any]] = [
        (f"{c}, {v} variables, {n} steps", (c, v, n)) for c, v, n in settings
    ]
    for seed, job in enumerate(counted([*jobs, ("the paper's models", None)], progress)):
        if job is None:
            results = results.merge(_paper_models(size), compat="no_conflicts", join="exact")
        elif job[1] >= FEWEST_VARIABLES.get(job[0], 2):
            case, variables, steps = job
            runs = CASES[case](
                np.random.default_rng(seed), (SPINUP + steps + 1, variables, size.runs)
            )
            for method, scheme in product(METHODS, SCHEMES):
                for name, value in _measure(runs, method, scheme).items():
                    results[name].loc[case, variables, steps, method, scheme] = value
    results = described(results, "Calibration of xret's errors and p-values", _MEASURES | _OTHERS)
    return results.assign_attrs(runs=size.runs, potential_runs=size.potential_runs)


def _measure(runs: Runs, method: str, scheme: str) -> dict[str, float]:
    source, target = runs.absent
    result = (
        runs.data.chunk(run=250)
        .ret.transfer(method=method, scheme=scheme, sources=[source, "x2"], targets=["x1", "x2"])
        .compute()
    )
    absent, link = result.sel(source=source, target=target), result.sel(source="x2", target="x1")
    measures = {"false_alarms": absent.pvalue < LEVEL, "weak": link.flag & 64 > 0}
    measures["correlated"] = absent.flag & 512 > 0
    if method != "linear":
        measures["false_alarms_noise"] = absent.pvalue_noise < LEVEL
    if np.isnan(runs.truth):
        return {name: float(each.mean()) for name, each in measures.items()}
    measures["power"] = link.pvalue < LEVEL
    measures["coverage"] = abs(link.transfer - link.transfer.mean()) <= 1.96 * link.stderr
    median = float(link.transfer.median())
    shares = {name: float(each.mean()) for name, each in measures.items()}
    return shares | {"median": median, "truth": runs.truth, "bias": median / runs.truth - 1}


def _paper_models(size: Size) -> xr.Dataset:
    """A link that has no linear part, and a link that the forward difference invents."""
    potential = xret.models.potential(alpha_nl=1)
    ds = potential.simulate(10_001, 0.04, members=size.potential_runs, seed=0).chunk(member=50)
    choices: list[dict[str, Any]] = [{"drift": 3}, {"method": "linear"}]
    pvalues = [ds.ret.transfer(sources="x2", targets="x1", **each).pvalue for each in choices]
    lorenz = xret.models.lorenz63()
    run = lorenz.simulate(20_000, 0.02, seed=0)

    def to_x1(**options: Any) -> xr.DataArray:
        result = run.ret.transfer(sources=["x2", "x3"], targets="x1", conditional=10, **options)
        return result.transfer.sel(target="x1", drop=True)

    return xr.Dataset(
        {
            "potential_power": ("method", [float((p < LEVEL).mean()) for p in pvalues]),
            "lorenz": xr.concat([to_x1(scheme=scheme) for scheme in SCHEMES], "scheme"),
            "lorenz_known": to_x1(model=lorenz),
        }
    )


def compare(results: xr.Dataset) -> tuple[str, bool]:
    runs = int(results.attrs["runs"])
    heading = f"Calibration over {runs} runs a case, at the 5% level.\n\n{_table(results)}"
    if runs < 1000:
        heading += "\n\nWith so few runs, each range is widened by three standard errors."
    sections = [
        ("False alarms: 3-8%", list(_shares(results, "false_alarms", 0.03, 0.08))),
        (
            "False alarms through the noise: 3-8%",
            list(_shares(results, "false_alarms_noise", 0.03, 0.08)),
        ),
        ("Coverage: 90-98%", list(_shares(results, "coverage", 0.9, 0.98))),
        ("Time schemes, and a purely nonlinear link", list(_remedies(results))),
    ]
    return report(heading, sections)


def _between(label: str, share: Any, low: float, high: float, runs: int) -> Check:
    middle = (low + high) / 2
    slack = 0 if runs >= 1000 else 3 * (middle * (1 - middle) / runs) ** 0.5
    return Check(label, float(share), middle, (high - low) / 2 + slack + 1e-12)


def _settings(results: xr.Dataset, case: str) -> Iterator[tuple[str, xr.Dataset]]:
    for variables, steps, method in product(
        *(results[k].values for k in ("variables", "steps", "method"))
    ):
        if variables >= FEWEST_VARIABLES.get(case, 2):
            row = results.sel({"method": method}).sel(case=case, variables=variables, steps=steps)
            yield f"{case}, {variables} variables, {steps} steps, {method}", row


def _shares(results: xr.Dataset, name: str, low: float, high: float) -> Iterator[Check]:
    for case, scheme in MEANT.items():
        # A shared seasonal variance does make one variable's size predict another's noise.
        if (name, case) in (("false_alarms_noise", "seasonal variance"), ("coverage", "red noise")):
            continue
        for label, row in _settings(results, case):
            if name != "false_alarms_noise" or row.method != "linear":
                yield _between(
                    label, row[name].sel(scheme=scheme), low, high, results.attrs["runs"]
                )


def _remedies(results: xr.Dataset) -> Iterator[Check]:
    runs = results.attrs["runs"]
    for label, row in _settings(results, "step means"):
        row = row.sel(scheme="averaged")
        yield _between(f"{label}: false alarms", row.false_alarms, 0, 0.08, runs)
        truth = float(row.truth)
        weak = Check("most runs are flagged for weak instruments", float(row.weak), 1, 0.5)
        tolerance = (0.05 if runs >= 1000 else 0.1) * truth
        yield Check(f"{label}: median", float(row["median"]), truth, tolerance, cause=weak)
    trapezoid, known = (
        results.lorenz.sel(scheme="trapezoid"),
        float(results.lorenz_known.sel(source="x2")),
    )
    yield Check(
        "Lorenz, trapezoid: x2 to x1", float(trapezoid.sel(source="x2")), known, 0.01 * known
    )
    yield Check("Lorenz, trapezoid: x3 to x1", float(trapezoid.sel(source="x3")), 0, 0.1)
    power, runs = results.potential_power, results.attrs["potential_runs"]
    yield _between("potential model, mf: power", power.loc["mf"], 0.8, 1, runs)
    yield _between("potential model, linear: power", power.loc["linear"], 0, 0.08, runs)


def _table(results: xr.Dataset) -> str:
    """Per cent, as the range over the numbers of variables and steps."""
    names = [
        "false_alarms",
        "false_alarms_noise",
        "power",
        "coverage",
        "bias",
        "weak",
        "correlated",
    ]
    titles = ["false alarms", "(noise)", "power", "coverage", "bias", "weak", "correlated"]
    lines = [
        "In per cent, as the range over the numbers of variables and steps.",
        f"{'':36}" + "".join(f"{title:>13}" for title in titles),
    ]
    for case, method, scheme in product(CASES, METHODS, SCHEMES):
        cells = []
        for name in names:
            values = 100 * results[name].loc[case, :, :, method, scheme].values
            values = values[np.isfinite(values)]
            cells.append(f"{round(values.min())} to {round(values.max())}" if values.size else "")
        lines.append(f"{case:18}{method:8}{scheme:10}" + "".join(f"{cell:>13}" for cell in cells))
    return "\n".join(line.rstrip() for line in lines)
