"""Work out which columns tell the time, and date the rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.numbers import to_number
from xret.io.tables.rows import Table
from xret.io.tables.spelling import read_date, read_month, read_year, role_of
from xret.time import dates

_LIMITS = {"month": 12, "day": 31, "day of year": 366, "hour": 24, "minute": 59}


@dataclass
class Timing:
    """The time of each row, and the columns that it was read from."""

    time: NDArray[Any]
    used: set[int]
    months_averaged: int = 0
    attrs: dict[str, str] = field(default_factory=dict)
    years: NDArray[Any] | None = None  # set if a whole year is all that a row says


def read_time(
    table: Table, columns: list[list[str]], names: Sequence[str], dayfirst: bool | None
) -> Timing:
    """Date the rows. `names` holds each column's name, or "" where there is none."""
    _, at, kind = table.shape
    if kind == "date":
        return _from_dates(table, columns, names, dayfirst)
    if kind == "year" and at >= 2 and not any(names) and _are_days(columns[at - 2 : at]):
        joined = ["/".join(row) for row in zip(*columns[at - 2 : at + 1], strict=True)]
        timing = _from_dates(table, [*columns[:at], joined, *columns[at + 1 :]], names, dayfirst)
        timing.used |= {at - 2, at - 1}
        return timing
    if kind == "number":
        return _from_numbers(table, columns[at], names[at])
    years = np.array([read_year(cell) for cell in columns[at]], dtype=float)
    if (years % 1).any():
        return _from_decimal_years(table, columns[at], years)
    return _from_parts(table, columns, names, years.astype("int64"))


def _are_days(columns: list[list[str]]) -> bool:
    return all(cell.isdecimal() and _part(cell, "day") for cells in columns for cell in set(cells))


def tells_time(name: str, cells: list[str]) -> bool:
    """Whether a column repeats a part of the date. A "day" of 10.5 is a temperature."""
    role = role_of(name) if len(name) > 1 else None
    if role in _LIMITS:
        return _is_part(cells, role)
    numbers = np.array([to_number(cell, ".") for cell in cells[:200] if role], dtype=float)
    steps = np.diff(numbers.clip(-1e100, 1e100))
    return role is not None and not ((steps > 0).any() and (steps < 0).any())


def _is_part(cells: list[str], role: str) -> bool:
    return all(_part(cell, role) is not None for cell in set(cells))


def _from_numbers(table: Table, cells: list[str], name: str) -> Timing:
    time = np.array([to_number(c, "," if "," in c else ".") for c in cells], dtype=float)
    # Spreadsheets count days from 1900, so that 1928 to 2100 are these numbers.
    is_serial = time.min() > 10_000 and time.max() < 73_000 and name.lower() in ("time", "week")
    if (
        is_serial
        or name.lower().startswith(("dat", "fecha", "yyyy"))
        or not np.isfinite(time).all()
    ):
        raise XretError(
            f"{cells[0]!r} on line {table.numbers[0]} is not a date. If it is a spreadsheet's day "
            "number, format the column as dates, such as 1950-01-31, and save it again. For a "
            "plain number, head the column 't'."
        )
    unit = re.search(r"[(\[](\w+)[)\]]", name)
    return Timing(time, {table.shape.column}, attrs={"units": unit[1]} if unit else {})


