"""Find how a file's rows look: what parts their fields, and which column tells the time."""

import re
from collections import Counter
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.parsing.fields import SEPARATORS, WHITESPACE, is_comment, split, split_header
from xret.io.tables.spelling.headings import (
    as_given,
    find_column,
    is_depth,
    is_place,
    role_of,
    split_units,
)
from xret.io.tables.spelling.numbers import BLANK, is_number, roughly
from xret.time.grammar import SHORT_YEAR, read_date, read_month, read_year

_SAMPLE = 200  # lines from the top, and as many from the rest
_LEADING = 8  # the columns among which a date with no heading is sought
_TWO_NUMBERS = re.compile(r"\d\s+-?\d+[.,]?\d*$")
_NUMBER_START = re.compile(r'(?<![^\s,;|"])[-+]?\.?\d')


class NoRowsError(XretError):
    """A file, or one sheet of a workbook, has no row with a time and a number."""


class Layout(NamedTuple):
    """How a file's rows look."""

    separator: str
    column: int  # the one that tells the time, or at least the year
    kind: str  # how that column is spelt: as a "date", a "year" or a plain "number"
    width: int = 0  # the usual number of fields

    def is_dated(self, fields: list[str]) -> bool:
        if len(fields) < max(2, self.column + 1):
            return False
        stamp = fields[self.column]
        if self.kind == "date":
            return read_date(stamp) is not None
        return read_year(stamp) is not None if self.kind == "year" else is_number(stamp)

    def has_values(self, fields: list[str]) -> bool:
        others = fields[: self.column][-14:] + fields[self.column + 1 : self.column + 14]
        if self.separator != WHITESPACE:
            # "1950,0833 0,5" has decimal commas, not three columns.
            if self.separator == "," and _TWO_NUMBERS.search(others[0][:40]):
                return read_date(others[0]) is not None
            return any(is_number(other) or BLANK.fullmatch(other) for other in others)
        if is_number(others[0]) and is_number(others[-1]):
            return True
        # A sentence may begin with a year too: "2015 values are provisional".
        values = sum(bool(is_number(f) or BLANK.fullmatch(f) or read_month(f)) for f in others)
        if not any(map(is_number, others)):
            return values == len(others)
        return values >= len(others) / 2 or values > 2

    def is_row(self, fields: list[str]) -> bool:
        return self.is_dated(fields) and self.has_values(fields)


class _Candidate(NamedTuple):
    layout: Layout
    rows: int
    role: str | None
    varies: bool
    is_plain_date: bool  # as 1950-01 is, while 195001 could be any number


def find_layout(lines: list[str], time: str | int | None) -> Layout:
    """Choose the separator and the column of times under which most lines are rows."""
    filled = [line for line in lines if not is_comment(line)]
    sample = filled[:_SAMPLE] + filled[_SAMPLE :: len(filled) // _SAMPLE + 1]
    sample = [line[:4000] for line in sample]
    headers = _possible_headers(lines)
    best, most = None, 0.0
    for separator in SEPARATORS:
        found = _time_column(sample, headers, separator, time)
        # Any separator beats spaces, which also pad, unless it explains clearly fewer lines.
        if found and found.rows * (0.7 if separator == WHITESPACE else 1) > most:
            best, most = found.layout, found.rows
    # Where the rows leave most lines of numbers unexplained, they were found in prose.
    if best is None or 4 * most < sum(map(_is_mostly_numbers, sample)):
        raise NoRowsError(_why_no_rows(sample, time))
    if best.separator == "\t" and _tabs_only_align(sample, best):
        spaced = _time_column(sample, headers, WHITESPACE, time)
        return spaced.layout if spaced else best
    return best


def _has_numbers(line: str) -> bool:
    return len(_NUMBER_START.findall(line)) > 1 and not is_comment(line)


def _is_mostly_numbers(line: str) -> bool:
    return _has_numbers(line) and sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))


def _possible_headers(lines: list[str]) -> list[str]:
    """Give the lines around each place near the top where numbers begin."""
    top = [line[:4000] for line in lines[:2000] if line.strip()]
    numeric = [False, *map(_has_numbers, top)]
    starts = [i for i in range(len(top)) if numeric[i + 1] and not numeric[i]]
    near = (line for i in [0, *starts] for line in top[max(i - 20, 0) : i + 2])
    return list(dict.fromkeys(near))


def _tabs_only_align(sample: list[str], layout: Layout) -> bool:
    rows = [row for line in sample if layout.is_row(row := split(line, "\t"))]
    filled = Counter(sum(map(bool, row)) for row in rows)
    return len(filled) == 1 and any("" in row[:-1] for row in rows) and len(set(map(len, rows))) > 1


