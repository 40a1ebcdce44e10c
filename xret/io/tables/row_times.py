"""Give each row its time: a date from one column or several, an age, or a plain number."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.options import TableOptions
from xret.io.tables.parsing.remarks import Remarks
from xret.io.tables.parsing.rows import Table
from xret.io.tables.spelling.headings import age_units, as_given, is_depth, role_of, split_units
from xret.io.tables.spelling.numbers import find_decimal, roughly, to_numbers
from xret.time import dates
from xret.time.ages import read_age
from xret.time.grammar import read_date, read_month, read_year

_LIMITS = {"month": 12, "day": 31, "day of year": 366, "hour": 24, "minute": 59}
_SPEAKS_OF_AGES = re.compile(
    r"\b(?:years?|yrs?|ka|kyrs?|cal)[\W_]{0,3}(?:B\.?P\b|b2k|ago\b|before (?:present|1950))", re.I
)
_DURATION = re.compile(r"(?<![a-z])[km]yrs?\b", re.IGNORECASE)
_YEAR = re.compile(r"year|yr", re.IGNORECASE)
_SPEAKS_OF_YEARS = re.compile(r"(?<![A-Za-z])(?:A\.?D|C\.?E)(?![A-Za-z])")


@dataclass
class RowTimes:
    """The time of each row, and the columns that it was read from."""

    time: NDArray[Any]
    used: set[int]
    months_averaged: int = 0
    attrs: dict[str, str] = field(default_factory=dict)
    years: NDArray[Any] | None = None  # set if a whole year is all that a row says


def read_times(
    table: Table,
    columns: list[list[str]],
    names: list[str],
    pivots: list[int],
    options: TableOptions,
    remarks: Remarks,
) -> RowTimes:
    """Date the rows. `names` are the columns' headings, and `pivots` label a long table's rows."""
    _, at, kind, _ = table.layout
    if kind == "date":
        return _from_dates(table, columns, names, options.dayfirst)
    if kind == "year" and at >= 2 and not any(names) and _are_days(columns[at - 2 : at]):
        joined = ["/".join(row) for row in zip(*columns[at - 2 : at + 1], strict=True)]
        columns = [*columns[:at], joined, *columns[at + 1 :]]
        times = _from_dates(table, columns, names, options.dayfirst)
        times.used |= {at - 2, at - 1}
        return times
    heading = as_given(names[at], options.time)
    years = np.array([read_year(entry) for entry in columns[at]], dtype=float)
    if role_of(heading) == "age":
        times = _from_ages(_numbers(table, columns, options), at, heading)
        if options.time is None:
            _check_only_age(times, columns, names)
        return times
    is_plain = kind == "number" and (role_of(heading) != "year" or np.isnan(years).any())
    years = years if is_plain else _with_century(years, columns[at], heading, at)
    if is_plain:
        times = _from_numbers(table, _numbers(table, columns, options), heading)
    elif (years % 1).any():
        times = _from_decimal_years(table, columns[at], years)
    else:
        times = _from_parts(table, columns, names, years.astype("int64"), pivots)
    if heading == names[at] and len(times.used) == 1:
        _check_forwards(table, heading, options.time is not None, remarks)
    return times


def _with_century(years: NDArray[Any], entries: list[str], heading: str, at: int) -> NDArray[Any]:
    """Complete years such as 94, or ask how. A model's years pass, which count on from 0 or 1."""
    name, units = split_units(heading)
    is_short = np.array([bool(re.match(r"\d\d?(?!\d)", entry)) for entry in entries])
    if first := re.fullmatch(r"century from (\d{1,4})", units):
        return np.where(is_short, int(first[1]) + (years - int(first[1])) % 100, years)
    rises = np.diff(np.unique(years))
    lowest = entries[years.argmin()]
    is_count = years.min() < 2 and not re.match(r"0\d", lowest) and rises.max(initial=0) <= 10
    is_mixed = is_short.any() and rises.max(initial=0) > 1800  # 98 and then 1999
    is_open = is_short.all() and (not is_count or name.lower() == "yy")
    if (is_open or is_mixed) and not _SPEAKS_OF_YEARS.search(heading):
        wanted = f"{name or at + 1} [century from"
        raise XretError(
            f"years such as {entries[is_short.argmax()]!r} leave the century open. If they lie in "
            f"1950 to 2049, pass time='{wanted} 1950]'. If they are whole as they stand, as in a "
            f"model's run, pass time='{wanted} 0]'."
        )
    return years


