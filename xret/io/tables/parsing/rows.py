"""Find the rows of data among titles, comments and footers, and group them into tables."""

import re
from bisect import bisect, insort
from dataclasses import dataclass, field

from xret.errors import XretError
from xret.io.tables.parsing.fields import WHITESPACE, is_comment, split, split_header
from xret.io.tables.parsing.layout import Layout, NoRowsError, find_layout
from xret.io.tables.parsing.lines import Sheet, check_size
from xret.io.tables.spelling.headings import are_units, role_of
from xret.io.tables.spelling.numbers import BLANK, NUMBER, is_number
from xret.time.grammar import read_month

_MAX_TABLES = 1000


@dataclass
class Table:
    """A run of rows, and the text around it."""

    sheet: Sheet
    layout: Layout
    above: list[str]
    rows: list[list[str]] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)  # of the rows, from 1
    below: list[str] = field(default_factory=list)
    header: list[str] | None = None
    header_at: int | None = None  # the header's position in `above`
    years: tuple[int, int] | None = None  # the span that a PSL file declares
    dropped: list[int] = field(default_factory=list)  # the lines of rows that hold no data
    strays: list[int] = field(default_factory=list)  # the sheet's lines of numbers in no table

    def line(self, row: int) -> str:
        return self.sheet.lines[self.line_numbers[row] - 1]


def find_tables(sheet: Sheet, time: str | int | None, is_long: bool) -> list[Table]:
    """Give the sheet's tables, in order. `time` is the column that the user named, if any."""
    layout = find_layout(sheet.lines, time)
    runs, strays = _runs(sheet, layout)
    for run in runs:
        _find_header(run)
    tables = _without_lone_lines(_joined(runs, is_long), strays)
    for table in tables:
        table.strays = strays
        first, last = table.line_numbers[0], table.line_numbers[-1]
        for number in strays[bisect(strays, first) : bisect(strays, last)]:
            stamp = split(line := sheet.lines[number - 1], layout.separator)[layout.column]
            if not (stamp and BLANK.fullmatch(stamp)):  # a time of "NaN" only gets a warning
                raise XretError(
                    f"line {number} is inside the table, but cannot be read as a row: "
                    f"{line.strip()[:60]!r}. Correct it, or put # before it."
                )
    return tables


def _runs(sheet: Sheet, layout: Layout) -> tuple[list[Table], list[int]]:
    """Give each unbroken run of rows, and the other lines that look like data."""
    runs: list[Table] = []
    text: list[str] = []
    strays: list[int] = []
    entries = 0
    check_size(layout.width, layout.width * sum(not is_comment(line) for line in sheet.lines))
    for number, line in enumerate(sheet.lines, 1):
        fields = [] if is_comment(line) else split(line, layout.separator)
        entries += len(fields)
        check_size(len(fields), entries)
        is_dated = layout.is_dated(fields)
        if not (is_dated and (layout.has_values(fields) or _is_mistyped(fields, layout))):
            text.append(line)
            has_value = is_dated and any(map(is_number, fields[layout.column + 1 :][:1]))
            if has_value or _looks_like_data(fields, layout):
                strays.append(number)
            continue
        if text or not runs:
            runs.append(Table(sheet, layout, text))
            text = []
        runs[-1].rows.append(fields)
        runs[-1].line_numbers.append(number)
    runs = _without_year_spans(_without_prose(runs))
    if not runs:
        raise NoRowsError("no row has a date and a number.")
    for run, after in zip(runs, [*(run.above for run in runs[1:]), text], strict=True):
        run.below = after
    return runs, strays


def _is_mistyped(fields: list[str], layout: Layout) -> bool:
    """A row whose only value is mistyped is still a row, and its value an error."""
    if layout.separator != WHITESPACE:
        return len(fields) == layout.width
    return layout.width <= 3 and 0 <= len(fields) - layout.width <= 1 and not fields[-1].isalpha()


def _looks_like_data(fields: list[str], layout: Layout) -> bool:
    """Tell a row with a mistyped date from a header, a sentence or a line of means."""
    if len(fields) < max(2, layout.column + 1):
        return False
    stamp = fields[layout.column]
    others = [other for other in fields[layout.column + 1 :][:14] if other]
    if others == [str(month) for month in range(1, 13)]:
        return False
    numbers = sum(map(is_number, others))
    is_label = not BLANK.fullmatch(stamp) and not any(map(str.isdigit, stamp[:40]))
    return not is_label and numbers > len(others) / 2


def _without_prose(runs: list[Table]) -> list[Table]:
    """Take out the lines above the first table that only begin like rows, as a citation may."""
    usual = max(runs, key=lambda run: len(run.rows)).rows[-1] if runs else []

    def has_words(row: list[str]) -> bool:
        return any(
            is_number(number) and re.search(r"[^\W\d_]{2}", entry) and not BLANK.fullmatch(entry)
            for number, entry in zip(usual, row, strict=False)
            if not is_number(entry)
        )

    while len(runs) > 1 and all(map(has_words, runs[0].rows)):
        prose, *runs = runs
        runs[0].above[:0] = [*prose.above, *map(prose.line, range(len(prose.rows)))]
    return runs


