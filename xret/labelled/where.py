"""The option ``where``: which steps are samples."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xret.errors import XretError

_DATES = (pd.DatetimeIndex, xr.CFTimeIndex)


def aligned(where: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    if not isinstance(where, xr.DataArray) or where.dtype != bool:
        found = f"{where.dtype} values" if isinstance(where, xr.DataArray) else type(where).__name__
        raise XretError(
            f"where= takes a boolean DataArray, such as ds.time.dt.season == 'DJF', not {found}."
        )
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


def follows_the_calendar(where: xr.DataArray, dim: Hashable) -> bool:
    """Whether a mask is plainly a season or a span of time, and so not made from the data."""
    if dim not in where.dims:
        return True
    if where.chunks is not None:
        return False
    rows = pd.DataFrame(where.transpose(dim, ...).values.reshape(where.sizes[dim], -1))
    if (np.diff(rows, axis=0).sum(axis=0) <= 2).all():
        return True
    dates = where.indexes.get(dim)
    if not isinstance(dates, _DATES):
        return False
    same_date = rows.groupby(
        [np.asarray(getattr(dates, part)) for part in ("month", "day", "hour")]
    )
    return bool((same_date.min() == same_date.max()).to_numpy().all())
