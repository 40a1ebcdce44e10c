"""Decode the time axis of a gridded file, including the forms that xarray refuses."""

import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError
from xret.time import dates

_TIME_NAMES = {"time", "t", "valid_time", "time_counter", "date", "year", "years", "yr"}
_YEAR_UNITS = re.compile(r"(decimal[ _])?(years?|yrs?)([ _]?(a\.?d\.?|c\.?e\.?))?|year as %y.*")
_SINCE = re.compile(r"(\w+)\s+since\s+(.*)", re.IGNORECASE)
_ORIGIN = re.compile(r"(-?\d{1,5})(?:-(\d\d?))?(?:-(\d\d?))?(?:[ T]+(\d\d?):(\d\d?))?(?!\d)")
_MONTHS_IN = {"month": 1, "mon": 1, "year": 12, "yr": 12, "common_year": 12, "calendar_month": 1}
_UDUNITS_MONTH_DAYS = 365.242198781 / 12
_CALENDARS = {
    "standard": ("standard", "gregorian", ""),
    "proleptic_gregorian": ("prolepticgregorian",),
    "julian": ("julian",),
    "360_day": ("360", "360day", "360days", "360d", "thirtydaymonths"),
    "noleap": ("noleap", "365", "365day", "365days", "noleapyear"),
    "all_leap": ("allleap", "366", "366day", "366days"),
}


def add_note(attrs: dict[Any, Any], note: str) -> None:
    """Record what was inferred, in the one attribute where users can look it up."""
    attrs["xret_inferred"] = "; ".join(filter(None, [attrs.get("xret_inferred"), note]))


def repair_time(ds: xr.Dataset) -> xr.Dataset:
    """Turn every coordinate that counts time, and its bounds, into dates where it can be."""
    for name in list(ds.coords):
        variable = ds.variables[name]
        if variable.dtype.kind in "iuf" and variable.size and not _is_bounds(ds, name):
            ds = _decode(ds, name)
    for dim in list(ds.indexes):
        ds = _centre(ds, dim)
    return ds


def bounds_of(ds: xr.Dataset, name: Hashable) -> str | None:
    """Name the variable with this coordinate's bounds, if the dataset has it."""
    variable = ds.variables[name]
    bounds = variable.attrs.get("bounds", variable.encoding.get("bounds"))
    return bounds if isinstance(bounds, str) and bounds in ds.variables else None


def _is_bounds(ds: xr.Dataset, name: Hashable) -> bool:
    return any(bounds_of(ds, other) == name for other in ds.coords)


