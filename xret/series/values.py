"""A series of any type as plain real numbers, with NaN for whatever is missing."""

import sys
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xret.errors import XretError, warn
from xret.fills import CHECKED, Invalid, doubt_range, packing, without_fills
from xret.parallel.chunks import whole_series

_Data = TypeVar("_Data", xr.Dataset, xr.DataArray)
_UNNAMED = "<array>"
_UNDECODED = {"_FillValue", "missing_value", "_Unsigned", "scale_factor", "add_offset"}


def without_quantities(ds: _Data) -> _Data:
    """Move pint's units from the arrays and the indexes into the attribute ``units``."""
    if "pint" not in sys.modules:  # whoever has quantities has imported it
        return ds
    if isinstance(ds, xr.DataArray):
        return without_quantities(ds.to_dataset(name=_UNNAMED))[_UNNAMED].rename(ds.name)
    plain = {}
    for name, variable in ds.variables.items():
        if name in ds.xindexes:
            continue
        # An empty part shows the type, and reads no file. So does a dask array itself.
        sample = variable if variable.chunks else variable[(slice(0),) * variable.ndim]
        if hasattr(sample.data, "magnitude"):
            plain[name] = variable.copy(data=variable.data.magnitude)
            plain[name].attrs["units"] = str(variable.data.units)
    if any(type(index).__name__ == "PintIndex" for index in ds.xindexes.values()):
        return ds.pint.dequantify()
    return ds.assign(plain) if plain else ds


def as_numbers(ds: xr.Dataset, names: Sequence[Hashable], dim: Hashable) -> xr.Dataset:
    """The Dataset with these variables as NumPy or dask arrays of real numbers, lazily.

    >>> ds = xr.Dataset({"x": ("time", [1, -999, 3], {"_FillValue": -999})})
    >>> as_numbers(ds, ["x"], "time").x.values
    array([ 1., nan,  3.])
    """
    ds = without_quantities(ds)
    numbers = {name: _decoded(_real(name, ds.variables[name])) for name in names}
    return ds.assign({name: _without_invalid(name, each, dim) for name, each in numbers.items()})


def _real(name: Hashable, variable: xr.Variable) -> xr.Variable:
    dtype = variable.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return variable
    attrs = dict(variable.attrs)
    try:
        if dtype.kind == "m":
            attrs["units"] = "day"
            data = variable.data / np.timedelta64(1, "D")
        elif dtype.kind not in "biufO":
            raise TypeError
        elif variable.chunks is None:
            data = _floats(variable.values)
        else:
            data = variable.data.map_blocks(_floats, meta=np.empty((0,) * variable.ndim))
    except (TypeError, ValueError):
        cure = "Take its real part (.real) or modulus (abs)" if dtype.kind == "c" else "Convert it"
        raise XretError(
            f"{name!r} holds {dtype} values, and a series must hold real numbers. {cure}, or "
            "leave it out."
        ) from None
    encoding = {key: value for key, value in variable.encoding.items() if key.startswith("xret")}
    return xr.Variable(variable.dims, data, attrs, encoding)


def _floats(values: np.ndarray) -> np.ndarray:
    """Python's objects and pandas' nullable types, in which None or NA is missing."""
    return np.where(pd.isna(values), np.nan, values).astype(float)


def _decoded(variable: xr.Variable) -> xr.Variable:
    """Mask and unpack an array that was opened with ``mask_and_scale=False``, or built by hand."""
    if variable.dtype.kind == "b" or not _UNDECODED & set(variable.attrs):
        return variable
    markers = {key: value for key, value in variable.attrs.items() if key in _UNDECODED}
    # The range is left to `_without_invalid`, which can tell whether it still holds.
    invalid = Invalid.declared(markers, variable.dtype)
    unified = xr.apply_ufunc(
        invalid.unify, variable, dask="parallelized", output_dtypes=[variable.dtype]
    )
    unified.attrs = invalid.unified_attrs(variable.attrs)
    alone = xr.Dataset({0: unified})
    decoded = xr.decode_cf(alone, decode_times=False, decode_timedelta=False, decode_coords=False)
    return decoded.variables[0]


