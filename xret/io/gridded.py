"""Open one NetCDF file or Zarr store lazily, with its missing values and its time decoded."""

import importlib.util
import warnings
from collections.abc import Hashable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.io.classic import check_complete
from xret.io.handles import shared_store
from xret.io.paths import Format
from xret.io.repair import repair_time

_DESCRIBING_ATTRS = ("bounds", "climatology", "grid_mapping", "edges")
# The history files of CESM and GFDL keep the model's clock among their variables.
_CLOCKS = ("date", "datesec", "ndcur", "nscur", "nsteph", "average_DT")
_BOUNDS_SUFFIXES = ("_bnds", "_bounds", "_bound")


def open_raw(path: Path, form: Format) -> xr.Dataset:
    """Open a file with nothing decoded, after making sure that it is whole."""
    if form == "netcdf3":
        check_complete(path)
    if form == "zarr" and importlib.util.find_spec("zarr") is None:
        raise XretError(f"{path} is a Zarr store. To read it, run: pip install zarr")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            if form == "zarr":
                return xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
            return xr.open_dataset(shared_store(path), decode_cf=False, cache=False)
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise XretError(
            f"{path} cannot be opened ({reason}). It is probably truncated or damaged, or still "
            "being written. Download or write it again."
        ) from error


def decode(raw: xr.Dataset, path: Path, form: Format, missing: Sequence[float]) -> xr.Dataset:
    """Unpack, mask and date a raw dataset, and leave only data among its data variables."""
    if not raw.variables:
        raise XretError(
            f"{path} holds no variables. If they are in a group, open it with "
            "xr.open_dataset(..., group=...)."
        )
    describing = _describing(raw)
    for name, variable in raw.variables.items():
        if name not in describing and name not in raw.dims and variable.dtype.kind in "iuf":
            _declare_missing(variable, missing, default_fill=form != "zarr")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "variable .* has multiple fill values")
        ds = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    for variable in ds.variables.values():
        # xarray reads two markers, but refuses to write them.
        if "missing_value" in variable.encoding:
            first = np.ravel(variable.encoding.pop("missing_value"))[0]
            variable.encoding.setdefault("_FillValue", first)
    text = [name for name, variable in ds.data_vars.items() if variable.dtype.kind in "OSUT"]
    ds = ds.set_coords([*describing, *text, *_time_variables(ds)])
    try:
        for name in ds.coords:
            if ds[name].ndim <= 2:
                ds.variables[name].load()
        return repair_time(_index_time(ds))
    except (XretError, OSError, RuntimeError) as error:
        raise XretError(f"{path}: {error}") from error


def _describing(ds: xr.Dataset) -> list[Hashable]:
    """Name the bounds and grid mappings, also those that nothing points to any more."""
    named = {
        word.rstrip(":")
        for variable in ds.variables.values()
        for key in _DESCRIBING_ATTRS
        for word in str(variable.attrs.get(key, "")).split()
    }
    return [
        name
        for name, variable in ds.data_vars.items()
        if name in named
        or "grid_mapping_name" in variable.attrs
        or (str(name).endswith(_BOUNDS_SUFFIXES) and variable.shape[-1:] in ((2,), (4,)))
    ]


def _time_variables(ds: xr.Dataset) -> list[Hashable]:
    return [
        name
        for name, variable in ds.data_vars.items()
        if variable.ndim <= 1 and (name in _CLOCKS or " since " in str(variable.attrs.get("units")))
    ]


def _index_time(ds: xr.Dataset) -> xr.Dataset:
    """Make a time variable the index of its dimension where that has none: time(record)."""
    for name in ("time", "valid_time"):
        if name in ds.coords and ds[name].ndim == 1 and ds[name].dims[0] not in ds.variables:
            return ds.swap_dims({ds[name].dims[0]: name})
    return ds


def _declare_missing(variable: xr.Variable, extra: Sequence[float], default_fill: bool) -> None:
    """Put every marker in `missing_value`, in the stored type, for xarray to mask lazily."""
    from netCDF4 import default_fillvals

    markers = list(extra) if variable.ndim else []
    # The attribute may be text, or a double that equals no float32.
    for marker in np.ravel(variable.attrs.pop("missing_value", [])):
        with suppress(ValueError):
            markers.append(float(marker))
    dtype = variable.dtype
    # Without _FillValue the library's default marks what was never written. Bytes have no
    # value to spare, and masking 64-bit or scalar integers would only turn labels into floats.
    can_hold = variable.ndim and dtype.itemsize > 1 and dtype.str[1:] not in ("i8", "u8")
    if default_fill and can_hold and not {"_FillValue", "_Unsigned"} & set(variable.attrs):
        markers.append(float(default_fillvals[dtype.str[1:]]))
    if dtype.kind == "f":
        markers = [marker for marker in markers if abs(marker) <= float(np.finfo(dtype).max)]
    else:
        limits = np.iinfo(dtype)
        markers = [m for m in markers if limits.min <= m <= limits.max and m == int(m)]
    if markers:
        stored = np.unique(np.array(markers).astype(dtype))
        variable.attrs["missing_value"] = stored if len(stored) > 1 else stored[0]


def chunk(ds: xr.Dataset, chunks: Any, token: str) -> xr.Dataset:
    """Wrap the data variables in dask, one graph layer each. Coordinates stay in memory."""
    if chunks is None:
        return ds
    if chunks == "auto":
        chunks = _natural_chunks(ds)
    elif isinstance(chunks, dict):
        chunks = _natural_chunks(ds) | {dim: n for dim, n in chunks.items() if dim in ds.dims}
    try:
        lazy = ds.chunk(chunks, token=token)
    except (TypeError, ValueError) as error:
        raise XretError(
            f"These chunks do not fit ({error}). Give 'auto', None or a dict."
        ) from error
    return ds.assign({name: lazy.variables[name] for name in ds.data_vars})


def _natural_chunks(ds: xr.Dataset) -> dict[Hashable, Any]:
    """Grow the file's own chunks to dask's preferred size, alike for every variable."""
    from dask.array.core import normalize_chunks

    chunks: dict[Hashable, Any] = {}
    for variable in sorted(ds.data_vars.values(), key=lambda variable: -variable.size):
        if not variable.ndim or not variable.size or variable.dtype.kind == "O":
            continue
        # Unchunked storage is read fastest in runs along its first dimension.
        preferred = variable.encoding.get("preferred_chunks") or {variable.dims[0]: 1}
        stored = [min(preferred.get(dim, size), size) for dim, size in variable.sizes.items()]
        wanted = tuple(chunks.get(dim, "auto") for dim in variable.dims)
        sizes = normalize_chunks(
            wanted, variable.shape, dtype=variable.dtype, previous_chunks=tuple(stored)
        )
        chunks.update(zip(variable.dims, sizes, strict=True))
    return chunks