def _check_forwards(table: Table, heading: str, is_named: bool, remarks: Remarks) -> None:
    """Ask where the numbers may be ages after all, since that would reverse every link."""
    name = split_units(heading)[0] or table.layout.column + 1
    cure = (
        f"If larger is older, pass time='{name} [age]', or with units time='{name} [years BP]'. "
        f"If larger is later, pass time='{name} [CE]', or any other units."
    )
    text = "\n".join(line[:500] for line in table.above[-500:])
    said = _SPEAKS_OF_AGES.search(text)
    if not said and not heading:
        said = re.search(r"\bages?\b", "\n".join(text.splitlines()[-3:]), re.IGNORECASE)
    if is_depth(heading):
        raise XretError(f"{heading!r} is a depth, and a core is older further down. {cure}")
    if said and not _SPEAKS_OF_YEARS.search(f"{text} {heading}"):
        raise XretError(f"its header speaks of {said[0]!r}, so the times may be ages. {cure}")
    is_unknown = heading and not is_named and table.layout.width < 13 and not _YEAR.search(heading)
    if (is_unknown and not role_of(heading)) or _DURATION.search(heading):
        remarks.warnings.append(f"the times in {heading!r} were read as counting forwards. {cure}")


def _check_only_age(times: RowTimes, columns: list[list[str]], names: list[str]) -> None:
    """Ask which to take of ages that differ by more than their origin, as those of ice and gas."""
    (at,) = times.used
    for i, name in enumerate(names):
        if i != at and role_of(name) == "age" and age_units(name) in ("", age_units(names[at])):
            offset = roughly(columns[i]) - times.time
            offset = offset[~np.isnan(offset)]
            is_near = offset.size and np.median(abs(offset)) < np.median(abs(times.time)) / 2
            if is_near and np.ptp(offset) > 1e-9 * abs(times.time).max():
                raise XretError(
                    f"it has two ages, {names[at]!r} and {name!r}. Choose one, as in "
                    f"time={name!r} (--time)."
                )


def _are_days(columns: list[list[str]]) -> bool:
    return all(
        entry.isdecimal() and _part(entry, "day") for entries in columns for entry in set(entries)
    )


def is_part_of_date(name: str, entries: list[str]) -> bool:
    """Whether a column holds the month, the day or the like. A "day" of 10.5 is a temperature."""
    role = role_of(name) if len(name) > 1 else None
    if role == "day of year":
        return True  # even with a fraction
    return role in _LIMITS and all(_part(entry, str(role)) is not None for entry in set(entries))


def _from_ages(ages: NDArray[Any], at: int, heading: str) -> RowTimes:
    attrs = {"long_name": heading}
    if units := age_units(heading):
        attrs["units"] = units
    if read_age("time", attrs) is None:  # the verbs know an age by these attributes alone
        attrs["long_name"] = f"age ({heading})"
    return RowTimes(ages, {at}, attrs=attrs)


def _from_numbers(table: Table, time: NDArray[Any], heading: str) -> RowTimes:
    name = heading.lower()
    # Spreadsheets count days from 1900, so that 1928 to 2100 are these numbers.
    is_serial = time.min() > 10_000 and time.max() < 73_000 and name in ("time", "week")
    is_mangled = name != "t" and all(read_date(f"{number:.0f}") for number in time[:50])
    if is_serial or is_mangled or name.startswith(("dat", "fecha", "yyyy")):
        first = table.rows[0][table.layout.column]
        raise XretError(
            f"{first!r} on line {table.line_numbers[0]} is not a date. "
            "If it is a spreadsheet's day number, format the column as dates, such as 1950-01-31, "
            "and save it again. For a plain number, head the column 't'."
        )
    units = split_units(heading)[1]
    return RowTimes(time, {table.layout.column}, attrs={"units": units} if units else {})


def _numbers(table: Table, columns: list[list[str]], options: TableOptions) -> NDArray[Any]:
    """Read the times as numbers. The other columns may show whether "1,250" is over a thousand."""
    entries = columns[table.layout.column]
    decimal = options.decimal or find_decimal([entries, *columns], table.layout.separator)
    time = to_numbers(entries, table.line_numbers, decimal, ())
    if (wrong := ~(abs(time) < 1e100)).any():
        raise _not_a_date(table, entries, int(wrong.argmax()))
    return time


