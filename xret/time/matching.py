"""Find the periods that several time axes share, and the longer periods to average over."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xret.errors import XretError, warn
from xret.text import in_plural
from xret.time.axis import TimeAxis
from xret.time.calendars import DAY, FIXED_UNITS, SECOND, Calendar
from xret.time.composites import Composite, composites_near

_RESAMPLE = {"year": "YS", "month": "MS", "day": "D", "hour": "h", "minute": "min", "second": "s"}
_REAL_CALENDARS = ("numpy", "standard", "proleptic_gregorian")
_COVERAGE = 0.8  # of a period's steps, for its mean to count


def shared_rows(
    axes: Sequence[TimeAxis], labels: Sequence[str], dim: Hashable
) -> tuple[list[NDArray[Any]], int]:
    """Each axis' rows of the periods that all hold, in time order; and whose stamps to keep."""
    keys = _composite_keys(axes, labels)
    if keys is None:
        for axis, label in zip(axes[1:], labels[1:], strict=True):
            _check_comparable(axes[0], axis, labels[0], label, dim)
        keys = [_keys(axis, axes[0]) for axis in axes]
    common = reduce(np.intersect1d, keys)
    if not common.size:
        raise XretError(_nothing_shared(axes, keys, labels))
    rows = [
        np.arange(own.size)[axis.order][np.searchsorted(own, common)]
        for axis, own in zip(axes, keys, strict=True)
    ]
    # In the calendar with the most days, a leap day that was dropped shows as the gap it is.
    return rows, max(range(len(axes)), key=lambda i: _leap_rank(axes[i]))


def _composite(axis: TimeAxis) -> Composite | None:
    """The division of the year that an axis follows. Without leap days, pentads are all equal."""
    if axis.grid.composite is None and (axis.step, axis.grid.calendar) == ("5 day", "noleap"):
        return composites_near(5)[-1]
    return axis.grid.composite


def _composite_keys(axes: Sequence[TimeAxis], labels: Sequence[str]) -> list[NDArray[Any]] | None:
    """Number the rows by their dekads or the like, wherever in them each axis puts its stamps."""
    composite = next(filter(None, map(_composite, axes)), None)
    if composite is None:
        return None
    keys, offsets = [], []
    for axis in axes:
        ticks, calendar = axis.stamps.numbers, axis.stamps.calendar
        if calendar is None or axis.grid.composite not in (None, composite):
            return None
        placed = composite.fit(ticks, calendar)
        if placed is None or (np.diff(placed.periods) != np.diff(axis.position)).any():
            return None
        keys.append(placed.periods)
        offsets.append(np.median(ticks - composite.start(placed.periods, calendar)))
    if composite.name == "16 day" and np.ptp(offsets) == 8 * DAY:
        warn(
            f"The stamps of {' and '.join(labels)} lie 8 days apart, and were taken as the start "
            "and the middle of the same 16 days. MODIS Terra and Aqua composites are not that: "
            "they overlap by half, which looks like a link from the earlier to the later."
        )
    return keys


@dataclass(frozen=True)
class Periods:
    """The longer periods into which the ordered rows of an axis fall."""

    name: str
    starts: NDArray[Any]  # as dates
    first_rows: NDArray[Any]
    fewest: NDArray[Any]  # the valid values that each period's mean needs


def coarser_periods(axes: Sequence[TimeAxis], labels: Sequence[str]) -> list[Periods | None]:
    """For each axis, the periods of the coarsest one. None for those that have its step."""
    for axis, label in zip(axes, labels, strict=True):
        if axis.stamps.calendar is None and len({each.step for each in axes}) > 1:
            raise XretError(
                f"Only dates can be resampled, and {label} has {axis.stamps.kind}. Average it "
                "first, with ds.coarsen or ds.groupby_bins."
            )
    if any(axis.stamps.calendar is None for axis in axes):
        return [None] * len(axes)
    coarse, label = max(zip(axes, labels, strict=True), key=lambda pair: pair[0].grid.mean_ticks)
    finer = [axis.grid.mean_ticks < 0.9 * coarse.grid.mean_ticks for axis in axes]
    if any(finer) and coarse.dt != 1 and _composite(coarse) is None:
        raise XretError(
            f"The stamps of {label} do not say where its periods of {in_plural(coarse.step)} "
            "begin, so nothing can be averaged over them. Do that yourself, with ds.resample."
        )
    return [
        _periods(axis, coarse) if fine else None for axis, fine in zip(axes, finer, strict=True)
    ]


def _periods(axis: TimeAxis, coarse: TimeAxis) -> Periods:
    calendar = axis.stamps.calendar or Calendar()
    # Times stored as floats may fall just short of the period that they mean.
    ticks = axis.stamps.numbers + min(SECOND, axis.grid.mean_ticks) // 2
    name, composite = str(coarse.unit), _composite(coarse)
    if name in ("month", "year"):
        composite = Composite(name, 12 if name == "year" else 1, (0,))
    if composite is None:
        numbers, first_rows = np.unique(ticks // FIXED_UNITS[name], return_index=True)
        start, end = numbers * FIXED_UNITS[name], (numbers + 1) * FIXED_UNITS[name]
    else:
        numbers, first_rows = np.unique(composite.period_of(ticks, calendar), return_index=True)
        start, end = composite.start(numbers, calendar), composite.start(numbers + 1, calendar)
        name = composite.name
    # A year that lacks a whole month would show the seasonal cycle, not the year.
    share = 1 if axis.unit == "month" else _COVERAGE
    fewest = np.maximum(np.rint(share * (end - start) / axis.grid.mean_ticks), 1)
    starts = calendar.dates(start).astype(axis.stamps.variable.dtype)
    return Periods(name, starts, first_rows, fewest)


def _calendar(axis: TimeAxis) -> str:
    """The calendar, where it matters: months and years are the same periods in all."""
    if axis.stamps.calendar is None or axis.unit in ("month", "year"):
        return "standard"
    name = axis.stamps.calendar.name
    return "standard" if name in _REAL_CALENDARS else name


def _leap_rank(axis: TimeAxis) -> int:
    return {"noleap": 0, "all_leap": 2}.get(_calendar(axis), 1)


def _check_comparable(a: TimeAxis, b: TimeAxis, first: str, second: str, dim: Hashable) -> None:
    if a.stamps.kind != b.stamps.kind:
        raise XretError(
            f"Along {dim!r}, {first} has {a.stamps.kind} and {second} has {b.stamps.kind}. "
            "Give both the same kind of coordinate, with assign_coords."
        )
    if a.unit != b.unit or not np.isclose(a.dt, b.dt, rtol=1e-5, atol=0):
        cure = "Average or subsample the finer one to the other's step first"
        if a.stamps.kind == "dates":
            coarse = max(a, b, key=lambda axis: np.diff(axis.stamps.numbers).min())
            rule = f"{coarse.dt:g}{_RESAMPLE[str(coarse.unit)]}"
            cure = "Average the finer one to the other's periods, with resample=True (--resample)"
            if coarse.grid.composite is None:
                cure += f" or ds.resample({dim}={rule!r}).mean()"
        raise XretError(
            f"The frequencies differ: {first} has a step of {in_plural(a.step)} and {second} of "
            f"{in_plural(b.step)}. xret never interpolates. {cure}."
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
        f"The steps of {in_plural(axes[0].step)} never coincide: {spans}. xret never "
        "interpolates. If they mean the same periods, shift one's stamps with assign_coords; or "
        "average both to a longer step with ds.resample."
    )
