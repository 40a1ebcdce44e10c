"""A time coordinate of any type read as plain numbers, and numbers written back in its type."""

import datetime
import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xret.errors import XretError
from xret.time import ages
from xret.time.calendars import DAY, FIXED_UNITS, UNITS, Calendar
from xret.time.conventions import as_dates, spelled_dates
from xret.time.dimension import auxiliary_time
from xret.time.grammar import parse_date
from xret.time.parsing import split_since, time_unit, words

_TICKS = FIXED_UNITS | {"week": 7 * DAY}
# These describe the input's rows, and would be false of any others.
_ROW_ATTRS = ("bounds", "climatology", "actual_range")


@dataclass(frozen=True)
class Stamps:
    """A coordinate as ``numbers`` that rise with time.

    They are ticks for dates and durations, years of the common era for ages, and else its values.
    """

    variable: xr.Variable
    numbers: np.ndarray
    calendar: Calendar | None = None  # set for dates
    unit: str | None = None  # set for plain numbers whose unit is known
    rounding: float = 0.0  # how coarsely the numbers were stored
    scale: float = 1.0  # how far the numbers move when a numeric coordinate moves by 1
    is_age: bool = False

    @property
    def in_ticks(self) -> bool:
        return self.calendar is not None or self.variable.dtype.kind == "m"

    @property
    def kind(self) -> str:
        """What the stamps are, for a message."""
        if self.calendar is not None:
            return "dates"
        return "ages" if self.is_age else "durations" if self.in_ticks else "plain numbers"

    def take(self, rows: slice | np.ndarray) -> "Stamps":
        return replace(self, variable=self.variable[rows], numbers=self.numbers[rows])

    def text(self, row: int) -> str:
        """One stamp, for a message."""
        value = self.variable.values[row]
        if isinstance(value, np.datetime64):
            return str(np.datetime_as_string(value, unit="auto"))
        if isinstance(value, np.timedelta64):
            return str(pd.Timedelta(value))
        return str(value).removesuffix(" 00:00:00")

    def coordinate(self, numbers: np.ndarray, rows: np.ndarray) -> xr.Variable:
        """The coordinate at ``numbers``, with the very stamp of ``rows`` where that is not -1."""
        own = self.variable.values
        if own.dtype.kind in "US":
            values = own[numbers.astype(int)]
        else:
            values = self._values(numbers)
            # A half step can need a finer type than the axis has.
            narrowed = values.astype(own.dtype)
            if own.dtype.kind == "f" or (narrowed == values)[rows < 0].all():
                values = narrowed
            values[rows >= 0] = own[rows[rows >= 0]]
        attrs = {k: v for k, v in self.variable.attrs.items() if k not in _ROW_ATTRS}
        return xr.Variable(self.variable.dims, values, attrs, self._encoding())

    def _values(self, numbers: np.ndarray) -> np.ndarray:
        kind = self.variable.dtype.kind
        if kind == "m":
            return numbers.astype("m8[us]")
        if self.is_age or (self.calendar is not None and kind in "iuf"):
            return self.variable.values[0] + (numbers - self.numbers[0]) / self.scale
        if self.calendar is None:
            return numbers.astype(float)
        return self.calendar.dates(numbers) if numbers.size else self.variable.values[:0].copy()

    def _encoding(self) -> dict[str, object]:
        encoding: dict[str, object] = {"_FillValue": None}
        old = self.variable.encoding
        if self.variable.dtype.kind in "MO":
            encoding["dtype"] = "float64"  # half steps are no whole number of the old units
            if "calendar" in old:
                encoding["calendar"] = old["calendar"]
            if re.match(r"(second|minute|hour|day)s since ", str(old.get("units"))):
                encoding["units"] = old["units"]
        return encoding


