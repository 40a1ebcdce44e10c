"""Tell the columns that hold series from those that only label, date or grade the rows."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xret.io.tables.row_times import RowTimes, is_part_of_date
from xret.io.tables.spelling import headings
from xret.io.tables.spelling.numbers import is_numeric, roughly
from xret.time.grammar import read_date

_DAYS_TO_1970 = 25569  # from the day that spreadsheets count from
_SAMPLE = 500  # the rows on which a column is compared with the date


class LeftOut(NamedTuple):
    """Why a column is no series."""

    reason: str
    #: Whether it still counts when the series are named. A column that is left out for its values
    #: does, so that "the second series" is the same column in every file of one form.
    is_counted: bool = True
    #: Whether little but its values spoke against it, so that the user should be warned.
    is_guess: bool = False


def left_out(
    columns: list[list[str]],
    names: list[str],
    times: RowTimes,
    pivots: list[int],
    blanks: tuple[str, ...],
) -> dict[int, LeftOut]:
    """Find the columns beside the time and the pivots that hold no series."""
    labels = [pd.factorize(np.array(columns[i], dtype=object))[0] for i in pivots]
    order = np.lexsort([np.unique(times.time, return_inverse=True)[1], *labels])
    continues = np.ones(len(order) - 1, dtype=bool)
    for label in labels:
        continues &= np.diff(label[order]) == 0
    found: dict[int, LeftOut] = {}
    series = None  # the heading of the nearest series to the left
    for i, (entries, name) in enumerate(zip(columns, names, strict=True)):
        if i in times.used or i in pivots:
            continue
        # With no header, a column for each month or day may hold anything.
        could_be_a_month = not any(names) and (0 < i <= 12 < len(columns) or len(columns) > 31)
        is_for_text = not name or headings.is_remark(name) or headings.names_stations(name)
        if not any(entries) and is_for_text and not could_be_a_month:
            found[i] = LeftOut("", False)
        elif not is_numeric(entries, blanks):
            found[i] = LeftOut("text", False)
        elif is_part_of_date(name, entries):
            found[i] = LeftOut("time", False)
        elif i < min(times.used) and _is_counter(entries):
            found[i] = LeftOut("identifiers", False)
        elif why := _judge_by_heading(name, entries, times, order, continues):
            found[i] = why
        elif _is_the_date(entries[:_SAMPLE], times.time[:_SAMPLE]):
            found[i] = LeftOut("time")
        elif pivots and _describes_labels(entries, order, continues):
            found[i] = LeftOut("identifiers")
        elif (
            not could_be_a_month and series is not None and (why := _grades(name, entries, series))
        ):
            found[i] = why
        else:
            series = name
    return found


def _describes_labels(entries: list[str], order: NDArray[Any], continues: NDArray[Any]) -> bool:
    """Whether each station has its own value throughout, as it has a number and an altitude."""
    changes = np.diff(pd.factorize(np.array(entries, dtype=object))[0][order]) != 0
    return (
        all(entries)
        and continues.sum() > 0.7 * len(order)
        and changes.any()
        and not changes[continues].any()
    )


def _grades(name: str, entries: list[str], series: str) -> LeftOut | None:
    """A code follows its series, with no heading or with one built on the series': QRR after RR."""
    series = headings.split_units(series)[0]
    extends = series and name != series and (name.startswith(series) or name.endswith(series))
    may_be = (extends and not name.endswith("]")) if name else entries[0].isdecimal()
    if not may_be or _sameness(entries) < (0.5 if name else 0.75):
        return None
    is_switch = not name and sum(a != b for a, b in pairwise(entries)) <= 1  # to "provisional"
    return LeftOut("quality flags") if is_switch else LeftOut("codes or counts", is_guess=True)


