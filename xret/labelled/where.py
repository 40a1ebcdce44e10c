"""The option ``where``: which steps are samples. A step is kept if the mask holds at its start."""

from collections.abc import Hashable, Iterable
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from xret.errors import XretError
from xret.series.record import Record
from xret.series.values import without_quantities

#: A mask, a season such as "DJF", months such as [12, 1, 2], or "season" or "month" for them all.
Where = xr.DataArray | str | int | Iterable[int]

_DATES = (pd.DatetimeIndex, xr.CFTimeIndex)
_INITIALS = "JFMAMJJASOND"
_EVERY: dict[str, list[str] | list[int]] = {
    "season": ["DJF", "MAM", "JJA", "SON"],
    "month": list(range(1, 13)),
}
_CHOICES = (
    'a season such as "DJF", a list of months from 1 to 12, "season", "month", or a boolean '
    "DataArray such as ds.nino34 > 0.5"
)
#: What a mask that is made from the calendar can depend on.
_CALENDAR_PARTS = (("month",), ("hour", "minute"), ("month", "day", "hour"))
#: With fewer steps, a mask made from persistent data often looks like one span of time.
_FEWEST_TO_JUDGE = 24


def aligned(where: Where, record: Record) -> xr.DataArray:
    """``where`` as a boolean array on the data's own coordinates."""
    if not isinstance(where, xr.DataArray):
        return calendar_mask(where, record)
    ds, where = record.ds, without_quantities(where)
    if where.dtype != bool:
        raise XretError(f"where= takes {_CHOICES}, not {where.dtype} values.")
    for name in where.dims:
        if name not in ds.dims and isinstance(where.indexes.get(name), _DATES):
            raise XretError(
                f"where= has dates along {name!r}, which is no dimension of the data. Rename it to "
                "the data's time, or join the two first with xret.merge."
            )
        if name in ds.indexes and name in where.indexes:
            if where.indexes[name].equals(ds.indexes[name]):
                continue
            if where.indexes[name].is_unique and ds.indexes[name].isin(where.indexes[name]).all():
                where = where.sel({name: ds[name]})
                continue
        elif where.sizes[name] == ds.sizes.get(name, where.sizes[name]):
            continue
        raise XretError(
            f"where= does not cover the data's {name!r}. Build it from the data's own "
            "coordinate, or join the two first with xret.merge."
        )
    return where


def parse_months(where: object) -> str | list[int]:
    """The months that ``where`` names, or else the word "season" or "month".

    >>> parse_months("NDJF"), parse_months("6,7"), parse_months(range(1, 3)), parse_months("Month")
    ([11, 12, 1, 2], [6, 7], [1, 2], 'month')
    """
    months: list = []
    if isinstance(where, str):
        text = where.strip()
        if text.lower() in _EVERY:
            return text.lower()
        # Two initials or more occur once in the year, where a lone J or M would be a guess.
        if 2 <= len(text) <= 12 and (first := (_INITIALS * 2).find(text.upper())) >= 0:
            return [(first + k) % 12 + 1 for k in range(len(text))]
        months = [int(part) if part.strip().isdecimal() else part for part in text.split(",")]
    elif isinstance(where, Iterable) and getattr(where, "ndim", 1) == 1:
        months = list(where)
    elif isinstance(where, Integral):
        months = [where]
    # A list with repeats is no choice of months: more likely it is a mask of ones, or time.month.
    if months and all(map(_is_month, months)) and len(set(months)) == len(months):
        return [int(month) for month in months]
    found = repr(where) if len(repr(where)) <= 40 else f"this {type(where).__name__}"
    raise XretError(f"where= takes {_CHOICES}, not {found}.")


def _is_month(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= 12


def calendar_mask(where: object, record: Record) -> xr.DataArray:
    """True in the months that ``where`` names. "season" and "month" add a dimension of that name.

    >>> ds = xr.Dataset(coords={"time": xr.date_range("2000-01", periods=4, freq="MS")})
    >>> calendar_mask("DJF", Record.of(ds)).values
    array([ True,  True, False, False])
    >>> calendar_mask("season", Record.of(ds)).dims
    ('time', 'season')
    """
    ds, dim, chosen = record.ds, record.dim, parse_months(where)
    month = xr.DataArray(_month_of_each_row(record), dims=[dim])
    if dim in ds.indexes:
        month = month.assign_coords({dim: ds[dim].variable})
    if isinstance(chosen, list):
        name = where.strip().upper() if isinstance(where, str) else ",".join(map(str, chosen))
        if not month.isin(chosen).any():
            raise XretError(f"{dim!r} has no step that starts in {name}. Choose other months.")
        return month.isin(chosen).rename(name)
    if chosen in ds.dims:
        raise XretError(
            f'where="{chosen}" adds a dimension {chosen!r}, and the data have one already. '
            f"Rename theirs first, as in ds.rename({chosen}='{chosen}_')."
        )
    labels = np.array(_EVERY[chosen], dtype=np.int32 if chosen == "month" else str)
    attrs = {"long_name": f"{chosen} in which the step starts", "units": "1"}
    masks = xr.concat([month.isin(parse_months(str(label))) for label in labels], chosen)
    return masks.assign_coords({chosen: (chosen, labels, attrs)}).T.rename(f"each {chosen}")


def _month_of_each_row(record: Record) -> np.ndarray:
    dim, dates = record.dim, record.time.dates
    if dates is None:
        raise XretError(
            f"Choosing months with where= needs dates, and {dim!r} holds none. Give it dates, or "
            "give where= a boolean DataArray."
        )
    years = dates.dt.year.values
    if years.size > 2 and np.unique(years).size == years.size:
        raise XretError(
            f"The steps of {dim!r} are a year or longer, so they have no season to choose. "
            "Leave out where=, or use monthly data."
        )
    return dates.dt.month.values


def follows_the_calendar(where: xr.DataArray, dim: Hashable) -> bool:
    """Whether a mask is plainly a season or a span of time, and so not made from the data.

    A record that is too short to show this gives False.
    """
    if dim not in where.dims:
        return True
    if where.chunks is not None or where.sizes[dim] < _FEWEST_TO_JUDGE:
        return False
    rows = pd.DataFrame(where.transpose(dim, ...).values.reshape(where.sizes[dim], -1))
    if (np.diff(rows, axis=0).sum(axis=0) <= 2).all():
        return True
    dates = where.indexes.get(dim)
    if not isinstance(dates, _DATES):
        return False
    for parts in _CALENDAR_PARTS:
        alike = rows.groupby([np.asarray(getattr(dates, part)) for part in parts])
        # Any mask agrees with itself on dates that occur only once.
        if len(rows) >= 2 * alike.ngroups and (alike.min() == alike.max()).to_numpy().all():
            return True
    return False
