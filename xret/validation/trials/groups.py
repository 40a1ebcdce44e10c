"""The one p-value of a link between two groups of variables."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from xret.validation.checks import Section
from xret.validation.systems import records
from xret.validation.trials.common import (
    CALLS,
    Job,
    Size,
    by_call,
    estimate,
    share,
    significant,
    tabulated,
)

STEPS = 600

LONG_NAMES = {
    "group_false_links": "share of runs with pvalue < 0.05 on the absent link between two groups",
    "group_true_links": "the same on the present link",
    "group": "number of variables in each group",
}


def jobs(size: Size) -> Iterator[Job]:
    for members in size.groups:
        yield f"groups of {members}", partial(_groups, members, size.costly_runs)


def _groups(members: int, runs: int, rng: np.random.Generator) -> xr.Dataset:
    data = records.two_groups(rng, STEPS, runs, members).data

    def measure(call: str) -> dict[str, float]:
        pvalue = estimate(data, components="mode", **CALLS[call]).pvalue
        return {
            "group_false_links": significant(pvalue.sel(source="y", target="x")),
            "group_true_links": significant(pvalue.sel(source="x", target="y")),
        }

    return by_call(measure, group=members)


def sections(results: xr.Dataset) -> Iterator[Section]:
    runs, false, true = results.attrs["runs"], [], []
    for members, call in product(results.group.values, CALLS):
        row, label = results.sel(group=members, call=call), f"groups of {members}, {call}"
        false.append(share(label, row.group_false_links, (0.03, 0.08), runs))
        true.append(share(label, row.group_true_links, (0.95, 1), runs))
    yield "Groups: false links", false
    yield "Groups: true links", true


def table(results: xr.Dataset) -> str:
    columns = {"group_false_links": "false", "group_true_links": "true"}
    return tabulated("Links between two groups of each size, in per cent.", results, columns)
