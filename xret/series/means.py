"""The means of series over runs of consecutive rows, as lazy as the series are."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import add_note
from xret.fills import without_fills
from xret.series.values import as_numbers
from xret.series.variables import PICKED, find_series
from xret.text import counted


def mean_of_repeats(ds: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Replace neighbouring rows of the same time by the mean of those values that they have."""
    time = ds[dim].values
    first = np.flatnonzero(np.r_[True, time[1:] != time[:-1]])
    if first.size == time.size:
        return ds
    floats = [name for name, each in ds.items() if dim in each.dims and each.dtype.kind == "f"]
    names = list(dict.fromkeys([*find_series(ds, dim), *floats]))
    numbers = as_numbers(ds, names, dim).variables
    once = ds.drop_vars(names).isel({dim: first}).copy()
    add_note(once[dim].attrs, f"{counted(time.size - first.size, 'repeated step')}: kept the mean")
    means = {name: run_means(numbers[name], dim, first) for name in names}
    for name in names:  # what xret has noted of the steps still holds
        noted = {key: value for key, value in ds[name].encoding.items() if key.startswith("xret")}
        means[name].encoding |= noted
    return once.assign({name: means.get(name, once.variables.get(name)) for name in ds.data_vars})


def period_means(
    variable: xr.Variable, dim: Hashable, first: np.ndarray, fewest: Any, note: str
) -> xr.Variable:
    """As `run_means`, with attributes that say that the values are now means over time."""
    means = run_means(variable, dim, first, fewest)
    means.attrs["cell_methods"] = f"{means.attrs.get('cell_methods', '')} time: mean".strip()
    add_note(means.attrs, note)
    return means


def run_means(
    variable: xr.Variable, dim: Hashable, first: np.ndarray, fewest: Any = 1
) -> xr.Variable:
    """Average the runs that begin at the rows `first`. One with under `fewest` values is NaN.

    >>> run_means(xr.Variable("t", [1, 3, np.nan, 5]), "t", np.array([0, 2])).values
    array([2., 5.])
    """
    axis, fewest = variable.get_axis_num(dim), np.broadcast_to(fewest, first.shape)
    if variable.chunks is None:
        data = _block_means(variable.values, first, fewest, axis)
    else:
        data = _lazy_means(variable.data, first, fewest, axis)
    encoding = {k: v for k, v in variable.encoding.items() if k in ("grid_mapping", PICKED)}
    return xr.Variable(variable.dims, data, dict(variable.attrs), encoding)


def _lazy_means(data: Any, first: np.ndarray, fewest: np.ndarray, axis: int) -> Any:
    # Each chunk ends where a run does, so a run is read once and by one task.
    edges = np.append(first, data.shape[axis])
    cuts = np.unique(np.searchsorted(edges, np.cumsum([0, *data.chunks[axis]])))
    data = data.rechunk({axis: tuple(np.diff(edges[cuts]).tolist())})

    def of_block(block: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        own = slice(*cuts[block_id[axis] : block_id[axis] + 2])
        return _block_means(block, first[own] - first[own][0], fewest[own], axis)

    chunks = (*data.chunks[:axis], tuple(np.diff(cuts).tolist()), *data.chunks[axis + 1 :])
    meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, np.float32))
    return data.map_blocks(of_block, chunks=chunks, meta=meta)


def _block_means(block: np.ndarray, first: np.ndarray, fewest: np.ndarray, axis: int) -> np.ndarray:
    values = np.moveaxis(without_fills(block), axis, -1)
    valid = np.isfinite(values)
    total = np.add.reduceat(np.where(valid, values, 0), first, axis=-1, dtype=float)
    count = np.add.reduceat(valid, first, axis=-1, dtype=np.int32)
    means = np.where(count >= fewest, total / np.maximum(count, 1), np.nan)
    return np.moveaxis(means, -1, axis).astype(np.result_type(block.dtype, np.float32))
