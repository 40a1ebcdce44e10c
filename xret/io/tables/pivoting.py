"""Put the rows' values in time order and, in a long table, under their station or series."""

import math
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.naming import describe
from xret.io.tables.options import TableOptions
from xret.io.tables.parsing.lines import MAX_ENTRIES
from xret.io.tables.parsing.remarks import Remarks
from xret.io.tables.row_times import RowTimes
from xret.io.tables.spelling import headings
from xret.io.tables.spelling.numbers import roughly
from xret.text import counted
from xret.time.ages import read_age


@dataclass
class Records:
    """A table as arrays of one length, with an element for each time that a row gives."""

    times: RowTimes
    line_numbers: NDArray[Any]
    #: Spells the time of a record as the file does.
    stamp: Callable[[int], str]
    series: dict[str, xr.Variable]
    #: The columns that are no series, as text, by their position.
    labels: dict[int, NDArray[Any]]
    #: The headings of all columns, or their numbers where they have none.
    names: list[str]


def arrange(
    records: Records, pivots: list[int], options: TableOptions, remarks: Remarks
) -> xr.Dataset:
    """Give the series along time, and along a dimension for each pivot that names stations.

    With ``overlap="mean"`` a time still has all its copies, since markers must be found first.
    """
    time, step = np.unique(records.times.time, return_inverse=True)
    age = read_age("time", records.times.attrs)
    if age and not age.is_signed(time):  # the oldest comes first
        time, step = time[::-1], time.size - 1 - step
    codes, labels = {}, {}
    for i in pivots:
        codes[i], labels[i] = pd.factorize(records.labels[i])
        _check_labels(records, i, labels[i], remarks)
    sizes = [len(each) for each in labels.values()]
    _check_pivoted_size(records, pivots, [*sizes, time.size])
    place = np.ravel_multi_index((*codes.values(), step), (*sizes, time.size))
    _check_repeats(records, place, pivots, options.overlap, remarks)
    _check_one_record(records, pivots, remarks)
    copy = pd.Series(place).groupby(place).cumcount(ascending=options.overlap != "last").to_numpy()
    used = (copy == 0) | (options.overlap == "mean")
    if options.overlap == "mean":
        slots, step = np.unique(step * len(step) + copy, return_inverse=True)
        time = time[slots // len(step)]
        _check_pivoted_size(records, pivots, [*sizes, time.size])
    shape = (*sizes, time.size)
    place = np.ravel_multi_index((*codes.values(), step), shape)

    wanted = list(map(str, options.wanted))
    naming = [i for i in pivots if _names_series(records, i, set(labels[i]), wanted)]
    dims = {i: f"pivot {i}" if i in naming else _dimension(records.names[i]) for i in pivots}
    if len({*dims.values(), "time"}) <= len(dims):
        names = [records.names[i] for i in pivots]
        raise XretError(f"the columns {names} would give one dimension twice. Pivot on fewer.")
    variables: dict[str, xr.Variable] = {}
    for name, series in records.series.items():
        values = np.full(shape, np.nan)
        values.flat[place[used]] = series.values[used]
        whole = xr.Variable((*dims.values(), "time"), values, series.attrs)
        # Each combination of the naming labels that some row has; with none, the whole series.
        chosen = np.array([codes[i] for i in naming], dtype=int).reshape(len(naming), len(step)).T
        for picks in np.unique(chosen, axis=0) if naming else [()]:
            part = whole.isel({dims[i]: k for i, k in zip(naming, picks, strict=True)})
            words = [describe(labels[i][k])[0] for i, k in zip(naming, picks, strict=True)]
            new = "_".join(words if naming and len(records.series) == 1 else [*words, name])
            if new in (*variables, *whole.dims):
                raise XretError(f"pivoting gives the name {new!r} twice. Rename it in the file.")
            if naming:
                part.attrs = part.attrs | _units(records, (chosen == picks).all(axis=1))
            part.encoding = series.encoding
            variables[new] = part
    coords = {"time": ("time", time, records.times.attrs)}
    for i in set(pivots) - set(naming):
        coords |= _coordinates(records, i, dims[i], codes[i], pivots)
    return xr.Dataset(variables, {name: c for name, c in coords.items() if name not in variables})


def _check_pivoted_size(records: Records, pivots: list[int], shape: list[int]) -> None:
    if math.prod(shape) * len(records.series) > MAX_ENTRIES:
        raise XretError(
            f"with the labels in {[records.names[i] for i in pivots]}, its {len(records.series)} "
            f"series would have {' x '.join(map(str, shape))} values each, and a table may have "
            f"{MAX_ENTRIES:,} entries. Pivot on fewer columns, or keep fewer series with columns=."
        )


def _check_labels(records: Records, pivot: int, labels: NDArray[Any], remarks: Remarks) -> None:
    name = records.names[pivot]
    if "" in labels:
        line = records.line_numbers[records.labels[pivot] == ""][0]
        raise XretError(f"line {line} has no {name!r}. Give every row its label.")
    spellings: dict[str, str] = {}
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if spellings.setdefault(plain, label) != label:
            remarks.warnings.append(
                f"{spellings[plain]!r} and {label!r} in {name!r} were kept apart. If they mean "
                "the same, spell them alike."
            )
            return


def _names_series(records: Records, pivot: int, labels: set[str], wanted: list[str]) -> bool:
    """Whether a column's labels become variables, such as TMAX and TMIN, or else a dimension."""
    heading = records.names[pivot]
    if headings.names_variables(heading) or labels & set(wanted):
        return True
    is_place = headings.names_stations(heading) or headings.is_place(heading)
    return len(records.series) == 1 and not is_place and not all(map(str.isdecimal, labels))


def _dimension(heading: str) -> str:
    if headings.names_stations(heading) or heading.isdecimal():
        return "station"
    return coordinate_name(heading)


def coordinate_name(heading: str) -> str:
    """Spell "Depth water [m]" as "depth_water"."""
    return describe(heading)[0].lower().replace(" ", "_")


def _units(records: Records, rows: NDArray[Any]) -> dict[str, str]:
    for i, entries in records.labels.items():
        if records.names[i].lower() in ("unit", "units") and len(set(entries[rows])) == 1:
            return {"units": entries[rows][0]}
    return {}


def _coordinates(
    records: Records, pivot: int, dim: str, codes: NDArray[Any], pivots: list[int]
) -> dict[str, Any]:
    """Label a dimension, and add the names and positions that go with each of its labels."""
    first = np.unique(codes, return_index=True)[1]
    coords: dict[str, Any] = {}
    for i in (pivot, *(i for i in records.labels if i not in pivots)):
        heading, entries = records.names[i], records.labels[i]
        name, attrs = dim if i == pivot else coordinate_name(heading), describe(heading)[1]
        is_place = headings.is_place(heading)
        describes = i == pivot or is_place or "name" in headings.words(heading)
        if describes and (entries[first][codes] == entries).all() and name not in coords:
            numbers = roughly(entries[first])
            # A station's number is text, which keeps its leading zeros.
            is_number = (is_place or dim != "station") and not np.isnan(numbers).any()
            if is_number and not is_place and not (numbers % 1).any():
                numbers = numbers.astype("int64")
            coords[name] = (dim, numbers if is_number else entries[first].astype(str), attrs)
    return coords


def _check_repeats(
    records: Records, place: NDArray[Any], pivots: list[int], overlap: str | None, remarks: Remarks
) -> None:
    """Allow a time to be repeated with the same values, or if `overlap` says what to keep."""
    order = np.argsort(place, kind="stable")
    again = np.flatnonzero(np.diff(place[order]) == 0)
    if not again.size:
        return
    earlier, later = order[again], order[again + 1]
    differs = np.zeros(again.size, dtype=bool)
    for series in records.series.values():
        a, b = series.values[earlier], series.values[later]
        differs |= (a != b) & ~(np.isnan(a) & np.isnan(b))
    if not differs.any():
        remarks.notes.append(f"{counted(again.size, 'exactly repeated step')} kept once")
        return
    first, second = earlier[differs][0], later[differs][0]
    cure = (
        "If they are different series, name the column that tells them apart with pivot=; if they "
        "are different months or days, head those columns 'month' and 'day'."
    )
    if more := _telling_apart(records, place, pivots):
        names = [records.names[i] for i in pivots] + more
        pivot = names if names[1:] else names[0]
        cure = f"The rows differ in {' and '.join(map(repr, more))}, so pass pivot={pivot!r}."
    if overlap is None:
        choose = "For repeated measurements, pass overlap='mean', or 'first' or 'last'. "
        raise XretError(
            f"{records.stamp(first)!r} is on lines {records.line_numbers[first]} and "
            f"{records.line_numbers[second]}, with different values. {choose * (not more)}{cure}"
        )
    if overlap != "mean":
        remarks.notes.append(f"{counted(again.size, 'repeated step')}: kept the {overlap} copy")
    if more or again.size > max(2, len(place) / 10):
        remarks.warnings.append(
            f"{again.size} of {len(place)} rows repeat a time, and overlap={overlap!r} made one "
            f"record of them. {cure}"
        )


def _telling_apart(records: Records, place: NDArray[Any], pivots: list[int]) -> list[str]:
    """Find the one or two columns whose labels make every row the only one of its time."""
    columns = {records.names[i]: e for i, e in records.labels.items() if i not in pivots}
    columns = {name: e for name, e in columns.items() if not headings.is_flag(name)}
    # Members and stations' numbers were taken for series. They are about as many as the rows of
    # one time, or else they come in runs.
    taken, counts = np.unique(place, return_counts=True)
    for name, series in records.series.items():
        values = series.values
        is_few = len(np.unique(values)) <= 2 * counts.max() and len(taken) > 1
        in_runs = np.count_nonzero(np.diff(values)) < len(np.unique(values)) < len(place) / 2
        if len(records.series) > 1 and (is_few or in_runs) and not np.isnan(values).any():
            columns[name] = values
    rows = pd.DataFrame(columns)
    if len(taken) > 0.9 * len(place):  # a few repeats are more likely mistakes
        rows = rows[[name for name in rows if _is_usual_pivot(name)]]
    # Labels recur, where remarks and row numbers do not.
    useful = [name for name in rows if 1 < rows[name].nunique() <= (len(rows) + 1) / 2]
    useful.sort(key=lambda name: not _is_usual_pivot(name))
    for names in (*combinations(useful[:20], 1), *combinations(useful[:8], 2)):
        index = pd.MultiIndex.from_arrays([place, *(rows[name] for name in names)])
        if index.is_unique and math.prod(index.levshape) * len(records.series) <= MAX_ENTRIES:
            return list(names)
    return []


def _is_usual_pivot(heading: str) -> bool:
    return headings.names_stations(heading) or headings.names_variables(heading)


def _check_one_record(records: Records, pivots: list[int], remarks: Remarks) -> None:
    """Stations that share no date would otherwise be strung together without a word."""
    for i, entries in records.labels.items():
        name, count = records.names[i], len(set(entries) - {""})
        if not pivots and _is_usual_pivot(name) and 1 < count <= len(entries) / 2:
            remarks.warnings.append(
                f"the {count} labels in {name!r} were joined into one record. To keep them apart, "
                f"pass pivot={name!r}."
            )
            return
