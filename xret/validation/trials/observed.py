"""``observed=`` beside ``robust=True``: sizes, shortcuts in a chain, and uneven times."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xret.validation.checks import Check, Section
from xret.validation.systems import records, sampled
from xret.validation.trials.common import (
    ENOUGH_RUNS,
    Job,
    Size,
    Span,
    covered,
    estimate,
    labelled,
    share,
    tabulated,
)

_LINEAR, _CURVED, _UNEVEN = (0.88, 1.12), (0.8, 1.25), (0.9, 1.1)
_FAST = "all but white"
#: With fewer runs than this the ranges are widened, and the slow cases are left out.
_ENOUGH = 500
_SLOW = ("short step", "uneven, 800 times", "uneven means", "uneven, one core")

#: Each case, how it is observed, its steps, and the range for its size.
CASES: dict[str, tuple[records.Case, str, int, Span]] = {
    **{
        name: (records.CASES[name], "means", 600, _LINEAR)
        for name in ("slow driver", "ENSO, step means", "weather and ocean", "red forcing")
    },
    "measurement noise": (records.CASES["measurement noise"], "snapshots", 600, _LINEAR),
    "two-way": (records.observed([[-0.4, 0.3], [0.5, -0.8]], [1, 1]), "means", 600, _LINEAR),
    "fast target": (records.observed([[-0.1, 0], [0.6, -2.5]], [1, 4]), "means", 600, _LINEAR),
    "short step": (records.observed([[-0.005, 0], [0.01, -0.01]], [1, 1]), "means", 18000, _LINEAR),
    _FAST: (records.observed([[-15, 0], [1.6, -0.25]], [30, 0.5]), "means", 280, (0.7, 1.12)),
    **{name: (sampled.nonlinear(name), "means", 600, _CURVED) for name in sampled.FORCINGS},
    "chain": (sampled.chain, "means", 1500, _LINEAR),
    "chain with errors": (partial(sampled.chain, errors=0.2), "snapshots", 2000, _LINEAR),
    "uneven, 300 times": (sampled.uneven, "snapshots", 300, _UNEVEN),
    "uneven, 800 times": (sampled.uneven, "snapshots", 800, _UNEVEN),
    "uneven means": (partial(sampled.uneven, means=True), "means", 500, _UNEVEN),
    "uneven, one core": (sampled.one_core, "snapshots", 400, _UNEVEN),
}

LONG_NAMES = {
    "observed_size": "median transfer from x to y with observed=, over the exact one",
    "observed_coverage": "share of runs in which that transfer ± 1.96 stderr covers the exact one",
    "observed_found": "share of runs in which every true link along x, y, z is significant",
    "observed_false": "share of runs in which x to z, or else y to x, is significant but absent",
    "robust_size": "as observed_size, with robust=True",
    "robust_false": "as observed_false, with robust=True",
}


def jobs(size: Size) -> Iterator[Job]:
    for case in _cases(size.observed_runs):
        yield f"observed, {case}", partial(_case, case, size.observed_runs)


def _cases(runs: int) -> list[str]:
    return [case for case in CASES if runs >= _ENOUGH or case not in _SLOW]


def _case(case: str, runs: int, rng: np.random.Generator) -> xr.Dataset:
    make, kind, steps, _ = CASES[case]
    record = make(rng, steps, runs)
    calls = {"observed": estimate(record.data, observed=kind)}
    if "uneven" not in case:
        calls["robust"] = estimate(record.data, robust=True)
    measures = {}
    for call, result in calls.items():
        link, passed = result.sel(source="x", target="y"), result.ret.significant(fdr=False)
        is_chain, found = "z" in record.data, passed.loc["x", "y"]
        measures[f"{call}_size"] = float(link.transfer.median()) / record.truth
        if case != "two-way":
            measures[f"{call}_false"] = float(passed.loc[*("xz" if is_chain else "yx")].mean())
        if call == "observed":
            measures["observed_coverage"] = covered(link.transfer, link.stderr, record.truth)
            measures["observed_found"] = float(
                (found & passed.loc[*("yz" if is_chain else "xy")]).mean()
            )
    return labelled(measures, system=case)


def sections(results: xr.Dataset) -> Iterator[Section]:
    cases = _cases(results.attrs["observed_runs"])
    yield "Sizes and links with observed=", [c for case in cases for c in _checks(results, case)]


def _checks(results: xr.Dataset, case: str) -> Iterator[Check]:
    row, runs = results.sel(system=case), results.attrs["observed_runs"]
    low, high = CASES[case][3]
    runs, chance = (ENOUGH_RUNS, 0) if runs >= _ENOUGH else (runs, 1 / runs**0.5)
    size = Check.between(f"{case}, size", float(row.observed_size), low - chance, high + chance)
    coverage = share(f"{case}, coverage", row.observed_coverage, (0.9, 1), runs)
    # One core says little about its link, so the size misses, and only the interval is sound.
    yield replace(size, cause=coverage) if case == "uneven, one core" else size
    if case != _FAST:
        yield coverage
    if "chain" in case:
        yield share(f"{case}, shortcut", row.observed_false, (0, 0.1), runs)
        yield share(f"{case}, both true links", row.observed_found, (0.9, 1), runs)
    if "uneven" in case:
        yield share(f"{case}, false links", row.observed_false, (0.02, 0.08), runs)


def table(results: xr.Dataset) -> str:
    columns = {f"observed_{name}": name for name in ("size", "coverage", "found", "false")}
    columns |= {"robust_size": "(robust: size)", "robust_false": "(false)"}
    return tabulated("Sizes with observed=, in per cent of the exact transfer.", results, columns)
