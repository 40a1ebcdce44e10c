"""The account of a table, as far as its reading came."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.io.inspection.account import Account
from xret.io.inspection.axis import describe_time
from xret.io.tables import Reading
from xret.io.tables.parsing.fields import is_comment
from xret.io.tables.parsing.header_lines import unused_header_lines
from xret.io.tables.parsing.lines import read_sheets
from xret.io.tables.pivoting import coordinate_name
from xret.io.tables.spelling.headings import role_of
from xret.io.tables.spelling.numbers import roughly

_SEPARATORS = {" ": "spaces", "\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}
_REASONS = {
    "": "it is empty",
    "text": "it holds text",
    "time": "it tells the time again",
    "identifiers": "it identifies the rows or their stations",
    "quality flags": "it holds quality flags",
    "codes or counts": "it seems to hold codes or counts",
    "positions": "it holds a position",
}
_VERDICTS = {
    "declared": "missing, as declared",
    "among": "missing, as declared",
    "missing": "missing, though not declared",
    "kept": "kept as data, though it looks like a marker",
    "doubtful": "doubtful",
    "real": "kept as a real value",
}
# Western, Japanese, Chinese (two), Korean, Cyrillic, Central European and Greek.
_ENCODINGS = ("cp1252", "cp932", "gb18030", "cp950", "cp949", "cp1251", "cp1250", "cp1253")
_WORD = re.compile(r"[^\W_]+")
_MOST_LINES = 12  # that are quoted of one stretch of text


def describe_table(account: Account, reading: Reading, ds: xr.Dataset | None, advise: bool) -> None:
    """Add what `reading` found. `ds` is None if the file was refused."""
    account.doubts = list(reading.remarks.warnings)
    if account.refusal:
        account.refusal = account.refusal.removeprefix(f"Cannot read {reading.path}: ")
    if not hasattr(reading, "table"):
        with suppress(XretError):
            lines = read_sheets(reading.path, reading.options.encoding)[0].lines
            account.contents += _quoted(lines[:_MOST_LINES], range(1, _MOST_LINES + 1), "")
        return
    table = reading.table
    form = f"text, parted by {_SEPARATORS[table.layout.separator]}"
    if table.sheet.name:
        form = f"sheet {table.sheet.name!r}"
    elif table.sheet.headings:
        form = "text in fixed widths"
        account.left_out.append("the three flags after each day's value")
    span = f"{table.line_numbers[0]}-{table.line_numbers[-1]}"
    account.title += f": {form}, with {len(table.rows):,} rows on lines {span}"
    if hasattr(reading, "called"):
        ds = getattr(reading, "ds", None) if ds is None else ds
        _time(account, reading, ds, advise)
        if ds is not None:
            _series(account, reading, ds)
        _other_columns(account, reading, ds)
    account.left_out += _other_lines(reading)
    if table.sheet.encoding_is_guessed and hasattr(reading, "called"):
        _offer_encodings(account, reading)


def _time(account: Account, reading: Reading, ds: xr.Dataset | None, advise: bool) -> None:
    is_dated = hasattr(reading, "times")
    used = sorted(reading.times.used) if is_dated else [reading.table.layout.column]
    first = " ".join(reading.columns[i][0] for i in used)
    account.time.append(f"from {_columns(reading, used)}; the first row has {first!r}")
    if ds is not None:
        describe_time(account, ds, "time", advise)
    elif is_dated:  # the rows that share a time may be stations
        time = ("time", np.unique(reading.times.time), reading.times.attrs)
        describe_time(account, xr.Dataset(coords={"time": time}), "time", advise=False)


def _series(account: Account, reading: Reading, ds: xr.Dataset) -> None:
    renamed = dict(zip(reading.sources, map(str, ds.data_vars), strict=True))  # by `name`
    for old, positions in reading.sources.items():
        variable = ds.variables[renamed[old]]
        column = _ranges("", [i + 1 for i in positions])
        account.add_series(renamed[old], variable, variable.values.ravel(), column=column)
        if "/" in reading.headings[positions[0]] and "/" in variable.attrs.get("long_name", ""):
            account.notes.append("'/' in a heading written as '_', as NetCDF needs for a name")
    # A real 9.9 deserves no line.
    striking = [m for m in reading.markers if m.verdict != "real" or not 0 < m.marker < 99]
    account.markers += [f"{each}: {_VERDICTS[each.verdict]}" for each in striking]
    for dim in (dim for dim in ds.dims if dim != "time"):
        labels = ", ".join(map(str, ds[dim].values[:4])) + ", ..." * (ds.sizes[dim] > 4)
        account.dimensions.append(f"{dim}: {ds.sizes[dim]:,} ({labels})")
    if reading.pivots:
        account.notes.append(f"the rows told apart by {_columns(reading, reading.pivots)}")
    account.add_notes(ds)
    unnamed = sorted({own[0] for own in reading.sources.values() if not reading.headings[own[0]]})
    is_said = any("are numbered" in doubt for doubt in account.doubts)
    if len(unnamed) > 1 and not reading.options.wanted and not is_said:
        example = {unnamed[0] + 1: "a", unnamed[1] + 1: "b"}
        account.doubts.append(
            "No header names the series, so they are numbered, and some may be errors or counts. "
            f"To pick and name them, pass columns={example}, for example."
        )


def _other_columns(account: Account, reading: Reading, ds: xr.Dataset | None) -> None:
    """List each column that gave neither the time nor a series."""
    unused = getattr(reading, "unused", {})
    taken = set(reading.times.used) if hasattr(reading, "times") else set()
    if ds is not None:
        taken.update(reading.pivots, *reading.sources.values())
    for i in (i for i in range(len(reading.columns)) if i not in taken):
        column = f"{_columns(reading, [i])}, {_entries(reading.columns[i])}"
        if ds is not None and coordinate_name(reading.called[i]) in set(ds.coords) - {"time"}:
            account.left_out.append(f"{column}: it became a coordinate")
        elif i in unused and not (ds is None and reading.options.wanted):
            account.left_out.append(f"{column}: {_REASONS[unused[i].reason]}")
        elif ds is None:
            account.contents.append(column)
        elif reading.options.wanted:
            account.left_out.append(f"{column}: it was not asked for")
        else:
            account.left_out.append(f"{column}: it stands beside the months or days")


def _entries(entries: list[str]) -> str:
    """Sum a column up, in the file's own spelling."""
    distinct = [entry for entry in dict.fromkeys(entries) if entry]
    values = roughly(distinct)
    if len(distinct) > 3 and np.isfinite(values).mean() > 0.5:
        return f"from {distinct[np.nanargmin(values)]} to {distinct[np.nanargmax(values)]}"
    some = ", ".join(repr(entry[:30]) for entry in distinct[:3])
    return f"with {some or 'no entries'}" + f" and {len(distinct) - 3:,} more" * (len(distinct) > 3)


