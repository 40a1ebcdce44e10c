"""What the parts of the calibration share: their sizes, their measures and their way of judging."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xret.validation.checks import Check

LEVEL = 0.05
#: From this many runs on, a share is held to its target with no allowance for chance.
ENOUGH_RUNS = 1000

#: The calls that a user chooses between.
CALLS: dict[str, dict[str, Any]] = {
    "plain": {},
    "linear": {"method": "linear"},
    "robust": {"robust": True},
    "robust linear": {"robust": True, "method": "linear"},
}
ROBUST = ["robust", "robust linear"]

#: A label, and the work. The work is given a random generator that the label alone decides.
Job = tuple[str, Callable[[np.random.Generator], xr.Dataset]]
Span = tuple[float, float]


@dataclass(frozen=True)
class Size:
    runs: int
    #: Of the cases that compare the time schemes.
    steps: tuple[int, ...]
    variables: tuple[int, ...]
    potential_runs: int
    #: The steps of the cases that look like observations.
    lengths: tuple[int, ...] = (600,)
    #: The numbers of variables of white noise, and of variables in a group.
    white: tuple[int, ...] = (2, 5)
    groups: tuple[int, ...] = (2,)
    #: The length of the daily series that are mostly zero.
    days: int = 1461
    #: The runs of the cases with `observed`, whose fits are searches.
    observed_runs: int = 20

    @property
    def costly_runs(self) -> int:
        """The runs of the cases with many variables."""
        return min(self.runs, ENOUGH_RUNS)


def estimate(data: xr.Dataset, **options: Any) -> xr.Dataset:
    """The transfers of all runs, shared among dask's threads."""
    return data.chunk(run=250).ret.transfer(**options).compute()


def significant(pvalue: xr.DataArray) -> float:
    """The share of runs below the level. A run with no p-value counts as one that found nothing."""
    return float((pvalue < LEVEL).mean())


def covered(value: xr.DataArray, stderr: xr.DataArray, truth: float) -> float:
    """The share of runs whose 95% interval holds the truth."""
    return float((abs(value - truth) <= 1.96 * stderr).mean())


def labelled(measures: Mapping[str, float], **setting: Any) -> xr.Dataset:
    """Numbers that were measured at one setting, ready to be merged with the others."""
    return xr.Dataset(measures).expand_dims({dim: [value] for dim, value in setting.items()})


def joined(parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """Merge, with NaN where nothing was measured. Labels keep the order in which they came."""
    parts = list(parts)
    merged = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="drop")
    order = {
        dim: list(dict.fromkeys(label for part in parts for label in part.indexes.get(dim, ())))
        for dim in merged.indexes
    }
    return merged.sel(order)


def by_call(
    measure: Callable[[str], Mapping[str, float]], calls: Iterable[str] = CALLS, **setting: Any
) -> xr.Dataset:
    """What `measure` finds for each of the calls, at one setting."""
    return joined(labelled(measure(call), **setting, call=call) for call in calls)


def share(label: str, found: Any, aim: Span, runs: int, limit: Span | None = None) -> Check:
    """A share of runs against its aim. With few runs, each end yields by three standard errors."""
    low, high = aim
    if runs < ENOUGH_RUNS:
        low, high = low - _chance(low, runs), high + _chance(high, runs)
    check = Check.between(label, float(found), max(low, 0), min(high, 1))
    return check if limit is None else _known(check, share("known limit", found, limit, runs))


def _chance(probability: float, runs: int) -> float:
    return 3 * (probability * (1 - probability) / runs) ** 0.5


def near_one(label: str, ratio: Any, runs: int, limit: Span | None = None) -> Check:
    """A median over the exact value, which should be within 5% of 1. Few runs widen that."""
    chance = 0 if runs >= ENOUGH_RUNS else 1 / runs**0.5

    def within(text: str, low: float, high: float) -> Check:
        return Check.between(text, float(ratio), low * (1 - chance), high * (1 + chance))

    check = within(label, 0.95, 1.05)
    return check if limit is None else _known(check, within("known limit", *limit))


def _known(check: Check, limit: Check) -> Check:
    """A check that is known to fall short. It still fails if it gets worse than `limit`."""
    return replace(check, cause=limit, excused_as="known limit")


def tabulated(title: str, results: xr.Dataset, columns: Mapping[str, str]) -> str:
    """The measures that `columns` names and heads, times 100, with a row for each setting."""
    dims = results[next(iter(columns))].dims
    frame = 100 * results[list(columns)].to_dataframe(dims).dropna(how="all")
    text = frame.rename(columns=columns).to_string(na_rep="", float_format="{:.1f}".format)
    return "\n".join([title, *(line.rstrip() for line in text.splitlines())])
