"""The paper's estimator: each method and time scheme, on systems that suit it and that do not."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

import xret
from xret.core.flags import Flag
from xret.validation.calibration_cases import CASES, FEWEST_VARIABLES, SPINUP, Runs
from xret.validation.checks import Check, Section
from xret.validation.trials.common import (
    Job,
    Size,
    Span,
    covered,
    estimate,
    joined,
    labelled,
    near_one,
    share,
    significant,
)

METHODS = ["mf", "linear"]
SCHEMES = ["forward", "trapezoid", "averaged"]

#: The scheme that is meant for each valid case, and so is held to the targets there.
MEANT = {
    "red noise": "forward",
    "one-way": "forward",
    "Student-t": "forward",
    "seasonal variance": "forward",
    "long memory": "forward",
    "snapshots": "trapezoid",
    "chain": "trapezoid",
    "step means": "averaged",
}

#: Where a measure is known to miss its target, and the range that it must then keep to.
#: docs/calibration.md gives the figure and the reason for each.
LIMITS: dict[tuple[str, str], Span] = {
    ("false_alarms", "long memory"): (0.03, 0.09),
    ("false_alarms", "step means"): (0.02, 0.08),
    ("power", "long memory"): (0.15, 1),
    ("coverage", "red noise"): (0.9, 1),
    ("coverage", "long memory"): (0.77, 0.98),
    ("coverage", "snapshots"): (0.63, 0.98),
    ("coverage", "step means"): (0.9, 1),
    ("median", "long memory"): (0.8, 1.7),
    ("median", "snapshots"): (0.86, 1.05),
}

LONG_NAMES = {
    "false_alarms": "share of runs with pvalue < 0.05 on an absent link",
    "false_alarms_noise": "share of runs with pvalue_noise < 0.05 on an absent link",
    "power": "share of runs with pvalue < 0.05 on the present link",
    "coverage": "share of runs in which transfer ± 1.96 stderr covers the exact transfer",
    "median": "median transfer from x2 to x1, in nats a step",
    "truth": "exact transfer from x2 to x1, in nats a step",
    "bias": "median over the exact transfer, less 1",
    "correlated": "share of runs flagged for correlated noise in the absent link's target",
    "weak": "share of runs flagged for weak instruments",
    "potential_power": "share of potential-model runs with pvalue < 0.05 from x2 to x1",
    "lorenz": "transfer to x1 in the noise-free Lorenz model, in nats per time unit",
    "lorenz_known": "the same from the known equations",
}


def jobs(size: Size) -> Iterator[Job]:
    for case, variables, steps in product(CASES, size.variables, size.steps):
        if variables >= FEWEST_VARIABLES.get(case, 2):
            label = f"{case}, {variables} variables, {steps} steps"
            yield label, partial(_case, case, variables, steps, size.runs)
    yield "the paper's models", lambda rng: _paper_models(size.potential_runs)


def _case(case: str, variables: int, steps: int, runs: int, rng: np.random.Generator) -> xr.Dataset:
    made = CASES[case](rng, (SPINUP + steps + 1, variables, runs))
    setting = {"case": case, "variables": variables, "steps": steps}
    return joined(
        labelled(_measure(made, method, scheme), **setting, method=method, scheme=scheme)
        for method, scheme in product(METHODS, SCHEMES)
    )


def _measure(runs: Runs, method: str, scheme: str) -> dict[str, float]:
    source, target = runs.absent
    result = estimate(
        runs.data, method=method, scheme=scheme, sources=[source, "x2"], targets=["x1", "x2"]
    )
    absent, link = result.sel(source=source, target=target), result.sel(source="x2", target="x1")
    measures = {
        "false_alarms": significant(absent.pvalue),
        "weak": float((link.flag & Flag.WEAK_INSTRUMENTS.value > 0).mean()),
        "correlated": float((absent.flag & Flag.CORRELATED_NOISE.value > 0).mean()),
    }
    if method != "linear":
        measures["false_alarms_noise"] = significant(absent.pvalue_noise)
    if np.isfinite(runs.truth):
        measures["truth"] = runs.truth
        measures["median"] = float(link.transfer.median())
        measures["coverage"] = covered(link.transfer, link.stderr, runs.truth)
    if runs.truth > 0:
        measures["power"] = significant(link.pvalue)
        measures["bias"] = measures["median"] / runs.truth - 1
    return measures


def _paper_models(runs: int) -> xr.Dataset:
    """A link that has no linear part, and a link that the forward difference invents."""
    potential = xret.models.potential(alpha_nl=1)
    ds = potential.simulate(10_001, 0.04, members=runs, seed=0).chunk(member=50)
    choices: list[dict[str, Any]] = [{"drift": 3}, {"method": "linear"}]
    pvalues = [ds.ret.transfer(sources="x2", targets="x1", **each).pvalue for each in choices]
    lorenz = xret.models.lorenz63()
    run = lorenz.simulate(20_000, 0.02, seed=0)

    def to_x1(**options: Any) -> xr.DataArray:
        result = run.ret.transfer(sources=["x2", "x3"], targets="x1", conditional=10, **options)
        return result.transfer.sel(target="x1", drop=True)

    return xr.Dataset(
        {
            "potential_power": ("method", [significant(p) for p in pvalues]),
            "lorenz": xr.concat([to_x1(scheme=scheme) for scheme in SCHEMES], "scheme"),
            "lorenz_known": to_x1(model=lorenz),
        },
        {"method": METHODS, "scheme": SCHEMES},
    )


def sections(results: xr.Dataset) -> Iterator[Section]:
    linked = [case for case in MEANT if case != "red noise"]
    # A shared seasonal variance does make one variable's size predict another's noise.
    steady = [case for case in MEANT if case != "seasonal variance"]
    yield "False alarms", _shares(results, "false_alarms", (0.03, 0.08), list(MEANT))
    yield "False alarms under the other schemes, at worst", list(_other_schemes(results))
    yield (
        "False alarms through the noise",
        _shares(results.sel({"method": ["mf"]}), "false_alarms_noise", (0.03, 0.08), steady),
    )
    yield "Power", _shares(results, "power", (0.95, 1), linked)
    yield "Coverage of the exact transfer", _shares(results, "coverage", (0.9, 0.98), list(MEANT))
    yield "The median, as a multiple of the exact transfer", list(_medians(results, linked))
    yield "The paper's models", list(_models(results))


def _settings(results: xr.Dataset, cases: list[str]) -> Iterator[tuple[str, str, xr.Dataset]]:
    """The case, a label and the measures, for each setting under the scheme that is meant."""
    axes = (results[dim].values for dim in ("variables", "steps", "method"))
    for case, variables, steps, method in product(cases, *axes):
        if variables >= FEWEST_VARIABLES.get(case, 2):
            at = {"case": case, "variables": variables, "steps": steps, "method": method}
            label = f"{case}, {variables} variables, {steps} steps, {method}, {MEANT[case]}"
            yield case, label, results.sel(at | {"scheme": MEANT[case]})


def _shares(results: xr.Dataset, name: str, aim: Span, cases: list[str]) -> list[Check]:
    return [
        share(label, row[name], aim, results.attrs["runs"], LIMITS.get((name, case)))
        for case, label, row in _settings(results, cases)
    ]


def _other_schemes(results: xr.Dataset) -> Iterator[Check]:
    """Where the forward scheme is right, the others change a link's size but must invent none."""
    cases = ["red noise", "one-way", "Student-t", "seasonal variance"]
    for case, scheme in product(cases, ["trapezoid", "averaged"]):
        worst = results.false_alarms.sel(case=case, scheme=scheme).max(skipna=False)
        yield share(f"{case}, {scheme}", worst, (0, 0.08), results.attrs["runs"])


