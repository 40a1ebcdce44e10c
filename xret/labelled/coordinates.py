"""The coordinates of a result: its own, and those that it inherits from the input."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xret.core.estimate import formulas
from xret.core.plan import Plan
from xret.errors import XretError
from xret.labelled import metadata
from xret.labelled.options import Options
from xret.labelled.planning import term_labels
from xret.labelled.sampling import Sampling
from xret.labelled.state import State
from xret.series.variables import named_in, positions


def coordinates(
    ds: xr.Dataset, plan: Plan, state: State, sampling: Sampling, options: Options
) -> dict[Hashable, xr.Variable]:
    """The result's own coordinates, and those of the input that lie along the cells."""
    own = _own_coordinates(ds, plan, state, options)
    inherited = dict(ds.set_coords(positions(ds, sampling.dim)).coords.variables)
    if sampling.where is not None:
        theirs = sampling.where.coords.variables
        added = {
            dim: theirs[dim] for dim in sampling.where.dims if dim in theirs and dim not in ds.dims
        }
        inherited = dict(theirs) | inherited | added
    inherited |= {name: ds.variables[name] for name in named_in(grid_mapping(ds, state) or "")}
    kept = {
        name: variable
        for name, variable in inherited.items()
        if set(variable.dims) <= set(sampling.cells)
    }
    if sampling.labels is not None:
        kept[sampling.dim] = sampling.labels
    for name in (*own, *formulas(plan).axes):
        if name in kept or name in sampling.cells:
            raise XretError(
                f"The data have a coordinate or dimension {name!r}, a name that the result needs. "
                f"Rename it first, as in ds.rename({name}='{name}_')."
            )
    coords = own | {name: _clean(variable) for name, variable in kept.items()}
    # Only indexes: xarray reads characters as objects, which chunks="auto" refuses anywhere else.
    for name, variable in coords.items():
        if variable.dims == (name,) and _is_text(variable):
            # HDF5 can crash a process that opens a file with strings twice, as notebooks do.
            variable.encoding = {"dtype": "S1"}
    return coords


def _own_coordinates(
    ds: xr.Dataset, plan: Plan, state: State, options: Options
) -> dict[Hashable, xr.Variable]:
    # Names keep their type where NetCDF can hold it: all text, or all whole numbers.
    whole = all(isinstance(name, int | np.integer) for name in state.units)
    sizes = formulas(plan).sizes
    label: Any = int if whole else str
    values: dict[str, Any] = {"target": [label(name) for name in state.targets]}
    if "source" in sizes:
        values = {"source": [label(name) for name in state.sources]} | values
        if options.lags is not None:
            values["lag"] = np.array(options.lags, dtype=np.int32)
    if "drift_term" in sizes:
        values["drift_term"] = term_labels(options.drift, plan.drift, state)
        values["diffusion_term"] = term_labels(options.diffusion, plan.diffusion, state)
    for dim in ("point", "replicate"):
        if dim in sizes:
            values[dim] = np.arange(sizes[dim], dtype=np.int32)
    coords: dict[Hashable, xr.Variable] = {
        name: xr.Variable(name, data, dict(metadata.COORDINATES[name]))
        for name, data in values.items()
    }
    if "point" in sizes and plan.at is None:
        coords["quantile"] = xr.Variable(
            "point", plan.quantiles, dict(metadata.COORDINATES["quantile"])
        )
    if "point" in sizes or "drift_term" in sizes:
        units = [str(ds[name].attrs.get("units", "")) for name in state.targets]
        coords["target_units"] = xr.Variable(
            "target", units, dict(metadata.COORDINATES["target_units"])
        )
    return coords


def grid_mapping(ds: xr.Dataset, state: State) -> str | None:
    """The attribute that names the projection, as "crs" or in the long form "crs: x y"."""
    for name in state.names:
        mapping = ds[name].attrs.get("grid_mapping", ds[name].encoding.get("grid_mapping"))
        named = named_in(mapping) if isinstance(mapping, str) else []
        if named and all(each in ds.variables and not ds[each].dims for each in named):
            return str(mapping)
    return None


def _is_text(variable: xr.Variable) -> bool:
    return pd.api.types.infer_dtype(variable.values, skipna=False) == "string"


def _clean(variable: xr.Variable) -> xr.Variable:
    """A coordinate without the input file's storage settings, which may no longer fit it."""
    clean = variable.copy(deep=False)
    clean.attrs = _writable(variable.attrs)
    keys = ("units", "calendar", "dtype") if variable.dtype.kind in "MmO" else ()
    clean.encoding = {key: variable.encoding[key] for key in keys if key in variable.encoding}
    if variable.dtype.kind in "fMmO" and "_FillValue" not in clean.attrs:
        clean.encoding["_FillValue"] = None  # CF allows a coordinate no missing values.
    return clean


def _writable(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """A coordinate's attributes, less those that name variables which the result lacks."""
    return {
        key: _attribute(value)
        for key, value in attrs.items()
        if key not in ("bounds", "climatology", "formula_terms")
    }


def _attribute(value: Any) -> Any:
    """Text and rows of numbers as they are, and anything else as text, which NetCDF can hold."""
    with suppress(ValueError):  # from a ragged list
        array = np.asarray(value)
        if array.dtype.kind in "iufUS" and array.ndim <= 1:
            return value
        if array.dtype.kind == "b":
            value = array.tolist()
    return metadata.attribute(value)
