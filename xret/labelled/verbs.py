"""From a Dataset and options to a result. Whatever the metadata can reveal is raised here."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xret._errors import warn
from xret.labelled import blocks, results
from xret.labelled.options import Names, resolve
from xret.labelled.sampling import find_sampling, follows_the_calendar
from xret.labelled.state import find_state, make_plan
from xret.labelled.timeaxis import find_dim


def run(ds: xr.Dataset, verb: str, variables: Names | None, given: Mapping[str, Any]) -> xr.Dataset:
    options = resolve(verb, given)
    dim = find_dim(ds, options.dim)
    state = find_state(ds, verb, variables, dim, options)
    plan = make_plan(verb, state, options)
    sampling = find_sampling(ds, dim, state, plan, options)
    coords = results.coordinates(ds, plan, state, sampling, options)
    if plan.fitted:
        serial = sampling.over_time or options.window is not None
        plan = replace(plan, dt=sampling.axis.dt, serial=serial)
        if given.get("scheme") is None:
            _hint_at_means(ds, state.names, dim)
    where = sampling.where
    if plan.scheme == "averaged" and where is not None and not follows_the_calendar(where, dim):
        warn(
            'Under scheme="averaged", a mask made from the step\'s own mean selects on its noise, '
            "and makes false links. If where= comes from the data, be sure that it is from the "
            f"step before, as in (ds.y.shift({dim}=1) > 0.5)."
        )
    arrays = blocks.apply(plan, sampling, [ds.variables[name] for name in state.names])
    return results.assemble(ds, arrays, plan, state, sampling, options, coords)


def _hint_at_means(ds: xr.Dataset, names: Sequence[Hashable], dim: Hashable) -> None:
    methods = {name: str(ds[name].attrs.get("cell_methods", "")) for name in names}
    # CF writes "time: mean", and "area: time: mean" for one method over several names.
    pattern = rf"(?<!\S)(time|{re.escape(str(dim))}):\s*(\w+:\s*)*(mean|sum)\b"
    means = [name for name in names if re.search(pattern, re.sub(r"\(.*?\)", "", methods[name]))]
    running = [name for name in means if re.search(r"\(.*(running|comment: over)", methods[name])]
    if running:
        cause = (
            f"{running[0]!r} is a running mean, whose steps overlap. That makes false links under "
            "every scheme, so use the unsmoothed series if you can."
        )
    elif means:
        cause = (
            f"The cell_methods of {means[0]!r} say that it is a mean over each step. On such means "
            "the default forward difference underestimates links and finds false ones in reverse, "
            'which scheme="averaged" avoids. That needs memory from step to step, and on a short '
            'record method="linear": check its flag for weak instruments.'
        )
    else:
        return
    warn(f'{cause} Give scheme="forward" to keep the default without this note.')
