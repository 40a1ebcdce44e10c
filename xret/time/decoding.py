"""Give a dataset real dates: decoded, on the time dimension itself, and within their periods."""

import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from xret.errors import XretError, add_note
from xret.time import ages
from xret.time.conventions import as_dates, counted_dates, holds_dates
from xret.time.dimension import (
    CHOSEN,
    Data,
    auxiliary_time,
    is_time,
    read_time_variable,
    time_dim,
)
from xret.time.parsing import split_since

#: The key in a variable's `encoding` which says that each value is of the hours before its stamp.
ENDS_AT_STAMP = "xret_ends_at_stamp"


def decode_time(ds: xr.Dataset, dim: Hashable | None = None) -> xr.Dataset:
    """Turn every coordinate that counts time, and its bounds, into dates where it can be.

    Dates that another variable holds become the coordinate of ``dim``. Without ``dim``, that is
    done for the time dimension, unless it would replace labels of another kind, such as depths.
    """
    bounds = {bounds_of(ds, name) for name in ds.coords}
    for name in list(ds.coords):
        variable = ds.variables[name]
        is_count = variable.dtype.kind in "iuf" and split_since(variable.attrs.get("units"))
        if is_count and variable.size and name not in bounds:
            ds = _with_counted_dates(ds, name)
    axis = time_dim(ds) if dim is None else dim
    may_replace = dim is not None or axis not in ds.coords or is_time(ds, axis)
    if axis is not None and may_replace and (auxiliary := auxiliary_time(ds, axis)):
        ds = _promoted(ds, axis, auxiliary.variable, auxiliary.names[0])
    for name in [name for name in ds.dims if name in ds.coords]:
        is_undated = not holds_dates(ds.variables[name]) and is_time(ds, name)
        if is_undated and (dated := as_dates(ds.variables[name], name)) is not None:
            ds = without_bounds(ds, name).assign_coords({name: dated})
        ds = _centred(ds, name)
    return note_ages(ds, axis)


def dates_along(obj: Data, dim: Hashable) -> xr.DataArray | None:
    """The date of each row, in the rows' own order. None if the axis has no dates.

    >>> ds = xr.Dataset({"date": ("time", [199011, 199012, 199101])})
    >>> dates_along(ds, "time").dt.month.values
    array([11, 12,  1])
    """
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    along = {name: v for name, v in variables.items() if dim in v.dims and v.ndim <= 2}
    coords = {name: along.pop(name) for name in list(along) if name in obj.coords}
    ds = decode_time(xr.Dataset(along, coords), dim) if along or coords else xr.Dataset()
    if dim not in ds.coords or not holds_dates(ds.variables[dim]):
        return None
    return xr.DataArray(ds.variables[dim].to_base_variable(), name=dim)


