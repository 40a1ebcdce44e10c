"""How years, months, seasons and dates are written, in tables and in a file's metadata.

There is one list of forms. `read_date` asks whether a field is a date at all, and so takes only
what cannot be a number or a run of numbers. `parse_date` is for text that must be a date, such as
the origin in "days since 1-1-1 0", and takes the terse forms too.
"""

import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

#: Footnote marks, which may follow any value in a table.
VALUE_MARKS = "*#†‡"
MONTH_WORD = r"[^\W\d_]{3,10}\.?"

_YEAR = re.compile(r"[*#†]{0,2}(-?\d{1,4})(?:\.0?)? ?(?:[*#†‡+]{1,3}|[a-z]|\(\w\)|\[\w\])?", re.A)
_DECIMAL_YEAR = re.compile(r"-?\d{1,4}[.,]\d{1,20}", re.ASCII)

# English, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTHS = (
    "january januar janvier enero janeiro gennaio januari janner",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mars marzo marco maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_ABBREVIATIONS = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_INITIALS = "djfmamjjasondj"
_SHORT = [names[:3] for names in (_MONTHS[-1], *_MONTHS)]
# A season has its middle month, and a pair of months its second, as NOAA lists them.
_SEASONS = {
    label: (month, length)
    for month in range(1, 13)
    for label, length in (
        (_INITIALS[month - 1 : month + 2], 3),
        (_INITIALS[month - 1 : month + 1], 2),
        (_SHORT[month - 1] + _SHORT[month], 2),
    )
}

# After a space an hour needs its colon, or "1950-01-01 12,5" would be noon and the value 5.
_CLOCK = (
    r"(?:T|,? +(?=\d\d?:)|_|(?<=^\d{8}))"
    r"(?P<H>\d\d?)(?::?(?P<M>\d\d)(?::?(?P<S>\d\d(?:\.\d{1,9})?))?)? ?(?P<half>[ap]m)?"
    r" ?(?:Z|UTC|GMT|(?P<sign>[+-])(?P<zone_H>\d\d)(?::?(?P<zone_M>\d\d))?)?"
)
_TERSE_CLOCK = (
    r"(?:[ T_:,]+(?P<H>\d\d?)(?::?(?P<M>\d\d?)(?::?(?P<S>\d\d?(?:\.\d*)?))?)?"
    r"(?: ?(?:UTC|GMT)? ?(?P<sign>[-+ ])(?P<zone_H>\d\d?)(?::?(?P<zone_M>\d\d))?)?)?"
    r" ?(?:Z|UTC?|GMT)?"
)
_FORMS = (
    r"(?P<y>\d{4})(?P<by>[-/.])(?P<m>\d\d?)(?P=by)(?P<d>\d\d?)CLOCK",
    r"(?P<y>[1-9]\d\d)-(?P<m>0[1-9]|1[012])-(?P<d>[0-3]\d)CLOCK",
    r"(?P<y>\d{4}):(?P<m>\d\d?):(?P<d>\d\d?)"
    r"(?:[: ](?P<H>\d\d?)(?::(?P<M>\d\d?)(?::(?P<S>\d\d?))?)?)?",
    r"(?P<y>\d{4})(?:[-/_:]|-?M)(?P<m>0?[1-9]|1[012])",
    r"(?P<y>[12]\d{3})(?P<m>0[1-9]|1[012])(?:(?P<d>[0-3]\d)CLOCK)?",
    r"(?P<m>\d\d?)(?P<either>[-/.]) ?(?P<d>\d\d?)(?P=either) ?(?P<y>\d{4})CLOCK",
    r"(?P<m>0?[1-9]|1[012])[-/](?P<y>\d{4})",
    r"(?P<m>0[1-9]|1[012])\.(?P<y>[12]\d{3})",
    r"(?:(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?)?(?P<m>WORD)(?:[-/, ]{0,2}| - )(?P<y>\d{4})CLOCK",
    r"(?P<m>WORD) (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{4})CLOCK",
    r"(?P<y>\d{4})[-/ ]?(?P<m>WORD)(?:[-/ ](?P<d>\d\d?))?",
    r"(?P<y>\d{4})[- ]?Q(?P<q>[1-4])",
    r"(?P<y>\d{4})年 ?(?P<m>\d\d?)月(?: ?(?P<d>\d\d?)日)?",
)
# Among a table's fields, these might be numbers, or have the year last and cut short.
_TERSE_FORMS = (
    r"(?P<y>\d{4})(?P<m>\d\d)(?:(?P<d>\d\d)CLOCK)?",
    r"(?P<y>-?\d{1,5})(?:(?P<by>[-/:. ])(?P<m>\d\d?|WORD)(?:(?P=by) ?(?P<d>\d\d?)CLOCK)?)?",
)


