"""Give each column its heading, from one line or several."""

import re
from itertools import pairwise

from xret.errors import XretError
from xret.io.tables.parsing.columns import positions
from xret.io.tables.parsing.fields import WHITESPACE, is_comment, split_header, uncommented
from xret.io.tables.parsing.rows import Table, is_prose
from xret.io.tables.spelling.headings import are_units, role_of
from xret.io.tables.spelling.numbers import BLANK, is_number
from xret.time.grammar import read_month

_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r"\S+")
_MAX_LINES = 3  # of a stacked header, on either side of the line that names the time

Span = tuple[int, int]


def column_headings(table: Table, width: int) -> list[str] | None:
    """Give each column's heading, "" where it has none; None if the header does not fit."""
    main = _fitted(table, width) if table.header else None
    if main is None:
        return _over_their_columns(table, width) or (None if table.header else [""] * width)
    if sum(read_month(name) is not None for name in main) >= 6:
        return main
    return _stacked(table, main)


def _fitted(table: Table, width: int) -> list[str] | None:
    """Match the names on the header's main line to the columns."""
    names = list(table.header or [])
    while len(names) > width and not names[-1]:
        names.pop()
    at = table.layout.column
    if len(names) == width + 1 and role_of(names[at + 1]) == "date":
        del names[at + 1]  # between spaces, the date and the clock are one field
    if len(names) == width:
        return names
    if len(names) == width - 1 and not any(role_of(name) for name in names[:1]):
        return ["", *names]  # the column of years or row numbers has no name
    if table.layout.separator != WHITESPACE:
        if len(names) < width and not any(any(row[len(names) :]) for row in table.rows):
            return names + [""] * (width - len(names))
        raise XretError(
            f"its header names {len(names)} columns, but line {table.line_numbers[0]} has {width}. "
            "Correct the header; if numbers have decimal commas, separate the columns with ';'."
        )
    if sum(read_month(name) is not None for name in names) >= 12:
        return (names + [""] * width)[:width]
    if len(names) == width - 1:
        last = [row[-1] for row in table.rows[:50]]
        if not any(is_number(entry) or BLANK.fullmatch(entry) for entry in last):
            return [*names, ""]  # a column of remarks
    return None


def _stacked(table: Table, main: list[str]) -> list[str]:
    """Join the main line with those right below and above it, down each column."""
    at, time = table.header_at or 0, table.layout.column
    spans = _column_spans(table, len(main), main)
    names, units = main, [""] * len(main)
    below = [line for line in table.above[at + 1 :] if _has_text(line)][:_MAX_LINES]
    for line in below:
        layer = _by_column(table, line, spans, len(main))
        if layer and (grouped := _grouped(names, layer)):
            names = grouped
        elif layer and _gives_units(layer, names):
            units = layer
            break
        elif layer and (joined := _continued(names, layer, _join(names, layer), time)):
            names = joined
    for line in reversed(table.above[max(at - _MAX_LINES, 0) : at]):
        layer = _by_column(table, line, spans, len(main))
        is_remark = is_comment(line) and not is_comment(table.above[at])
        if grouped := _grouped(_labels(table, line), names):
            names = grouped
        elif not layer or sum(map(bool, layer)) < 2 or is_remark:
            break
        elif not role_of(names[time]) and are_units(names):
            names, units = layer, names  # the line that was taken for the main one gives units
        elif not layer[time] and _gives_units(layer, names):
            units = layer
        elif role_of(layer[time]) == "age" and role_of(names[time]) in ("year", "date"):
            break  # a title that speaks of ages
        elif joined := _continued(names, layer, _join(layer, names), time):
            names = joined
        else:
            break
    return [_with_units(name, unit) for name, unit in zip(names, units, strict=True)]


def _gives_units(layer: list[str], names: list[str]) -> bool:
    """Judge by the series if they have entries: NSIDC writes "YYYY, MM, DD" beside the units."""
    of_series = [entry for entry, name in zip(layer, names, strict=True) if _is_series(name)]
    return are_units(of_series if any(of_series) else layer)


def _continued(
    names: list[str], layer: list[str], joined: list[str], time: int
) -> list[str] | None:
    """Accept the joined names if the line `layer` is plainly part of them, or they need it."""
    is_foreign = any(entry.endswith(":") or is_number(entry) for entry in layer)
    if layer[time] and not role_of(joined[time]):
        joined[time], is_foreign = names[time], True
    series = names[:time] + names[time + 1 :]
    are_whole = all(series[time:]) and len(set(series)) == len(series)
    return None if is_foreign and are_whole else joined


def _over_their_columns(table: Table, width: int) -> list[str] | None:
    """Read headings that only their place shows, as where the year and month have none."""
    spans = _column_spans(table, width) if table.layout.separator == WHITESPACE else None
    names, units = [""] * width, [""] * width
    lines = [line for line in table.above[-10:] if _has_text(line)][-_MAX_LINES:]
    for line in reversed(lines if spans else []):
        layer = _by_column(table, line, spans, width)
        if layer is None or sum(map(bool, layer)) < 2:
            break
        if are_units(layer):
            units = layer
        else:
            names = _join(layer, names)
    if sum(map(bool, names)) < 3 or not all(names[3:]) or not names[-1]:
        return None  # a title, which happens to stand over some columns
    return [_with_units(name, unit) for name, unit in zip(names, units, strict=True)]