def choose_time(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Make the variable or dimension that the user named the time."""
    if name not in ds.variables and name not in ds.dims:
        choices = list(dict.fromkeys([*ds.dims, *(n for n in ds.variables if ds[n].ndim == 1)]))
        raise XretError(f"time={name!r} is no variable or dimension. Choose one of {choices}.")
    variable = ds[name].variable.to_base_variable().copy(deep=False)
    if variable.ndim != 1:
        raise XretError(
            f"time={name!r} lies along {variable.dims}, and a time has one dimension. Name that."
        )
    (dim,) = variable.dims
    if dim == name and name not in ds.variables and (auxiliary := auxiliary_time(ds, dim)):
        variable = auxiliary.variable
    elif dim != name:
        read = read_time_variable(name, variable)
        variable = variable if read is None else read
        ds = ds.set_coords([name])
        if dim in ds.coords and not is_time(ds, dim):  # such as depths, which are worth keeping
            ds, dim = ds.swap_dims({dim: name}), name
            variable = xr.Variable([dim], variable.values, variable.attrs)
    variable.attrs[CHOSEN] = str(name)
    return _promoted(ds, dim, variable, name)


def _promoted(ds: xr.Dataset, dim: Hashable, time: xr.Variable, source: Hashable) -> xr.Dataset:
    if source != dim and dim in ds.coords:
        ds = without_bounds(ds, dim)
    return ds.assign_coords({dim: time})


def note_ages(ds: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    """If the time is an age, say in its attributes which way the steps will run."""
    if dim not in ds.coords or ds[dim].dtype.kind not in "iuf" or not ds[dim].size:
        return ds
    variable = ds.variables[dim]
    age = ages.read_age(dim, variable.attrs)
    if age is None:
        return ds
    noted = variable.copy(deep=False)
    add_note(noted.attrs, ages.SIGNED_NOTE if age.is_signed(variable.values) else ages.NOTE)
    return ds.assign_coords({dim: noted})


def bounds_of(ds: xr.Dataset, name: Hashable) -> str | None:
    """Name the variable with this coordinate's bounds, if the dataset has it."""
    variable = ds.variables[name]
    bounds = variable.attrs.get("bounds", variable.encoding.get("bounds"))
    return bounds if isinstance(bounds, str) and bounds in ds.variables else None


def without_bounds(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Drop this coordinate's bounds, and the attribute that points to them."""
    if bounds := bounds_of(ds, name):
        ds = ds.drop_vars(bounds).copy()
        ds.variables[name].attrs.pop("bounds", None)
    return ds


def _with_counted_dates(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    counts = ds.variables[name]
    try:
        ds = ds.assign_coords({name: counted_dates(counts)})
    except ValueError as error:
        with suppress(XretError):
            if name not in ds.dims or auxiliary_time(ds, name):
                return ds  # nothing depends on it
        raise XretError(
            f"The time axis {name!r}, in {counts.attrs['units']!r}, cannot be read as dates: "
            f"{error}. Open the file with xr.open_dataset(..., decode_times=False) and mend the "
            "axis, or pass dt=."
        ) from error
    bounds = bounds_of(ds, name)
    if bounds is None or ds[bounds].dtype.kind not in "iuf":
        return ds
    edges = ds.variables[bounds]
    attrs = {"units": edges.attrs.get("units", counts.attrs["units"])}
    attrs["calendar"] = counts.attrs.get("calendar", "")
    try:
        dated = counted_dates(xr.Variable(edges.dims, edges.values, attrs))
    except ValueError:
        return without_bounds(ds, name)
    dated.attrs = {}
    return ds.assign_coords({bounds: dated})


def _centred(ds: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Move stamps from the end of their day, month or year to its middle.

    CESM stamps January's mean with 1 February, which would pair it with other data's February.
    """
    bounds = bounds_of(ds, dim)
    if bounds is None or not holds_dates(ds.variables[dim]):
        return ds
    if ds[bounds].dtype != ds[dim].dtype or ds[bounds].shape != (ds[dim].size, 2):
        return ds
    start, end = ds[bounds].values.T
    if not end.size or not (ds[dim].values == end).all():
        return ds
    middles = period_middles(start, end)
    if middles is None:
        statistic = rf"(?<!\S)(time|{re.escape(str(dim))}):\s*(\w+:\s*)*(?!point)\w+(\s|$)"
        ds = ds.copy()
        for variable in ds.data_vars.variables.values():
            if re.search(statistic, str(variable.attrs.get("cell_methods", ""))):
                variable.encoding[ENDS_AT_STAMP] = True
        return ds
    attrs = ds[dim].attrs | {"bounds": bounds}
    add_note(attrs, "stamps moved from the end of their bounds to the middle")
    return ds.assign_coords({dim: (dim, middles, attrs)})


def period_middles(start: np.ndarray, end: np.ndarray) -> np.ndarray | None:
    """The dates for statistics of these intervals. None if most are shorter than a day.

    Short ones stay at their ends, where they meet the values of an instant: the hour's rain and
    the temperature after it. They are marked with `ENDS_AT_STAMP` instead.
    """
    length = end - start
    usual = np.sort(length)[len(length) // 2]
    if np.timedelta64(usual) < np.timedelta64(1, "D"):
        return None
    # A run's first record may span no time at all, and must stay one step before the second.
    return end - np.where(start == end, usual, length) // 2
