"""Dates of every kind as integers, so that whole axes are handled by array arithmetic."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np

# A tick is a microsecond: cftime's resolution, and good for ±292,000 years in 64 bits.
SECOND = 10**6
DAY = 86_400 * SECOND
FIXED_UNITS = {"day": DAY, "hour": 3600 * SECOND, "minute": 60 * SECOND, "second": SECOND}
UNITS = ("second", "minute", "hour", "day", "month", "year")

_YEAR_DAYS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
_GREGORIAN_YEAR_DAYS = 365.2425

#: The months before which UTC had a leap second, as the IERS lists them.
_AFTER_LEAP_SECONDS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    "M8[us]",
)


def utc_dates(elapsed: np.ndarray, origin: np.datetime64) -> np.ndarray:
    """What UTC's clock shows, given the dates that a count from ``origin`` makes without leaps.

    >>> utc_dates(np.array(["2017-01-01T00:00:01"], "M8[s]"), np.datetime64("2016-12-31"))
    array(['2017-01-01T00:00:00'], dtype='datetime64[s]')
    """
    leaps, second = np.sort(_AFTER_LEAP_SECONDS), np.timedelta64(1, "s")
    earlier = np.searchsorted(leaps, origin, side="right")
    starts = leaps + (np.arange(leaps.size) - earlier) * second  # of each, on the count's own scale
    begun, ended = (np.searchsorted(at, elapsed, side="right") for at in (starts, starts + second))
    # No date can say 23:59:60. A record that has it keeps its first offset, and so its steps.
    passed = ended if (begun == ended).all() else ended.min()
    return elapsed - (passed - earlier) * second


def unit_length(unit: str, calendar: str) -> float:
    """The ticks in a unit. Months and years have the calendar's mean length."""
    year = _YEAR_DAYS.get(calendar, _GREGORIAN_YEAR_DAYS) * DAY
    return {**FIXED_UNITS, "month": year / 12, "year": year}[unit]


@dataclass(frozen=True)
class Calendar:
    """Conversions between dates, ticks, and months counted from January of year 0."""

    name: str = "numpy"
    has_year_zero: bool = True

    def month_start(self, months: np.ndarray) -> np.ndarray:
        """The tick at which each month begins."""
        if self.name == "numpy":
            return (months - 1970 * 12).astype("M8[M]").astype("M8[us]").astype(np.int64)
        distinct, inverse = np.unique(months, return_inverse=True)
        days = [self._first_day(month) for month in distinct.tolist()]
        return np.array(days, dtype=np.int64)[inverse] * DAY

    def month_of(self, ticks: np.ndarray) -> np.ndarray:
        """The month in which each tick lies."""
        if self.name == "numpy":
            return ticks.astype("M8[us]").astype("M8[M]").astype(np.int64) + 1970 * 12
        ends = self.dates(np.array([ticks.min(), ticks.max()]))
        first, last = self._month(np.array([(end.year, end.month) for end in ends]))
        months = np.arange(first, last + 1)
        return months[np.searchsorted(self.month_start(months), ticks, side="right") - 1]

    def ticks(self, dates: np.ndarray) -> np.ndarray:
        """Dates as ticks."""
        if self.name == "numpy":
            return dates.astype("M8[us]").astype(np.int64)
        read = attrgetter("year", "month", "day", "hour", "minute", "second", "microsecond")
        fields: np.ndarray = np.fromiter(map(read, dates), np.dtype((np.int64, 7)), dates.size)
        months = self._month(fields)
        ticks = self.month_start(months) + fields[:, 2:] @ [*FIXED_UNITS.values(), 1] - DAY
        if self.name == "standard":  # 4 October 1582 was followed by the 15th
            ticks[(months == 1582 * 12 + 9) & (fields[:, 2] > 4)] -= 10 * DAY
        return ticks

    def dates(self, ticks: np.ndarray) -> np.ndarray:
        """Ticks as dates."""
        if self.name == "numpy":
            return ticks.astype("M8[us]")
        import cftime

        origin = self._first_day(2000 * 12) * DAY
        units = "microseconds since 2000-01-01"
        return cftime.num2date(ticks - origin, units, self.name, has_year_zero=self.has_year_zero)

    def elapsed(self, ticks: np.ndarray, months: int) -> tuple[np.ndarray, np.ndarray]:
        """The month (``months=1``) or year (12) of each tick, and the fraction of it gone by."""
        period = self.month_of(ticks) // months
        start, end = (self.month_start((period + side) * months) for side in (0, 1))
        return period, (ticks - start) / (end - start)

    def leap_days(self, ticks: np.ndarray) -> np.ndarray:
        """The start of each 29 February that sorted ticks span, where only some years have one."""
        if self.name in ("noleap", "all_leap", "360_day"):
            return ticks[:0]
        first, last = self.month_of(ticks[[0, -1]]) // 12
        february = np.arange(first, last + 1) * 12 + 1
        day = self.month_start(february) + 28 * DAY
        return day[(day < self.month_start(february + 1)) & (day + DAY > ticks[0])]

    def _month(self, fields: np.ndarray) -> np.ndarray:
        year = fields[:, 0]
        return (year + ((year < 0) & (not self.has_year_zero))) * 12 + fields[:, 1] - 1

    def _first_day(self, months: int) -> int:
        import cftime

        year, month = divmod(months, 12)
        year -= year <= 0 and not self.has_year_zero
        date = cftime.datetime(
            year, month + 1, 1, calendar=self.name, has_year_zero=self.has_year_zero
        )
        return date.toordinal()
