"""Take a table through the steps: its rows, their times, its series, and their missing values."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError, add_note, warn
from xret.io.tables.missing import mask_markers
from xret.io.tables.month_columns import month_columns
from xret.io.tables.naming import Named, describe, name_series
from xret.io.tables.options import Column, Remarks, TableOptions
from xret.io.tables.parsing.columns import to_columns
from xret.io.tables.parsing.header_lines import caption, column_headings
from xret.io.tables.parsing.layout import NoRowsError
from xret.io.tables.parsing.lines import Sheet, read_sheets
from xret.io.tables.parsing.rows import Table, find_tables
from xret.io.tables.pivoting import Records, arrange, coordinate_name
from xret.io.tables.row_times import read_times
from xret.io.tables.series import LeftOut, left_out, note_on
from xret.io.tables.spelling.headings import find_column
from xret.io.tables.spelling.numbers import find_decimal, has_dressed_numbers, to_numbers
from xret.time import dates


def read_table(path: Path, options: TableOptions, alone: bool = True) -> xr.Dataset:
    """Read one table. Unless it is the only file (`alone`), `table` may be meant for another."""
    try:
        reading = _Reading(path, _choose_table(path, options, alone), options)
        ds = reading.dataset()
    except XretError as error:
        raise XretError(f"Cannot read {path}: {error}") from error.__cause__
    for warning in reading.remarks.warnings:
        warn(f"In {path}, {warning}")
    return ds


def _choose_table(path: Path, options: TableOptions, alone: bool) -> Table:
    sheets, choice = read_sheets(path, options.encoding), options.table
    if isinstance(choice, str):
        by_name = {sheet.name: sheet for sheet in sheets if sheet.name}
        if choice in by_name and len(tables := _tables([by_name[choice]], options)) == 1:
            return tables[0]
        if choice not in by_name and (by_name or alone):
            cure = f"Choose from {list(by_name)}" if by_name else "Give the table's number, from 1"
            raise XretError(f"it has no sheet {choice!r}. {cure}.")
        choice = None
    tables = _tables(sheets, options)
    if len(tables) == 1 and (choice is None or not alone):
        return tables[0]
    if choice is not None and choice <= len(tables):
        return tables[choice - 1]
    listed = "; ".join(f"{i} {_whereabouts(table)}" for i, table in enumerate(tables[:8], 1))
    raise XretError(
        f"it holds {len(tables)} table{'s' * (len(tables) > 1)}: {listed}. Choose one with "
        f"table={len(tables)} (--table {len(tables)}), for example."
    )


def _tables(sheets: list[Sheet], options: TableOptions) -> list[Table]:
    """Give the tables of all sheets. A sheet of notes has none, or a line that looks like a row."""
    tables: list[Table] = []
    failures = [(0, "it has no sheet.")]
    for sheet in sheets:
        try:
            tables += find_tables(sheet, options)
        except NoRowsError as error:
            failures.append((len(sheet.lines), str(error)))
        except XretError as error:
            where = f"in sheet {sheet.name!r}, " if sheet.name else ""
            raise XretError(f"{where}{error}") from None
    if not tables:
        raise XretError(max(failures)[1])  # that of the longest sheet
    longer = [table for table in tables if len(table.rows) > 1]
    return longer if longer and len(sheets) > 1 else tables


def _whereabouts(table: Table) -> str:
    text = f"on lines {table.line_numbers[0]}-{table.line_numbers[-1]}"
    if table.sheet.name:
        text += f" of sheet {table.sheet.name!r}"
    title = caption(table, table.above[-6:])
    return f"{text} ({title[-100:]})" if title else text


class _Reading:
    """One table on its way to a dataset. Columns are known by their position, from 0."""

    def __init__(self, path: Path, table: Table, options: TableOptions) -> None:
        self.path, self.table, self.options, self.remarks = path, table, options, Remarks()
        self.columns = to_columns(table, self.remarks)
        self.headings = self._headings()
        #: What messages call each column.
        self.called = [heading or str(i) for i, heading in enumerate(self.headings, 1)]
        self.pivots = list(dict.fromkeys(map(self._pivot, options.pivots)))
        self.times = read_times(
            table, self.columns, self.headings, self.pivots, options, self.remarks
        )

    def dataset(self) -> xr.Dataset:
        blanks = self.options.missing.words
        unused = left_out(self.columns, self.headings, self.times, self.pivots, blanks)
        beside = [i for i in range(len(self.columns)) if i not in (*self.times.used, *self.pivots)]
        kept = [i for i in beside if i not in unused]
        names = self._names(beside, unused)
        # `columns` names the file's own columns, or else the series that reshaping gives.
        picked = self._picked(names)
        if not (picked or kept):
            raise XretError(
                "it has dates, but no column of numbers that is a series. To read one that was "
                f"left out, name it with columns= (--columns). It has {self.called}."
            )
        records = self._records(picked or {i: names[i] for i in kept}, beside, bool(picked))
        ds = arrange(records, self.pivots, list(map(str, self.options.wanted)), self.remarks)
        if not self.options.wanted:
            self._remark_on(unused, ds)
        elif not picked:
            ds = self._selected(ds, [self.called[i] for i, why in unused.items() if why.reason])
        return self._finished(ds, records.times.months_averaged)

    def _remark_on(self, unused: dict[int, LeftOut], ds: xr.Dataset) -> None:
        reasons = {
            self.called[i]: why.reason
            for i, why in unused.items()
            if coordinate_name(self.called[i]) not in set(ds.coords) - {"time"}
        }
        self.remarks.notes += note_on(reasons)
        for i, why in unused.items():
            if why.reason == "text" and has_dressed_numbers(self.columns[i]):
                self.remarks.warnings.append(
                    f"{self.called[i]!r} was left out, since entries such as "
                    f"{next(filter(None, self.columns[i]))!r} are no plain numbers."
                )

    def _headings(self) -> list[str]:
        table, warnings = self.table, self.remarks.warnings
        if table.strays:
            line = table.sheet.lines[table.strays[0] - 1]
            warnings.append(
                f"{len(table.strays)} line(s) with numbers fit no row and were left out. First, "
                f"line {table.strays[0]}: {line.strip()[:60]!r}."
            )
        headings = column_headings(table, len(self.columns))
        if headings is None:
            headings = [""] * len(self.columns)
            warnings.append("the header does not fit the columns, so they are numbered.")
        return headings

    def _pivot(self, wanted: Column) -> int:
        column = find_column(wanted, self.headings)
        if column is None or column == self.table.layout.column:
            others = [name for i, name in enumerate(self.called) if i != self.table.layout.column]
            raise XretError(f"pivot={wanted!r} is no column of labels. Choose from {others}.")
        return column

    def _names(self, beside: list[int], unused: dict[int, LeftOut]) -> dict[int, Named]:
        """Name every column that `columns` could ask for, in the same way whatever it asks."""
        kept = [i for i in beside if i not in unused]
        counted = [i for i in beside if i not in unused or unused[i].is_counted]
        if len(kept) == 1 and not self.headings[kept[0]]:
            counted = kept  # a lone series needs no number
        names = name_series([self.headings[i] for i in counted], self.table, self.path)
        return {i: describe(self.called[i]) for i in beside} | dict(
            zip(counted, names, strict=True)
        )

    def _picked(self, names: dict[int, Named]) -> dict[int, Named]:
        """Give the columns that `columns` asks for, if every name in it is a column's."""
        by_name: dict[Column, int] = {name: i for i, (name, _) in names.items()}
        labels = {label for i in self.pivots for label in self.columns[i]}
        picked = {}
        for wanted, new in self.options.wanted.items():
            i = by_name.get(wanted, find_column(wanted, self.headings))
            if i not in names or wanted in labels:
                return {}
            picked[i] = (new or names[i][0], names[i][1])
        _check_distinct([name for name, _ in picked.values()])
        return picked

    def _numbers(self, positions: list[int]) -> dict[int, NDArray[Any]]:
        columns = {i: self.columns[i] for i in positions}
        decimal = self.options.decimal
        if decimal is None:
            decimal = find_decimal(list(columns.values()), self.table.layout.separator)
            if decimal == ",":
                self.remarks.notes.append("the comma read as the decimal mark")
        lines, blanks = self.table.line_numbers, self.options.missing.words
        return {i: to_numbers(entries, lines, decimal, blanks) for i, entries in columns.items()}

    def _records(self, names: dict[int, Named], beside: list[int], are_picked: bool) -> Records:
        """Read the series. A row of twelve months becomes twelve records."""
        numbers, times = self._numbers(list(names)), self.times
        rows = np.arange(len(self.table.rows))
        months = {}
        if times.years is not None and not are_picked:
            months = month_columns(numbers, self.headings, bool(self.table.years), self.remarks)
        if months:
            rows = np.repeat(rows, len(months))
            each, lengths = zip(*months.values(), strict=True)
            time = dates.from_fields(np.asarray(times.years)[:, None], each).ravel()
            times = replace(times, time=time, months_averaged=lengths[0])
            names = {0: name_series([""], self.table, self.path)[0]}
            numbers = {0: np.column_stack([numbers[i] for i in months]).ravel()}
        series = {
            name: xr.Variable("record", numbers[i], attrs) for i, (name, attrs) in names.items()
        }
        others = [*self.pivots, *(i for i in beside if i not in (months or names))]
        labels = {i: np.array(self.columns[i], dtype=object)[rows] for i in others}
        return Records(times, np.array(self.table.line_numbers)[rows], series, labels, self.called)

    def _selected(self, ds: xr.Dataset, others: list[str]) -> xr.Dataset:
        wanted = {describe(str(name))[0]: new for name, new in self.options.wanted.items()}
        if unknown := [name for name in wanted if name not in ds.data_vars]:
            name = next((name for name in unknown if name not in others), unknown[0])
            raise XretError(
                f"columns= names {name!r}, which is none of its series: {list(ds.data_vars)}."
                + f" Those left out are {others}." * bool(others)
            )
        _check_distinct(
            [*(new or name for name, new in wanted.items()), *set(ds.coords) - {"time"}]
        )
        return ds[list(wanted)].rename_vars({name: new for name, new in wanted.items() if new})

    def _finished(self, ds: xr.Dataset, months_averaged: int) -> xr.Dataset:
        """Mask the missing values, and write down what was inferred."""
        table = self.table
        words = [
            *map(str, ds.variables),
            *(ds[c].values.tolist() for c in ds.coords if c != "time"),
        ]
        if table.sheet.encoding_is_guessed and not f"{self.headings}{words}".isascii():
            self.remarks.warnings.append(
                "the text is not UTF-8 and was read as cp1252. If a name is misspelt, pass "
                "encoding=. The numbers are not affected."
            )
        series = {str(name): ds[name].values for name in ds.data_vars}
        notes = mask_markers(series, table, self.options.missing, self.remarks)
        for name, own in notes.items():
            attrs = ds[name].attrs
            if months_averaged:
                attrs["cell_methods"] = f"time: mean (comment: over {months_averaged} months)"
                own.append(
                    f"season labels: each value is a {months_averaged}-month mean, dated by its "
                    f"{'middle' if months_averaged == 3 else 'second'} month"
                )
            for note in self.remarks.notes + own:
                add_note(attrs, note)
        text = "; ".join(filter(None, (caption(table, table.above), caption(table, table.below))))
        return ds.assign_attrs({"comment": text} if text else {})


def _check_distinct(names: list[Any]) -> None:
    for name in names:
        if name == "time" or names.count(name) > 1:
            raise XretError(f"columns= gives the name {name!r}, which is taken. Choose another.")
