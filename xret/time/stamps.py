"""A time coordinate of any type read as plain numbers, and numbers written back in its type."""

import datetime
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xret.errors import XretError
from xret.time.calendars import FIXED_UNITS, SECOND, UNITS, Calendar

_SPELLINGS = {
    **{unit + plural: unit for unit in UNITS for plural in ("", "s")},
    **dict.fromkeys(["s", "sec", "secs"], "second"),
    **dict.fromkeys(["min", "mins"], "minute"),
    **dict.fromkeys(["h", "hr", "hrs"], "hour"),
    **dict.fromkeys(["d"], "day"),
    **dict.fromkeys(["mon", "mons"], "month"),
    **dict.fromkeys(["yr", "yrs", "common_year", "common_years", "ad", "ce"], "year"),
}
# These describe the input's rows, and would be false of any others.
_ROW_ATTRS = ("bounds", "climatology", "actual_range")


@dataclass(frozen=True)
class Stamps:
    """A coordinate as ``numbers``: ticks for dates and durations, else its own values."""

    variable: xr.Variable
    numbers: np.ndarray
    calendar: Calendar | None = None  # set for dates
    unit: str | None = None  # set for plain numbers whose unit is known
    rounding: float = 0.0  # how coarsely the numbers were stored

    @property
    def in_ticks(self) -> bool:
        return self.calendar is not None or self.variable.dtype.kind == "m"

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
        if self.calendar is None:
            return numbers.astype(float)
        if kind in "iuf":  # the axis is still encoded, and so are its labels
            return self.variable.values[0] + (numbers - self.numbers[0]) / _tick(self.variable)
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
    """Read the coordinate of ``dim``. Without one, or with text, the rows are numbered."""
    count = np.arange(obj.sizes[dim])
    if dim not in obj.coords or obj[dim].dims != (dim,):
        return Stamps(xr.Variable([dim], count), count.astype(float))
    variable = _plain(obj[dim].variable, dim)
    values = variable.values
    if values.dtype.kind in "US":
        return Stamps(variable, count.astype(float))
    if values.dtype.kind == "m":
        return Stamps(variable, values.astype("m8[us]").astype(np.int64))
    if values.dtype.kind in "MO":
        calendar = _calendar(values[0])
        return Stamps(variable, calendar.ticks(values), calendar, rounding=_stored(variable))
    unit = _unit(variable.attrs.get("units", dim))
    rounding = float(np.spacing(np.abs(values).max())) if values.dtype.kind == "f" else 0.0
    if values.dtype.kind == "f" and (values.astype(np.float32) == values).all():
        rounding = float(np.spacing(np.float32(np.abs(values).max())))  # perhaps widened since
    numeric = Stamps(variable, values.astype(float), unit=unit, rounding=rounding)
    return _decoded(numeric) or numeric


def _plain(variable: xr.Variable, dim: Hashable) -> xr.Variable:
    """The coordinate as a NumPy array of numbers, durations, dates or text."""
    index = variable.to_index()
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
        values = values if values.dtype.kind in "iufm" else values.astype(str)
    return xr.Variable([dim], values, variable.attrs, variable.encoding)


def _calendar(date: object) -> Calendar:
    name = getattr(date, "calendar", "numpy")
    return Calendar(name, getattr(date, "has_year_zero", True))


def _unit(units: object) -> str | None:
    words = str(units).lower().split()
    known = len(words) == 1 or words[1:2] in (["since"], ["ad"], ["ce"], ["a.d."], ["c.e."])
    return _SPELLINGS.get(words[0]) if known else None


def _tick(variable: xr.Variable) -> int:
    """The ticks in one unit of an encoded axis."""
    return FIXED_UNITS[str(_unit(variable.attrs["units"]))]


def _decoded(stamps: Stamps) -> Stamps | None:
    """Numbers such as "days since 1850-01-01" as dates, since only a calendar shows months."""
    attrs = stamps.variable.attrs
    if stamps.unit not in FIXED_UNITS or "since" not in str(attrs.get("units")):
        return None
    import cftime

    try:
        origin = cftime.num2date(0, attrs["units"], attrs.get("calendar", "standard"))
    except ValueError:
        return None
    calendar, tick = _calendar(origin), _tick(stamps.variable)
    ticks = calendar.ticks(np.array([origin])) + np.rint(stamps.numbers * tick).astype(np.int64)
    return Stamps(stamps.variable, ticks, calendar, rounding=stamps.rounding * tick)


def _stored(variable: xr.Variable) -> float:
    """The ticks between neighbouring float32 values, for dates that were decoded from such."""
    units = str(variable.encoding.get("units"))
    if variable.encoding.get("dtype") != np.dtype("float32") or _unit(units) not in FIXED_UNITS:
        return 0.0
    ends = xr.Variable(variable.dims, variable.values[[0, -1]])
    ends.encoding = {"units": units, "dtype": np.dtype("float64")}
    largest = np.abs(xr.coders.CFDatetimeCoder().encode(ends).values).max()
    return float(np.spacing(np.float32(largest))) * FIXED_UNITS.get(str(_unit(units)), SECOND)
