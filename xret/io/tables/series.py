"""Tell the columns that hold series from those that only label, date or grade the rows."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xret.io.tables.row_times import RowTimes, is_part_of_date
from xret.io.tables.spelling import headings
from xret.io.tables.spelling.dates import read_date
from xret.io.tables.spelling.numbers import is_numeric, roughly

_DAYS_TO_1970 = 25569  # from the day that spreadsheets count from


@dataclass(frozen=True)
class Verdict:
    """Why a column is no series."""

    reason: str
    #: True if only its values gave it away. It then counts when the series are numbered, so that
    #: "the second series" is the same column in every file of one form.
    is_counted: bool = False


def left_out(
    columns: list[list[str]], names: list[str], times: RowTimes, blanks: tuple[str, ...]
) -> dict[int, Verdict]:
    """Find the columns beside the time that hold no series."""
    verdicts = {}
    order = np.argsort(times.time, kind="stable")
    for i, (entries, name) in enumerate(zip(columns, names, strict=True)):
        if i in times.used:
            continue
        if not name and not any(entries) and (any(names) or not 0 < i <= 12 < len(columns)):
            verdicts[i] = Verdict("")  # a gap between columns, unless it is one of twelve months
        elif not is_numeric(entries, blanks):
            verdicts[i] = Verdict("text")
        elif verdict := _judge(entries, name, i < min(times.used), times, order):
            verdicts[i] = verdict
    return verdicts


def _judge(
    entries: list[str], name: str, leads: bool, times: RowTimes, order: NDArray[Any]
) -> Verdict | None:
    """A heading alone seldom settles it: "Q_TG" is a flag, and "Q_obs" a river's discharge."""
    if headings.is_flag(name):
        return Verdict("a quality flag", True)
    if is_part_of_date(name, entries):
        return Verdict("a part of the date")
    if leads and _is_counter(entries):
        return Verdict("an identifier")
    if name and not headings.is_telling(name) and not _may_be_a_date(entries, times):
        return None  # the usual case, which spares reading the numbers twice
    values = roughly(entries)
    filled = values[~np.isnan(values)]
    is_whole = filled.size > 0 and not (filled % 1).any()
    changes_rarely = 10 * np.count_nonzero(np.diff(filled)) <= filled.size
    if headings.mentions_time(name) and _never_turns(values[order]):
        return Verdict("another spelling of the time", headings.role_of(name) in (None, "age"))
    if _may_be_a_date(entries, times) and _is_the_date(entries, values, times.time):
        return Verdict("another spelling of the time", True)
    if headings.counts_the_calendar(name) and is_whole and 0 <= filled.min() <= filled.max() <= 73:
        return Verdict("a part of the date", True)
    is_core = times.time.dtype.kind == "f" or len(times.used) == 1
    if (headings.is_place(name) and changes_rarely) or (
        headings.is_depth(name) and is_core and len(set(filled)) > 2 and _never_turns(values[order])
    ):
        return Verdict("a position", len(set(entries)) > 1)
    if headings.may_identify(name) and is_whole:
        is_plain = headings.names_stations(name) and name.lower() != "id"  # "ID" counts ice days
        if is_plain or _is_counter(entries) or (changes_rarely and filled.min() > 0):
            return Verdict("an identifier", True)
    if headings.may_be_flag(name) and is_whole and np.isin(filled[filled > -99], range(11)).all():
        return Verdict("a quality flag", True)
    return None


def _is_counter(entries: list[str]) -> bool:
    """Row numbers, or a station's number on every row."""
    if not all(re.fullmatch(r"\d{1,15}", entry, re.ASCII) for entry in entries):
        return False
    return set(np.diff(np.array(entries, dtype="int64"))) in ({0}, {1}, set())


def _never_turns(values: NDArray[Any]) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return not ((steps > 0).any() and (steps < 0).any())


def _may_be_a_date(entries: list[str], times: RowTimes) -> bool:
    return times.time.dtype.kind != "f" and re.match(r"\d{3}", entries[0]) is not None


def _is_the_date(entries: list[str], values: NDArray[Any], time: NDArray[Any]) -> bool:
    """Whether a column gives each row's date again, to within a step.

    It may do so as a decimal year, as a spreadsheet's day number, or in digits such as 19900131.
    """
    if len(np.unique(values)) < 2:
        return False
    index: Any = pd.DatetimeIndex(time) if time.dtype.kind == "M" else xr.CFTimeIndex(time)
    years = _as_years(index.year, index.month, index.day, index.hour * 3600 + index.minute * 60)
    spellings = [values, 1970 + (values - _DAYS_TO_1970) / 365.2425]
    if read_date(entries[0]):
        parsed = [(read_date(entry) or (0, 0, 0, 0))[:4] for entry in entries]
        spellings.append(_as_years(*np.transpose(parsed)))
    steps = np.diff(np.unique(years))
    # Calendars and rounding put a decimal year a few days off.
    slack = (np.median(steps) if steps.size else 0) + 4 / 365
    return any((abs(spelling - years) <= slack).all() for spelling in spellings)


def _as_years(year: Any, month: Any, day: Any, second: Any) -> NDArray[Any]:
    return np.asarray(year + (month - 1) / 12 + (day - 1 + second / 86400) / 365.25)
