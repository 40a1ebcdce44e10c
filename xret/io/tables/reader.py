"""Take a table through the steps: its rows, their times, its series, and their missing values."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import SEE_INSPECT, XretError, add_note, warn
from xret.io.markers import Found, Missing, inferences, notes_on, question
from xret.io.tables.choosing import choose_table
from xret.io.tables.day_columns import day_columns, day_rows
from xret.io.tables.missing import declared_markers, mask_markers
from xret.io.tables.month_columns import month_columns
from xret.io.tables.naming import Named, describe, name_series
from xret.io.tables.options import Column, TableOptions
from xret.io.tables.parsing.columns import to_columns
from xret.io.tables.parsing.header_lines import caption, column_headings, unused_header_lines
from xret.io.tables.parsing.remarks import Remarks
from xret.io.tables.parsing.rows import Table
from xret.io.tables.pivoting import Records, arrange, coordinate_name
from xret.io.tables.row_times import RowTimes, read_times
from xret.io.tables.series import LeftOut, left_out, may_be_no_series, note_on
from xret.io.tables.spelling.headings import find_column, role_of
from xret.io.tables.spelling.numbers import find_decimal, has_dressed_numbers, to_numbers
from xret.series.means import mean_of_repeats
from xret.text import counted, listing
from xret.time import dates


class Reading:
    """One table on its way to a dataset. Columns are known by their position, from 0.

    The attributes are set in this order, and after a refusal they tell how far the reading came.
    """

    table: Table
    columns: list[list[str]]
    headings: list[str]
    called: list[str]  # what messages call each column
    pivots: list[int]
    times: RowTimes
    unused: dict[int, LeftOut]
    names: dict[int, Named]
    sources: dict[str, list[int]]  # the columns of each series
    markers: list[Found]
    ds: xr.Dataset

    def __init__(self, path: Path, options: TableOptions, alone: bool) -> None:
        self.path, self.options, self.alone, self.remarks = path, options, alone, Remarks()

    def dataset(self) -> xr.Dataset:
        try:
            self._read_rows()
            self._read_series()
        except XretError as error:
            raise XretError(f"Cannot read {self.path}: {error}{SEE_INSPECT}") from error.__cause__
        for warning in self.remarks.warnings:
            warn(f"In {self.path}, {warning}{SEE_INSPECT}")
        return self.ds

    def _read_rows(self) -> None:
        options = self.options
        self.table = table = choose_table(self.path, options, self.alone)
        self.columns = columns = to_columns(table, self.remarks)
        self.headings = self._headings()
        self.called = [heading or str(i) for i, heading in enumerate(self.headings, 1)]
        pivots = [*filter(None, [table.sheet.pivot]), *options.pivots]
        self.pivots = list(dict.fromkeys(map(self._pivot, pivots)))
        self.times = read_times(table, columns, self.headings, self.pivots, options, self.remarks)

    def _read_series(self) -> None:
        given = self.options.missing
        blanks = (*given.words, *(m for _, m in given.by_series if isinstance(m, str)))
        unused = left_out(self.columns, self.headings, self.times, self.pivots, blanks)
        beside = [i for i in range(len(self.columns)) if i not in (*self.times.used, *self.pivots)]
        kept = [i for i in beside if i not in unused]
        names = self._names(beside, unused)
        self.unused, self.names = unused, names
        # `columns` names the file's own columns, or else the series that reshaping gives.
        picked = self._picked(names)
        if not (picked or kept):
            raise XretError(
                "it has dates, but no column of numbers that is a series. To read one that was "
                f"left out, name it with columns= (--columns). It has {self.called}."
            )
        records = self._records(picked or {i: names[i] for i in kept}, beside, bool(picked))
        ds = arrange(records, self.pivots, self.options, self.remarks)
        given.of(*ds.data_vars, *self._keys(kept))  # no mistakes, even if `columns` drops them
        if not self.options.wanted:
            self._remark_on(ds)
        elif not picked:
            ds = self._selected(ds, [self.called[i] for i, why in unused.items() if why.reason])
        self._finish(ds, records.times.months_averaged)

    def _remark_on(self, ds: xr.Dataset) -> None:
        """Say which columns were left out, and which are series by a narrow margin."""
        names, unused, warnings = self.names, self.unused, self.remarks.warnings
        reasons = {
            self.called[i]: why.reason
            for i, why in unused.items()
            if coordinate_name(self.called[i]) not in set(ds.coords) - {"time"}
        }
        self.remarks.notes += note_on(reasons)
        for i, why in unused.items():
            if why.reason == "text" and has_dressed_numbers(self.columns[i]):
                warnings.append(
                    f"{self.called[i]!r} was left out, since entries such as "
                    f"{next(filter(None, self.columns[i]))!r} are no plain numbers."
                )
        kept = [i for i in names if i not in unused]
        if any(len(series.encoding["columns"]) > 1 for series in ds.values()):
            return  # the columns are months or days
        if guessed := [i for i, why in unused.items() if why.is_guess]:
            warnings.append(
                f"the fields of {listing(self.called[i] for i in guessed)} seem to hold codes "
                "or counts, and were left out. To read them too, pass "
                f"columns={[names[i][0] for i in sorted(kept + guessed)]}."
            )
        coded = [i for i in kept if may_be_no_series(self.headings[i], self.columns[i])]
        if coded and (others := [names[i][0] for i in kept if i not in coded]):
            warnings.append(
                f"{listing(names[i][0] for i in coded)} may hold codes or counts, but became "
                f"series. To read only the others, pass columns={others}."
            )

    def _headings(self) -> list[str]:
        table, remarks = self.table, self.remarks
        if table.strays:
            line = table.sheet.lines[table.strays[0] - 1]
            remarks.warnings.append(
                f"the numbers on {counted(len(table.strays), 'line')} fit no row and were left "
                f"out. First, line {table.strays[0]}: {line.strip()[:60]!r}. If it is data, "
                "correct it."
            )
        found = list(table.sheet.headings) or column_headings(table, len(self.columns))
        headings = found or [""] * len(self.columns)
        lines = unused_header_lines(table, headings)
        said = [f"line {n} ({' '.join(entries)[:60]!r})" for n, entries in lines.items()]
        is_unnamed = found is None or (said and not any(headings) and 2 < len(headings) < 13)
        if is_unnamed and not self.options.wanted:
            remarks.warnings.append(
                f"the header{f' on {said[0]}' if said else ''} does not fit the columns, so they "
                f"are numbered. To pick and name them, pass columns={{{len(headings)}: 'name'}}, "
                "with a number and a name for each."
            )
        remarks.notes += [f"header {line} left out of the names" for line in reversed(said)]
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
        others = {i: describe(self.called[i]) for i in beside}
        return others | dict(zip(counted, names, strict=True))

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

    def _keys(self, positions: list[int]) -> list[Column]:
        """The keys of `missing` that are a name, a heading or a number of these columns."""
        keys = dict.fromkeys(key for key, _ in self.options.missing.by_series)
        names = [self.names[i][0] for i in positions]
        return [key for key in keys if key in names or find_column(key, self.headings) in positions]

    def _numbers(self, names: dict[int, Named]) -> dict[int, NDArray[Any]]:
        decimal, given = self.options.decimal, self.options.missing
        if decimal is None:
            decimal = find_decimal([self.columns[i] for i in names], self.table.layout.separator)
            if decimal == ",":
                self.remarks.notes.append("the comma read as the decimal mark")
        numbers = {}
        for i in names:
            blanks = given.of(*self._keys([i])).words
            numbers[i] = to_numbers(self.columns[i], self.table.line_numbers, decimal, blanks)
        return numbers

    def _across(self, numbers: dict[int, NDArray[Any]]) -> tuple[list[int], Any, RowTimes] | None:
        """If the columns are months or days, give them, their cells that count, and the times."""
        times, is_psl = self.times, bool(self.table.years)
        if times.years is None:
            roles = {role_of(self.headings[i]) for i in times.used}
            read = day_rows if roles == {"year", "day"} else day_columns
            days = read(numbers, self.headings, times.time, self.remarks)
            return days and (days[0], days[1], replace(times, time=days[2]))
        if not (months := month_columns(numbers, self.headings, is_psl, self.remarks)):
            return None
        each, lengths = zip(*months.values(), strict=True)
        time = dates.from_fields(times.years[:, None], each)
        times = replace(times, time=time.ravel(), months_averaged=lengths[0])
        return list(months), np.ones(time.shape, dtype=bool), times

    def _records(self, names: dict[int, Named], beside: list[int], are_picked: bool) -> Records:
        """Read the series. A row of months or of days gives a record for each."""
        numbers = self._numbers(names)
        one_each: Any = [], np.ones((len(self.table.rows), 1), dtype=bool), self.times
        across, cells, times = (not are_picked and self._across(numbers)) or one_each
        series = {
            name: xr.Variable("record", numbers[i], attrs, {"columns": [i]})
            for i, (name, attrs) in names.items()
        }
        if across:
            name, attrs = name_series([""], self.table, self.path)[0]
            values = np.column_stack([numbers[i] for i in across])[cells]
            series = {name: xr.Variable("record", values, attrs, {"columns": across})}
            if rest := [self.called[i] for i in numbers if i not in across]:
                unit = "days" if len(across) > 12 else "months"
                self.remarks.notes.append(f"columns beside the {unit} left out: {', '.join(rest)}")
        rows = np.nonzero(cells)[0]
        others = [*self.pivots, *(i for i in beside if i not in (across or names))]
        labels = {i: np.array(self.columns[i], dtype=object)[rows] for i in others}

        def stamp(record: int) -> str:
            return " ".join(self.columns[i][rows[record]] for i in sorted(times.used))

        lines = np.array(self.table.line_numbers)[rows]
        return Records(times, lines, stamp, series, labels, self.called)

    def _selected(self, ds: xr.Dataset, others: list[str]) -> xr.Dataset:
        wanted = {describe(str(name))[0]: new for name, new in self.options.wanted.items()}
        if unknown := [name for name in wanted if name not in ds.data_vars]:
            name = next((name for name in unknown if name not in others), unknown[0])
            raise XretError(
                f"columns= names {name!r}, which is none of its series: {list(ds.data_vars)}."
                + f" Those left out are {others}." * bool(others)
            )
        names = [new or name for name, new in wanted.items()]
        _check_distinct([*names, *set(ds.coords) - {"time"}])
        return ds[list(wanted)].rename_vars({name: new for name, new in wanted.items() if new})

    def _finish(self, ds: xr.Dataset, months_averaged: int) -> None:
        """Mask the missing values, and write down what was inferred."""
        table, given, remarks = self.table, self.options.missing, self.remarks
        words = [*ds.variables, *(ds[c].values.tolist() for c in ds.coords if c != "time")]
        if table.sheet.encoding_is_guessed and not f"{self.headings}{words}".isascii():
            remarks.warnings.append(
                "the text is not UTF-8 and was read as cp1252. If a name is misspelt, pass "
                "encoding=. The numbers are not affected."
            )
        self.sources = {str(name): ds[name].encoding.pop("columns") for name in ds.data_vars}
        self.markers, unsettled = [], set()
        declared = declared_markers(table)
        for name, positions in self.sources.items():
            old = [old for old, new in self.options.wanted.items() if new == name]
            own = given.of(name, *(key for key in (*old, *self._keys(positions)) if key not in ds))
            unsettled |= {name} if own == Missing() else set()
            entries = [entry for i in positions for entry in self.columns[i]]
            markers = mask_markers(name, ds[name].values, entries, declared, own)
            self.markers += markers
            self._annotate(ds[name], markers, months_averaged)
        text = "; ".join(filter(None, (caption(table, table.above), caption(table, table.below))))
        self.ds = mean_of_repeats(ds, "time").assign_attrs({"comment": text} if text else {})
        remarks.warnings += inferences(self.markers, given)
        if doubtful := [each for each in self.markers if each.verdict == "doubtful"]:
            asked = question(doubtful, self.markers, given)
            if any(each.series in unsettled for each in doubtful):
                raise XretError(asked)
            remarks.warnings.append(f"{asked} For now it was kept as data.")

    def _annotate(self, series: xr.DataArray, markers: list[Found], averaged: int) -> None:
        notes = self.remarks.notes + notes_on(markers)
        if averaged:
            series.attrs["cell_methods"] = f"time: mean (comment: over {averaged} months)"
            notes.append(
                f"season labels: each value is a {averaged}-month mean, dated by its "
                f"{'middle' if averaged == 3 else 'second'} month"
            )
        for note in notes:
            add_note(series.attrs, note)


def _check_distinct(names: list[Any]) -> None:
    for name in names:
        if name == "time" or names.count(name) > 1:
            raise XretError(f"columns= gives the name {name!r}, which is taken. Choose another.")