def _medians(results: xr.Dataset, cases: list[str]) -> Iterator[Check]:
    for case, label, row in _settings(results, cases):
        ratio = row["median"] / row.truth
        yield near_one(label, ratio, results.attrs["runs"], LIMITS.get(("median", case)))


def _models(results: xr.Dataset) -> Iterator[Check]:
    found = results.lorenz.sel(scheme="trapezoid")
    exact = float(results.lorenz_known.sel(source="x2"))
    yield Check("Lorenz, trapezoid: x2 to x1", float(found.sel(source="x2")), exact, 0.01 * exact)
    yield Check("Lorenz, trapezoid: x3 to x1", float(found.sel(source="x3")), 0, 0.1)
    power, runs = results.potential_power, results.attrs["potential_runs"]
    yield share("potential model, mf: power", power.loc["mf"], (0.8, 1), runs)
    yield share("potential model, linear: power", power.loc["linear"], (0, 0.08), runs)


def table(results: xr.Dataset) -> str:
    """Every scheme on every case, whether or not it is meant for it."""
    titles = {"false_alarms": "false alarms", "false_alarms_noise": "(noise)"}
    titles |= {name: name for name in ("power", "coverage", "bias", "weak", "correlated")}
    lines = [
        "The paper's estimator in per cent, as the range over the numbers of variables and steps.",
        f"{'':36}" + "".join(f"{title:>13}" for title in titles.values()),
    ]
    for case, method, scheme in product(results.case.values, METHODS, SCHEMES):
        row = results.sel({"case": case, "method": method, "scheme": scheme})
        entries = [_range(100 * row[name].values) for name in titles]
        lines.append(f"{case:18}{method:8}{scheme:10}" + "".join(f"{e:>13}" for e in entries))
    return "\n".join(line.rstrip() for line in lines)


def _range(values: Any) -> str:
    values = values[np.isfinite(values)]
    return f"{round(values.min())} to {round(values.max())}" if values.size else ""
