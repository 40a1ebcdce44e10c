"""The axis of evolution: the order of its rows, its regular step, and its gaps."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError, add_note
from xret.time import ages
from xret.time.calendars import FIXED_UNITS, UNITS, unit_length
from xret.time.decoding import dates_along
from xret.time.spacing import Grid, IrregularError, find_grid
from xret.time.stamps import Stamps, read_stamps

#: What stands for the step of an axis that has none.
UNEVEN = "uneven"

_ROUND_STEPS = [
    (count, unit)
    for unit, counts in zip(
        UNITS, ((1, 10), (1, 10, 30), (1, 3, 6, 12), (1, 2, 5, 10), (1, 3, 6), (1,)), strict=True
    )
    for count in counts
]


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Where the rows of a dataset lie on a regular axis."""

    order: slice | np.ndarray  # puts the rows in time order
    position: np.ndarray  # each ordered row's step number from 0; missing rows leave jumps
    dt: float  # the step, in `unit`
    unit: str | None
    step: str  # such as "1 month"
    stamps: Stamps = field(repr=False)  # in time order
    grid: Grid = field(repr=False)
    times: np.ndarray | None = None  # if there is no regular step: each ordered row's, in `unit`

    @property
    def note(self) -> str:
        """What had to be inferred about the time, if anything."""
        attrs = dict(self.stamps.variable.attrs)
        if self.stamps.is_age:
            add_note(attrs, ages.NOTE if self.stamps.scale < 0 else ages.SIGNED_NOTE)
        return str(attrs.get("xret_inferred", ""))

    def middles(self) -> list[np.ndarray]:
        """For `times` that are dates: the middle of each row's year, and then that of its month.

        They are NaN unless the row lies on the first or the last day of that period, which is
        where most means over a year or a month are stamped.
        """
        calendar, ticks, day = self.stamps.calendar, self.stamps.numbers, FIXED_UNITS["day"]
        if calendar is None or self.times is None:
            return []
        found = []
        for months in (12, 1):
            period = calendar.month_of(ticks) // months
            start, end = (calendar.month_start((period + side) * months) for side in (0, 1))
            middle = ((start + end) // 2 - ticks[0]) * (self.times[-1] / (ticks[-1] - ticks[0]))
            found.append(np.where((ticks < start + day) | (ticks >= end - day), middle, np.nan))
        return found

    def label(self, positions: np.ndarray) -> xr.Variable:
        """The coordinate at any positions from 0 to the last, whole or not, present or not."""
        positions = np.atleast_1d(np.asarray(positions, dtype=float))
        below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)
        start = self._numbers(below)
        numbers = start + self._part(self._numbers(above) - start, positions - below)
        rows = np.searchsorted(self.position, below, side="right") - 1
        return self.stamps.coordinate(numbers, np.where(self.position[rows] == positions, rows, -1))

    def first_rows(self, count: int) -> "TimeAxis":
        """The axis of the data's first rows, in whatever order those lie."""
        rows = np.arange(self.position.size)[self.order]
        kept = rows < count
        position = self.position[kept] - self.position[kept][0]
        stamps, grid = self.stamps.take(kept), replace(self.grid, position=position, beyond=None)
        return replace(self, order=rows[kept], position=position, stamps=stamps, grid=grid)

    def _numbers(self, positions: np.ndarray) -> np.ndarray:
        row = np.searchsorted(self.position, positions, side="right") - 1
        steps = positions - self.position[row]
        if self.grid.beyond is not None:
            return self.grid.beyond(row, steps)
        numbers, following = self.stamps.numbers, np.minimum(row + 1, self.position.size - 1)
        jump = np.maximum(self.position[following] - self.position[row], 1)
        return numbers[row] + self._part((numbers[following] - numbers[row]) / jump, steps)

    def _part(self, span: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return np.rint(span * factor).astype(np.int64) if self.stamps.in_ticks else span * factor


@dataclass(frozen=True, eq=False)
class TimeReading:
    """The times along ``dim``. Each thing is read when it is first asked for, and then kept."""

    data: xr.Dataset | xr.DataArray = field(repr=False)
    dim: Hashable

    @cached_property
    def stamps(self) -> Stamps:
        """In the order of the rows."""
        return read_stamps(self.data, self.dim)

    @cached_property
    def dates(self) -> xr.DataArray | None:
        """The date of the period that each row stands for, or None if the axis has no dates."""
        return dates_along(self.data, self.dim)

    @cached_property
    def _spacing(self) -> tuple[slice | np.ndarray, Stamps, Grid | IrregularError]:
        """The order of the rows, the stamps in that order, and their grid or why they have none."""
        order = _order(self.stamps, self.dim)
        stamps = self.stamps.take(order)
        try:
            return order, stamps, find_grid(stamps)
        except IrregularError as fault:
            return order, stamps, fault

    def axis(
        self, dt: float | None = None, per: str | None = None, uneven: bool = False
    ) -> TimeAxis:
        """The order, the step and the gaps.

        ``per`` is the unit in which to give the step. ``dt`` is the step whatever the axis says:
        the gaps of a regular axis still count, and an irregular one is taken as consecutive rows.
        Without ``dt`` that is refused, unless ``uneven`` asks for its `times`.

        >>> months = np.array(["2000-01-16", "2000-02-15", "2000-04-16"], dtype="datetime64[s]")
        >>> axis = TimeReading(xr.Dataset(coords={"time": months}), "time").axis()
        >>> axis.step, axis.position
        ('1 month', array([0, 1, 3]))
        """
        _check_options(dt, per)
        dim, length = self.dim, self.data.sizes[self.dim]
        if length < 2:
            raise XretError(
                f"{dim!r} has length {length}, and a step needs two rows. "
                "Select a longer period, or name another dimension with dim=."
            )
        order, stamps, grid = self._spacing
        if dt is None and stamps.variable.dtype.kind in "US":
            raise XretError(
                f"{dim!r} holds text, such as {stamps.text(0)!r}. Convert it to dates or numbers, "
                "or give the step with dt= to take the rows as consecutive."
            )
        times = None
        if isinstance(grid, IrregularError):
            if dt is not None:
                grid = Grid(np.arange(length), dt)
            elif uneven:
                grid, times = _uneven(stamps)
            else:
                raise XretError(_irregular(grid, stamps, order, dim))
        size, unit = (grid.size, grid.unit) if dt is None else (float(dt), per)
        step = grid.text if dt is None else f"{size:.10g} {unit or ''}".strip()
        if per is not None and per != unit:
            if unit is None:
                raise XretError(
                    f"per={per!r} needs to know the unit of {dim!r}, which has none. Set its "
                    f"'units' attribute, or give the step in {per}s with dt=."
                )
            size = size * unit_length(unit, grid.calendar) / unit_length(per, grid.calendar)
            unit = per
        if times is not None:
            step, times = UNEVEN, times * (size / grid.size)
        return TimeAxis(order, grid.position, float(size), unit, step, stamps, grid, times)


def read_axis(data: xr.Dataset | xr.DataArray, dim: Hashable, **options: Any) -> TimeAxis:
    """The axis of data that are read for nothing else. The options are `TimeReading.axis`'s."""
    return TimeReading(data, dim).axis(**options)


def _uneven(stamps: Stamps) -> tuple[Grid, np.ndarray]:
    """Consecutive rows a mean spacing apart, and their times: for dates, in days."""
    times = (stamps.numbers - stamps.numbers[0]) / (FIXED_UNITS["day"] if stamps.in_ticks else 1)
    unit = "day" if stamps.in_ticks else stamps.unit
    calendar = "standard" if stamps.calendar is None else stamps.calendar.name
    return Grid(np.arange(times.size), times[-1] / (times.size - 1), unit, calendar), times


def _check_options(dt: object, per: object) -> None:
    if per is not None and per not in UNITS:
        raise XretError(f"per={per!r} is not a unit of time. Choose one of {list(UNITS)}.")
    if dt is None:
        return
    if (
        not isinstance(dt, Real)
        or isinstance(dt, bool | np.timedelta64)
        or not 0 < float(dt) < math.inf
    ):
        raise XretError(f"dt must be a positive number, not {dt!r}. Give its unit with per=.")


def _order(stamps: Stamps, dim: Hashable) -> slice | np.ndarray:
    values = stamps.variable.values
    text = values.dtype.kind in "US"
    keys = values if text else stamps.numbers
    if (keys[1:] > keys[:-1]).all():
        return slice(None)
    if not text and (keys[1:] < keys[:-1]).all():
        return slice(None, None, -1)
    order = np.argsort(keys, kind="stable")
    repeated = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    if repeated.size:
        first, second = order[repeated[0] : repeated[0] + 2]
        more = f", and has {repeated.size - 1} more repeats" if repeated.size > 1 else ""
        raise XretError(
            f"{dim!r} holds {stamps.text(first)} twice (positions {first} and {second}){more}. "
            f"Remove one with ds.drop_duplicates({dim!r})."
        )
    return slice(None) if text else order


def _irregular(
    fault: IrregularError, stamps: Stamps, order: slice | np.ndarray, dim: Hashable
) -> str:
    rows = np.arange(stamps.numbers.size)[order]
    what = "changes its frequency" if fault.changed else "has no regular step: the spacing breaks"
    return (
        f"{dim!r} {what} between {stamps.text(fault.row)} and {stamps.text(fault.row + 1)} "
        f"(positions {rows[fault.row]} and {rows[fault.row + 1]}). Select a regular part, average "
        f"over regular steps with ds.ret.bin({fitting_step(stamps)!r}), or give the step with dt= "
        'to take the rows as consecutive. With observed="snapshots" or observed="means", transfer '
        "takes the times as they are."
    )


def fitting_step(stamps: Stamps) -> str | float:
    """A round step for `ds.ret.bin`, about as long as the wider spacings, so that few are empty.

    >>> years = xr.Dataset(coords={"year": [2004.04, 2004.12, 2004.21, 2004.27]})
    >>> fitting_step(read_stamps(years, "year"))
    'month'
    """
    numbers = np.unique(stamps.numbers)
    # Weighted by the time that they cover, or a dense stretch would leave the rest empty.
    spacings = np.sort(np.diff(numbers)).astype(float) if numbers.size > 1 else np.ones(1)
    covering = spacings[np.searchsorted(np.cumsum(spacings), spacings.sum() / 2)]
    spacing = 0.85 * min(covering, np.quantile(spacings, 0.9, method="higher"))
    is_years = stamps.unit == "year" and not stamps.is_age and spacing < 1
    if stamps.in_ticks or is_years:
        ticks = spacing * unit_length("year", "standard") if is_years else spacing
        for count, unit in _ROUND_STEPS:
            is_possible = unit in FIXED_UNITS or stamps.variable.dtype.kind != "m"
            if is_possible and count * unit_length(unit, "standard") >= ticks:
                return unit if count == 1 else f"{count} {unit}s"
        unit = "day" if stamps.variable.dtype.kind == "m" else "year"
        return f"{_round_up(ticks / unit_length(unit, 'standard')):.0f} {unit}s"
    return _round_up(spacing / abs(stamps.scale))


def _round_up(size: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = math.floor(math.log10(size))
    size = next(each for digit in (1, 2, 5, 10) if (each := float(f"{digit}e{power}")) >= size)
    return int(size) if size >= 1 else size
