"""The coordinates of a result: its own, and those that it inherits from the input."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xret.core.plan import Plan
from xret.errors import XretError
from xret.labelled import metadata
from xret.labelled.options import Options
from xret.labelled.planning import term_labels
from xret.labelled.sampling import Sampling
from xret.labelled.state import State


def coordinates(
    ds: xr.Dataset, plan: Plan, state: State, sampling: Sampling, options: Options
) -> dict[Hashable, xr.Variable]:
    """The result's own coordinates, and those of the input that lie along the cells."""
    own = _own_coordinates(ds, plan, state, options)
    inherited = dict(ds.coords.variables)
    if sampling.where is not None:
        inherited = dict(sampling.where.coords.variables) | inherited
    mapping = grid_mapping(ds, state)
    if mapping is not None:
        inherited[mapping] = ds.variables[mapping]
    kept = {
        name: variable
        for name, variable in inherited.items()
        if set(variable.dims) <= set(sampling.cells)
    }
    if sampling.labels is not None:
        kept[sampling.dim] = sampling.labels
    for name in (*own, *plan.outputs):
        if name in kept or name in sampling.cells:
            raise XretError(
                f"The data have a coordinate or dimension {name!r}, a name that the result needs. "
                f"Rename it first, as in ds.rename({name}='{name}_')."
            )
    return own | {name: _clean(variable) for name, variable in kept.items()}


def _own_coordinates(
    ds: xr.Dataset, plan: Plan, state: State, options: Options
) -> dict[Hashable, xr.Variable]:
    # Names keep their type where NetCDF can hold it: all text, or all whole numbers.
    whole = all(isinstance(name, int | np.integer) for name in state.names)
    label: Any = int if whole else str
    values: dict[str, Any] = {"target": [label(name) for name in state.targets]}
    if plan.verb in ("transfer", "specific"):
        values = {"source": [label(name) for name in state.sources]} | values
        if options.lags is not None:
            values["lag"] = np.array(options.lags, dtype=np.int32)
    if plan.verb == "fit":
        values["drift_term"] = term_labels(options.drift, plan.drift, state)
        values["diffusion_term"] = term_labels(options.diffusion, plan.diffusion, state)
    if plan.verb == "specific":
        values["point"] = np.arange(plan.sizes["point"], dtype=np.int32)
    coords: dict[Hashable, xr.Variable] = {
        name: xr.Variable(name, data, dict(metadata.COORDINATES[name]))
        for name, data in values.items()
    }
    if plan.verb == "specific" and plan.at is None:
        coords["quantile"] = xr.Variable(
            "point", plan.quantiles, dict(metadata.COORDINATES["quantile"])
        )
    if plan.verb in ("specific", "fit"):
        units = [str(ds[name].attrs.get("units", "")) for name in state.targets]
        coords["target_units"] = xr.Variable(
            "target", units, dict(metadata.COORDINATES["target_units"])
        )
    return coords


def grid_mapping(ds: xr.Dataset, state: State) -> str | None:
    for name in state.names:
        mapping = ds[name].attrs.get("grid_mapping", ds[name].encoding.get("grid_mapping"))
        if isinstance(mapping, str) and mapping in ds.variables and not ds[mapping].dims:
            return mapping
    return None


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
        key: metadata.attribute(value) if value is None or isinstance(value, bool | dict) else value
        for key, value in attrs.items()
        if key not in ("bounds", "climatology", "formula_terms")
    }
