"""Put the estimators' arrays into a labelled Dataset that `to_netcdf` writes as it is."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xret._errors import XretError
from xret.core.plan import Plan
from xret.labelled import metadata
from xret.labelled.options import Options
from xret.labelled.sampling import Sampling
from xret.labelled.state import State, term_labels


def assemble(
    ds: xr.Dataset,
    arrays: Mapping[str, Any],
    plan: Plan,
    state: State,
    sampling: Sampling,
    options: Options,
    coords: Mapping[Hashable, xr.Variable],
) -> xr.Dataset:
    trailing = [sampling.dim] * (sampling.labels is not None) + list(sampling.cells)
    units = [ds[name].attrs.get("units") for name in state.targets]
    mapping = _grid_mapping(ds, state)
    variables = {}
    for name, axes in plan.outputs.items():
        data, dims = arrays[name], [*axes, *trailing]
        if "source" in axes and options.lags is not None:
            data = data.reshape(len(state.sources), len(options.lags), *data.shape[1:])
            data, dims = data.swapaxes(1, 2), [*dims[:2], "lag", *dims[2:]]
        attrs = metadata.variable_attrs(name, plan.verb, sampling.axis.unit, units)
        if mapping is not None:
            attrs["grid_mapping"] = mapping
        variables[name] = xr.Variable(dims, data, attrs)
    described = metadata.global_attrs(ds.attrs, plan.verb, state, sampling, options)
    return xr.Dataset(variables, coords, described)


def coordinates(
    ds: xr.Dataset, plan: Plan, state: State, sampling: Sampling, options: Options
) -> dict[Hashable, xr.Variable]:
    """The result's own coordinates, and those of the input that lie along the cells."""
    own = _own_coordinates(ds, plan, state, options)
    inherited = dict(ds.coords.variables)
    if sampling.where is not None:
        inherited = dict(sampling.where.coords.variables) | inherited
    mapping = _grid_mapping(ds, state)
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


def _grid_mapping(ds: xr.Dataset, state: State) -> str | None:
    for name in state.names:
        mapping = ds[name].attrs.get("grid_mapping", ds[name].encoding.get("grid_mapping"))
        if isinstance(mapping, str) and mapping in ds.variables and not ds[mapping].dims:
            return mapping
    return None


def _clean(variable: xr.Variable) -> xr.Variable:
    """A coordinate without the input file's storage settings, which may no longer fit it."""
    clean = variable.copy(deep=False)
    clean.attrs = metadata.writable(variable.attrs)
    keys = ("units", "calendar", "dtype") if variable.dtype.kind in "MmO" else ()
    clean.encoding = {key: variable.encoding[key] for key in keys if key in variable.encoding}
    if variable.dtype.kind in "fMmO" and "_FillValue" not in clean.attrs:
        clean.encoding["_FillValue"] = None  # CF allows a coordinate no missing values.
    return clean
