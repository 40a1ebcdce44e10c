"""Assemble a text table's dates and numbers into a dataset."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError, warn
from xret.io.repair import add_note
from xret.io.tables.cells import to_columns
from xret.io.tables.markers import declared_markers, mask
from xret.io.tables.naming import caption, column_names, name_series
from xret.io.tables.numbers import find_decimal, is_numeric, to_numbers
from xret.io.tables.options import TableOptions
from xret.io.tables.rows import Table, find_tables
from xret.io.tables.spelling import read_month
from xret.io.tables.text import read_lines
from xret.io.tables.timing import Timing, read_time, tells_time
from xret.time import dates

_PLACES = ("lat", "latitude", "lon", "longitude", "elevation", "altitude", "depth", "level")


def read_table(path: Path, options: TableOptions, alone: bool = True) -> xr.Dataset:
    """Read one table. Unless it is the only file (`alone`), `table` may be meant for another."""
    reading = _Reading(path, options)
    try:
        ds = reading.run(alone)
    except XretError as error:
        raise XretError(f"Cannot read {path}: {error}") from error.__cause__
    for warning in reading.warnings:
        warn(f"In {path}, {warning}")
    return ds


class _Reading:
    """One pass over one file, gathering notes for the record and warnings for the user."""

    def __init__(self, path: Path, options: TableOptions) -> None:
        self.path, self.options = path, options
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def run(self, alone: bool) -> xr.Dataset:
        lines, guessed = read_lines(self.path, self.options.encoding)
        tables, strays = find_tables(lines)
        table = _choose(tables, self.options.table, alone)
        columns = to_columns(table, lines, self.notes, self.warnings)
        if strays:
            self.warnings.append(
                f"{len(strays)} line(s) with numbers fit no row and were left out. First, line "
                f"{strays[0]}: {lines[strays[0] - 1].strip()[:60]!r}."
            )
        names = column_names(table, len(columns))
        if names is None:
            names = [""] * len(columns)
            self.warnings.append("the header does not fit the columns, so they are numbered.")
        if guessed and not "".join(names).isascii():
            self.warnings.append(
                "the text is not UTF-8 and was read as cp1252. If a name is misspelt, pass "
                "encoding=. The numbers are not affected."
            )
        timing = read_time(table, columns, names, self.options.dayfirst)
        series = self._series(table, columns, names, timing)
        line_numbers = np.array(table.numbers)
        if months := _month_columns(series, names, timing, bool(table.years), self.notes):
            line_numbers = np.repeat(line_numbers, len(months))
            values = np.column_stack([series[i] for i in months]).ravel()
            timing = _by_month(timing, list(months.values()))
            return self._dataset(table, timing, line_numbers, [""], [values])
        labels = [names[i] for i in series]
        if timing.years is not None and sum(map(bool, map(read_month, labels))) > 4:
            self.warnings.append(
                "some months have no column, so each column was read as a yearly series."
            )
        return self._dataset(table, timing, line_numbers, labels, list(series.values()))

    def _series(
        self, table: Table, columns: list[list[str]], names: list[str], timing: Timing
    ) -> dict[int, NDArray[Any]]:
        """Read the columns that hold data, by position."""
        words = self.options.missing.words
        kept = {}
        for i, column in enumerate(columns):
            if i in timing.used or (not names[i] and not any(column) and i > 12):
                continue
            is_label = i < table.shape.column and _is_counter(column)
            is_place = names[i].lower() in _PLACES and len(set(column)) == 1
            if (
                is_label
                or is_place
                or tells_time(names[i], column)
                or not is_numeric(column, words)
            ):
                self.notes.append(f"column {names[i] or i + 1!r} left out: it holds no series")
            elif names[i] or any(column) or len(columns) >= 13:
                kept[i] = column
        if not kept:
            raise XretError("it has dates, but no column of numbers beside them.")
        decimal = self.options.decimal or find_decimal(list(kept.values()), table.shape.separator)
        if decimal == "," and not self.options.decimal:
            self.notes.append("the comma read as the decimal mark")
        return {i: to_numbers(column, table.numbers, decimal, words) for i, column in kept.items()}

    def _dataset(
        self,
        table: Table,
        timing: Timing,
        line_numbers: NDArray[Any],
        labels: list[str],
        series: list[NDArray[Any]],
    ) -> xr.Dataset:
        rows = _ordered_rows(timing.time, line_numbers, series, self.notes)
        declared = declared_markers(table)
        variables = {}
        for (name, attrs), raw in zip(name_series(labels, table, self.path), series, strict=True):
            values, notes, warnings = mask(raw[rows], name, declared, self.options.missing)
            self.warnings += warnings
            if length := timing.months_averaged:
                attrs["cell_methods"] = f"time: mean (comment: over {length} months)"
                notes.append(
                    f"season labels: each value is a {length}-month mean, dated by its "
                    f"{'middle' if length == 3 else 'second'} month"
                )
            for note in self.notes + notes:
                add_note(attrs, note)
            variables[name] = ("time", values, attrs)
        text = "; ".join(filter(None, (caption(table, table.above), caption(table, table.below))))
        time = ("time", timing.time[rows], timing.attrs)
        return xr.Dataset(variables, {"time": time}, {"comment": text} if text else {})


def _choose(tables: list[Table], number: int | None, alone: bool) -> Table:
    if len(tables) == 1 and (number is None or not alone):
        return tables[0]
    if number is not None and number <= len(tables):
        return tables[number - 1]
    listed = "; ".join(
        f"{i} on lines {table.numbers[0]}-{table.numbers[-1]}"
        + (f" ({title[-100:]})" if (title := caption(table, table.above[-6:])) else "")
        for i, table in enumerate(tables[:8], 1)
    )
    raise XretError(
        f"it holds {len(tables)} table{'s' * (len(tables) > 1)}: {listed}. Choose one with "
        f"table={len(tables)} (--table {len(tables)}), for example."
    )


def _is_counter(column: list[str]) -> bool:
    """Row numbers, or a station's number on every row."""
    if not all(re.fullmatch(r"\d{1,15}", cell, re.ASCII) for cell in column):
        return False
    return set(np.diff(np.array(column, dtype="int64"))) in ({0}, {1}, set())


