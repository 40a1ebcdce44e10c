"""Dates, units of time and names, as they are written in a file's metadata."""

import re
from typing import NamedTuple

from xret.time.calendars import UNITS

_UNIT_SPELLINGS = {
    **{unit + plural: unit for unit in (*UNITS, "week") for plural in ("", "s")},
    **dict.fromkeys(["s", "sec", "secs"], "second"),
    **dict.fromkeys(["min", "mins"], "minute"),
    **dict.fromkeys(["h", "hr", "hrs"], "hour"),
    **dict.fromkeys(["d"], "day"),
    **dict.fromkeys(["mon", "mons", "calendar_month", "calendar_months"], "month"),
    **dict.fromkeys(["yr", "yrs", "common_year", "common_years", "ad", "ce"], "year"),
}
_SINCE = re.compile(r"\s*(\w+)\s+since\s+(.*?)\s*", re.IGNORECASE)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, None)
}
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_CLOCK = (
    r"(?:[ t_:,]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?"
    r"(?: ?(?:utc|gmt)? ?(?P<sign>[-+ ])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?)?"
    r" ?(?:z|utc?|gmt)?"
)
_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<year>\d{4})(?P<month>\d\d)(?:(?P<day>\d\d)" + _CLOCK + ")?",
        r"(?P<year>-?\d{1,5})(?:(?P<by>[-/:. ])(?P<month>\d\d?|[a-z]{3,9})"
        r"(?:(?P=by) ?(?P<day>\d\d?)" + _CLOCK + ")?)?",
        r"(?:(?P<day>\d\d?)[- ]?)?" + _NAME + r"[-, ]*(?P<year>\d{4})" + _CLOCK,
        _NAME + r" (?P<day>\d\d?),? (?P<year>\d{4})" + _CLOCK,
        # With the year last, only a day that equals its month is the same in every country.
        r"0?(?P<day>\d\d?)[-/.]0?(?P<month>(?P=day))[-/.](?P<year>\d{4})" + _CLOCK,
    )
]


class WrittenDate(NamedTuple):
    """A date in no particular calendar."""

    year: int
    month: int
    day: int
    second: float  # of the day, on the local clock
    zone: int  # the minutes by which that clock is ahead of UTC


def parse_date(text: str) -> WrittenDate:
    """Read all of the text as one date, or raise `ValueError`. No part of it is ever skipped.

    >>> parse_date("jan 1899")[:3], parse_date("1870:1:16:0")[:3]
    ((1899, 1, 1), (1870, 1, 16))
    """
    plain = " ".join(text.lower().split())
    for match in filter(None, (form.fullmatch(plain) for form in _FORMS)):
        found = {key: value for key, value in match.groupdict().items() if value}
        name = found.get("month", "1")
        # Some files write month 0 and day 0 for "the start of the year".
        month = max(int(name), 1) if name.isdigit() else _MONTH_NUMBERS.get(name, 13)
        day = max(int(found.get("day", 1)), 1)
        hour, minute, second, zone_hour, zone_minute = (
            float(found.get(key, 0))
            for key in ("hour", "minute", "second", "zone_hour", "zone_minute")
        )
        if month <= 12 and day <= 31 and hour <= 24 and minute < 60 and second <= 60:
            zone = int(zone_hour * 60 + zone_minute) * (-1 if found.get("sign") == "-" else 1)
            seconds = hour * 3600 + minute * 60 + second
            return WrittenDate(int(found["year"]), month, day, seconds, zone)
    raise ValueError(f"{text!r} is not a date in a form that has one meaning, such as 1950-01-31")


def split_since(units: object) -> tuple[str, str] | None:
    """The unit and the origin of units such as "hrs since 1900-01-01".

    >>> split_since("hrs since 1900-01-01")
    ('hour', '1900-01-01')
    """
    match = _SINCE.fullmatch(str(units))
    return None if match is None else (time_unit(match[1]) or match[1].lower(), match[2])


def time_unit(word: str) -> str | None:
    """The unit of time that a word spells, in the singular."""
    return _UNIT_SPELLINGS.get(word.lower())


def words(name: object) -> list[str]:
    """The words of a name or a heading, in lower case.

    >>> words("GasAge_[yr B.P.]")
    ['gas', 'age', 'yr', 'bp']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    undotted = re.sub(r"\b([a-z])\.(?=[a-z]\b)", r"\1", spaced.lower())
    return re.findall(r"[a-z0-9]+", undotted)