def _without_invalid(name: Hashable, variable: xr.Variable, dim: Hashable) -> xr.Variable:
    """Mask what xarray leaves: values beyond the valid range, odd markers, and 1e20."""
    mask = _masking(name, variable)
    if variable.chunks is not None:
        if mask is None:
            return variable  # 1e20 is masked block by block, where the values are used
        (whole,) = whole_series([variable], [dim])
        masked = xr.apply_ufunc(
            mask,
            whole,
            input_core_dims=[[dim]],
            output_core_dims=[[dim]],
            dask="parallelized",
            output_dtypes=[np.result_type(variable.dtype, np.float32)],
        )
        data = masked.transpose(*variable.dims).data
    else:
        values = variable.values
        data = without_fills(values)
        if data is not values:
            marker = values[np.isnan(data) & ~np.isnan(values)].flat[0]
            warn(f"{name!r} holds the fill value {marker:g}, which was taken as missing.")
        if mask is not None:
            axis = variable.get_axis_num(dim)
            data = np.moveaxis(mask(np.moveaxis(data, axis, -1)), -1, axis)
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding | {CHECKED: True})


def _masking(name: Hashable, variable: xr.Variable) -> Callable[[np.ndarray], np.ndarray] | None:
    """A function that masks series along its last axis, or None if nothing is declared."""
    stored = variable.encoding
    if stored.get(CHECKED) or variable.dtype.kind == "b":
        return None
    dtype = np.dtype(stored.get("dtype", variable.dtype))
    if dtype.kind not in "iuf":
        return None
    invalid = Invalid.declared(stored | variable.attrs, dtype)
    # xarray misses a marker that is text, of another precision, or meant to be unsigned.
    odd = "missing_value" in stored and (
        invalid.unsigned or np.asarray(stored["missing_value"]).dtype != dtype
    )
    if not odd and (invalid.low, invalid.high) == (-np.inf, np.inf):
        return None
    # Packed values are whole numbers, so half of one is room for the rounding in unpacking them.
    slack = 0.0 if dtype.kind == "f" else 0.5
    scale, offset = packing(stored)
    low, high = sorted(
        float(end) * scale + offset for end in (invalid.low - slack, invalid.high + slack)
    )
    markers = [marker * scale + offset for marker in invalid.markers.tolist()] if odd else []
    return partial(
        _masked, name=name, markers=markers, low=low, high=high, as_stored="dtype" in stored
    )


def _masked(
    values: np.ndarray,
    name: Hashable,
    markers: list[float],
    low: float,
    high: float,
    as_stored: bool,
) -> np.ndarray:
    """NaN for the markers, and beyond the range in each series that the range still describes.

    Attributes outlive arithmetic, so an anomaly may carry the range of the raw temperature.
    """
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    for marker in markers:
        values = np.where(np.isclose(values, marker, rtol=2e-7, atol=0), np.nan, values)
    with np.errstate(over="ignore"):
        beyond = (values < low) | (values > high)
    if not beyond.any():
        return values
    inside = np.where(beyond, np.nan, values)
    count = partial(np.sum, axis=-1, keepdims=True)
    if as_stored:
        beyond &= count(~np.isnan(inside)) > 0
        if beyond.any():
            doubt_range(name, values, low, high)
    else:  # only a minority that stands apart, and is not the tail of the rest
        least, most = (each.reduce(inside, axis=-1, keepdims=True) for each in (np.fmin, np.fmax))
        near = (values > 2 * least - most) & (values < 2 * most - least)
        beyond &= (count(beyond & near) == 0) & (count(beyond) < count(~np.isnan(inside)))
    return np.where(beyond, np.nan, values)
