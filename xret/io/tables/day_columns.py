"""Recognise a table that has a row for each month, and a column for each day, or the reverse."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.parsing.remarks import Remarks
from xret.time import dates
from xret.time.grammar import read_month

_NO_SUCH_DAYS = (
    "it is a table of days by months, but has several values for days that do not exist, such as "
    "31 April. Blank those; or if the columns are series, name them with columns=."
)


def day_columns(
    series: dict[int, NDArray[Any]], names: list[str], months: NDArray[Any], remarks: Remarks
) -> tuple[list[int], NDArray[Any], NDArray[Any]] | None:
    """Give the 31 columns, which of their cells are days, and those days. None if they are series.

    Members and stations can be numbered to 31 too, but they have values on "30 February".
    """
    matches = {i: re.fullmatch(r"([a-z]*)[ _.]?0?(\d+)", names[i].lower()) for i in series}
    numbered = {i: match for i, match in matches.items() if match}
    columns = list(numbered if any(names[i] for i in series) else series)
    in_order = [int(match[2]) for match in numbered.values()] in ([], list(range(1, 32)))
    if len(columns) != 31 or not in_order or months.dtype.kind not in "MO":
        return None
    year, month, day = _fields(months)
    if (day != 1).any():
        return None
    exists = np.arange(31) < dates.days_in_month(year, month)[:, None]
    beyond = np.column_stack([series[i] for i in columns])[~exists]
    fillers = np.unique(beyond[~np.isnan(beyond)])
    says_day = any(match[1] in ("d", "day") for match in numbered.values())
    if fillers.size > 1 and says_day:
        raise XretError(_NO_SUCH_DAYS)
    if fillers.size > 1 or not (beyond.size or says_day):
        remarks.notes.append("the 31 columns read as series, since no month ends before the last")
        return None
    rows, days = np.nonzero(exists)
    remarks.notes.append("31 numbers a month read as its days")
    return columns, exists, dates.from_fields(year[rows], month[rows], days + 1)


def day_rows(
    series: dict[int, NDArray[Any]], names: list[str], times: NDArray[Any], remarks: Remarks
) -> tuple[list[int], NDArray[Any], NDArray[Any]] | None:
    """As `day_columns`, for a row for each year and day, and a column for each month.

    With no month in the rows, their `times` have all come out in January.
    """
    columns = [i for i in series if (label := read_month(names[i])) and not label[1]]
    in_order = [read_month(names[i]) for i in columns] == [(month, 0) for month in range(1, 13)]
    if not in_order or times.dtype.kind not in "MO":
        return None
    year, month, day = _fields(times)
    if (month != 1).any():
        return None
    exists = day[:, None] <= dates.days_in_month(year[:, None], np.arange(1, 13))
    beyond = np.column_stack([series[i] for i in columns])[~exists]
    if np.unique(beyond[~np.isnan(beyond)]).size > 1:
        raise XretError(_NO_SUCH_DAYS)
    rows, months = np.nonzero(exists)
    remarks.notes.append("12 numbers for a year and a day read as that day of each month")
    return columns, exists, dates.from_fields(year[rows], months + 1, day[rows])


def _fields(times: NDArray[Any]) -> NDArray[Any]:
    stamps = pd.DatetimeIndex(times) if times.dtype.kind == "M" else times
    return np.array([(each.year, each.month, each.day) for each in stamps]).T
