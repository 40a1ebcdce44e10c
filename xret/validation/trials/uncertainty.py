"""The other errors and p-values, on systems that meet the paper's assumptions."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from xret.validation.calibration_cases import CASES, ONE_WAY_NORMALIZED, SPINUP
from xret.validation.checks import Check, Section
from xret.validation.systems import records
from xret.validation.trials.common import (
    CALLS,
    ROBUST,
    Job,
    Size,
    Span,
    by_call,
    covered,
    estimate,
    near_one,
    share,
    significant,
    tabulated,
)

STEPS = 600
#: In all of these the present state holds all the memory, and the noises are independent.
SOUND = ("red noise", "one-way", "Student-t", "seasonal variance", "long memory")
#: These have the same covariances, and so the same exact transfer and budget.
ONE_WAY = ("one-way", "Student-t", "seasonal variance")
PLAIN = [call for call in CALLS if call not in ROBUST]
SHARED = 0.6

#: Where a measure is known to miss its target, and the range that it must then keep to.
#: docs/calibration.md gives the figure and the reason for each.
LIMITS: dict[tuple[str, str], Span] = {
    ("call_coverage", "long memory"): (0.75, 0.98),
    ("size", "long memory"): (0.65, 1.05),
}

LONG_NAMES = {
    "memory_alarms": "share of targets with pvalue_memory < 0.05, where the state holds all memory",
    "correlation_alarms": "share of runs with pvalue_correlation < 0.05, with independent noises",
    "call_false_alarms": f"share of runs with pvalue < 0.05 on an absent link, at {STEPS} steps",
    "call_coverage": "share of runs in which transfer ± 1.96 stderr covers the exact transfer",
    "call_size": "median transfer over the exact one",
    "normalized_coverage": "share of runs in which normalized ± 1.96 normalized_stderr covers the "
    "exact value",
    "correlation_power": f"share of runs with pvalue_correlation < 0.05, if the truth is {SHARED}",
    "correlation_median": f"median noise_correlation, if the truth is {SHARED}",
}


def jobs(size: Size) -> Iterator[Job]:
    for case in SOUND:
        yield f"{case}, each call", partial(_case, case, size.runs)
    yield "correlated noises", partial(_shared, size.runs)


def _case(case: str, runs: int, rng: np.random.Generator) -> xr.Dataset:
    made = CASES[case](rng, (SPINUP + STEPS + 1, 2, runs))

    def measure(call: str) -> dict[str, float]:
        result = estimate(made.data, **CALLS[call])
        link, absent = result.sel(source="x2", target="x1"), result.sel(source="x1", target="x2")
        measures = {"call_false_alarms": significant(absent.pvalue)}
        if call in ROBUST:
            measures["correlation_alarms"] = significant(link.pvalue_correlation)
        else:
            measures["memory_alarms"] = significant(result.pvalue_memory)
        if made.truth:
            measures["call_coverage"] = covered(link.transfer, link.stderr, made.truth)
            measures["call_size"] = float(link.transfer.median()) / made.truth
        if case in ONE_WAY:
            measures["normalized_coverage"] = covered(
                link.normalized, link.normalized_stderr, ONE_WAY_NORMALIZED
            )
        return measures

    return by_call(measure, case=case)


def _shared(runs: int, rng: np.random.Generator) -> xr.Dataset:
    data = records.shared_noise(rng, STEPS, runs, SHARED).data

    def measure(call: str) -> dict[str, float]:
        link = estimate(data, **CALLS[call]).sel(source="x", target="y")
        return {
            "correlation_power": significant(link.pvalue_correlation),
            "correlation_median": float(link.noise_correlation.median()),
        }

    return by_call(measure, ROBUST)


def sections(results: xr.Dataset) -> Iterator[Section]:
    runs = results.attrs["runs"]

    def shares(name: str, aim: Span, cases: tuple[str, ...], calls: list[str]) -> list[Check]:
        found = results[name]
        return [
            share(f"{case}, {call}", found.loc[case, call], aim, runs, LIMITS.get((name, case)))
            for case, call in product(cases, calls)
        ]

    alarms, coverage = (0.03, 0.08), (0.9, 0.98)
    yield "False alarms with robust=True", shares("call_false_alarms", (0.02, 0.08), SOUND, ROBUST)
    yield "Coverage with robust=True", shares("call_coverage", coverage, SOUND[1:], ROBUST)
    sizes = [
        near_one(
            f"{case}, {call}", results.call_size.loc[case, call], runs, LIMITS.get(("size", case))
        )
        for case, call in product(SOUND[1:], ROBUST)
    ]
    yield "The median with robust=True, as a multiple of the exact transfer", sizes
    yield "Coverage of normalized", shares("normalized_coverage", coverage, ONE_WAY, list(CALLS))
    yield "False alarms of pvalue_memory", shares("memory_alarms", alarms, SOUND, PLAIN)
    yield "False alarms of pvalue_correlation", shares("correlation_alarms", alarms, SOUND, ROBUST)
    checks = []
    for call in ROBUST:
        row = results.sel(call=call)
        checks.append(share(f"{call}: found", row.correlation_power, (0.95, 1), runs))
        checks.append(Check(f"{call}: median", float(row.correlation_median), SHARED, 0.02))
    yield f"Noises that correlate at {SHARED}", checks


def table(results: xr.Dataset) -> str:
    columns = {"call_false_alarms": "false", "call_size": "size", "call_coverage": "coverage"}
    columns |= {"normalized_coverage": "(normalized)"}
    columns |= {"memory_alarms": "memory", "correlation_alarms": "correlation"}
    return tabulated(f"Each call on {STEPS} steps of a sound case, in per cent.", results, columns)
