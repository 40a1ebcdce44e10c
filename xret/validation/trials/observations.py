"""``robust=True`` beside the plain call, on series that remember more than their present state."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xret.validation.checks import Check, Section
from xret.validation.systems import records
from xret.validation.trials.common import (
    CALLS,
    LEVEL,
    ROBUST,
    Job,
    Size,
    Span,
    by_call,
    covered,
    estimate,
    share,
    significant,
    tabulated,
)

CASES = records.CASES | {
    "short members": records.short_members,
    "slow driver, three lags": records.CASES["slow driver"],
    "weak link": records.weak_link,
}
#: What a case adds to every call. With lags, the links at lag 0 are the ones measured.
OPTIONS: dict[str, dict[str, Any]] = {
    "short members": {"over": ["time", "member"]},
    "slow driver, three lags": {"lags": [0, 1, 2]},
}

#: The length at which power and the plain call's warning have a target.
LENGTH = 600
#: The cases with errors of measurement, where more false links are accepted.
WITH_ERRORS = ("measurement noise", "ENSO, seasonal with errors")
#: The cases in which the plain call must warn of its own false links.
WARNED = (
    "slow driver",
    "ENSO, snapshots",
    "ENSO, step means",
    "ENSO, seasonal with errors",
    "made index",
)

#: By case and length: the range that false links must keep to, where they miss their target.
#: docs/calibration.md gives the figure and the reason for each.
LIMITS: dict[tuple[str, int], Span] = {
    ("slow driver", 2000): (0.01, 0.08),
    ("short members", 150): (0.01, 0.08),
    ("common driver, long delays", 150): (0.02, 0.37),
    **{("almost no noise", length): (0, 0.08) for length in (150, 600, 2000)},
}

LONG_NAMES = {
    "false_links": "share of runs with pvalue < 0.05 from y to x, where there is never a link",
    "false_links_back": "the same from x to y, where neither drives the other",
    "true_links": "share of runs with pvalue < 0.05 from x to y, where x drives y",
    "missed_links": "share of the other runs, which miss that link",
    "warned": "share of the runs with a false link in which pvalue_memory < 0.05 for its target",
    "flagged": "share of targets with a flag",
    "record_size": "median transfer from x to y over the exact one of the system behind the series",
    "record_coverage": "share of runs in which transfer ± 1.96 stderr covers that exact transfer",
}


def jobs(size: Size) -> Iterator[Job]:
    for case, length in product(CASES, size.lengths):
        yield f"{case}, {length} steps", partial(_case, case, length, size.runs)


def _case(case: str, length: int, runs: int, rng: np.random.Generator) -> xr.Dataset:
    record = CASES[case](rng, length, runs)
    return by_call(partial(measure, record, **OPTIONS.get(case, {})), record=case, length=length)


def measure(record: records.Record, call: str, **options: Any) -> dict[str, float]:
    """What one of `CALLS` makes of the runs of a case."""
    result = estimate(record.data, sources=["x", "y"], targets=["x", "y"], **CALLS[call], **options)
    result = result.isel(lag=0, missing_dims="ignore")
    absent, link = result.sel(source="y", target="x"), result.sel(source="x", target="y")
    measures = {
        "false_links": significant(absent.pvalue),
        "true_links" if record.linked else "false_links_back": significant(link.pvalue),
        "flagged": float((result.flag != 0).mean()),
    }
    if record.linked:
        measures["missed_links"] = 1 - measures["true_links"]
    if call not in ROBUST and measures["false_links"]:
        measures["warned"] = significant(absent.pvalue_memory[absent.pvalue < LEVEL])
    if record.truth > 0:
        measures["record_size"] = float(link.transfer.median()) / record.truth
        measures["record_coverage"] = covered(link.transfer, link.stderr, record.truth)
    return measures


def sections(results: xr.Dataset) -> Iterator[Section]:
    yield "Observations: false links with robust=True", list(_false_links(results))
    row, runs = results.sel(length=LENGTH), results.attrs["runs"]
    linked = [case for case in _held() if row.true_links.loc[case].notnull().any()]
    yield (
        f"Observations: true links with robust=True, at {LENGTH} steps",
        [
            share(f"{case}, {call}", row.true_links.loc[case, call], (0.95, 1), runs)
            for case, call in product(linked, ROBUST)
        ],
    )
    yield (
        f"Observations: false links that pvalue_memory warns of, at {LENGTH} steps",
        [share(case, row.warned.loc[case, "plain"], (0.85, 1), runs) for case in WARNED],
    )


def _held() -> list[str]:
    """The cases that have targets. The weak link is there only to show a cost in power."""
    return [case for case in CASES if case != "weak link"]


def _false_links(results: xr.Dataset) -> Iterator[Check]:
    runs = results.attrs["runs"]
    for case, length, call in product(_held(), results.length.values, ROBUST):
        row = results.sel(record=case, length=length, call=call)
        aim = (0.02, 0.12 if case in WITH_ERRORS else 0.08)
        label, limit = f"{case}, {length} steps, {call}", LIMITS.get((case, length))
        yield share(label, row.false_links, aim, runs, limit)
        if row.true_links.isnull():
            yield share(f"{label}, x to y", row.false_links_back, aim, runs, limit)


def table(results: xr.Dataset) -> str:
    columns = {"false_links": "false", "false_links_back": "(x to y)", "missed_links": "missed"}
    columns |= {"warned": "warned", "flagged": "flagged"}
    columns |= {"record_size": "size", "record_coverage": "coverage"}
    title = "Series like observations, in per cent. Size is the median over the exact transfer."
    return tabulated(title, results, columns)
