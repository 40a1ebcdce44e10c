"""Recognise a table that has a row for each year, and a column for each month or season."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.parsing.remarks import Remarks
from xret.time.grammar import read_month


def month_columns(
    series: dict[int, NDArray[Any]], names: list[str], is_psl: bool, remarks: Remarks
) -> dict[int, tuple[int, int]]:
    """Give each such column's month and, for a season, its length. Give none if they are series."""
    if any(names[i] for i in series):
        months = _named_months({i: _month_label(names[i]) for i in series}, names)
        if not months and sum(read_month(names[i]) is not None for i in series) > 4:
            remarks.warnings.append(
                "some months have no column, so each column was read as a yearly series."
            )
    elif len(series) < 12:
        return {}
    else:
        if len(series) > 12 and not _ends_with_annual(list(series.values())):
            raise XretError(
                f"each year has {len(series)} numbers, and no header says which are the months. "
                "Add one, such as 'Year Jan Feb ... Dec Annual', or name each series."
            )
        months = dict(zip(series, ((month, 0) for month in range(1, 13)), strict=False))
        if not is_psl:
            remarks.notes.append("12 numbers a year read as January to December")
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