def _from_decimal_years(table: Table, entries: list[str], years: NDArray[Any]) -> RowTimes:
    used = {table.layout.column}
    hundredths = np.round(years % 1 * 100, 6)
    if np.isin(hundredths, np.arange(1, 13)).all() and len(set(hundredths)) > 2:
        note = f"{entries[0]} read as year.month"
        return RowTimes(dates.from_fields(years // 1, hundredths), used, 0, {"xret_inferred": note})
    time = dates.from_decimal_years(years)
    if time is None:
        return RowTimes(years, used, attrs={"units": "year"})
    return RowTimes(time, used, attrs={"xret_inferred": "decimal years read as calendar periods"})


def _from_dates(
    table: Table, columns: list[list[str]], names: list[str], dayfirst: bool | None
) -> RowTimes:
    at = table.layout.column
    entries, used = columns[at], {at}
    if at + 1 < len(columns) and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", columns[at + 1][0]):
        entries = [f"{day} {clock}" for day, clock in zip(entries, columns[at + 1], strict=True)]
        used.add(at + 1)
    parsed = [read_date(entry) for entry in entries]
    if None in parsed:
        raise _not_a_date(table, entries, parsed.index(None))
    year, month, day, second, zone, either_way, averaged = np.array(parsed, dtype="int64").T
    attrs = {}
    if either_way.any():
        either_way = either_way.astype(bool)
        if dayfirst is None:
            dayfirst = _is_day_first(table, entries, month * either_way, day * either_way)
            attrs["xret_inferred"] = f"dates read with the {'day' if dayfirst else 'month'} first"
        if dayfirst:
            month, day = np.where(either_way, [day, month], [month, day])
    hours = next((i for i, name in enumerate(names) if role_of(name) == "hour"), None)
    if hours is not None and len(set(entries)) < len(entries):
        second = second + 60 * np.round(60 * _parts(table, columns[hours], "hour"))
        used.add(hours)
    # Days keep their local date; shorter steps are regular only in UTC.
    if zone.any() and len(set(second)) > 1:
        second = second - zone
        attrs["xret_inferred"] = "times converted to UTC"
    return RowTimes(_build(table, entries, year, month, day, second), used, averaged.max(), attrs)


def _is_day_first(
    table: Table, entries: list[str], first: NDArray[Any], second: NDArray[Any]
) -> bool:
    if first.max() > 12 or second.max() > 12 or (first == second).all():
        return bool(first.max() > 12)
    row = int(np.argmax(first != second))
    raise XretError(
        f"dates such as {entries[row]!r} on line {table.line_numbers[row]} can be read two ways. "
        "Pass dayfirst=True (--dayfirst) if the day comes first, or dayfirst=False if the month "
        "does."
    )


def _from_parts(
    table: Table, columns: list[list[str]], names: list[str], year: NDArray[Any], pivots: list[int]
) -> RowTimes:
    """Add month, day, hour and minute columns for as long as they are named or needed."""
    at = table.layout.column
    parts: dict[str, NDArray[Any]] = {}
    used, averaged, latest = [at], 0, at
    roles = [role_of(name) for name in names]
    order = ["month", "day", "hour", "minute"]
    if "month" not in roles and {"day", "day of year"} & set(roles):
        order = ["day of year", "hour", "minute"]
        roles = ["day of year" if role == "day" else role for role in roles]
    rows = pd.DataFrame({"year": year} | {str(i): columns[i] for i in pivots})
    for role in order:
        repeats = bool(rows.assign(**parts).duplicated().any())
        named = [i for i, r in enumerate(roles) if r == role and i not in pivots]
        # Unless the date needs it, h may be a depth and mm the rain.
        named = [i for i in named if repeats or is_part_of_date(names[i], columns[i])]
        if role == "minute" and "mm" in (name.lower() for name in names[latest + 1 : latest + 2]):
            named += [latest + 1] * (repeats or "MM" in names[:latest])  # YY MM DD hh mm
        beside = [i for i in (latest + 1, min(used) - 1) if 0 <= i < len(columns) - 1]
        beside = [i for i in beside if i not in (*used, *pivots)]
        fitting = [i for i in beside if _fits(columns[i], names[i], role, repeats)]
        if not named and not fitting:
            break
        latest = (named or fitting)[0]
        used.append(latest)
        parts[role] = _parts(table, columns[latest], role)
        if role == "month" and (label := read_month(columns[latest][0])):
            averaged = label[1]
    entries = [" ".join(row) for row in zip(*(columns[i] for i in sorted(used)), strict=True)]
    second = np.round(parts.get("hour", 0 * year) * 60 + parts.get("minute", 0)) * 60
    month, day = (parts.get(role, np.ones_like(year)) for role in ("month", "day"))
    if not pivots and not rows.assign(**parts).duplicated().any():  # or a station starts over
        _check_calendar_years(table, year, month)
    if "day of year" in parts:
        too_late = parts["day of year"] > 337 + dates.days_in_month(year, 2)
        if too_late.any():
            raise _not_a_date(table, entries, int(too_late.argmax()))
        time = dates.from_fields(year, 1, 1, second + (parts["day of year"] - 1) * 86400)
    else:
        time = _build(table, entries, year, month, day, second)
    return RowTimes(time, set(used), averaged, years=None if parts else year)


def _fits(entries: list[str], name: str, role: str, needed: bool) -> bool:
    """Whether a column with no telling name is this part of the date, but for typing errors."""
    if role == "month" and all(map(read_month, entries[:50])):
        return True
    counts = [_part(entry, role) for entry in entries[:2000]]
    distinct = set(counts) - {None}
    if not needed:
        # Monthly rows may carry the same day throughout.
        return role == "day" and not name and len(set(entries)) == 1 and _are_days([entries])
    # Quarters, weeks and members count from 1 too, but do not stop at 12.
    if name or (role == "month" and distinct == {1, 2, 3, 4} and len(entries) > 4):
        return set(counts) == set(range(1, _LIMITS[role] + 1))
    return len(distinct) > 1 and counts.count(None) <= max(1, 0.05 * len(counts))


def _check_calendar_years(table: Table, year: NDArray[Any], month: NDArray[Any]) -> None:
    """Refuse water years and the like, in which January follows December under one number."""
    steps = np.diff(month)
    wraps = (np.diff(year) == 0) & (steps < 0)
    strides = set(steps % 12) - {0}
    if wraps.any() and len(strides) == 1 and strides.pop() <= 3 and (np.diff(year) >= 0).all():
        raise XretError(
            f"on line {table.line_numbers[int(wraps.argmax()) + 1]} the months start over but "
            "the year does not, so it is open which calendar year they belong to. Give each row "
            "its calendar year; that of DJF is its January's."
        )


def _part(entry: str, role: str) -> float | None:
    if role == "hour" and re.fullmatch(r"([01]?\d|2[0-3])[.,](5|25|75)0*", entry):
        return float(entry.replace(",", "."))  # as flux towers count half hours
    if match := re.fullmatch(r"(\d{1,3})(?:\.0*)?\**", entry, re.ASCII):
        low = 0 if role in ("hour", "minute") else 1
        return int(match[1]) if low <= int(match[1]) <= _LIMITS[role] else None
    label = read_month(entry) if role == "month" else None
    return label[0] if label else None


def _parts(table: Table, entries: list[str], role: str) -> NDArray[Any]:
    known = {entry: _part(entry, role) for entry in set(entries)}
    counts = [known[entry] for entry in entries]
    if None in counts:
        row = counts.index(None)
        raise XretError(
            f"{entries[row][:20]!r} on line {table.line_numbers[row]} is no {role}. Correct it, or "
            "put # before the line."
        )
    return np.array(counts)


def _build(
    table: Table,
    entries: list[str],
    year: NDArray[Any],
    month: NDArray[Any],
    day: NDArray[Any],
    second: NDArray[Any],
) -> NDArray[Any]:
    wrong = (month < 1) | (month > 12) | (day < 1) | (np.abs(second) > 2 * 86400)
    if not wrong.any():
        # Model output has 30 February, and then never a 31st.
        is_360 = day.max() == 30 and ((month == 2) & (day == 30)).any() and (month == 3).any()
        calendar = "360_day" if is_360 else dates.GREGORIAN
        wrong = day > dates.days_in_month(year, month, calendar)
    if wrong.any():
        raise _not_a_date(table, entries, int(wrong.argmax()))
    return dates.from_fields(year, month, day, second, calendar)


def _not_a_date(table: Table, entries: list[str], row: int) -> XretError:
    return XretError(
        f"{entries[row][:40]!r} on line {table.line_numbers[row]} is not a date. Correct it, or "
        "check dayfirst= if the day and the month are the other way round."
    )
