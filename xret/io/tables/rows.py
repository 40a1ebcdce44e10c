"""Find the rows of data among titles, comments and footers, and group them into tables."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from xret._errors import XretError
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
from xret.io.tables.text import SEPARATORS, WHITESPACE, check_width, split

_COMMENT_MARKS = "#%!/"
_SAMPLE = 200  # lines from the top, and as many from the rest
_LEADING = 8  # the columns among which the date is sought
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
    shape = _find_shape(lines)
    runs: list[Table] = []
    text: list[str] = []
    strays: list[int] = []
    for number, line in enumerate(lines, 1):
        fields = [] if _is_comment(line) else split(line, shape.separator)
        check_width(fields, number)
        if not _is_row(fields, shape):
            text.append(line)
            if _looks_like_data(fields, shape):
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
    tables = _joined(runs)
    for table in tables:
        if inside := [n for n in strays if table.numbers[0] < n < table.numbers[-1]]:
            raise XretError(
                f"line {inside[0]} is inside the table, but has no date that can be read: "
                f"{lines[inside[0] - 1].strip()[:60]!r}. Correct it, or put # before it."
            )
    return tables, strays


def _find_shape(lines: list[str]) -> Shape:
    """Choose the separator and the date column under which most lines are rows."""
    filled = [line[:4000] for line in lines if not _is_comment(line)]
    sample = filled[:_SAMPLE] + filled[_SAMPLE :: len(filled) // _SAMPLE + 1]
    commented = [uncommented(line[:4000]) for line in lines[:2000] if _is_comment(line)][-20:]
    best, most = None, 0.0
    for separator in SEPARATORS:
        rows = [split(line, separator) for line in sample]
        headers = rows[:_SAMPLE] + [split(line, separator) for line in commented]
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
    named = {
        (column, role_of(name))
        for row in headers
        if len(row) > 1 and not any(map(is_number, row[:2]))
        for column, name in enumerate(row[:_LEADING])
    }
    candidates = []
    for column in range(_LEADING):
        is_named = bool({(column, "year"), (column, "date")} & named)
        for kind in ("date", "year", "number"):
            shape = Shape(separator, column, kind)
            stamps = [row[column] for row in rows if _is_row(row, shape)]
            if kind == "number" and (column, "date") not in named:
                continue
            # Unless its name says so, a number is a year only in the era of observations.
            if kind == "year" and (column, "year") not in named:
                usual = [stamp for stamp in stamps if 1000 <= (read_year(stamp) or 0) < 3000]
                stamps = stamps if len(usual) > len(stamps) / 2 else []
            if stamps:
                varies = len(set(stamps)) > 1
                candidates.append((len(stamps), is_named, varies, shape))
    if not candidates:
        return None, 0
    most = max(count for count, *_ in candidates)
    good = [candidate for candidate in candidates if candidate[0] >= 0.6 * most]
    count, *_, shape = max(good, key=lambda c: (c[1], c[3].kind != "number", c[1] or c[2]))
    return shape, count


def _is_row(fields: list[str], shape: Shape) -> bool:
    if len(fields) < max(2, shape.column + 1):
        return False
    stamp = fields[shape.column]
    if shape.kind == "date":
        found = read_date(stamp) is not None
    else:
        found = read_year(stamp) is not None if shape.kind == "year" else is_number(stamp)
    if not found:
        return False
    others = fields[: shape.column] + fields[shape.column + 1 : shape.column + 14]
    if shape.separator != WHITESPACE:
        # "1950,0833 0,5" has decimal commas, not three columns.
        if shape.separator == "," and any(_TWO_NUMBERS.search(f[:40]) for f in others[:1]):
            return read_date(others[0]) is not None
        return any(is_number(other) or BLANK.fullmatch(other) for other in others)
    values = sum(bool(is_number(f) or BLANK.fullmatch(f) or read_month(f)) for f in others)
    # A sentence may begin with a year too: "2015 values are provisional".
    return values > 0 and (values >= len(others) / 2 or values > 2 or is_number(others[-1]))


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
    for run in runs:
        first = [field for field in run.rows[0] if field]
        if len(first) != 2 or len(run.rows) < 2 or len(run.rows[1]) < 13:
            continue
        if all(re.fullmatch(r"\d{1,4}", year, re.ASCII) for year in first):
            run.years = (int(first[0]), int(first[1]))
            del run.rows[0], run.numbers[0]
    if not runs:
        raise XretError(_no_rows(lines[:_SAMPLE]))
    return runs


def _joined(runs: list[Table]) -> list[Table]:
    """A blank line or a repeated header continues a table, unless time starts over."""
    tables: list[Table] = []
    seen: set[tuple[str, ...]] = set()
    for run in runs:
        run.header = _header(run)
        last = tables[-1] if tables else None
        if last is None or _key(run.rows[0], last) in seen or _is_other(run, last):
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
    # A lone short line, such as "1981 2010" in a title, is no table beside a real one.
    widest = max(tables, key=lambda table: len(table.rows))
    return [t for t in tables if len(t.rows) > 1 or len(t.rows[0]) >= len(widest.rows[0])]


def _is_other(run: Table, last: Table) -> bool:
    if run.header is not None and run.header != last.header:
        return role_of(run.header[min(run.shape.column, len(run.header) - 1)]) is not None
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
    candidates = [split(uncommented(line), separator) for line in nearest]
    named = [names for names in candidates if _names_time(names, column)]
    # The topmost of full width: NSIDC follows "Year, Month, Day" with "YYYY, MM, DD".
    for names in named:
        if len(names) == width:
            return names
    if named and named[-1] is candidates[-1] and len(named[-1]) > 1:
        return named[-1]
    if not nearest or _is_comment(nearest[-1]):
        return None
    names = candidates[-1]
    if separator != WHITESPACE:
        is_header = sum(map(bool, names)) >= max(width - 1 - column, 1) and len(names) > 1
        is_header &= len(names) in (width, width - 1) and any(names[column + 1 :] or names)
    else:
        # Between spaces, a title may happen to have as many words as the table has columns.
        is_header = 3 <= width == len(names) < 13 and not nearest[-1].rstrip().endswith((":", "."))
    return names if is_header and not all(map(NUMBER.fullmatch, names)) else None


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