def _sameness(entries: list[str]) -> float:
    """Of small whole numbers, the share that the commonest has; 1 if they hardly ever change."""
    values = roughly(entries) if len(set(entries)) <= 36 else np.empty(0)
    values = values[(values > -9) & ~np.isin(values, (99, 999, 9999))]  # without any markers
    if values.size < 24 or (values % 1).any() or values.min() < 0:
        return 0
    changes, most = (
        np.count_nonzero(np.diff(values)),
        np.unique(values, return_counts=True)[1].max(),
    )
    if changes and values.max() > 31:
        return 0
    return 1 if changes <= min(values.size / 20, 10) else most / values.size


def may_be_no_series(name: str, entries: list[str]) -> bool:
    """Whether a column that was kept looks like a code or a count. A measurement has units."""
    is_tally = headings.may_be_tally(name) and not (roughly(entries) % 1 > 0).any()
    return is_tally or (not headings.split_units(name)[1] and _sameness(entries) >= 0.5)


def _judge_by_heading(
    name: str, entries: list[str], times: RowTimes, order: NDArray[Any], continues: NDArray[Any]
) -> LeftOut | None:
    """Most headings only hint, and the values must agree: "Q_TG" is a flag, "Q_obs" a discharge.

    `order` sorts the rows by station and time, and `continues` says where the station stays.
    """
    if headings.is_flag(name):
        return LeftOut("quality flags")
    if not headings.hints_at_no_series(name):
        return None
    values = pd.Series(roughly(entries)[order])
    steps = values.ffill().diff().to_numpy()[1:][continues]
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    filled = values.dropna().to_numpy()
    is_whole = filled.size > 0 and not (filled % 1).any()
    changes_rarely = rises + falls <= filled.size / 10

    if headings.mentions_time(name) and not (rises and falls):
        return LeftOut("time", headings.role_of(name) in (None, "age"))
    if headings.counts_the_calendar(name) and np.isin(filled, range(74)).all():
        return LeftOut("time")
    if headings.is_place(name) and changes_rarely and rises + falls <= 10:
        return LeftOut("positions", bool(rises + falls))
    could_be_a_core = times.time.dtype.kind == "f" or times.years is not None
    if headings.is_depth(name) and could_be_a_core and not (rises and falls):
        return LeftOut("positions")
    could_identify = _is_counter(entries) or (changes_rarely and (filled > 0).all())
    if headings.may_identify(name) and is_whole and could_identify:
        return LeftOut("identifiers")
    if headings.may_be_flag(name) and is_whole and np.isin(filled[filled > -99], range(11)).all():
        return LeftOut("quality flags")
    return None


def _is_counter(entries: list[str]) -> bool:
    """Row numbers, or a station's number on every row."""
    if not all(re.fullmatch(r"\d{1,15}", entry, re.ASCII) for entry in entries):
        return False
    return set(np.diff(np.array(entries, dtype="int64"))) in ({0}, {1}, set())


def _is_the_date(entries: list[str], time: NDArray[Any]) -> bool:
    """Whether a column gives each row's date again, to within a step, whatever its heading.

    It may do so as a decimal year, as a spreadsheet's day number, or in digits such as 19900131.
    """
    if time.dtype.kind == "f" or not re.match(r"\d{3}", entries[0]) or len(set(entries)) < 2:
        return False
    index: Any = pd.DatetimeIndex(time) if time.dtype.kind == "M" else xr.CFTimeIndex(time)
    years = _as_years(index.year, index.month, index.day, index.hour * 3600 + index.minute * 60)
    values = roughly(entries)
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


def note_on(reasons: dict[str, str]) -> list[str]:
    """Say which columns were left out, from each one's reason."""
    notes = []
    for reason in filter(None, dict.fromkeys(reasons.values())):
        names = [repr(name) for name, own in reasons.items() if own == reason]
        more = f" and {len(names) - 6} more" * (len(names) > 6)
        notes.append(f"columns of {reason} left out: {', '.join(names[:6])}{more}")
    return notes