def _decode(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    variable = ds.variables[name]
    attrs = dict(variable.attrs)
    units = str(attrs.pop("units", "")).strip()
    if not _SINCE.fullmatch(units):
        return _decode_plain(ds, name, units.lower())
    try:
        calendar = _calendar(attrs.pop("calendar", ""))
        decoded = _since(variable, units, calendar)
    except (ValueError, OverflowError) as error:
        if name not in ds.dims:
            return ds  # an auxiliary coordinate, which nothing depends on
        raise XretError(
            f"The time axis {name!r}, in {units!r}, cannot be read as dates: {error}. Open the "
            "file with xr.open_dataset(..., decode_times=False) and mend the axis, or pass dt=."
        ) from error
    if not decoded.encoding:
        add_note(attrs, f"dates from {units!r}, counted in calendar months")
    decoded.attrs = attrs
    ds = ds.assign_coords({name: decoded})
    bounds = bounds_of(ds, name)
    if bounds is None or ds[bounds].dtype.kind not in "iuf":
        return ds
    try:
        edges = ds.variables[bounds]
        return ds.assign_coords({bounds: _since(edges, edges.attrs.get("units", units), calendar)})
    except (ValueError, OverflowError):
        return without_bounds(ds, name)


def _calendar(spelling: object) -> str:
    key = re.sub(r"[ _-]|\.0$", "", str(spelling).lower())
    for calendar, spellings in _CALENDARS.items():
        if key in spellings:
            return calendar
    raise ValueError(f"the calendar {spelling!r} is none of {', '.join(_CALENDARS)}")


def _since(variable: xr.Variable, units: str, calendar: str) -> xr.Variable:
    values = variable.values
    match = _SINCE.fullmatch(str(units))
    if match is None:
        raise ValueError("the units name no origin")
    if not (np.abs(values.astype(float)) < 1e30).all():
        raise ValueError("some of its values are missing")
    unit, origin = match[1].lower(), match[2]
    if months := _MONTHS_IN.get(unit.removesuffix("s")):
        counts = values.astype(float) * months
        if (stamps := _months_since(counts, origin, calendar)) is not None:
            return xr.Variable(variable.dims, stamps)
        month_days = {"360_day": 30, "noleap": 365 / 12}.get(calendar, _UDUNITS_MONTH_DAYS)
        values, unit = counts * month_days, "days"
    if calendar == "standard" and re.match(r"0+-", origin):
        calendar = dates.GREGORIAN  # the standard calendar has no year 0
    origin = re.sub(r"^\d{1,3}(?=-)", lambda year: year[0].zfill(4), origin)
    if values.dtype.kind == "f":
        values = values.astype(float)
    raw = xr.Variable(variable.dims, values, {"units": f"{unit} since {origin}"})
    raw.attrs["calendar"] = calendar
    with warnings.catch_warnings():
        # xarray warns on falling back to cftime, which is no news to the user.
        warnings.simplefilter("ignore")
        try:
            return xr.coders.CFDatetimeCoder().decode(raw).load()
        except ValueError as error:
            raise ValueError("the unit or the origin is not understood") from error


def _months_since(counts: NDArray[Any], origin: str, calendar: str) -> NDArray[Any] | None:
    """Count calendar months, as the authors of such files mean, not UDUNITS' 30.44 days."""
    match = _ORIGIN.match(origin)
    if match is None:
        raise ValueError("the origin is not a date")
    year, month, day, hour, minute = (int(field or 0) for field in match.groups())
    if month > 12 or day > 31 or np.abs(counts).max() > 1e7:
        raise ValueError("the dates are out of range")
    if (snapped := dates.snap(counts)) is None:
        return None
    whole, fraction = snapped
    months = year * 12 + max(month, 1) - 1 + whole.astype("int64")
    if fraction:
        return dates.from_months(months + fraction + (max(day, 1) - 1) / 30, calendar)
    years, months = months // 12, months % 12 + 1
    days = np.clip(day, 1, dates.days_in_month(years, months, calendar))
    return dates.from_fields(years, months, days, hour * 3600 + minute * 60, calendar)


def _decode_plain(ds: xr.Dataset, name: Hashable, units: str) -> xr.Dataset:
    """Read an axis with no origin: years, decimal years, or dates written as digits."""
    variable = ds.variables[name]
    is_time = str(name).lower() in _TIME_NAMES or variable.attrs.get("axis") == "T"
    if name not in ds.dims or not (is_time or variable.attrs.get("standard_name") == "time"):
        return ds
    try:
        calendar = _calendar(variable.attrs.get("calendar", ""))
    except ValueError:
        return ds
    values = variable.values.astype(float)
    low, high = values.min(), values.max()
    says_years = str(name).lower().startswith("y")
    stamps = None
    if units.startswith("day as %y%m%d") or (not units and low > 1.5e7 and high < 2.5e7):
        stamps, form = dates.from_digits(values, calendar), "YYYYMMDD"
    elif units.startswith("month as %y%m") or (not units and low > 1.5e5 and high < 2.5e5):
        stamps, form = dates.from_digits(np.floor(values) * 100 + 1, calendar), "YYYYMM"
    elif (_YEAR_UNITS.fullmatch(units) and low >= 1) or (
        # With no units, only the range tells years from a model's own time.
        not units and (says_years or (low >= 800 and high <= 2500))
    ):
        stamps, form = dates.from_decimal_years(values, calendar), "years"
    if stamps is None:
        return ds
    ds = without_bounds(ds, name)
    stale = ("units", "calendar", "actual_range", "bounds")
    attrs = {key: value for key, value in variable.attrs.items() if key not in stale}
    add_note(attrs, f"numbers read as {form}")
    return ds.assign_coords({name: (name, stamps, attrs)})


def without_bounds(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Drop this coordinate's bounds, and the attribute that points to them."""
    if bounds := bounds_of(ds, name):
        ds = ds.drop_vars(bounds).copy()
        ds.variables[name].attrs.pop("bounds", None)
    return ds


def _centre(ds: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Move stamps from the end of their day, month or year to its middle.

    CESM stamps January's mean with 1 February, which would pair it with other data's February.
    """
    bounds = bounds_of(ds, dim)
    if bounds is None or ds[dim].dtype.kind not in "MO" or not ds[dim].size:
        return ds
    if ds[bounds].dtype != ds[dim].dtype or ds[bounds].shape != (ds[dim].size, 2):
        return ds
    start, end = ds[bounds].values.T
    if not (ds[dim].values == end).all():
        return ds
    length = end - start
    usual = np.sort(length)[len(length) // 2]
    if np.timedelta64(usual) < np.timedelta64(1, "D"):
        return ds
    # A run's first record may span no time at all, and must stay one step before the second.
    length = np.where(start == end, usual, length)
    attrs = dict(ds[dim].attrs)
    add_note(attrs, "stamps moved from the end of their bounds to the middle")
    return ds.assign_coords({dim: (dim, end - length // 2, attrs)})