def _columns(reading: Reading, positions: list[int]) -> str:
    names = ", ".join(repr(reading.headings[i]) for i in positions if reading.headings[i])
    return _ranges("column", [i + 1 for i in positions]) + f" ({names})" * bool(names)


def _other_lines(reading: Reading) -> Iterator[str]:
    """List each line that is no row and gave no heading."""
    table, headings = reading.table, getattr(reading, "headings", [])
    first, last = table.line_numbers[0], table.line_numbers[-1]
    rows, dropped, strays = set(table.line_numbers), set(table.dropped), set(table.strays)
    unused = unused_header_lines(table, headings) if headings else {}
    spelt = set(_WORD.findall(" ".join(headings)))

    def reason(n: int) -> str | None:
        line = table.sheet.lines[n - 1]
        if n in rows or not line.strip(' \t,;|"'):
            return None
        if n in dropped or n in strays:
            return "rows of coverage" if n in dropped else "numbers that fit no row"
        if n in unused:
            return "a line of the header that gave no names"
        words = _WORD.findall(line) if first - 8 < n < first else []
        is_title = table.layout.separator not in line  # which may be a series' name alone
        if 2 * sum(word in spelt or bool(role_of(word)) for word in words) > len(words) > is_title:
            return None  # the header
        if first < n < last:
            return "comments among the rows" if is_comment(line) else "text among the rows"
        if n > last + len(table.below) or n < first - len(table.above) - 2 * bool(table.years):
            return "another table"
        return "text above the table" if n < first else "text below the table"

    by_reason: dict[str | None, list[int]] = {}
    for n in range(1, len(table.sheet.lines) + 1):
        by_reason.setdefault(reason(n), []).append(n)
    for why, numbers in by_reason.items():
        if why is not None:
            yield f"{_ranges('line', numbers)}: {why}"
            quoted = numbers[:1] if why in ("another table", "rows of coverage") else numbers
            if len(quoted) > _MOST_LINES:  # the title, and what stands nearest to the rows
                quoted = quoted[: _MOST_LINES // 2] + quoted[-_MOST_LINES // 2 :]
            yield from _quoted([table.sheet.lines[n - 1] for n in quoted], quoted, "  ")


def _quoted(lines: list[str], numbers: Iterable[int], indent: str) -> list[str]:
    texts = (" ".join(line[:2000].split()) for line in lines)
    pairs = zip(numbers, texts, strict=False)
    return [f"{indent}{n} | {text[:100]}{' ...' * (len(text) > 100)}" for n, text in pairs if text]


def _ranges(noun: str, numbers: list[int]) -> str:
    """Spell numbers in short.

    >>> _ranges("line", [1, 2, 3, 7])
    'lines 1-3, 7'
    """
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    spans = [f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs]
    text = ", ".join(spans if len(spans) <= 6 else [*spans[:4], "...", spans[-1]])
    return f"{noun}{'s' * (len(numbers) > 1)} {text}" if noun else text


def _offer_encodings(account: Account, reading: Reading) -> None:
    """Show a line in the code pages that can read the file, so that its owner can choose."""
    lines, top = reading.table.sheet.lines, reading.table.line_numbers[0]
    near = [*range(top - 2, -1, -1), *range(top - 1, len(lines))]
    foreign = [i for i in near if not lines[i].isascii()][:3]
    if not foreign or not any("cp1252" in doubt for doubt in account.doubts):
        return
    at = max(foreign, key=lambda i: len(set(lines[i])))
    spellings: dict[str, str] = {}
    for encoding in _ENCODINGS:
        with suppress(XretError, IndexError):
            spellings.setdefault(read_sheets(reading.path, encoding)[0].lines[at], encoding)
    offers = []
    for line, encoding in spellings.items():
        start = max(next((i for i, each in enumerate(line) if not each.isascii()), 0) - 10, 0)
        offers.append(f"With encoding={encoding!r}, line {at + 1} has {line[start:][:30]!r}.")
    account.encoding_is_open = True
    # These come first, since all other advice spells the names in the encoding that was guessed.
    asked = [doubt for doubt in account.doubts if "cp1252" in doubt]
    account.doubts[:0] = [*asked, *offers]
