"""Replace each series of a Dataset by a function of it, lazily and with truthful metadata."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.parallel.chunks import whole_series
from xret.parallel.threads import one_blas_thread
from xret.series.fills import without_fills
from xret.series.values import as_numbers
from xret.series.variables import PICKED, find_series

_BATCH = 2**18  # values at a time, so that the float64 temporaries stay in cache
_FEWEST_CELLS = 64  # NumPy is slow on shorter rows
# These describe the values as they were, or how they were packed.
_STALE = (
    *("standard_name", "valid_range", "valid_min", "valid_max", "actual_range", "units_metadata"),
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    *("precision", "least_significant_digit", "flag_values", "flag_masks", "flag_meanings"),
)


def series_names(ds: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The variables to transform, of which there must be some."""
    names = find_series(ds, dim)
    if not names:  # a lone series is meant, whatever its name
        along = [name for name in ds.data_vars if dim in ds[name].dims]
        along = [name for name in along if ds[name].dtype.kind in "biuf"]
        names = along if len(ds.data_vars) == 1 else []
    if not names:
        raise XretError(
            f"None of the variables {list(ds.data_vars)} holds numbers along {dim!r}. "
            "Name another dimension with dim=."
        )
    return names


def map_series(
    ds: xr.Dataset,
    names: Sequence[Hashable],
    dims: Sequence[Hashable],
    function: Callable[[np.ndarray], np.ndarray],
    long_name: str,
    units: str | None,
) -> xr.Dataset:
    """Apply ``function`` to ``(sample, cell)`` arrays whose samples run over ``dims``.

    ``long_name`` goes before each variable's own, and ``units``, if given, replaces them.
    """
    for name in names:
        ds = as_numbers(ds, [name], next(dim for dim in dims if dim in ds[name].dims))
    # Like variables are rechunked together, so that they share one allowance of memory.
    alike: dict[Hashable, list[Hashable]] = {}
    for name in names:
        alike.setdefault((frozenset(ds[name].dims), ds[name].chunks is None), []).append(name)
    changed = {}
    for group in alike.values():
        variables = [ds.variables[name] for name in group]
        core = [dim for dim in dims if dim in variables[0].dims]
        for name, old, whole in zip(group, variables, whole_series(variables, core), strict=True):
            new = xr.apply_ufunc(
                _in_batches,
                whole,
                kwargs={"function": function, "n_core": len(core)},
                input_core_dims=[core],
                output_core_dims=[core],
                dask="parallelized",
                output_dtypes=[_float_type(old.dtype)],
            ).transpose(*old.dims)
            new.attrs = _attrs(old.attrs, name, long_name, units)
            new.encoding = {k: v for k, v in old.encoding.items() if k in ("grid_mapping", PICKED)}
            changed[name] = new
    return ds.assign(changed)


def _float_type(dtype: np.dtype) -> np.dtype:
    return np.result_type(dtype, np.float32)


def _attrs(old: dict, name: Hashable, long_name: str, units: str | None) -> dict[Any, Any]:
    attrs = {key: value for key, value in old.items() if key not in _STALE}
    attrs["long_name"] = f"{long_name} {old.get('long_name', old.get('standard_name', name))}"
    return attrs if units is None else {**attrs, "units": units}


def _in_batches(
    block: np.ndarray, function: Callable[[np.ndarray], np.ndarray], n_core: int
) -> np.ndarray:
    last, first = range(-n_core, 0), range(n_core)
    moved = np.moveaxis(block, last, first)
    samples, cells = math.prod(moved.shape[:n_core]), math.prod(moved.shape[n_core:])
    values = moved.reshape(samples, cells)
    out = np.empty(values.shape, _float_type(block.dtype))
    width = max(_FEWEST_CELLS, _BATCH // max(samples, 1))
    with one_blas_thread():
        for start in range(0, cells, width):
            batch = slice(start, start + width)
            out[:, batch] = function(without_fills(np.ascontiguousarray(values[:, batch])))
    return np.moveaxis(out.reshape(moved.shape), first, last)
