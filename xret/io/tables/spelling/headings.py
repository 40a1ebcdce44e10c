"""What a column's heading says that it holds: a part of the date, an age, a place, a flag."""

import re
from collections.abc import Sequence
from functools import lru_cache

from xret.time.grammar import without_accents

_ROLES = {
    "year": r"y|yy|yyyy|yrs?|years?|jahr|jaar|annee|ano|anno"
    r"|((age|year|yr|time)s?( \w+)? ?)(ad|ce|a d|c e|ad ce)|.+ century from \d{1,4}",
    "month": r"m|mm|mo|mn|mon|mnth|mth|months?|monat|maand|mois|mes|mese|seas|season",
    "day": r"d|dd|dy|da|day|tag|dag|jour|dia|giorno",
    "day of year": r"doy|yday|day ?of ?(the )?year|julian ?day|jday",
    "hour": r"h|hh|hr|hour",
    "minute": r"minutes?",
    "date": r"t|step|week|period|datum|fecha|yyyy ?mm ?(dd)?|year ?month"
    r"|(dec(imal)?|frac) ?(year|date)|year ?(frac|dec)\w*"
    r"|(valid ?)?(date ?time|time ?stamp|date|time)( utc| start)?",
}
_ROLE_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
_WITH_UNITS = re.compile(r"(.{0,100}?) ?[(\[]([^()\[\]]{1,40})[)\]]")
# Brackets, signs and exponents mark units, and these are the common ones that have none.
_UNITS = re.compile(
    r"[(\[].*[)\]]|.*([°%‰µμ/^²³]|[a-z]-[123]\b).*|-+|1|deg.*|[kcm]?m[23]?|[hk]?pa|mb(ar)?|pp[mbt]v?"
    r"|[kcfw]|sv|psu|dbar|kn(ots)?|k?g|gt|in(ch(es)?)?|ft|days|hours|percent|per ?mil|count|none"
    r"|(cal )?(years?|yrs?|k?a|kyr|ma)? ?(bp|b2k|ad|ce|bce?)|ka|kyr|ma",
    re.IGNORECASE,
)

# The patterns below are matched against a heading's `words`.
_SPAN = r"(?:age|cal|years?|yrs?|[ay]|k(?:a|yrs?|y)|m(?:a|yrs?))"
_ORIGINS = {
    "b2k": re.compile(rf"\b{_SPAN}*b2k\b|\bbefore (ad )?2000\b"),
    "BP": re.compile(
        rf"\b{_SPAN}*(bp|b p|b1950)\b|\bbefore (the |ad )?(present|1950)\b|\w ago\b|\b[km]ya\b"
    ),
    "before": re.compile(r"\bbefore (ad )?\d{4}\b"),
    "BC": re.compile(r"\b(age|years?|yrs?) (bce?|b c)\b(?! (ad|ce))"),
}
_SCALES = {
    "ka": re.compile(r"\b(age|cal)*k(a|yrs?|ya?|years?)(bp|b2k)?\b|\bthousand|\b1000 (y|a\b)"),
    "Ma": re.compile(r"\b(age)?m(a|yrs?|ya?)(bp)?\b|\bmillion"),
}
# Geologists write ka and Ma for "ago", and kyr and Myr for a duration.
_AGE = re.compile(
    rf".*\b(ice|gas|\w*\d)?age(s|{_SPAN}+)?\b.*|alter|edad|((t|time|date|years?|cal) )*[km]a"
)
_CLOCK = re.compile(r".*\b(date|datum|time|timestamp|datetime|m?jd|julian|epoch)\b.*")
_COUNT = re.compile(r"(iso ?)?week( ?(of year|day))?|woy|dow|quarter|pentad|dekad|sec(onds?)?|ss")
_PLACE = re.compile(
    r"((station|site|intake|inlet|sensor|sample|sampling) )?"
    r"(lat|latitude|lon|long|longitude|elev|elevation|alt|altitude|height|depth|level)( c?m)?"
)
_STATION = re.compile(
    r"(station|stations|stn|sta|site|location|city|gauge|buoy) ?(id|name|code|no|nr|number)?"
    r"|id|name|wmo|wban|usaf"
)
_IDENTIFIER = re.compile(r"\w*id|.*\b(id|code|no|nr|number)|unnamed \d+|row|record")
_VARIABLE = re.compile(r"(variable|var|element|parameter|param|datatype|series) ?(id|name|code)?")
_FLAG = re.compile(r".*(\bqc|flags?|\bflg|\battributes)\b.*")
_CODE = re.compile(r"(q|qn|qa|qf) .+|qn|qa|qf|.*\b(qa|qf|qual|qualit\w*|status)\b.*")
_TALLY = re.compile(
    r"(n|no|nr|nb|num|number)( of)? ?(obs\w*|days?|values?|samples?|stations?|valid|miss\w*)|count"
)


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """Reduce a heading to plain words: "GasAge_calBP" becomes "gas age cal bp"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", without_accents(heading[:100]))
    return " ".join(re.findall(r"[a-z0-9]+", spaced.lower()))


def split_units(heading: str) -> tuple[str, str]:
    """Part "Age (ka BP)" into its name and its units, which may be empty."""
    match = _WITH_UNITS.fullmatch(heading)
    return (match[1], match[2]) if match else (heading, "")


def as_given(heading: str, time: str | int | None) -> str:
    """Give the time's heading the units that the user wrote in ``time="Year [years BP]"``."""
    units = split_units(str(time))[1]
    if not units or words(str(time)) == words(heading):
        return heading
    return f"{split_units(heading)[0] or 'time'} [{units}]"


