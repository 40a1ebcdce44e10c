"""Make a table's rows equally long, with every value under its own column."""

import re
from collections import Counter

from xret.errors import XretError
from xret.io.tables.rows import Table
from xret.io.tables.spelling import BLANK, is_number, read_month
from xret.io.tables.text import WHITESPACE


def to_columns(
    table: Table, lines: list[str], notes: list[str], warnings: list[str]
) -> list[list[str]]:
    """Give the table as columns of text. A cell that the file leaves out is empty."""
    _drop_coverage_rows(table, notes)
    width = _width(table)
    full = [n for row, n in zip(table.rows, table.numbers, strict=True) if len(row) == width]
    edges = _right_edges(table, full, lines) if len(full) < len(table.rows) else None
    rows = [
        row if len(row) == width else _fit(table, i, width, edges, lines[table.numbers[i] - 1])
        for i, row in enumerate(table.rows)
    ]
    _check_complete(table, lines)
    short = [n for row, n in zip(table.rows, table.numbers, strict=True) if len(row) < width]
    # The year in progress is short as a rule, and fixed widths show which cell is absent.
    if short and (width != 13 or short != table.numbers[-1:]) and edges is None:
        warnings.append(
            f"{len(short)} row(s) have fewer than {width} fields, and their last values were "
            f"taken as missing. Check line {short[0]}."
        )
    return [list(column) for column in zip(*rows, strict=True)]


def _drop_coverage_rows(table: Table, notes: list[str]) -> None:
    """The Climatic Research Unit follows each year's values with its percentages of coverage."""
    values, coverage = table.rows[::2], table.rows[1::2]
    if len(values) == len(coverage) and all(
        (len(a), len(b), a[0]) == (14, 13, b[0]) and all(map(str.isdecimal, b))
        for a, b in zip(values, coverage, strict=True)
    ):
        table.rows, table.numbers = values, table.numbers[::2]
        notes.append("each year's second row, its coverage, left out")


def _width(table: Table) -> int:
    counts = Counter(map(len, table.rows))
    usual = max(counts, key=lambda width: (counts[width], width))
    if table.header is None:
        # A short first or last row may be one of very few.
        return 13 if 13 in counts and len(table.rows) <= 3 else usual
    named = len(table.header)
    if table.shape.separator != WHITESPACE:
        return named if named >= usual or named in counts else usual
    has_months = sum(read_month(name) is not None for name in table.header) >= 12
    if has_months and (len(table.rows) == 1 or named == 12):
        return max(named, usual, 13)
    return named if named in counts and (named > usual or has_months) else usual


def _ends(line: str, row: list[str]) -> list[int]:
    ends, position = [], 0
    for field in row:
        position = line.find(field, position) + len(field)
        ends.append(position)
    return ends


def _right_edges(table: Table, full: list[int], lines: list[str]) -> list[int] | None:
    """Where each column ends, if the table has fixed widths."""
    if table.shape.separator != WHITESPACE or not full:
        return None
    rows = dict(zip(table.numbers, table.rows, strict=True))
    found = Counter(tuple(_ends(lines[n - 1], rows[n])[1:]) for n in full[:100])
    edges, count = found.most_common(1)[0]
    return list(edges) if count >= 0.9 * found.total() else None


def _fit(table: Table, i: int, width: int, edges: list[int] | None, line: str) -> list[str]:
    row = _without_remarks(table.rows[i], table, width)
    if len(row) == width:
        return row
    if len(row) < width:
        ends = _ends(line, row)[1:]
        if edges is not None and set(ends) <= set(edges):
            placed = dict(zip(ends, row[1:], strict=True))
            return [row[0], *(placed.get(edge, "") for edge in edges)]
        # The year in progress lacks its last months. Anywhere else the hole could be any cell,
        # unless separators would have marked it.
        is_last = i == len(table.rows) - 1 or (i == 0 and _is_newest_first(table))
        if is_last or (table.shape.separator != WHITESPACE and _ends_are_trimmed(table, width)):
            return row + [""] * (width - len(row))
    raise XretError(
        f"line {table.numbers[i]} has {len(row)} fields where the table has {width}, so its "
        f"values cannot be placed: {line.strip()[:60]!r}. Correct it, with NaN for what is missing."
    )


def _is_newest_first(table: Table) -> bool:
    return table.rows[0][table.shape.column] > table.rows[-1][table.shape.column]


def _ends_are_trimmed(table: Table, width: int) -> bool:
    """Some programs write no separators after a row's last value; none then ends in one."""
    short = sum(len(row) < width for row in table.rows[:-1])
    return (short > 1 or width < 13) and all(row[-1] for row in table.rows)


def _without_remarks(row: list[str], table: Table, width: int) -> list[str]:
    """Drop a mark after the year, and words or separators after the last value."""
    after = table.shape.column + 1
    is_spaced = table.shape.separator == WHITESPACE
    if is_spaced and after < len(row) - 1 and re.fullmatch(r"[*#†+]{1,2}|\(?[a-z]\)?", row[after]):
        row = row[:after] + row[after + 1 :]
    end = len(row)
    while end > after + 1 and not is_number(row[end - 1]):
        if end <= width and (not is_spaced or BLANK.fullmatch(row[end - 1])):
            break
        end -= 1
    return row[:end]


def _check_complete(table: Table, lines: list[str]) -> None:
    """Raise on the two signs that a text file was cut short."""
    last = table.rows[-1]
    if table.years and not any(map(str.strip, table.below)) and last[0].isdecimal():
        is_open_ended = table.numbers[-1] == len(lines) and len(last) < 13
        if int(last[0]) < table.years[1] or is_open_ended:
            raise XretError(
                f"it is truncated: its first line promises the years up to {table.years[1]}, but "
                f"it stops in {last[0]}. Download it again, or correct that line."
            )
    if table.numbers[-1] < len(lines) or len(table.rows) < 12:
        return
    # With no end of line, the last number may have lost digits that all above it have.
    column = len(last) - 1
    above = {_decimals(row[column]) for row in table.rows[-100:-1] if len(row) > column}
    if len(above) == 1 and last[-1] and is_number(last[-1]) and _decimals(last[-1]) < above.pop():
        raise XretError(
            f"it seems truncated: it ends in the middle of the number {last[-1]!r}, on line "
            f"{table.numbers[-1]}. Download it again; or if it is whole, end that line with Enter."
        )


def _decimals(field: str) -> int:
    return len(field.replace(",", ".").partition(".")[2])
