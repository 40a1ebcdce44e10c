"""Make a table's rows equally long, with every value under its own column."""

import re
from collections import Counter

from xret.errors import XretError
from xret.io.tables.parsing.fields import WHITESPACE
from xret.io.tables.parsing.remarks import Remarks
from xret.io.tables.parsing.rows import Table
from xret.io.tables.spelling.numbers import BLANK, is_number
from xret.text import counted
from xret.time.grammar import read_month


def to_columns(table: Table, remarks: Remarks) -> list[list[str]]:
    """Give the table as columns of text. An entry that the file leaves out is empty."""
    _drop_coverage_rows(table, remarks)
    width = _width(table)
    edges = _right_edges(table, width) if set(map(len, table.rows)) != {width} else None
    rows = [
        row if len(row) == width else _fit(table, i, width, edges)
        for i, row in enumerate(table.rows)
    ]
    _check_complete(table)
    short = [n for row, n in zip(table.rows, table.line_numbers, strict=True) if len(row) < width]
    # The year in progress is short as a rule, and fixed widths show which entry is absent.
    if short and (width != 13 or short != table.line_numbers[-1:]) and edges is None:
        remarks.warnings.append(
            f"there are fewer than {width} fields in {counted(len(short), 'row')}, whose last "
            f"values were taken as missing. Check line {short[0]}."
        )
    return [list(column) for column in zip(*rows, strict=True)]


def _drop_coverage_rows(table: Table, remarks: Remarks) -> None:
    """The Climatic Research Unit follows each year's values with its percentages of coverage."""
    values, coverage = table.rows[::2], table.rows[1::2]
    if len(values) == len(coverage) and all(
        (len(a), len(b), a[0]) == (14, 13, b[0]) and all(map(str.isdecimal, b))
        for a, b in zip(values, coverage, strict=True)
    ):
        table.dropped = table.line_numbers[1::2]
        table.rows, table.line_numbers = values, table.line_numbers[::2]
        remarks.notes.append("each year's second row, its coverage, left out")


def _width(table: Table) -> int:
    counts = Counter(map(len, table.rows))
    usual = max(counts, key=lambda width: (counts[width], width))
    if table.header is None:
        # A short first or last row may be one of very few.
        return 13 if 13 in counts and len(table.rows) <= 3 else usual
    named = len(table.header)
    if table.layout.separator != WHITESPACE:
        return named if named >= usual or named in counts else usual
    has_months = sum(read_month(name) is not None for name in table.header) >= 12
    if has_months and (len(table.rows) == 1 or named == 12):
        return max(named, usual, 13)
    return named if named in counts and (named > usual or has_months) else usual


def positions(line: str, fields: list[str]) -> list[tuple[int, int]]:
    """Give the start and the end of each field in its line."""
    found, end = [], 0
    for field in fields:
        start = line.find(field, end)
        end = start + len(field)
        found.append((start, end))
    return found


def _ends(table: Table, i: int, row: list[str]) -> tuple[int, ...]:
    return tuple(end for _, end in positions(table.line(i), row)[1:])


def _right_edges(table: Table, width: int) -> list[int] | None:
    """Where each column but the first ends, if the table has fixed widths."""
    full = [i for i, row in enumerate(table.rows) if len(row) == width]
    if table.layout.separator != WHITESPACE or not full:
        return None
    found = Counter(_ends(table, i, table.rows[i]) for i in full[:100])
    edges, count = found.most_common(1)[0]
    return list(edges) if count >= 0.9 * found.total() else None


def _fit(table: Table, i: int, width: int, edges: list[int] | None) -> list[str]:
    row = _without_annotations(table.rows[i], table, width)
    if len(row) == width:
        return row
    if len(row) < width:
        ends = _ends(table, i, row)
        if edges is not None and set(ends) <= set(edges):
            placed = dict(zip(ends, row[1:], strict=True))
            return [row[0], *(placed.get(edge, "") for edge in edges)]
        # The year in progress lacks its last months. Anywhere else the hole could be any entry,
        # unless separators would have marked it.
        is_last = i == len(table.rows) - 1 or (i == 0 and _is_newest_first(table))
        if is_last or (table.layout.separator != WHITESPACE and _ends_are_trimmed(table, width)):
            return row + [""] * (width - len(row))
    raise XretError(
        f"line {table.line_numbers[i]} has {len(row)} fields where the table has {width}, so its "
        f"values cannot be placed: {table.line(i).strip()[:60]!r}. Correct it, with NaN for what "
        "is missing."
    )


def _is_newest_first(table: Table) -> bool:
    return table.rows[0][table.layout.column] > table.rows[-1][table.layout.column]


def _ends_are_trimmed(table: Table, width: int) -> bool:
    """Some programs write no separators after a row's last value; none then ends in one."""
    short = sum(len(row) < width for row in table.rows[:-1])
    return (short > 1 or width < 13) and all(row[-1] for row in table.rows)


def _without_annotations(row: list[str], table: Table, width: int) -> list[str]:
    """Drop a mark after the year, and words or separators after the last value."""
    after = table.layout.column + 1
    is_spaced = table.layout.separator == WHITESPACE
    if is_spaced and after < len(row) - 1 and re.fullmatch(r"[*#†+]{1,2}|\(?[a-z]\)?", row[after]):
        row = row[:after] + row[after + 1 :]
    end = len(row)
    while end > after + 1 and not is_number(row[end - 1]):
        if end <= width and (not is_spaced or BLANK.fullmatch(row[end - 1])):
            break
        end -= 1
    return row[:end]


def _check_complete(table: Table) -> None:
    """Raise on the two signs that a text file was cut short."""
    last, lines = table.rows[-1], table.sheet.lines
    if table.years and not any(map(str.strip, table.below)) and last[0].isdecimal():
        is_open_ended = table.line_numbers[-1] == len(lines) and len(last) < 13
        if int(last[0]) < table.years[1] or is_open_ended:
            raise XretError(
                f"it is truncated: its first line promises the years up to {table.years[1]}, but "
                f"it stops in {last[0]}. Download it again, or correct that line."
            )
    if table.line_numbers[-1] < len(lines) or len(table.rows) < 12:
        return
    # With no end of line, the last number may have lost digits that all above it have.
    column = len(last) - 1
    above = {_decimals(row[column]) for row in table.rows[-100:-1] if len(row) > column}
    if len(above) == 1 and last[-1] and is_number(last[-1]) and _decimals(last[-1]) < above.pop():
        raise XretError(
            f"it seems truncated: it ends in the middle of the number {last[-1]!r}, on line "
            f"{table.line_numbers[-1]}. Download it again; or if it is whole, end that line "
            "with Enter."
        )


def _decimals(field: str) -> int:
    return len(field.replace(",", ".").partition(".")[2])
