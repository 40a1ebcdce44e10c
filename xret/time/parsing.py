"""Units of time and names, as they are written in a file's metadata."""

import re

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
