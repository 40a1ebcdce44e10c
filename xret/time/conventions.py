"""The ways in which files store dates as numbers or text, including those that xarray refuses."""

import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import add_note
from xret.time import dates
from xret.time.ages import read_age
from xret.time.calendars import utc_dates
from xret.time.grammar import Date, parse_date
from xret.time.parsing import split_since, time_unit

_YEAR_UNITS = re.compile(r"(decimal[ _])?(years?|yrs?)([ _]?(a\.?d\.?|c\.?e\.?))?|year as %y.*")
_DIGIT_FORMS = {
    "YYYYMMDDHH": re.compile(r"yyyymmddhh\b"),
    "YYYYMMDD": re.compile(r"yyyymmdd\b|day as %y%m%d"),
    "YYYYMM": re.compile(r"yyyymm\b|month as %y%m"),
}
_UDUNITS_MONTH_DAYS = 365.242198781 / 12
_CALENDARS = {
    "standard": ("standard", "gregorian", "", "utc", "tai"),
    "proleptic_gregorian": ("prolepticgregorian",),
    "julian": ("julian",),
    "360_day": ("360", "360day", "360days", "360d", "thirtydaymonths"),
    "noleap": ("noleap", "365", "365day", "365days", "noleapyear"),
    "all_leap": ("allleap", "366", "366day", "366days"),
}


def holds_dates(variable: xr.Variable) -> bool:
    """Whether the values are dates already, of NumPy, cftime or Python."""
    if variable.dtype.kind == "O" and variable.size and variable.chunks is None:
        return hasattr(variable[(slice(1),) * variable.ndim].values.flat[0], "year")
    return bool(variable.dtype.kind == "M")


def declares_dates(variable: xr.Variable) -> bool:
    """Whether the units say that the numbers are dates."""
    units = str(variable.attrs.get("units", ""))
    return bool(split_since(units) or _digit_form(units))


def counted_dates(variable: xr.Variable) -> xr.Variable:
    """Decode counts such as "days since 1850-01-01". Raises `ValueError` with the reason."""
    attrs = dict(variable.attrs)
    units = str(attrs.pop("units", "")).strip()
    named = str(attrs.pop("calendar", ""))
    if "month_lengths" in attrs and not named:
        raise ValueError("its month_lengths define a calendar of its own")
    calendar = _calendar(named)
    if (since := split_since(units)) is None:
        raise ValueError("the units name no origin")
    unit, origin, values = since[0], parse_date(since[1]), variable.values
    if not (np.abs(values.astype(float)) < 1e30).all():
        raise ValueError("some of its values are missing")
    if unit in ("month", "year"):
        months = values.astype(float) * (12 if unit == "year" else 1)
        if (stamps := _months_since(months, origin, calendar)) is not None:
            add_note(attrs, f"dates from {units!r}, counted in calendar months")
            return xr.Variable(variable.dims, stamps, attrs)
        month_days = {"360_day": 30, "noleap": 365 / 12}.get(calendar, _UDUNITS_MONTH_DAYS)
        values, unit = months * month_days, "day"
    elif unit == "week":
        values, unit = values * 7.0, "day"
    if calendar == "standard" and origin.year == 0:
        calendar = dates.GREGORIAN  # the standard calendar has no year 0
    if values.dtype.kind == "f":
        values = values.astype(float)
    cf = {"units": f"{unit.removesuffix('s')}s since {_iso(origin)}", "calendar": calendar}
    with warnings.catch_warnings():
        # xarray warns on falling back to cftime, which is no news to the user.
        warnings.simplefilter("ignore")
        try:
            decoded = xr.decode_cf(xr.Dataset({0: (variable.dims, values, cf)})).variables[0].load()
        except (ValueError, OverflowError) as error:
            raise ValueError("the unit or the origin is not understood") from error
    decoded.attrs = attrs
    if named.lower() == "tai":
        add_note(decoded.attrs, "dates are in TAI, which is up to 37 seconds ahead of UTC")
    return _with_leap_seconds(decoded, origin) if named.lower() == "utc" else decoded


def _with_leap_seconds(decoded: xr.Variable, origin: Date) -> xr.Variable:
    """The counts of CF's calendar "utc" include the leap seconds since their origin."""
    if decoded.dtype.kind != "M":
        raise ValueError('the calendar "utc" has no dates so far from the present')
    start = np.datetime64(f"{origin.year:04}-{origin.month:02}-{origin.day:02}")
    start += np.timedelta64(min(int(origin.second), 86_399) - origin.zone, "s")
    counted = utc_dates(decoded.values, start)
    if (counted == decoded.values).all():
        return decoded
    # Many writers never counted them, and their midnights would fall on the day before.
    if (decoded.values == decoded.values.astype("M8[m]")).all():
        add_note(
            decoded.attrs, "leap seconds not counted, since without them all minutes are whole"
        )
        return decoded
    return decoded.copy(data=counted)


