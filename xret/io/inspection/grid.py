"""The account of a NetCDF, Zarr or GRIB file, from its metadata and a sample of its values."""

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError
from xret.fills import packing
from xret.io.inspection.account import Account, number
from xret.io.inspection.axis import describe_time
from xret.io.markers import spelled
from xret.io.paths import Format
from xret.io.reading import Source, open_raw
from xret.io.tables import Reading, TableOptions
from xret.io.tables.missing import judge_markers
from xret.series.variables import descriptions, find_series, not_series
from xret.text import listing
from xret.time.dimension import time_dim

_FORMATS = {"netcdf3": "NetCDF 3", "netcdf4": "NetCDF 4", "zarr": "Zarr", "grib": "GRIB"}
_DECLARATIONS = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_REASONS = {
    "bounds": "it describes the cells",
    "time": "it tells the time again",
    "flag or ID": "it holds flags or identifiers",
    "without time": "it does not change with time",
}
#: A sample is this many blocks of each variable. One block of all of them has about so many values.
_BLOCKS, _VALUES = 8, 2**18


def describe_grid(
    account: Account, reading: Reading, form: Format, ds: xr.Dataset | None, advise: bool
) -> None:
    """Add what the file holds. `ds` has no dask, or is None if the file was refused."""
    account.title += f": {_FORMATS[form]}"
    stored = _as_stored(reading, form)
    if ds is None:
        for name, (sizes, attrs) in stored.items():
            shape = ", ".join(f"{dim}: {size:,}" for dim, size in sizes.items())
            said = "".join(
                f", {key} {attrs[key]!r}" for key in ("units", "calendar") if key in attrs
            )
            account.contents.append(f"{name} ({shape}){said}")
        return
    dim = time_dim(ds)
    account.dimensions += [_dimension(ds, name) for name in ds.dims if name != dim]
    if dim is None:
        along = [*ds.dims, *(name for name in ds.variables if ds[name].ndim == 1)]
        account.doubts += [
            "No dimension is plainly the time. Name it with time=; the choices are "
            f"{list(dict.fromkeys(map(str, along)))}."
        ] * (advise and bool(along))
    else:
        units = stored[dim][1].get("units") if dim in stored else None
        account.time.append(f"along {dim!r}" + f", stored in {units!r}" * bool(units))
        describe_time(account, ds, dim, advise)
    numeric = [name for name in ds.data_vars if ds[name].dtype.kind in "iuf"]
    names = numeric if dim is None else find_series(ds, dim)
    old = {new: name for name, new in reading.options.wanted.items() if new}
    for name in names:
        variable = ds.variables[name]
        values = None
        with account.listening():
            values = _sample(variable, max(_VALUES // len(names), 2**12))
        account.add_series(name, variable, values)
        in_file = old.get(str(name), name)
        attrs = stored[in_file][1] if in_file in stored else variable.encoding
        _markers(account, in_file, attrs, variable, values, reading.options)
    _other_variables(account, ds, dim, names)
    unasked = [name for name in stored if name not in ds.variables and name not in old.values()]
    if unasked and reading.options.wanted:
        account.left_out.append(f"{listing(unasked, most=20)}: not asked for")
    account.add_notes(ds)


def _as_stored(reading: Reading, form: Format) -> dict[Hashable, tuple[dict, dict]]:
    """The sizes and the attributes of each variable before any decoding, if the file opens."""
    if form != "grib":
        with suppress(XretError), open_raw(Source.of(reading.path, form)) as raw:
            return {name: (dict(v.sizes), dict(v.attrs)) for name, v in raw.variables.items()}
    return {}


def _dimension(ds: xr.Dataset, dim: Hashable) -> str:
    text = f"{dim}: {ds.sizes[dim]:,}"
    if dim not in ds.coords or not ds.sizes[dim]:
        return text
    first, last = (number(v) if isinstance(v, np.number) else v for v in ds[dim].values[[0, -1]])
    return f"{text}, from {first} to {last} {ds[dim].attrs.get('units', '')}".rstrip()


def _sample(variable: xr.Variable, most: int) -> NDArray[Any]:
    """Read all of a small variable, and of a large one a few blocks from corner to corner.

    The blocks follow the file's own chunks, each of which is unpacked whole for any of its values.
    """
    if variable.size <= _BLOCKS * most:
        return _floats(variable)
    stored = variable.encoding.get("preferred_chunks", {})
    shape = variable.shape
    block = [min(stored.get(dim, size), size) for dim, size in variable.sizes.items()]
    for axis in range(variable.ndim):  # cut down along the slowest axes
        block[axis] = max(min(block[axis], most // math.prod(block[axis + 1 :])), 1)
    for axis in reversed(range(variable.ndim)):  # or grow along the fastest
        block[axis] = min(block[axis] * max(most // math.prod(block), 1), shape[axis])
    last = (np.array(shape) - 1) // block
    corners = np.unique(np.rint(np.linspace(0, last, _BLOCKS)).astype(int), axis=0) * block
    parts = (tuple(map(slice, corner.tolist(), (corner + block).tolist())) for corner in corners)
    return np.concatenate([_floats(variable[part]) for part in parts])


def _floats(variable: xr.Variable) -> NDArray[Any]:
    values = variable.values.ravel() if variable.dtype.kind in "biuf" else np.empty(0)
    return values.astype(np.result_type(values.dtype, np.float32))


def _markers(
    account: Account,
    name: Any,
    attrs: Mapping[Any, Any],
    variable: xr.Variable,
    values: NDArray[Any] | None,
    options: TableOptions,
) -> None:
    """List the markers that were applied, and ask about numbers that look like one."""
    given = options.missing.of(name)
    keys = [key for key in _DECLARATIONS if key in attrs and (given.infer or "valid" not in key)]
    declared = [f"{key} {' to '.join(map(str, np.ravel(attrs[key])))}" for key in keys]
    declared = [text for text in declared if not text.endswith(" nan")]
    if applied := declared + [f"{spelled(marker)}, as given" for marker in given.numbers]:
        account.markers.append(f"in {name!r}: {', '.join(applied)}")
    if values is None or not given.infer:
        return
    values = values[np.isfinite(values)]
    if (packed := packing(variable.encoding)) != (1, 0) and packed[0]:  # markers are as stored
        values = (values - packed[1]) / packed[0]
        values = np.rint(values) if variable.encoding["dtype"].kind in "iu" else values
    for marker, verdict in judge_markers(values.astype(float)).items():
        if verdict != "real":
            typed = float(str(values.dtype.type(marker)))  # -99.9, not -99.90000152587891
            account.doubts.append(
                f"{spelled(typed)} ({(values == marker).sum():,} of the values that were read) in "
                f"{name!r} looks like a marker, but the file does not declare it, so it is data. "
                f"If it is one, pass {options.missing.with_more([(name, typed)])}."
            )


def _other_variables(
    account: Account, ds: xr.Dataset, dim: Hashable, series: list[Hashable]
) -> None:
    kinds = not_series(ds, dim) | dict.fromkeys(descriptions(ds), "bounds")
    for name in ds.data_vars:
        if name not in series:
            kind = kinds.get(name, "without time")
            account.left_out.append(f"{name!r}: {_REASONS.get(kind, f'it is {kind}')}")
    if labels := [repr(name) for name in ds.coords if name not in ds.dims]:
        account.left_out.append(f"{', '.join(labels)}: coordinates, which label the values")
