"""How tables spell years, months, seasons and dates."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from xret.io.tables.spelling.numbers import VALUE_MARKS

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
_TIME = (
    r"(?:(?:T|,? +(?=\d\d?:)|_)(?P<H>\d\d?)(?::?(?P<M>\d\d)(?::?(?P<S>\d\d)(?:\.\d{1,9})?)?)?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|GMT|(?P<zone>[+-]\d\d(?::?\d\d)?))?)?"
)
_FORMS = [
    re.compile(form.replace("WORD", MONTH_WORD), re.IGNORECASE)
    for form in (
        r"(?P<y>\d{4})(?P<by>[-/.])(?P<m>\d\d?)(?P=by)(?P<d>\d\d?)" + _TIME,
        r"(?P<y>\d{4}):(?P<m>\d\d?):(?P<d>\d\d?)"
        r"(?:[: ](?P<H>\d\d?)(?::(?P<M>\d\d?)(?::(?P<S>\d\d?))?)?)?",
        r"(?P<y>\d{4})(?:[-/_:]|-?M)(?P<m>0?[1-9]|1[012])",
        r"(?P<y>[12]\d{3})(?P<m>0[1-9]|1[012])",
        r"(?P<y>[12]\d{3})(?P<m>0[1-9]|1[012])(?P<d>[0-3]\d)" + _TIME.replace("|_)", "|_|)", 1),
        r"(?P<m>\d\d?)(?P<either>[-/.]) ?(?P<d>\d\d?)(?P=either) ?(?P<y>\d{4})" + _TIME,
        r"(?P<m>0?[1-9]|1[012])[-/](?P<y>\d{4})",
        r"(?P<m>0[1-9]|1[012])\.(?P<y>[12]\d{3})",
        r"(?:(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?)?(?P<m>WORD)[-/, ]{0,2}(?P<y>\d{4})" + _TIME,
        r"(?P<m>WORD) (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{4})" + _TIME,
        r"(?P<y>\d{4})[-/ ]?(?P<m>WORD)(?:[-/ ](?P<d>\d\d?))?",
        r"(?P<y>\d{4})[- ]?Q(?P<q>[1-4])",
        r"(?P<y>\d{4})年 ?(?P<m>\d\d?)月(?: ?(?P<d>\d\d?)日)?",
    )
]
SHORT_YEAR = re.compile(rf"\d\d?([-/.])\d\d?\1\d\d|(?:\d\d?[- ])?{MONTH_WORD}-\d\d")


class Date(NamedTuple):
    """A date's fields. If `either_way`, `month` and `day` are only the first and second number."""

    year: int
    month: int
    day: int
    second: int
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
    for form in _FORMS:
        if match := form.fullmatch(field):
            return _date(match.groupdict())
    return None


def _date(parts: dict[str, str]) -> Date | None:
    name = str(3 * int(parts["q"]) - 2) if "q" in parts else parts["m"]
    month = (int(name), 0) if name.isdecimal() else read_month(name)
    if month is None:
        return None
    second = zone = 0
    if parts.get("H"):
        hour = int(parts["H"])
        if parts.get("half"):
            hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
        second = hour * 3600 + int(parts["M"] or 0) * 60 + int(parts["S"] or 0)
        if offset := parts.get("zone"):
            minutes = int(offset[1:3]) * 60 + int(offset[3:].lstrip(":") or 0)
            zone = minutes * (-60 if offset[0] == "-" else 60)
    day = int(parts.get("d") or 1)
    return Date(int(parts["y"]), month[0], day, second, zone, "either" in parts, month[1])