def _from_decimal_years(table: Table, cells: list[str], years: NDArray[Any]) -> Timing:
    used = {table.shape.column}
    hundredths = np.round(years % 1 * 100, 6)
    if np.isin(hundredths, np.arange(1, 13)).all() and len(set(hundredths)) > 2:
        note = f"{cells[0]} read as year.month"
        return Timing(dates.from_fields(years // 1, hundredths), used, 0, {"xret_inferred": note})
    time = dates.from_decimal_years(years)
    if time is None:
        return Timing(years, used, attrs={"units": "year"})
    return Timing(time, used, attrs={"xret_inferred": "decimal years read as calendar periods"})


def _from_dates(
    table: Table, columns: list[list[str]], names: Sequence[str], dayfirst: bool | None
) -> Timing:
    at = table.shape.column
    cells, used = columns[at], {at}
    if at + 1 < len(columns) and re.fullmatch(r"\d\d?:\d\d(:\d\d)?", columns[at + 1][0]):
        cells = [f"{day} {clock}" for day, clock in zip(cells, columns[at + 1], strict=True)]
        used.add(at + 1)
    parsed = [read_date(cell) for cell in cells]
    if None in parsed:
        raise _not_a_date(table, cells, parsed.index(None))
    year, month, day, second, zone, either_way, averaged = np.array(parsed, dtype="int64").T
    attrs = {}
    if either_way.any():
        either_way = either_way.astype(bool)
        if dayfirst is None:
            dayfirst = _is_day_first(table, cells, month * either_way, day * either_way)
            attrs["xret_inferred"] = f"dates read with the {'day' if dayfirst else 'month'} first"
        if dayfirst:
            month, day = np.where(either_way, [day, month], [month, day])
    hours = next((i for i, name in enumerate(names) if role_of(name) == "hour"), None)
    if hours is not None and len(set(cells)) < len(cells):
        second = second + 3600 * _whole(table, columns[hours], "hour")
        used.add(hours)
    # Days keep their local date; shorter steps are regular only in UTC.
    if zone.any() and len(set(second)) > 1:
        second = second - zone
        attrs["xret_inferred"] = "times converted to UTC"
    return Timing(_build(table, cells, year, month, day, second), used, averaged.max(), attrs)


def _is_day_first(
    table: Table, cells: list[str], first: NDArray[Any], second: NDArray[Any]
) -> bool:
    if first.max() > 12 or second.max() > 12 or (first == second).all():
        return bool(first.max() > 12)
    row = int(np.argmax(first != second))
    raise XretError(
        f"dates such as {cells[row]!r} on line {table.numbers[row]} can be read two ways. Pass "
        "dayfirst=True (--dayfirst) if the day comes first, or dayfirst=False if the month does."
    )


def _from_parts(
    table: Table, columns: list[list[str]], names: Sequence[str], year: NDArray[Any]
) -> Timing:
    """Add month, day, hour and minute columns for as long as they are named or needed."""
    at = table.shape.column
    parts: dict[str, NDArray[Any]] = {}
    used, averaged, latest = [at], 0, at
    roles = [role_of(name) for name in names]
    order = ["month", "day", "hour", "minute"]
    if "month" not in roles and {"day", "day of year"} & set(roles):
        order = ["day of year", "hour", "minute"]
        roles = ["day of year" if role == "day" else role for role in roles]
    for role in order:
        repeats = np.unique(np.array([year, *parts.values()]), axis=1).shape[1] < len(year)
        named = [i for i, r in enumerate(roles) if r == role]
        # Unless the date needs it, h may be a depth and mm the rain.
        named = [i for i in named if repeats or tells_time(names[i], columns[i])]
        beside = [i for i in (latest + 1, min(used) - 1) if 0 <= i < len(columns) and i not in used]
        fitting = [
            i for i in beside if _fits(columns[i], names[i], role, repeats) and i + 1 < len(columns)
        ]
        if not named and not fitting:
            break
        latest = (named or fitting)[0]
        used.append(latest)
        parts[role] = _whole(table, columns[latest], role)
        if role == "month" and (label := read_month(columns[latest][0])):
            averaged = label[1]
    cells = [" ".join(row) for row in zip(*(columns[i] for i in sorted(used)), strict=True)]
    second = parts.get("hour", 0 * year) * 3600 + parts.get("minute", 0) * 60
    month, day = (parts.get(role, np.ones_like(year)) for role in ("month", "day"))
    _check_calendar_years(table, year, month)
    if "day of year" in parts:
        too_late = parts["day of year"] > 337 + dates.days_in_month(year, 2)
        if too_late.any():
            raise _not_a_date(table, cells, int(too_late.argmax()))
        time = dates.from_fields(year, 1, 1, second + (parts["day of year"] - 1) * 86400)
    else:
        time = _build(table, cells, year, month, day, second)
    return Timing(time, set(used), averaged, years=None if parts else year)


def _fits(cells: list[str], name: str, role: str, needed: bool) -> bool:
    """Whether a column with no telling name is this part of the date, but for typing errors."""
    if role == "month" and all(map(read_month, cells[:50])):
        return True
    counts = [_part(cell, role) for cell in cells[:2000]]
    distinct = set(counts) - {None}
    if not needed:
        # Monthly rows may carry the same day throughout.
        return role == "day" and not name and len(set(cells)) == 1 and _are_days([cells])
    # Quarters, weeks and members count from 1 too, but do not stop at 12.
    if name or (role == "month" and distinct == {1, 2, 3, 4} and len(cells) > 4):
        return set(counts) == set(range(1, _LIMITS[role] + 1))
    return len(distinct) > 1 and counts.count(None) <= max(1, 0.05 * len(counts))


def _check_calendar_years(table: Table, year: NDArray[Any], month: NDArray[Any]) -> None:
    """Refuse water years and the like, in which January follows December under one number."""
    steps = np.diff(month)
    wraps = (np.diff(year) == 0) & (steps < 0)
    strides = set(steps % 12) - {0}
    if wraps.any() and len(strides) == 1 and strides.pop() <= 3 and (np.diff(year) >= 0).all():
        raise XretError(
            f"on line {table.numbers[int(wraps.argmax()) + 1]} the months start over but the year "
            "does not, so it is open which calendar year they belong to. Give each row its "
            "calendar year; that of DJF is its January's."
        )


def _part(cell: str, role: str) -> int | None:
    if match := re.fullmatch(r"(\d{1,3})(?:\.0*)?\**", cell, re.ASCII):
        low = 0 if role in ("hour", "minute") else 1
        return int(match[1]) if low <= int(match[1]) <= _LIMITS[role] else None
    label = read_month(cell) if role == "month" else None
    return label[0] if label else None


def _whole(table: Table, cells: list[str], role: str) -> NDArray[Any]:
    known = {cell: _part(cell, role) for cell in set(cells)}
    counts = [known[cell] for cell in cells]
    if None in counts:
        row = counts.index(None)
        raise XretError(
            f"{cells[row][:20]!r} on line {table.numbers[row]} is no {role}. Correct it, or put # "
            "before the line."
        )
    return np.array(counts, dtype="int64")


def _build(
    table: Table,
    cells: list[str],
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
        raise _not_a_date(table, cells, int(wrong.argmax()))
    return dates.from_fields(year, month, day, second, calendar)


def _not_a_date(table: Table, cells: list[str], row: int) -> XretError:
    return XretError(
        f"{cells[row][:40]!r} on line {table.numbers[row]} is not a date. Correct it, or check "
        "dayfirst= if the day and the month are the other way round."
    )