def _time_column(
    sample: list[str], header_lines: list[str], separator: str, time: str | int | None
) -> _Candidate | None:
    rows = [split(line, separator) for line in sample]
    headers = _split_headers(header_lines, separator)
    if time is None:
        promised = {i for names in headers for i, name in enumerate(names[:200]) if _promise(name)}
        columns = {*range(_LEADING), *sorted(promised)[:_LEADING]}
    else:
        columns = _named_columns(time, headers, rows)
    candidates = [
        candidate
        for column in sorted(columns)
        for kind in ("date", "year", "number")
        if (candidate := _judge(Layout(separator, column, kind), rows, headers, time))
    ]
    most = max((candidate.rows for candidate in candidates), default=0)
    good = [candidate for candidate in candidates if candidate.rows >= 0.6 * most]
    if any(candidate.role == "age" for candidate in good):
        # An age beats the one day on which a core was drilled, but not dates that advance.
        good = [c for c in good if c.varies or c.role == "age"]
        if any(c.is_plain_date for c in good):
            good = [c for c in good if c.role != "age" or c.is_plain_date]
    return max(
        good,
        key=lambda c: (bool(c.role), c.layout.kind != "number", bool(c.role) or c.varies),
        default=None,
    )


def _split_headers(lines: list[str], separator: str) -> list[list[str]]:
    """Split the lines that could be headers. Comments count only if no other line names a time."""
    for chosen in ([line for line in lines if not is_comment(line)], lines):
        headers = [
            names
            for line in chosen
            for names in split_header(line, separator)
            if len(names) > 1 and not is_number(names[0]) and not all(map(is_number, names[1:3]))
        ]
        if any(_promise(name) for names in headers for name in names[:200]):
            break
    return headers


def _promise(heading: str) -> str | None:
    """The role of a heading that could date a row. "y" is as likely a variable as a year."""
    role = role_of(heading)
    return role if role in ("age", "year", "date") and heading.lower() != "y" else None


def _named_columns(time: str | int, headers: list[list[str]], rows: list[list[str]]) -> set[int]:
    """Find the column that ``time=`` names, as in "Age" or, with units, "1 [ka BP]"."""
    unnamed = [""] * max(map(len, rows), default=0)
    width = median_low([len(row) for row in rows if any(map(is_number, row))] or [0])
    # Prose may hold the name too, so the line that is as wide as the rows comes first.
    headers = sorted(headers, key=lambda names: abs(len(names) - width))
    for wanted in (time, split_units(str(time))[0]):
        for names in (*headers, unnamed):
            if (column := find_column(wanted, names)) is not None:
                return {column}
    return set()


def _judge(
    layout: Layout, rows: list[list[str]], headers: list[list[str]], time: str | int | None
) -> _Candidate | None:
    """See whether this column, spelt in this way, could be the time."""
    _, column, kind, _ = layout
    dated = [row for row in rows if layout.is_row(row)]
    if not dated:
        return None
    width, stamps = median_low(map(len, dated)), [row[column] for row in dated]
    # "Base period" in a title names no column: a header is about as wide as the rows.
    slack = 0 if kind == "number" else 1
    headings = [h[column] for h in headers if abs(len(h) - width) <= slack and column < len(h)]
    headings = [as_given(heading, time) for heading in headings or [""]]
    roles = set(map(_promise, headings))
    role = next((role for role in ("age", "year", "date") if role in roles), None)
    is_plain_date = kind == "date" and not any(map(is_number, stamps))
    if kind == "number":
        fits = time is not None or (role in ("age", "date") and _is_ordered(roughly(stamps), 0))
    elif role == "age" or (not role and any(is_place(h) or is_depth(h) for h in headings)):
        # Unless a title gave that impression, and the header itself says "date".
        fits = is_plain_date or (kind == "date" and "date" in roles)
    else:
        fits = kind == "date" or role == "year" or _are_years(stamps, role is not None)
    if not fits:
        return None
    varies = len(set(stamps)) > 1
    return _Candidate(layout._replace(width=width), len(stamps), role, varies, is_plain_date)


def _are_years(stamps: list[str], is_headed_time: bool) -> bool:
    """Tell a column of years from one of pressures, where no heading says "year"."""
    years = np.array([read_year(stamp) for stamp in stamps], dtype=float)
    in_era = ((years >= 1000) & (years < 3000)).mean()
    return bool(in_era > 0.9 if is_headed_time else in_era > 0.5 and _is_ordered(years, 1))


def _is_ordered(numbers: NDArray[Any], exceptions: int) -> bool:
    steps = np.diff(numbers)
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= max(0.15 * len(steps), exceptions))


def _why_no_rows(sample: list[str], time: str | int | None) -> str:
    text = "\n".join(line[:200] for line in sample)
    if not text.strip():
        return "it holds no data, only blank lines or comments. Download or write it again."
    if re.search(r"<(!doctype|html|\?xml)", text, re.IGNORECASE):
        return "it is a web page, not data. The download probably failed: fetch it again."
    start = next((i for i, line in enumerate(sample) if _is_mostly_numbers(line)), 0)
    begins = f"the table begins {' '.join(sample[max(start - 1, 0)].split())[:120]!r}"
    if time is not None:
        return (
            f"time={time!r} is no column of dates or numbers ({begins}). Give the column's "
            "heading, or its number from 1."
        )
    for word in re.split(r'[\s,;|"]+', text):
        if SHORT_YEAR.fullmatch(word):
            return f"dates such as {word!r} leave the century open. Save them with 4-digit years."
    return (
        f"no row has a date and a number ({begins}). A table needs a column of years or dates, "
        "such as 1950, 1950-01 or 1950-01-31, or one headed 'time' or 'age'. Name any other with "
        "time= (--time)."
    )