@cache  # Most calls read no date, and compiling takes a tenth of their start.
def _compiled(forms: tuple[str, ...], clock: str) -> list[re.Pattern[str]]:
    filled = (form.replace("WORD", MONTH_WORD).replace("CLOCK", f"(?:{clock})?") for form in forms)
    return [re.compile(form, re.IGNORECASE) for form in filled]


SHORT_YEAR = re.compile(rf"\d\d?([-/.])\d\d?\1\d\d|(?:\d\d?[- ])?{MONTH_WORD}-\d\d")


class Date(NamedTuple):
    """A date's fields. If `either_way`, `month` and `day` are only the first and second number."""

    year: int
    month: int
    day: int
    second: float  # of the day, on the local clock
    zone: int  # seconds east of Greenwich
    either_way: bool
    months_averaged: int  # 0 unless it names a season


def without_accents(text: str) -> str:
    """Spell "Année" as "Annee", and drop whatever else is not ASCII."""
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def read_year(field: str) -> float | None:
    """Read 1950, 2022.6666, or a year with a mark such as 2015* or 2015p."""
    if match := _YEAR.fullmatch(field):
        return int(match[1])
    return float(field.replace(",", ".")) if _DECIMAL_YEAR.fullmatch(field) else None


@lru_cache(maxsize=256)
def read_month(field: str) -> tuple[int, int] | None:
    """Give the month that a name or season stands for, and the season's length or 0."""
    word = without_accents(field[:20]).lower().rstrip(".")
    return (_ABBREVIATIONS[word], 0) if word in _ABBREVIATIONS else _SEASONS.get(word)


def read_date(field: str) -> Date | None:
    """Read a date in one field. Whether it exists is left to the calendar."""
    if not 6 <= len(field) <= 48:
        return None
    field = field.rstrip(VALUE_MARKS + " ")
    if field.endswith(".0") and field[:-2].isdecimal():  # 199001.0, from a column of floats
        field = field[:-2]
    for form in _compiled(_FORMS, _CLOCK):
        if match := form.fullmatch(field):
            return _date(match.groupdict())
    return None


def parse_date(text: str) -> Date:
    """Read all of the text as one date, or raise `ValueError`. No part of it is ever skipped.

    >>> parse_date("jan 1899")[:3], parse_date("1870:1:16:0")[:3]
    ((1899, 1, 1), (1870, 1, 16))
    """
    plain = " ".join(text.split())
    forms = _compiled(_TERSE_FORMS + _FORMS, _TERSE_CLOCK) + _compiled(_FORMS, _CLOCK)
    for match in filter(None, (form.fullmatch(plain) for form in forms)):
        parts = match.groupdict()
        date = _date(parts)
        if date is None or date.months_averaged or date.month > 12 or date.day > 31:
            continue
        hour, minute, second = _clock(parts)
        # With the year last, only a day that equals its month is the same in every country.
        has_one_meaning = not date.either_way or date.day == date.month
        if has_one_meaning and hour <= 24 and minute < 60 and second <= 60:
            # Some files write month 0 and day 0 for "the start of the year".
            return date._replace(month=max(date.month, 1), day=max(date.day, 1))
    raise ValueError(f"{text!r} is not a date in a form that has one meaning, such as 1950-01-31")


def _date(parts: dict[str, str]) -> Date | None:
    name = str(3 * int(parts["q"]) - 2) if "q" in parts else parts["m"] or "1"
    month = (int(name), 0) if name.isdecimal() else read_month(name)
    if month is None:
        return None
    second, zone = 0.0, 0
    if parts.get("H"):
        hour, minute, second = _clock(parts)
        second += hour * 3600 + minute * 60
        if sign := parts.get("sign"):
            minutes = int(parts["zone_H"]) * 60 + int(parts["zone_M"] or 0)
            zone = minutes * (-60 if sign == "-" else 60)
    day = int(parts.get("d") or 1)
    return Date(int(parts["y"]), month[0], day, second, zone, "either" in parts, month[1])


def _clock(parts: dict[str, str]) -> tuple[int, int, float]:
    hour = int(parts.get("H") or 0)
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return hour, int(parts.get("M") or 0), float(parts.get("S") or 0)
