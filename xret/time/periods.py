"""Cut datasets to the calendar periods that they all hold."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.grids import as_slice
from xret.io.repair import repair_time, without_bounds
from xret.time.axis import TimeAxis, read_axis
from xret.time.calendars import DAY, SECOND

_RESAMPLE = {"year": "YS", "month": "MS", "day": "D", "hour": "h", "minute": "min", "second": "s"}
_REAL_CALENDARS = ("numpy", "standard", "proleptic_gregorian")


def common_periods(
    datasets: Sequence[xr.Dataset], labels: Sequence[str], dim: Hashable
) -> list[xr.Dataset]:
    """Select the shared periods along `dim`, and stamp them alike."""
    if _identical(datasets, dim):
        return list(datasets)
    datasets = [repair_time(ds) for ds in datasets]
    axes = [_axis(ds, label, dim) for ds, label in zip(datasets, labels, strict=True)]
    for axis, label in zip(axes[1:], labels[1:], strict=True):
        _check_comparable(axes[0], axis, labels[0], label, dim)
    keys = [_keys(axis, axes[0]) for axis in axes]
    common = reduce(np.intersect1d, keys)
    if not common.size:
        raise XretError(_nothing_shared(axes, keys, labels))
    cut = []
    for ds, axis, own in zip(datasets, axes, keys, strict=True):
        rows = np.arange(own.size)[axis.order][np.searchsorted(own, common)]
        cut.append(ds.isel({dim: as_slice(rows)}))
    # In the calendar with the most days, a leap day that was dropped shows as the gap it is.
    chosen = max(range(len(axes)), key=lambda i: _leap_rank(axes[i]))
    stamps = cut[chosen].variables[dim]
    return [
        ds if i == chosen else without_bounds(ds, dim).assign_coords({dim: stamps})
        for i, ds in enumerate(cut)
    ]


def _identical(datasets: Sequence[xr.Dataset], dim: Hashable) -> bool:
    if len({ds.sizes[dim] for ds in datasets}) > 1:
        return False
    indexed = [ds for ds in datasets if dim in ds.indexes]
    # Equal numbers are not equal times if they count from different origins.
    if len({str(ds[dim].attrs["units"]) for ds in indexed if "units" in ds[dim].attrs}) > 1:
        return False
    if len({getattr(ds.indexes[dim], "calendar", None) for ds in indexed}) > 1:
        return False
    return all(ds.indexes[dim].equals(indexed[0].indexes[dim]) for ds in indexed)


def _axis(ds: xr.Dataset, label: str, dim: Hashable) -> TimeAxis:
    if dim not in ds.indexes:
        raise XretError(
            f"The {ds.sizes[dim]} steps of {label} have no coordinate along {dim!r}, so they "
            "cannot be matched to the others'. Give them one with assign_coords, or equal lengths."
        )
    try:
        return read_axis(ds, dim)
    except XretError as error:
        raise XretError(f"Cannot match the times of {label} to the others'. {error}") from error


def _kind(axis: TimeAxis) -> str:
    if axis.stamps.calendar is not None:
        return "dates"
    return "durations" if axis.stamps.in_ticks else "plain numbers"


def _calendar(axis: TimeAxis) -> str:
    """The calendar, where it matters: months and years are the same periods in all."""
    if axis.stamps.calendar is None or axis.unit in ("month", "year"):
        return "standard"
    name = axis.stamps.calendar.name
    return "standard" if name in _REAL_CALENDARS else name


def _leap_rank(axis: TimeAxis) -> int:
    return {"noleap": 0, "all_leap": 2}.get(_calendar(axis), 1)


def _check_comparable(a: TimeAxis, b: TimeAxis, first: str, second: str, dim: Hashable) -> None:
    if _kind(a) != _kind(b):
        raise XretError(
            f"Along {dim!r}, {first} has {_kind(a)} and {second} has {_kind(b)}. Give both the "
            "same kind of coordinate, with assign_coords."
        )
    if a.unit != b.unit or not np.isclose(a.dt, b.dt, rtol=1e-5, atol=0):
        cure = "Average or subsample the finer one to the other's step first"
        if _kind(a) == "dates":
            coarse = max(a, b, key=lambda axis: np.diff(axis.stamps.numbers).min())
            rule = f"{coarse.dt:g}{_RESAMPLE[str(coarse.unit)]}"
            cure += f", for example with ds.resample({dim}={rule!r}).mean()"
        raise XretError(
            f"The frequencies differ: {first} has a step of {a.step} and {second} of {b.step}. "
            f"xret never interpolates. {cure}."
        )
    calendars = {_calendar(a), _calendar(b)}
    if len(calendars) > 1 and calendars & {"360_day", "julian"}:
        raise XretError(
            f"The days of {first} ({_calendar(a)} calendar) and {second} ({_calendar(b)}) do not "
            "correspond. Average both to months, or choose a mapping with ds.convert_calendar."
        )


def _keys(axis: TimeAxis, first: TimeAxis) -> NDArray[Any]:
    """Number the rows, in time order, so that a period has one number in every dataset."""
    numbers, calendar = axis.stamps.numbers, axis.stamps.calendar
    if calendar is None:
        step = np.ptp(first.stamps.numbers) / first.position[-1]
        steps = (numbers - first.stamps.numbers[0]) / step
        # Numbers between the first axis' steps must match none of them.
        return np.where(np.abs(steps - np.rint(steps)) < 0.05, np.rint(steps), steps)
    if axis.unit in ("month", "year"):
        periods = calendar.month_of(numbers) // (12 if axis.unit == "year" else 1)
        # Counting from the usual offset is safe from a stamp that strays over a month's edge.
        elapsed = axis.position * round(axis.dt)
        return elapsed + round(np.median(periods - elapsed))
    # Times stored as floats may fall just short of the second, or the day, that they mean.
    grain = SECOND if axis.dt >= 1 else 1
    numbers = (numbers + grain // 2) // grain * grain
    month = calendar.month_of(numbers)
    ticks = month * 31 * DAY + numbers - calendar.month_start(month)
    return ticks // DAY if axis.unit == "day" else ticks


def _nothing_shared(
    axes: Sequence[TimeAxis], keys: Sequence[NDArray[Any]], labels: Sequence[str]
) -> str:
    spans = "; ".join(
        f"{label} runs from {axis.stamps.text(0)} to {axis.stamps.text(-1)}"
        for axis, label in zip(axes, labels, strict=True)
    )
    if max(own[0] for own in keys) > min(own[-1] for own in keys):
        return (
            f"The times do not overlap: {spans}. Choose data of the same period. Pieces of one "
            "series go together in xret.open_dataset([...])."
        )
    return (
        f"The steps of {axes[0].step} never coincide: {spans}. xret never interpolates. If they "
        "mean the same periods, shift one's stamps with assign_coords; or average both to a "
        "longer step with ds.resample."
    )