def _without_year_spans(runs: list[Table]) -> list[Table]:
    """Take out the line "1948 2015" that opens a PSL table."""
    for run, following in zip(runs, [*runs[1:], *runs[-1:]], strict=True):
        first = [entry for entry in run.rows[0] if entry]
        owner = run if len(run.rows) > 1 else following
        is_span = len(first) == 2 and all(re.fullmatch(r"[0-9]{1,4}", year) for year in first)
        if is_span and max(map(len, owner.rows[:3])) >= 13:
            owner.years = (int(first[0]), int(first[1]))
            del run.rows[0], run.line_numbers[0]
            if owner is not run:
                owner.above = run.above + owner.above
    return [run for run in runs if run.rows]


def _joined(runs: list[Table], is_long: bool) -> list[Table]:
    """A blank line or a repeated header continues a table, unless time starts over.

    In a long table it starts over with every station.
    """
    tables: list[Table] = []
    seen: set[tuple[str, ...]] = set()
    for run in runs:
        last = tables[-1] if tables else None
        if last is None or _is_other(run, last) or any(_key(r, last) in seen for r in run.rows):
            tables.append(last := run)
            seen = set()
        else:
            last.rows += run.rows
            last.line_numbers += run.line_numbers
            last.below = run.below
        if len(runs) > 1 and not is_long:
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
        elif not all(len(entry) == 4 and entry.isdecimal() for entry in table.rows[0]):
            insort(strays, table.line_numbers[0])
    return kept


def _is_other(run: Table, last: Table) -> bool:
    if run.header is not None and run.header != last.header:
        return role_of(run.header[min(run.layout.column, len(run.header) - 1)]) is not None
    if run.header is not None:
        return False
    is_lone = len(last.rows) == 1 or (len(run.rows) == 1 and any(map(str.strip, run.above)))
    return is_lone and len(run.rows[0]) != len(last.rows[0]) and len(run.rows[0]) < 3


def _key(row: list[str], table: Table) -> tuple[str, ...]:
    """The fields that tell a row's time: the stamp, and the labels or counts beside it."""
    column = table.layout.column
    if table.layout.kind != "year" or len(table.rows[0]) >= 13:
        return (row[column],)
    beside = row[max(column - 2, 0) : column] + row[column + 1 : -1][:3]
    return (row[column], *(f for f in beside if read_month(f) or (f.isdecimal() and len(f) < 4)))


def _find_header(run: Table) -> None:
    """Find the line that names the columns. Units, dashes or more names may follow it."""
    separator, column, *_ = run.layout
    width, first = len(run.rows[0]), max(len(run.above) - 40, 0)
    nearest = [i for i in range(first, len(run.above)) if re.search(r"[^\W_]", run.above[i])][-4:]
    candidates = []
    for i in nearest:
        ways = split_header(run.above[i], separator)
        candidates.append((i, next((names for names in ways if len(names) == width), ways[0])))
    named = [(i, names) for i, names in candidates if _names_time(names, column)]
    named = [(i, names) for i, names in named if not is_comment(run.above[i])] or named
    # A title may speak of ages too. Below a true heading "Age" come only its units, as "years".
    if named and role_of(named[-1][1][: column + 1][-1]) != "age" and not are_units(named[-1][1]):
        named = [(i, names) for i, names in named if role_of(names[: column + 1][-1]) != "age"]
    # The topmost of full width: NSIDC follows "Year, Month, Day" with "YYYY, MM, DD".
    if whole := [(i, names) for i, names in named if len(names) == width]:
        run.header_at, run.header = whole[0]
    elif named and len(named[-1][1]) > max(1, width / 2 if separator == WHITESPACE else 0):
        run.header_at, run.header = named[-1]
    elif block := _header_block(candidates, run):
        # Whatever its language, the main line is the lowest with a heading over the time.
        headed = [(i, names) for i, names in block if len(names) == width and names[column]]
        headed = [line for line in headed if not _looks_like_data(line[1], run.layout)]
        run.header_at, run.header = (headed or block)[0]


def _header_block(lines: list[tuple[int, list[str]]], run: Table) -> list[tuple[int, list[str]]]:
    """Give the lines that could name the columns, upwards from the rows."""
    width, block = len(run.rows[0]), []
    for i, names in reversed(lines):
        if _could_be_header(run.above[i], names, run):
            block.append((i, names))
        # A line of a stacked header may leave most columns empty.
        elif run.layout.separator == WHITESPACE or len(names) != width or all(names):
            break
    return block


def _names_time(names: list[str], column: int) -> bool:
    if sum(read_month(name) is not None for name in names[:20]) >= 6:
        return True
    return len(names) > column and role_of(names[column]) in ("year", "date", "month", "age")


def _could_be_header(line: str, names: list[str], run: Table) -> bool:
    """Judge a line above the rows, where none has a known heading for the time."""
    width, column = len(run.rows[0]), run.layout.column
    if is_comment(line) or all(map(NUMBER.fullmatch, names)):
        return False
    if run.layout.separator != WHITESPACE:
        fits = len(names) in (width, width - 1) and len(names) > 1
        return (
            fits
            and sum(map(bool, names)) >= max(width - 1 - column, 1)
            and any(names[column + 1 :] or names)
        )
    return 3 <= width == len(names) < 13 and not is_prose(names, run.layout)


def is_prose(names: list[str], layout: Layout) -> bool:
    """Between spaces, a title may happen to have as many words as the table has columns."""
    has_signs = any(name.endswith((":", ",", ".")) or is_number(name) for name in names)
    return has_signs and layout.separator == WHITESPACE
