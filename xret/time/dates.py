"""Dates from the numbers that files count time in: years, months, and calendar fields."""

from typing import Any

import cftime
import numpy as np
from numpy.typing import ArrayLike, NDArray

GREGORIAN = "proleptic_gregorian"
# The whole years of datetime64[ns], which every library reads. Others become cftime dates.
_FIRST_YEAR, _LAST_YEAR = 1678, 2261
_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def days_in_month(year: ArrayLike, month: ArrayLike, calendar: str = GREGORIAN) -> NDArray[Any]:
    """Give the months' lengths. The standard calendar counts as proleptic."""
    year, month = np.broadcast_arrays(year, month)
    if calendar == "360_day":
        return np.full(month.shape, 30)
    leap = year % 4 == 0
    if calendar in ("noleap", "all_leap"):
        leap = np.full(month.shape, calendar == "all_leap")
    elif calendar != "julian":
        leap &= (year % 100 != 0) | (year % 400 == 0)
    return _DAYS[month - 1] + (leap & (month == 2))


def from_fields(
    year: ArrayLike,
    month: ArrayLike = 1,
    day: ArrayLike = 1,
    second: ArrayLike = 0,
    calendar: str = GREGORIAN,
) -> NDArray[Any]:
    """Build datetime64 where it can hold the dates, and cftime dates where not."""
    year, month, day, second = (
        field.astype("int64") for field in np.broadcast_arrays(year, month, day, second)
    )
    if calendar == "standard":
        calendar = GREGORIAN
    if calendar == GREGORIAN and ((year >= _FIRST_YEAR) & (year <= _LAST_YEAR)).all():
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        return months.astype("M8[ns]") + ((day - 1) * 86400 + second).astype("m8[s]")
    kind = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    stamps = zip(year.flat, month.flat, day.flat, strict=True)
    days = np.array([kind(y, m, d, has_year_zero=True) for y, m, d in stamps], dtype=object)
    return days.reshape(year.shape) + second.astype("m8[s]").astype(object)


def from_months(months: ArrayLike, calendar: str = GREGORIAN) -> NDArray[Any]:
    """Turn months since January of year 0 into dates. A fraction is of that very month."""
    whole, fraction = np.divmod(np.round(np.asarray(months, dtype=float), 3), 1)
    year, month = np.divmod(whole.astype("int64"), 12)
    hours = np.floor(fraction * days_in_month(year, month + 1, calendar) * 24 + 1e-6)
    return from_fields(year, month + 1, hours // 24 + 1, hours % 24 * 3600, calendar)


def snap(counts: NDArray[Any], tolerance: float = 0.15) -> tuple[NDArray[Any], float] | None:
    """Split counts into whole numbers and one shared fraction, if they lie whole steps apart.

    Files round: September 2022 is printed as 2022.6666, just short of the month it names.
    """
    phase = np.angle(np.exp(2j * np.pi * counts).mean()) / (2 * np.pi) % 1
    whole = np.round(counts - phase)
    if np.abs(counts - phase - whole).max() > tolerance:
        return None
    if len(np.unique(whole)) < len(np.unique(counts)):
        return None
    if phase > 1 - tolerance:
        return whole + 1, 0.0
    return whole, float(phase) if phase > tolerance else 0.0


def from_decimal_years(years: ArrayLike, calendar: str = GREGORIAN) -> NDArray[Any] | None:
    """Date years such as 1950 or 2022.6666 by the start of their year, month or day.

    Gives None where they lie no whole number of years, months or days apart.
    """
    years = np.asarray(years, dtype=float)
    if not years.size or not (np.abs(years) < 1e5).all():
        return None
    annual = snap(years, 0.01)
    # 1950.5, 1951.5 are the middles of years, but 1950.67, 1951.67 are Septembers.
    if annual and (not annual[1] or (years.size > 1 and abs(annual[1] - 0.5) < 0.01)):
        return from_fields(annual[0], calendar=calendar)
    if monthly := snap(years * 12):
        return from_months(monthly[0], calendar)
    year = np.floor(years).astype("int64")
    if calendar not in (GREGORIAN, "standard") or not 1678 <= year.min() <= year.max() <= 2261:
        return None
    start = (year - 1970).astype("M8[Y]").astype("M8[D]").astype("int64")
    daily = snap(start + (years - year) * (337 + days_in_month(year, 2)), 0.25)
    return daily[0].astype("int64").astype("M8[D]").astype("M8[ns]") if daily else None


def from_digits(numbers: NDArray[Any], calendar: str = GREGORIAN) -> NDArray[Any] | None:
    """Read numbers such as 19500131.5 as dates, or give None if one is no date."""
    whole, fraction = np.divmod(numbers.astype(float), 1)
    year, month, day = (whole // 10**4, whole // 100 % 100, whole % 100)
    if not ((month >= 1) & (month <= 12) & (day >= 1) & (year >= 0) & (year < 1e4)).all():
        return None
    if (day > days_in_month(year, month.astype(int), calendar)).any():
        return None
    return from_fields(year, month, day, np.round(fraction * 1440) * 60, calendar)


def label(stamp: Any) -> str:
    """Spell a time for a message: without the clock if it shows midnight."""
    if isinstance(stamp, np.datetime64):
        stamp = stamp.astype("M8[s]")
    return str(stamp).replace("T", " ").removesuffix(" 00:00:00")