def _iso(date: Date) -> str:
    minutes, second = divmod(date.second, 60)
    clock = "{:02}:{:02}:".format(*divmod(int(minutes), 60))
    clock += f"{second:09.6f}".removesuffix(".000000")
    if date.zone:
        clock += "{}{:02}:{:02}".format("+-"[date.zone < 0], *divmod(abs(date.zone) // 60, 60))
    return f"{date.year:04}-{date.month:02}-{date.day:02} {clock}".removesuffix(" 00:00:00")


def _calendar(spelling: object) -> str:
    key = re.sub(r"[ _-]|\.0$", "", str(spelling).lower())
    for calendar, spellings in _CALENDARS.items():
        if key in spellings:
            return calendar
    raise ValueError(f"the calendar {spelling!r} is none of {', '.join(_CALENDARS)}")


def _months_since(counts: NDArray[Any], origin: Date, calendar: str) -> NDArray[Any] | None:
    """Count calendar months, as the authors of such files mean, not UDUNITS' 30.44 days."""
    if np.abs(counts).max() > 1e7:
        raise ValueError("the dates are out of range")
    if (snapped := dates.snap(counts)) is None:
        return None
    whole, fraction = snapped
    months = origin.year * 12 + origin.month - 1 + whole.astype("int64")
    if fraction:
        return dates.from_months(months + fraction + (origin.day - 1) / 30, calendar)
    years, months = months // 12, months % 12 + 1
    days = np.minimum(origin.day, dates.days_in_month(years, months, calendar))
    return dates.from_fields(years, months, days, origin.second, calendar)


def spelled_dates(variable: xr.Variable) -> xr.Variable | None:
    """Read text such as "1990-01-31_06:00", or digits such as 199001. None if they are no dates."""
    if variable.dtype.kind not in "iuf":
        return _dated(variable, _from_text, "text read as dates")
    units = str(variable.attrs.get("units", "")).strip()
    form = _digit_form(f"{units} {variable.attrs.get('long_name', '')}")
    if form is None and (not units or time_unit(units) in ("day", "month") or units == "1"):
        low, high = float(variable.values.min()), float(variable.values.max())
        years = {name: 10 ** (len(name) - 4) for name in _DIGIT_FORMS}
        form = next((f for f, year in years.items() if 1e3 * year < low <= high < 3e3 * year), None)
    if form is None:
        return None

    def from_digits(values: NDArray[Any], calendar: str) -> NDArray[Any] | None:
        if form == "YYYYMMDDHH":
            if (values % 100 > 24).any():
                return None
            values = values // 100 + values % 100 / 24
        elif form == "YYYYMM":
            if np.unique(np.floor(values)).size < np.unique(values).size:
                return None  # a model's time of 100101.25, 100101.5, ...
            values = np.floor(values.astype(float)) * 100 + 1
        return dates.from_digits(values, calendar)

    return _dated(variable, from_digits, f"numbers read as {form}")


def _digit_form(text: str) -> str | None:
    return next((form for form, sign in _DIGIT_FORMS.items() if sign.search(text.lower())), None)


def _from_text(values: NDArray[Any], calendar: str) -> NDArray[Any] | None:
    texts = [text.decode() if isinstance(text, bytes) else str(text) for text in values.tolist()]
    # A short number, such as "1" or "0001", is a label more often than a year.
    if not all(re.search(r"\d{4}|\d{3}-\d\d-", text) and len(text) > 5 for text in texts):
        return None
    year, month, day, second, zone, *_ = np.array([parse_date(text) for text in texts]).T
    if ((month == 2) & (day == 30)).any():
        calendar = "360_day"
    if (day > dates.days_in_month(year.astype(int), month.astype(int), calendar)).any():
        return None
    return dates.from_fields(year, month, day, second - zone, calendar)


def year_dates(variable: xr.Variable, name: Hashable) -> xr.Variable | None:
    """Read years, whole or decimal. None if the numbers are ages or a model's own time."""
    if variable.dtype.kind not in "iuf" or read_age(name, variable.attrs):
        return None
    units = str(variable.attrs.get("units", "")).strip().lower()
    low, high = variable.values.min(), variable.values.max()
    if units:
        are_years = _YEAR_UNITS.fullmatch(units) and low >= 1
    else:  # only the name or the range tells years from a model's own time
        are_years = str(name).lower().startswith("y") or (low >= 800 and high <= 2500)
    if not are_years:
        return None
    return _dated(variable, dates.from_decimal_years, "numbers read as years")


def _dated(variable: xr.Variable, read: Any, note: str) -> xr.Variable | None:
    try:
        stamps = read(variable.values, _calendar(variable.attrs.get("calendar", "")))
    except ValueError:
        return None
    if stamps is None:
        return None
    stale = ("units", "calendar", "actual_range", "bounds")
    attrs = {key: value for key, value in variable.attrs.items() if key not in stale}
    add_note(attrs, note)
    return xr.Variable(variable.dims, stamps, attrs)


def as_dates(variable: xr.Variable, name: Hashable) -> xr.Variable | None:
    """A variable of one dimension as dates, by whichever convention it follows, or None."""
    if holds_dates(variable):
        return variable
    if not variable.size or variable.dtype.kind not in "iufOSUT":
        return None
    if variable.dtype.kind in "iuf" and split_since(variable.attrs.get("units")):
        try:
            return counted_dates(variable)
        except ValueError:
            return None
    spelled = spelled_dates(variable)
    return year_dates(variable, name) if spelled is None else spelled
