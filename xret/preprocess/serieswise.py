"""Replace each series of a Dataset by a function of it, lazily and with truthful metadata."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.fills import without_fills
from xret.parallel.chunks import whole_series
from xret.parallel.repeating import Step, map_repeatably
from xret.parallel.threads import one_blas_thread
from xret.series.record import Record
from xret.series.values import as_numbers
from xret.series.variables import PICKED

_BATCH = 2**18  # values at a time, so that the float64 temporaries stay in cache
_LIGHT_BATCH = 2**23  # all of a usual block, which then need not be copied in parts
_FEWEST_CELLS = 64  # NumPy is slow on shorter rows
# These describe the values as they were, or how they were packed.
_STALE = (
    *("standard_name", "valid_range", "valid_min", "valid_max", "actual_range", "units_metadata"),
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    *("precision", "least_significant_digit", "flag_values", "flag_masks", "flag_meanings"),
)


def series_names(record: Record) -> list[Hashable]:
    """The variables to transform, of which there must be some."""
    ds, dim, names = record.ds, record.dim, record.series
    if not names:  # a lone series is meant, whatever its name
        along = [name for name in ds.data_vars if dim in ds[name].dims]
        along = [name for name in along if ds[name].dtype.kind in "biufc"]
        is_complex = [name for name in along if ds[name].dtype.kind == "c"]
        names = along if len(ds.data_vars) == 1 else is_complex  # which are then refused by name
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
    function: Step,
    long_name: str,
    units: str | None,
    light: bool = False,
) -> xr.Dataset:
    """Apply ``function`` to ``(sample, cell)`` arrays whose samples run over ``dims``.

    ``long_name`` goes before each variable's own, and ``units``, if given, replaces them.
    ``function`` must not change its argument. A ``light`` one needs little time and memory, so it
    gets more cells at once, and is run again where its result would have to wait on disk.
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
            new = xr.Variable(old.dims, _mapped(function, whole, core, light))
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


def _mapped(function: Step, whole: xr.Variable, core: list[Hashable], light: bool) -> Any:
    """The new values of one variable. `xr.apply_ufunc` would copy each block first."""
    batch = _LIGHT_BATCH if light else _BATCH
    on_block = partial(_on_block, function, whole.get_axis_num(core), batch)
    if whole.chunks is None:
        return on_block(whole.values)
    meta = np.empty((0,) * whole.ndim, _float_type(whole.dtype))
    if light:
        return map_repeatably(on_block, whole.data, meta)
    return whole.data.map_blocks(on_block, meta=meta)


def _on_block(function: Step, axes: tuple[int, ...], batch: int, block: np.ndarray) -> np.ndarray:
    """Apply ``function`` to a block whose samples run along ``axes``."""
    first = range(len(axes))
    moved = np.moveaxis(block, axes, first)
    values = moved.reshape(math.prod(moved.shape[: len(axes)]), math.prod(moved.shape[len(axes) :]))
    with one_blas_thread():
        out = in_batches(lambda some: function(without_fills(some)), values, batch)
    return np.moveaxis(out.reshape(moved.shape), first, axes)


def in_batches(function: Step, values: np.ndarray, batch: int = _BATCH) -> np.ndarray:
    """Apply ``function`` to ``(sample, cell)`` values, about ``batch`` of them at a time."""
    samples, cells = values.shape
    width = max(_FEWEST_CELLS, batch // max(samples, 1))
    if 0 < cells <= width:
        return function(np.ascontiguousarray(values)).astype(_float_type(values.dtype), copy=False)
    out = np.empty(values.shape, _float_type(values.dtype))
    for start in range(0, cells, width):
        some = slice(start, start + width)
        out[:, some] = function(np.ascontiguousarray(values[:, some]))
    return out
