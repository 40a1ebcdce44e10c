"""Find the rows of data among titles, comments and footers, and group them into tables."""

import re
from bisect import bisect, insort
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile
from statistics import median_low
from typing import NamedTuple

import numpy as np

from xret.errors import XretError
from xret.io.tables.numbers import to_number
from xret.io.tables.spelling import (
    BLANK,
    NUMBER,
    SHORT_YEAR,
    is_number,
    read_date,
    read_month,
    read_year,
    role_of,
)
from xret.io.tables.text import SEPARATORS, WHITESPACE, check_size, split

_COMMENT_MARKS = "#%!/"
_SAMPLE = 200  # lines from the top, and as many from the rest
_LEADING = 8  # the columns among which a date with no heading is sought
_MAX_TABLES = 1000
_TWO_NUMBERS = re.compile(r"\d\s+-?\d+[.,]?\d*$")


class Shape(NamedTuple):
    """How a file's rows look."""

    separator: str
    column: int  # holds the year or the date
    kind: str  # "date", "year" or "number"


@dataclass
class Table:
    """A run of rows, and the text around it. Lines count from 1."""

    shape: Shape
    above: list[str]
    rows: list[list[str]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    below: list[str] = field(default_factory=list)
    header: list[str] | None = None
    years: tuple[int, int] | None = None  # the span that a PSL file declares


def uncommented(line: str) -> str:
    """Strip the marks that open a comment."""
    return line.strip(" ").lstrip(_COMMENT_MARKS).strip(" ")


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"')[:1] in _COMMENT_MARKS  # an empty line too


def find_tables(lines: list[str]) -> tuple[list[Table], list[int]]:
    """Give the tables, and the lines outside them that hold nothing but numbers."""
    filled = [line[:4000] for line in lines if not _is_comment(line)]
    sample = filled[:_SAMPLE] + filled[_SAMPLE :: len(filled) // _SAMPLE + 1]
    shape = _find_shape(sample, lines)
    runs: list[Table] = []
    text: list[str] = []
    strays: list[int] = []
    width, cells = _usual_width(sample, shape), 0
    check_size(width, width * len(filled))
    for number, line in enumerate(lines, 1):
        fields = [] if _is_comment(line) else split(line, shape.separator)
        cells += len(fields)
        check_size(len(fields), cells)
        # A row whose only value is mistyped is still a row, and its value an error.
        is_dated = _is_dated(fields, shape)
        if not (is_dated and (_has_values(fields, shape) or _is_mistyped(fields, width, shape))):
            text.append(line)
            has_value = is_dated and any(map(is_number, fields[shape.column + 1 :][:1]))
            if has_value or _looks_like_data(fields, shape):
                strays.append(number)
            continue
        if text or not runs:
            runs.append(Table(shape, text))
            text = []
        runs[-1].rows.append(fields)
        runs[-1].numbers.append(number)
    runs = _without_year_spans(runs, lines)
    for run, after in zip(runs, [*(run.above for run in runs[1:]), text], strict=True):
        run.below = after
    tables = _without_lone_lines(_joined(runs), strays)
    for table in tables:
        if inside := strays[bisect(strays, table.numbers[0]) : bisect(strays, table.numbers[-1])]:
            raise XretError(
                f"line {inside[0]} is inside the table, but cannot be read as a row: "
                f"{lines[inside[0] - 1].strip()[:60]!r}. Correct it, or put # before it."
            )
    return tables, strays


def _usual_width(sample: list[str], shape: Shape) -> int:
    rows = (split(line, shape.separator) for line in sample)
    return median_low([len(row) for row in rows if _is_row(row, shape)] or [0])


def _is_mistyped(fields: list[str], width: int, shape: Shape) -> bool:
    if shape.separator != WHITESPACE:
        return len(fields) == width
    return width <= 3 and width <= len(fields) <= width + 1 and not fields[-1].isalpha()


def _find_shape(sample: list[str], lines: list[str]) -> Shape:
    """Choose the separator and the date column under which most lines are rows."""
    commented = [uncommented(line[:4000]) for line in lines[:2000] if _is_comment(line)][-20:]
    best, most = None, 0.0
    for separator in SEPARATORS:
        rows = [split(line, separator) for line in sample]
        top = takewhile(lambda row: len(row) < 2 or not all(map(is_number, row[:3])), rows)
        headers = [*top, *(header_fields(line, separator) for line in commented)]
        shape, count = _date_column(rows, headers, separator)
        # Any separator beats spaces, which also pad, unless it explains clearly fewer lines.
        if count * (0.7 if separator == WHITESPACE else 1) > most:
            best, most = shape, count
    if best is None:
        raise XretError(_no_rows(sample))
    if best.separator == "\t" and _tabs_only_align(sample, best):
        return _date_column([split(line, WHITESPACE) for line in sample], [], WHITESPACE)[0] or best
    return best


def _tabs_only_align(sample: list[str], shape: Shape) -> bool:
    rows = [row for line in sample if _is_row(row := split(line, "\t"), shape)]
    filled = Counter(sum(map(bool, row)) for row in rows)
    return len(filled) == 1 and any("" in row[:-1] for row in rows) and len(set(map(len, rows))) > 1


def _date_column(
    rows: list[list[str]], headers: list[list[str]], separator: str
) -> tuple[Shape | None, int]:
    # "y" is as likely a variable as a year.
    named = {
        (column, role_of(name), len(row))
        for row in headers
        if len(row) > 1 and not any(map(is_number, row[:2]))
        for column, name in enumerate(row[:200])
        if name.lower() != "y"
    }
    promised = sorted({column for column, role, _ in named if role in ("year", "date")})
    candidates = []
    for column in sorted({*range(_LEADING), *promised[:_LEADING]}):
        for kind in ("date", "year", "number"):
            shape = Shape(separator, column, kind)
            dated = [row for row in rows if _is_row(row, shape)]
            if not dated:
                continue
            # "Base period" in a title names no column: a header is about as wide as the rows.
            width = median_low(map(len, dated))
            widths = [width] if kind == "number" else [width, width - 1, width + 1]
            roles = (r for r in ("year", "date") if any((column, r, n) in named for n in widths))
            role, stamps = next(roles, None), [row[column] for row in dated]
            if _could_be_time(stamps, kind, role):
                candidates.append((len(stamps), role is not None, len(set(stamps)) > 1, shape))
    if not candidates:
        return None, 0
    most = max(count for count, *_ in candidates)
    good = [candidate for candidate in candidates if candidate[0] >= 0.6 * most]
    count, *_, shape = max(good, key=lambda c: (c[1], c[3].kind != "number", c[1] or c[2]))
    return shape, count


def _could_be_time(stamps: list[str], kind: str, role: str | None) -> bool:
    """Tell a column of times from one of pressures, where no heading says "year"."""
    if kind == "date" or (kind, role) == ("year", "year"):
        return True
    read = read_year if kind == "year" else lambda stamp: to_number(stamp.replace(",", "."), ".")
    numbers = np.array([read(stamp) for stamp in stamps], dtype=float).clip(-1e100, 1e100)
    steps = np.diff(numbers)
    is_ordered = min((steps > 0).sum(), (steps < 0).sum()) <= max(0.15 * len(steps), kind == "year")
    if kind == "number":
        return role == "date" and bool(is_ordered)
    in_era = ((numbers >= 1000) & (numbers < 3000)).mean() > (0.9 if role else 0.5)
    return bool(in_era and (is_ordered or role))


def _is_row(fields: list[str], shape: Shape) -> bool:
    return _is_dated(fields, shape) and _has_values(fields, shape)


def _is_dated(fields: list[str], shape: Shape) -> bool:
    if len(fields) < max(2, shape.column + 1):
        return False
    stamp = fields[shape.column]
    if shape.kind == "date":
        return read_date(stamp) is not None
    return read_year(stamp) is not None if shape.kind == "year" else is_number(stamp)


def _has_values(fields: list[str], shape: Shape) -> bool:
    others = fields[: shape.column][-14:] + fields[shape.column + 1 : shape.column + 14]
    if shape.separator != WHITESPACE:
        # "1950,0833 0,5" has decimal commas, not three columns.
        if shape.separator == "," and any(_TWO_NUMBERS.search(f[:40]) for f in others[:1]):
            return read_date(others[0]) is not None
        return any(is_number(other) or BLANK.fullmatch(other) for other in others)
    if is_number(others[0]) and is_number(others[-1]):
        return True
    # A sentence may begin with a year too: "2015 values are provisional".
    values = sum(bool(is_number(f) or BLANK.fullmatch(f) or read_month(f)) for f in others)
    if not any(map(is_number, others)):
        return values == len(others)
    return values >= len(others) / 2 or values > 2


def _looks_like_data(fields: list[str], shape: Shape) -> bool:
    """Tell a row with a mistyped date from a header, a sentence or a line of means."""
    if len(fields) < max(2, shape.column + 1):
        return False
    stamp = fields[shape.column]
    others = [other for other in fields[shape.column + 1 :][:14] if other]
    if others == [str(month) for month in range(1, 13)]:
        return False
    numbers = sum(map(is_number, others))
    is_label = stamp != "" and not any(character.isdigit() for character in stamp[:40])
    return not is_label and numbers > len(others) / 2


def _without_year_spans(runs: list[Table], lines: list[str]) -> list[Table]:
    """Take out the line "1948 2015" that opens a PSL table."""
    if not runs:
        raise XretError(_no_rows(lines[:_SAMPLE]))
    for run, following in zip(runs, [*runs[1:], runs[-1]], strict=True):
        first = [field for field in run.rows[0] if field]
        owner = run if len(run.rows) > 1 else following
        is_span = len(first) == 2 and all(re.fullmatch(r"[0-9]{1,4}", year) for year in first)
        if is_span and max(map(len, owner.rows[:3])) >= 13:
            owner.years = (int(first[0]), int(first[1]))
            del run.rows[0], run.numbers[0]
            if owner is not run:
                owner.above = run.above + owner.above
    return [run for run in runs if run.rows]


def _joined(runs: list[Table]) -> list[Table]:
    """A blank line or a repeated header continues a table, unless time starts over."""
    tables: list[Table] = []
    seen: set[tuple[str, ...]] = set()
    for run in runs:
        run.header = _header(run)
        last = tables[-1] if tables else None
        if last is None or _is_other(run, last) or any(_key(r, last) in seen for r in run.rows):
            tables.append(last := run)
            seen = set()
        else:
            last.rows += run.rows
            last.numbers += run.numbers
            last.below = run.below
        if len(runs) > 1:
            seen.update(_key(row, last) for row in run.rows)
        if len(tables) > _MAX_TABLES:
            raise XretError(f"it holds over {_MAX_TABLES:,} tables. Save the one you need alone.")
    return tables


def _without_lone_lines(tables: list[Table], strays: list[int]) -> list[Table]:
    """A lone short line, such as "1981 2010" in a title, is no table beside a real one."""
    longest = max(tables, key=lambda table: len(table.rows))
    kept = []
    for table in tables:
        if len(table.rows) > 1 or len(table.rows[0]) >= len(longest.rows[0]):
            kept.append(table)
        elif not all(len(cell) == 4 and cell.isdecimal() for cell in table.rows[0]):
            insort(strays, table.numbers[0])
    return kept


def _is_other(run: Table, last: Table) -> bool:
    if run.header is not None and run.header != last.header:
        return role_of(run.header[min(run.shape.column, len(run.header) - 1)]) is not None
    if run.header is not None:
        return False
    is_lone = len(last.rows) == 1 or (len(run.rows) == 1 and any(map(str.strip, run.above)))
    return is_lone and len(run.rows[0]) != len(last.rows[0]) and len(run.rows[0]) < 3


def _key(row: list[str], table: Table) -> tuple[str, ...]:
    """The fields that tell a row's time: the stamp, and the labels or counts beside it."""
    column = table.shape.column
    if table.shape.kind != "year" or len(table.rows[0]) >= 13:
        return (row[column],)
    beside = row[max(column - 2, 0) : column] + row[column + 1 : -1][:3]
    return (row[column], *(f for f in beside if read_month(f) or (f.isdecimal() and len(f) < 4)))


def _header(run: Table) -> list[str] | None:
    """Find the names of the columns, which a line of units or dashes may follow."""
    separator, column, _ = run.shape
    width = len(run.rows[0])
    nearest = [line for line in run.above[-40:] if re.search(r"[^\W_]", line)][-4:]
    candidates = [header_fields(line, separator) for line in nearest]
    named = [names for names in candidates if _names_time(names, column)]
    # The topmost of full width: NSIDC follows "Year, Month, Day" with "YYYY, MM, DD".
    for names in named:
        if len(names) == width:
            return names
    if named and len(named[-1]) > max(1, width / 2 if separator == WHITESPACE else 0):
        return named[-1]
    if not nearest or _is_comment(nearest[-1]):
        return None
    names = candidates[-1]
    if separator != WHITESPACE:
        is_header = sum(map(bool, names)) >= max(width - 1 - column, 1) and len(names) > 1
        is_header &= len(names) in (width, width - 1) and any(names[column + 1 :] or names)
    else:
        # Between spaces, a title may happen to have as many words as the table has columns.
        is_prose = any(name.endswith((":", ",", ".")) or is_number(name) for name in names)
        is_header = 3 <= width == len(names) < 13 and not is_prose
    return names if is_header and not all(map(NUMBER.fullmatch, names)) else None


def header_fields(line: str, separator: str) -> list[str]:
    """Split a line of names, which may have commas where the rows have none."""
    line = uncommented(line)
    if separator != WHITESPACE:
        return split(line, separator)
    if role_of(line.partition(",")[0]) and "," in line:
        return [name.partition(". ")[0].rstrip(".") for name in split(line, ",")]
    return split(line, separator)


def _names_time(names: list[str], column: int) -> bool:
    if sum(read_month(name) is not None for name in names[:20]) >= 6:
        return True
    return len(names) > column and role_of(names[column]) in ("year", "date", "month")


def _no_rows(sample: list[str]) -> str:
    text = "\n".join(line[:200] for line in sample)
    if not text.strip():
        return "it holds no data, only blank lines or comments. Download or write it again."
    if re.search(r"<(!doctype|html|\?xml)", text, re.IGNORECASE):
        return "it is a web page, not data. The download probably failed: fetch it again."
    for word in re.split(r'[\s,;|"]+', text):
        if SHORT_YEAR.fullmatch(word):
            return f"dates such as {word!r} leave the century open. Save them with 4-digit years."
    return (
        f"no row has a date and a number (the first line is {sample[0].strip()[:60]!r}). A table "
        "needs a column of years or dates, such as 1950, 1950-01 or 1950-01-31, or one headed "
        "'time'."
    )