def _month_columns(
    series: dict[int, NDArray[Any]],
    names: list[str],
    timing: Timing,
    is_psl: bool,
    notes: list[str],
) -> dict[int, tuple[int, int]]:
    """If each row is a year of months or seasons, give each column's month and season length."""
    if timing.years is None:
        return {}
    labels = {i: _month_label(names[i]) for i in series}
    if any(names[i] for i in series):
        months = _named_months(labels, names)
    else:
        months = dict(zip(series, ((month, 0) for month in range(1, 13)), strict=False))
        if len(series) < 12:
            return {}
        if len(series) > 12 and not _ends_with_annual(list(series.values())):
            raise XretError(
                f"each year has {len(series)} numbers, and no header says which are the months. "
                "Add one, such as 'Year Jan Feb ... Dec Annual', or name each series."
            )
        if not is_psl:
            notes.append("12 numbers a year read as January to December")
    if months and (rest := [names[i] or str(i + 1) for i in series if i not in months]):
        notes.append(f"columns beside the months left out: {', '.join(rest)}")
    return months


def _month_label(name: str) -> tuple[int, int] | None:
    match = re.fullmatch(r"(?:m|mon|month)?[ _]?(0?[1-9]|1[012])", name, re.IGNORECASE)
    return (int(match[1]), 0) if match else read_month(name)


def _named_months(
    labels: dict[int, tuple[int, int] | None], names: list[str]
) -> dict[int, tuple[int, int]]:
    for length in (0, 3, 2):
        found = {i: label for i, label in labels.items() if label and label[1] == length}
        months = [month for month, _ in found.values()]
        if months[:12] == list(range(1, 13)):
            return dict(list(found.items())[:12])
        if length == 3 and months == [1, 4, 7, 10]:
            return found
        if sorted(months) == list(range(1, 13)):
            if not np.isin(np.diff(months), (1, -11)).all():
                return found  # shuffled, as by a spreadsheet's sorting
            raise XretError(
                f"its years start with {names[next(iter(found))]}, so it is open which calendar "
                "year a month belongs to. Rewrite it with the columns year, month and value."
            )
    # A few names may be misspelt, or in a language that is not known here.
    first = list(labels.items())[:12]
    hits = sum(label == (month, 0) for month, (_, label) in enumerate(first, 1))
    if len(first) == 12 and hits >= 7:
        return {i: (month, 0) for month, (i, _) in enumerate(first, 1)}
    return {}


def _ends_with_annual(series: list[NDArray[Any]]) -> bool:
    """Whether a thirteenth number is mostly the mean or the sum of the twelve."""
    if len(series) != 13:
        return False
    table = np.clip(np.column_stack(series), -1e100, 1e100)
    table = table[~np.isnan(table).any(axis=1)]
    months, annual = table[:, :12], table[:, 12]
    slack = 0.1 * np.ptp(months, axis=1)
    summaries = (months.mean(axis=1), months.sum(axis=1))
    return any(
        2 * (np.abs(annual - summary) <= slack).sum() >= len(annual) for summary in summaries
    )


def _by_month(timing: Timing, labels: list[tuple[int, int]]) -> Timing:
    months = [month for month, _ in labels]
    time = dates.from_fields(np.asarray(timing.years)[:, None], months).ravel()
    return Timing(time, timing.used, labels[0][1], timing.attrs)


def _ordered_rows(
    time: NDArray[Any], line_numbers: NDArray[Any], series: list[NDArray[Any]], notes: list[str]
) -> NDArray[Any]:
    """Put the rows in time order, with a row that is repeated exactly only once."""
    order = np.argsort(time, kind="stable")
    again = np.flatnonzero(time[order][1:] == time[order][:-1])
    if not again.size:
        return order
    earlier, later = order[again], order[again + 1]
    differs = np.zeros(again.size, dtype=bool)
    for values in series:
        a, b = values[earlier], values[later]
        differs |= (a != b) & ~(np.isnan(a) & np.isnan(b))
    if differs.any():
        first, second = earlier[differs][0], later[differs][0]
        raise XretError(
            f"{dates.label(time[first])} is on lines {line_numbers[first]} and "
            f"{line_numbers[second]}, with different values. Remove one. If the table holds "
            "several series, give each a column; if it holds days or months, name those columns."
        )
    notes.append(f"{again.size} exactly repeated step(s) kept once")
    return np.delete(order, again + 1)
