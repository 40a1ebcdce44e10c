"""From a Dataset and options to a result. Whatever the metadata can reveal is raised here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from xret.errors import warn
from xret.labelled import results
from xret.labelled.coordinates import coordinates
from xret.labelled.hints import hint_at_constants, hint_at_means, hint_at_unused
from xret.labelled.options import Names, resolve
from xret.labelled.planning import make_plan
from xret.labelled.sampling import find_sampling
from xret.labelled.state import find_state
from xret.labelled.where import follows_the_calendar
from xret.parallel import blocks
from xret.series.values import as_numbers, without_quantities
from xret.time.dimension import find_step_dim


def run(ds: xr.Dataset, verb: str, variables: Names | None, given: Mapping[str, Any]) -> xr.Dataset:
    options = resolve(verb, given)
    ds = without_quantities(ds)
    dim = find_step_dim(ds, options.dim, options.over)
    state = find_state(ds, verb, variables, dim, options)
    ds = as_numbers(ds, state.names, dim)
    plan = make_plan(verb, state, options)
    sampling = find_sampling(ds, dim, state, plan, options)
    coords = coordinates(ds, plan, state, sampling, options)
    hint_at_unused(state.left_out, options.where)
    if plan.fitted:
        hint_at_constants(ds, state.names)
        serial = sampling.over_time or options.window is not None
        plan = replace(plan, dt=sampling.axis.dt, serial=serial)
        if given.get("scheme") is None:
            hint_at_means(ds, state.names, dim)
    where = sampling.where
    if plan.scheme == "averaged" and where is not None and not follows_the_calendar(where, dim):
        warn(
            'Under scheme="averaged", a mask made from the step\'s own mean selects on its noise, '
            "and makes false links. If where= comes from the data, be sure that it is from the "
            f"step before, as in (ds.y.shift({dim}=1) > 0.5)."
        )
    arrays = blocks.apply(plan, sampling, [ds.variables[name] for name in state.names])
    return results.assemble(ds, arrays, plan, state, sampling, options, coords)
