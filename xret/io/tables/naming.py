"""Names and attributes for a table's series, from its header, its comments or its file."""

import re
from collections import Counter
from pathlib import Path

from xret.errors import XretError
from xret.io.tables.rows import Table, header_fields, uncommented
from xret.io.tables.spelling import BLANK, is_number, read_month, role_of
from xret.io.tables.text import WHITESPACE

_SUFFIXES = re.compile(r"(\.(txt|csv|tsv|tab|dat|data|asc|ascii|table|text|prn))+$", re.IGNORECASE)
_GENERIC = ("", "value", "values", "val", "data", "index", "0")
# The KNMI Climate Explorer describes a series as "# name [units] long name".
_DESCRIPTION = re.compile(r"# ?([^\s:]{1,40}) \[([^\]]{0,40})\] ?(.{0,200})")
_UNITS = re.compile(r"(.{1,100}?) ?\[([^\]]{1,40})\]")
_ASIDE = re.compile(r"[ (]{1,4}(missing value|https?://).*", re.IGNORECASE)


def column_names(table: Table, width: int) -> list[str] | None:
    """Give a name for each column, "" where it has none; None if the header does not fit."""
    names = list(table.header or [""] * width)
    while len(names) > width and not names[-1]:
        names.pop()
    at = table.shape.column
    if len(names) == width + 1 and role_of(names[at + 1]) == "date":
        del names[at + 1]  # between spaces, the date and the clock are one field
    if len(names) == width:
        return names
    if len(names) == width - 1 and not any(role_of(name) for name in names[:1]):
        return ["", *names]  # the column of years or row numbers has no name
    if table.shape.separator != WHITESPACE:
        if len(names) < width and not any(any(row[len(names) :]) for row in table.rows):
            return names + [""] * (width - len(names))
        raise XretError(
            f"its header names {len(names)} columns, but line {table.numbers[0]} has {width}. "
            "Correct the header; if numbers have decimal commas, separate the columns with ';'."
        )
    if sum(read_month(name) is not None for name in names) >= 12:
        return (names + [""] * width)[:width]
    if len(names) == width - 1:
        last = [row[-1] for row in table.rows[:50]]
        if not any(is_number(cell) or BLANK.fullmatch(cell) for cell in last):
            return [*names, ""]  # a column of remarks
    # Names may hold single spaces: after an abbreviation, or where more part the columns.
    line = uncommented(_around_header(table)[1])
    for parting in (r"\s{2,}|\t", r"(?<![.\s])\s+(?![\s(\[])|\s{2,}"):
        if len(spaced := re.split(parting, line.strip())) == width:
            return spaced
    return None


def _around_header(table: Table) -> tuple[str, str, str]:
    """Give the header's line, between the line above it and the line below."""
    lines = ["", *(line[:4000] for line in table.above[-40:]), ""]
    for i in range(len(lines) - 2, 0, -1):
        if header_fields(lines[i], table.shape.separator) == table.header:
            return lines[i - 1], lines[i], lines[i + 1]
    return "", "", ""


def _grouped(names: list[str], table: Table) -> list[str]:
    """Complete "SST SSTA SST SSTA" from a line "Nino3 Nino4" above it."""
    groups = [
        name for name in header_fields(_around_header(table)[0], table.shape.separator) if name
    ]
    size = len(set(names))
    if len(groups) < 2 or names != names[:size] * len(groups):
        return names
    return [f"{group}_{name}" for group in groups for name in names[:size]]


def name_series(names: list[str], table: Table, path: Path) -> list[tuple[str, dict[str, str]]]:
    """Give each series a distinct name, and what the file says about it."""
    stem = _SUFFIXES.sub("", path.name) or "series"
    described = [_from_header(name) for name in _grouped(names, table)]
    if len(names) == 1 and described[0][0].lower() in _GENERIC:
        return [_only_series(table, stem)]
    counts = Counter(name for name, _ in described)
    taken, previous, series = {"time"}, "", []
    for position, (name, attrs) in enumerate(described, 1):
        if not name:
            name = f"{stem}_{position}"
        elif counts[name] == 1:
            previous = name
        elif previous:
            name = f"{previous}_{name}"  # NINO3 ANOM NINO4 ANOM
        while name in taken:
            name = f"{name}_{position}"
        taken.add(name)
        series.append((name, attrs))
    return series


def _from_header(name: str) -> tuple[str, dict[str, str]]:
    # NetCDF allows no slash in a name.
    name = " ".join(_ASIDE.sub("", name[:300]).split())
    match = _UNITS.fullmatch(name)
    name, attrs = (match[1], {"units": match[2]}) if match else (name, {})
    return name.replace("/", "_"), attrs | ({"long_name": name} if "/" in name else {})


def _only_series(table: Table, stem: str) -> tuple[str, dict[str, str]]:
    name = stem if stem != "time" else "series"
    for line in reversed(table.above[-200:]):
        if match := _DESCRIPTION.match(line.strip()):
            attrs = {"units": match[2], "long_name": match[3].strip()}
            return name, {key: value for key, value in attrs.items() if value}
    return name, {}


def caption(table: Table, lines: list[str]) -> str:
    """Join the text of a title or a footer, without the header or lone numbers."""
    separator = table.shape.separator
    texts = [uncommented(line[:300]) for line in lines[:60]]
    texts = [text for text in texts if header_fields(text, separator) != table.header]
    texts = [" ".join(text.strip(',;|"\t').split()) for text in texts]
    return "; ".join(text for text in texts if re.search(r"[^\W\d_]", text))
