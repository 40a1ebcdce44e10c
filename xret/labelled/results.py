"""Put the estimators' arrays into a labelled Dataset that `to_netcdf` writes as it is."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xret.core.estimate import formulas
from xret.core.plan import Plan
from xret.errors import add_note
from xret.labelled import metadata
from xret.labelled.checksum import with_checksum
from xret.labelled.coordinates import grid_mapping
from xret.labelled.options import Options
from xret.labelled.sampling import Sampling
from xret.labelled.state import State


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
    units = [ds[state.names[k]].attrs.get("units") for k in plan.target_variables]
    mapping = grid_mapping(ds, state)
    variables = {}
    for name, axes in formulas(plan).axes.items():
        data, dims = (
            arrays[name],
            ["source" if axis == "series" else axis for axis in axes] + trailing,
        )
        if "source" in axes and options.lags is not None:
            data = data.reshape(len(state.sources), len(options.lags), *data.shape[1:])
            data, dims = data.swapaxes(1, 2), [*dims[:2], "lag", *dims[2:]]
        attrs = metadata.variable_attrs(name, plan.verb, sampling.axis.unit, units)
        attrs = metadata.with_origin(attrs, name, plan)
        if mapping is not None:
            attrs["grid_mapping"] = mapping
        variables[name] = xr.Variable(dims, data, attrs)
    described = metadata.global_attrs(ds.attrs, plan, state, sampling, options)
    if sampling.axis.note:
        add_note(described, sampling.axis.note)
    if left_out := [
        f"{name} ({kind})" for name, kind in state.left_out.items() if kind != "bounds"
    ]:
        add_note(described, f"left out of the state: {', '.join(left_out)}")
    return with_checksum(xr.Dataset(variables, coords, described))
