"""Open one NetCDF, Zarr or GRIB file lazily, with its missing values and its time decoded."""

from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.fills import CHECKED, Invalid, doubt_range, without_fills
from xret.io.combine import merge_labelled
from xret.io.grids import GridError
from xret.io.reading import Source, lazy_variable
from xret.io.tables import Missing
from xret.series.variables import descriptions, positions, tells_time
from xret.time.decoding import choose_time, decode_time
from xret.time.dimension import time_dim


def detach(raw: xr.Dataset, source: Source, missing: Missing) -> xr.Dataset:
    """A raw dataset that no longer needs its file to be open, with one marker for missing data.

    Whatever only labels the data is read now, and becomes a coordinate.
    """
    if not raw.variables:
        raise XretError(
            f"{source.path} holds no variables. If they are in a group, open it with "
            "xr.open_dataset(..., group=...)."
        )
    describing, labels = descriptions(raw), _labels(raw)
    variables = {}
    for name, variable in raw.variables.items():
        clean = None
        if name not in describing and name not in raw.dims and variable.dtype.kind in "iuf":
            own = missing.of(name)
            invalid = _invalid(variable, own, source, is_label=name in labels)
            clean = partial(_cleaned, name, invalid, own.infer)
            variable = variable.copy(deep=False)
            variable.attrs = invalid.unified_attrs(variable.attrs)
            variable.encoding[CHECKED] = True
        if name in labels and variable.ndim <= 2:
            values = variable.values if clean is None else clean(variable.values)
            variables[name] = xr.Variable(variable.dims, values, variable.attrs, variable.encoding)
        else:
            variables[name] = lazy_variable(source, name, variable, clean)
        variables[name].encoding["source"] = str(source.path)
    ds = xr.Dataset(variables, attrs=raw.attrs).set_coords(labels)
    ds.encoding = raw.encoding | {"source": str(source.path)}
    return ds


def _labels(raw: xr.Dataset) -> list[Hashable]:
    """The coordinates, and the bounds, text, positions and clocks among the data variables."""
    every = [raw.attrs, *(variable.attrs for variable in raw.variables.values())]
    listed = [attrs.get("coordinates", "") for attrs in every]
    named = {*" ".join(map(str, listed)).split(), *raw.coords, *descriptions(raw)}
    named.update(positions(raw, time_dim(raw)))
    return [
        name
        for name, variable in raw.variables.items()
        if name in named
        or variable.dtype.kind in "OSUT"
        or (variable.ndim <= 1 and tells_time(name, variable))
    ]


def _invalid(variable: xr.Variable, missing: Missing, source: Source, is_label: bool) -> Invalid:
    from netCDF4 import default_fillvals

    attrs, dtype = dict(variable.attrs), variable.dtype
    # The range of a longitude is often in the other convention than its values.
    if is_label or not missing.infer:
        attrs = {key: value for key, value in attrs.items() if not str(key).startswith("valid_")}
    extra = list(missing.numbers) if variable.ndim else []
    # Without _FillValue the library's default marks what was never written. Bytes have no
    # value to spare, and masking 64-bit or scalar integers would only turn labels into floats.
    can_hold = variable.ndim and dtype.itemsize > 1 and dtype.str[1:] not in ("i8", "u8")
    if (
        source.form.startswith("netcdf")
        and can_hold
        and not {"_FillValue", "_Unsigned"} & set(attrs)
    ):
        extra.append(float(default_fillvals[dtype.str[1:]]))
    return Invalid.declared(attrs, dtype, extra)


def _cleaned(name: Hashable, invalid: Invalid, infer: bool, stored: np.ndarray) -> np.ndarray:
    doubt_range(name, invalid.read(stored), invalid.low, invalid.high)
    values = invalid.unify(stored)
    return without_fills(values) if infer else values


def decode(detached: xr.Dataset, time: Hashable | None) -> xr.Dataset:
    """Mask, unpack and date. ``time`` names the variable that holds the time, if the user did."""
    ds = xr.decode_cf(detached, decode_times=False, decode_timedelta=False)
    for variable in ds.coords.variables.values():
        if variable.ndim <= 2:
            variable.load()
    for name in ("time", "valid_time") if time is None else ():
        # A variable time(record) gives its name to a dimension that has no coordinate.
        if name in ds.coords and ds[name].ndim == 1 and ds[name].dims[0] not in ds.variables:
            ds = ds.swap_dims({ds[name].dims[0]: name})
            break
    return decode_time(ds if time is None else choose_time(ds, time))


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


def merged(
    parts: list[xr.Dataset],
    file: Path,
    columns: Any,
    cut: Callable[[xr.Dataset], xr.Dataset] | None,
) -> xr.Dataset:
    """Join the parts of one file. Their grids and levels need agree only in what is kept."""
    labels = [f"{file} ({', '.join(map(str, part.data_vars))})" for part in parts]
    try:
        return parts[0] if len(parts) == 1 else merge_labelled(parts, labels)
    except GridError:
        names = {columns} if isinstance(columns, str) else set(columns or ())
        kept = [part for part in parts if names & set(part.data_vars)] or parts
        if cut is None and len(kept) == len(parts):
            raise
    return merged([cut(part) for part in kept] if cut else kept, file, None, None)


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
