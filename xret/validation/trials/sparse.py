"""Daily series that are mostly zero: rare events, and rain."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from xret.core.terms import Array
from xret.validation.checks import Section
from xret.validation.trials.common import (
    CALLS,
    LEVEL,
    ROBUST,
    Job,
    Size,
    by_call,
    estimate,
    share,
    significant,
    tabulated,
)

CASES = ("events on 1% of days", "rain on 5% of days", "dry season", "dry season, standardized")

#: Where x drives y, a wet day in x brings one in y the day after, with this chance.
_PASSED_ON = 0.3

#: The range that false links must keep to, where they miss their target. See docs/calibration.md.
LIMITS = {"dry season": (0.02, 0.09)}

LONG_NAMES = {
    "sparse_false_links": "share of runs with pvalue < 0.05 between unrelated sparse series",
    "sparse_unflagged": "share of runs with such a false link and no flag",
    "sparse_missed_links": "share of runs without pvalue < 0.05 where one sets off the other",
}


def series(case: str, rng: np.random.Generator, days: int, runs: int, linked: bool) -> xr.Dataset:
    """x and y on (time, run). Those with a dry season are anomalies, as a user would take them."""
    time = xr.date_range("2001", periods=days)
    chance: float | Array = 0.01 if case.startswith("events") else 0.05
    if case.startswith("dry season"):
        chance = 0.7 * np.cos(2 * np.pi * (time.dayofyear.values[:, None] - 20) / 365.25).clip(0)
    wet = rng.random((2, days, runs)) < chance
    if linked:
        wet[1, 1:] |= wet[0, :-1] & (rng.random((days - 1, runs)) < _PASSED_ON)
    x, y = wet * (1.0 if case.startswith("events") else rng.gamma(0.8, 10, wet.shape))
    data = xr.Dataset({"x": (("time", "run"), x), "y": (("time", "run"), y)}, {"time": time})
    if case.startswith("dry season"):
        return data.ret.anomalies(standardize=case.endswith("standardized"))
    return data


def jobs(size: Size) -> Iterator[Job]:
    for case in CASES:
        yield case, partial(_case, case, size.days, size.costly_runs)


def _case(case: str, days: int, runs: int, rng: np.random.Generator) -> xr.Dataset:
    both = [series(case, rng, days, runs, linked) for linked in (False, True)]

    def measure(call: str) -> dict[str, float]:
        absent, present = (estimate(each, sources="x", targets="y", **CALLS[call]) for each in both)
        return {
            "sparse_false_links": significant(absent.pvalue),
            "sparse_unflagged": float(((absent.pvalue < LEVEL) & (absent.flag == 0)).mean()),
            "sparse_missed_links": 1 - significant(present.pvalue),
        }

    return by_call(measure, sparse=case)


def sections(results: xr.Dataset) -> Iterator[Section]:
    runs, checks = results.attrs["costly_runs"], []
    for case, call in product(CASES, CALLS):
        row, label = results.sel(sparse=case, call=call), f"{case}, {call}"
        if call in ROBUST:
            checks.append(
                share(label, row.sparse_false_links, (0.02, 0.08), runs, LIMITS.get(case))
            )
        else:
            checks.append(share(f"{label}, with no flag", row.sparse_unflagged, (0, 0.08), runs))
    yield "Sparse series: false links", checks


def table(results: xr.Dataset) -> str:
    columns = {"sparse_false_links": "false", "sparse_unflagged": "with no flag"}
    columns |= {"sparse_missed_links": "missed"}
    return tabulated("Daily series that are mostly zero, in per cent.", results, columns)