def read_stamps(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> Stamps:
    """Read the time along ``dim``. Without one, or with text that is no date, rows are numbered."""
    count = np.arange(obj.sizes[dim])
    if (auxiliary := auxiliary_time(obj, dim)) is not None:
        variable = _plain(auxiliary.variable, dim)
    elif dim in obj.coords and obj[dim].dims == (dim,):
        variable = _plain(obj[dim].variable, dim)
    else:
        return Stamps(xr.Variable([dim], count), count.astype(float))
    age = ages.read_age(dim, variable.attrs) if variable.dtype.kind in "iuf" else None
    if age is None and variable.dtype.kind in "iufUS":
        spelled = spelled_dates(variable)
        variable = variable if spelled is None else spelled
    values = variable.values
    if values.dtype.kind in "US":
        return Stamps(variable, count.astype(float))
    if values.dtype.kind == "m":
        return Stamps(variable, values.astype("m8[us]").astype(np.int64))
    if values.dtype.kind in "MO":
        calendar = _calendar(values[0])
        ticks = calendar.ticks(values)
        return Stamps(variable, ticks, calendar, rounding=_stored(variable, ticks, calendar))
    return _numeric(variable, dim) if age is None else _ages(variable, age)


def _numeric(variable: xr.Variable, dim: Hashable) -> Stamps:
    """Plain numbers. Those such as "days since 1850" become ticks: only a calendar shows months."""
    units, rounding = variable.attrs.get("units", dim), _rounding(variable.values)
    since = split_since(units)
    if since and since[0] in _TICKS and (dates := as_dates(variable, dim)) is not None:
        calendar, tick = _calendar(dates.values[0]), _TICKS[since[0]]
        return Stamps(variable, calendar.ticks(dates.values), calendar, None, rounding * tick, tick)
    first, *rest = [since[0]] if since else words(units) or [""]
    unit = time_unit(first) if rest in ([], ["ad"], ["ce"]) else None
    numbers = variable.values.astype(float)
    return Stamps(variable, numbers, unit=unit if unit in UNITS else None, rounding=rounding)


def _ages(variable: xr.Variable, age: ages.Age) -> Stamps:
    values = variable.values
    scale = age.factor if age.is_signed(values) else -age.factor
    numbers = age.origin + scale * values.astype(float)
    # Scaling and shifting round too: 1950 - 1000 * 0.05 is not exactly 1900.
    rounding = _rounding(values) * age.factor + float(np.spacing(np.abs(numbers).max()))
    return Stamps(variable, numbers, None, age.unit, rounding, scale, is_age=True)


def _rounding(values: np.ndarray) -> float:
    if values.dtype.kind != "f":
        return 0.0
    was_single = (values.astype(np.float32) == values).all()  # and perhaps widened since
    largest = np.abs(values).max()
    return float(np.spacing(np.float32(largest) if was_single else largest))


def _plain(variable: xr.Variable, dim: Hashable) -> xr.Variable:
    """The coordinate as a NumPy array of numbers, durations, dates or text."""
    index = variable.to_index_variable().to_index()
    if isinstance(index, pd.MultiIndex):
        raise XretError(
            f"{dim!r} is stacked from {list(index.names)}. Unstack it with "
            f"ds.unstack({dim!r}), and name the dimensions of the samples with over=."
        )
    missing = np.isinf(index) | index.isna() if index.dtype.kind == "f" else index.isna()
    if missing.any():
        raise XretError(
            f"{dim!r} has no valid stamp at position {np.argmax(missing)}. Remove such rows "
            f"with ds.isel({{{dim!r}: ds[{dim!r}].notnull()}}), or repair the coordinate."
        )
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index[0], datetime.date) and index.dtype == object:
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        # Local days are regular on the wall clock, and shorter steps are regular in UTC.
        wall = index.tz_localize(None)
        index = wall if (wall - wall.normalize()).nunique() == 1 else index.tz_convert(None)
    values = index.to_numpy()
    if variable.dtype.kind == "f":
        values = values.astype(variable.dtype)
    if values.dtype.kind not in "iufmM" and not hasattr(values[0], "calendar"):
        values = pd.Index(list(values)).to_numpy()
        values = values if values.dtype.kind in "iufm" else np.array(list(values)).astype(str)
    return xr.Variable([dim], values, variable.attrs, variable.encoding)


def _calendar(date: object) -> Calendar:
    name = getattr(date, "calendar", "numpy")
    return Calendar(name, getattr(date, "has_year_zero", True))


def _stored(variable: xr.Variable, ticks: np.ndarray, calendar: Calendar) -> float:
    """The ticks between neighbouring float32 values, for dates that were decoded from such."""
    since = split_since(variable.encoding.get("units"))
    if variable.encoding.get("dtype") != np.dtype("float32") or not since or since[0] not in _TICKS:
        return 0.0
    with suppress(ValueError):
        year, month, day, *_ = parse_date(since[1])
        origin = calendar.month_start(np.array([year * 12 + month - 1])) + (day - 1) * DAY
        largest = np.abs(ticks[[0, -1]] - origin).max() / _TICKS[since[0]]
        return float(np.spacing(np.float32(largest))) * _TICKS[since[0]]
    return 0.0