def _has_text(line: str) -> bool:
    return re.search(r"[^\W_]|[%°‰]", uncommented(line)) is not None


def _labels(table: Table, line: str) -> list[str]:
    return split_header(line, table.layout.separator)[0]


def _grouped(upper: list[str], lower: list[str]) -> list[str] | None:
    """Complete "SST SSTA SST SSTA" from "Nino3 Nino4" above it, wherever those two stand."""
    groups, members = ([name for name in line if _is_series(name)] for line in (upper, lower))
    size = len(set(members))
    if len(groups) < 2 or size < 2 or members != members[:size] * len(groups):
        return None
    whole = iter(f"{group}_{member}" for group in groups for member in members[:size])
    upper = upper + [""] * len(lower)
    return [
        next(whole) if _is_series(name) else name or top * (not _is_series(top))
        for top, name in zip(upper, lower, strict=False)
    ]


def _is_series(name: str) -> bool:
    return bool(name) and (len(name) == 1 or role_of(name) is None)


def _column_spans(table: Table, width: int, main: list[str] | None = None) -> list[Span] | None:
    """Give the characters that each column takes up, if columns are lined up between spaces."""
    lines = [(table.line(i), row) for i, row in enumerate(table.rows[:50]) if len(row) == width]
    if not lines or table.layout.separator != WHITESPACE:
        return None
    with_header = [*lines, (table.above[table.header_at or 0], main)] if main else lines
    for chosen in (with_header, lines):
        found = zip(*(positions(line.expandtabs(), row) for line, row in chosen), strict=True)
        spans = [(min(each)[0], max(end for _, end in each)) for each in found]
        if all(left[1] <= right[0] for left, right in pairwise(spans)):
            return spans
    return None


def _by_column(table: Table, line: str, spans: list[Span] | None, width: int) -> list[str] | None:
    """Give the part of a line that belongs to each column, or None if it fits no columns."""
    if table.layout.separator != WHITESPACE:
        labels = _labels(table, line)
        fits = 1 < len(labels) >= width - 1 and not any(labels[width:])
        return [*labels, ""][:width] if fits else None
    if spans is None:
        return None

    def under(text: re.Match[str]) -> list[int]:
        return [
            i for i, (start, end) in enumerate(spans) if start < text.end() > text.start() < end
        ]

    layer = [""] * width
    line = re.sub(r"^\s*[#%!]+", lambda marks: " " * len(marks[0]), line.expandtabs())
    for phrase in _PHRASE.finditer(line):
        pieces = [phrase]
        if len(under(phrase)) > 1:  # prose, unless each word is flush with a column
            pieces = list(_WORD.finditer(line, *phrase.span()))
            if not all(any(w.start() == a or w.end() == b for a, b in spans) for w in pieces):
                return None
        for piece in pieces:
            if len(columns := under(piece)) != 1:
                return None
            layer[columns[0]] = f"{layer[columns[0]]} {piece[0]}".strip()
    return layer


def _join(upper: list[str], lower: list[str]) -> list[str]:
    """ "30N" over "-90N" is "30N-90N", and "CO2" over "filled" is "CO2 filled"."""
    return [
        top + " " * (not top.endswith("-") and not name.startswith("-")) + name
        if top and name
        else top or name
        for top, name in zip(upper, lower, strict=True)
    ]


def _with_units(name: str, units: str) -> str:
    units = units.strip("()[] -")
    if not name or not units or name.endswith("]"):
        return name
    whole = f"{name} [{units}]"
    # "BP" under "Year" makes it an age, but "MM" under "Month" adds nothing.
    is_time = len(name) > 1 and role_of(name) not in (None, "age", "date")
    return name if is_time and role_of(whole) != "age" else whole


def unused_header_lines(table: Table, headings: list[str]) -> dict[int, list[str]]:
    """Give the lines near the rows that have an entry for each column, and gave no heading."""
    top, width, unused = table.line_numbers[0] - 1, len(headings), {}
    texts = [i for i in range(top - 1, max(top - 40, -1), -1) if _has_text(table.sheet.lines[i])]
    for i in texts[: 2 * _MAX_LINES + 1]:
        ways = split_header(table.sheet.lines[i], table.layout.separator)
        entries = next((way for way in ways if len(way) == width), None)
        if entries is None or sum(map(bool, entries)) < 2 or is_prose(entries, table.layout):
            break
        pairs = [pair for pair in zip(entries, headings, strict=True) if not role_of(pair[1])]
        if not all(entry.strip("()[] -") in heading for entry, heading in pairs):
            unused[i + 1] = entries
    return unused


def caption(table: Table, lines: list[str]) -> str:
    """Join the text of a title or a footer, without the header or lone numbers."""
    texts = [uncommented(line[:300]) for line in lines[:60]]
    texts = [t for t in texts if table.header not in split_header(t, table.layout.separator)]
    texts = [" ".join(text.strip(',;|"\t').split()) for text in texts]
    return "; ".join(text for text in texts if re.search(r"[^\W\d_]", text))