def are_units(line: Sequence[str]) -> bool:
    """Whether a line of a header gives units: at least half of those entries that name no time."""
    entries = [entry for entry in line if entry]
    entries = [entry for entry in entries if len(entry) < 3 or not role_of(entry)] or entries
    # "wind(m/s)" is a name that has units.
    bare = [entry.split("(")[0].strip() or entry for entry in entries]
    found = [all(map(_UNITS.fullmatch, pair)) for pair in zip(entries, bare, strict=True)]
    return 2 * sum(found) >= len(entries) > 0


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    """Say how a column tells the time: as an "age", a "date", or a part such as the "month"."""
    text = words(heading)
    if any(origin.search(text) for origin in _ORIGINS.values()):
        return "age"
    if role := next((role for role, form in _ROLE_PATTERNS.items() if form.fullmatch(text)), None):
        return role
    if _AGE.fullmatch(text) and not re.fullmatch(r"(T.)?MA", heading):  # a moving average
        return "age"
    # "Time (s)" is a time, but "T (K)" is a temperature.
    name = words(split_units(heading)[0])
    return role_of(name) if name != text and len(name) > 3 else None


def age_units(heading: str) -> str:
    """Spell an age's units in one way, such as "ka BP". Give "" if the heading has none."""
    text = words(heading)
    origin = next((name for name, form in _ORIGINS.items() if form.search(text)), None)
    scale = next((name for name, form in _SCALES.items() if form.search(text)), None)
    if origin == "before":
        origin += re.findall(r"before(?: ad)?( \d{4})", text)[0]
    if origin or scale or re.search(r"\b(years?|yrs?|a)\b", text):
        return f"{scale or 'years'} {origin or 'BP'}"
    return ""


def mentions_time(heading: str) -> bool:
    """As "TIMESTAMP_END" and "time_decimal" do, but "residence time" too."""
    is_time = len(heading) > 1 and role_of(heading) in ("age", "year", "date")
    return is_time or bool(_CLOCK.fullmatch(words(split_units(heading)[0])))


def counts_the_calendar(heading: str) -> bool:
    """As "week" and "second" do, from which no date is built."""
    return bool(_COUNT.fullmatch(words(heading)))


def is_place(heading: str) -> bool:
    return bool(_PLACE.fullmatch(words(split_units(heading)[0])))


def is_depth(heading: str) -> bool:
    return "depth" in words(heading).split()[:2]


def names_stations(heading: str) -> bool:
    return bool(_STATION.fullmatch(words(heading)))


def names_variables(heading: str) -> bool:
    return bool(_VARIABLE.fullmatch(words(heading)))


def may_identify(heading: str) -> bool:
    """As "SOUID" and "Sample no" do, but "humid" and "Sunspot number" too."""
    return names_stations(heading) or bool(_IDENTIFIER.fullmatch(words(split_units(heading)[0])))


def is_flag(heading: str) -> bool:
    return bool(_FLAG.fullmatch(words(heading)))


def may_be_flag(heading: str) -> bool:
    """As "Q_TG" and "Quality" may, but the discharge "Q_obs" too."""
    return bool(_CODE.fullmatch(words(heading)))


def may_be_tally(heading: str) -> bool:
    """As "ndays" and "Number of observations" may, which say how a value was made."""
    return bool(_TALLY.fullmatch(words(heading)))


def is_remark(heading: str) -> bool:
    return bool(re.fullmatch(r"(note|comment|remark)s?", words(heading)))


def hints_at_no_series(heading: str) -> bool:
    """Whether a heading is of a kind that the values may confirm as no series."""
    hints = (mentions_time, counts_the_calendar, is_place, is_depth, may_identify, may_be_flag)
    return any(hint(heading) for hint in hints)


def find_column(wanted: str | int, headings: Sequence[str]) -> int | None:
    """Find a column by its heading, with or without units and capitals, or by its number from 1."""
    text = str(wanted).strip()
    if isinstance(wanted, str) and text:
        bare = [split_units(heading)[0] for heading in headings]
        for spell in (str, str.lower):
            for names in (headings, bare):
                if spell(text) in (spelt := [spell(name) for name in names]):
                    return spelt.index(spell(text))
    return int(text) - 1 if text.isdecimal() and 1 <= int(text) <= len(headings) else None
