"""From a Dataset and options to a result. Whatever the metadata can reveal is raised here."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xret.core.table import METHODS, SCHEMES
from xret.errors import warn
from xret.labelled import results
from xret.labelled.automatic import with_choices
from xret.labelled.coordinates import coordinates
from xret.labelled.groups import grouped_state
from xret.labelled.hints import (
    hint_at_constants,
    hint_at_means,
    hint_at_no_cells,
    hint_at_snapshots,
    hint_at_unused,
    naming_unused,
)
from xret.labelled.observed import on_uneven_times
from xret.labelled.options import Names, Options
from xret.labelled.planning import make_plan
from xret.labelled.resolving import resolve
from xret.labelled.sampling import Sampling, find_sampling
from xret.labelled.where import follows_the_calendar
from xret.parallel import blocks
from xret.series.interpolated import hint_at_interpolation
from xret.series.record import Record
from xret.series.values import without_quantities
from xret.time.dimension import find_step_dim


def run(
    data: xr.Dataset | Record, verb: str, variables: Names | None, given: Mapping[str, Any]
) -> xr.Dataset:
    """Whoever has read the Dataset already, as the command line has, gives its record."""
    options = resolve(verb, given)
    record = data if isinstance(data, Record) else _read(data, options)
    dim = record.dim
    with naming_unused(record.left_out if variables is None and options.model is None else {}):
        ds, state = grouped_state(record, verb, variables, options)
        sampling = find_sampling(record.with_data(ds), state, options)
    if sampling.axis.times is not None:
        options = on_uneven_times(options, given)
    options = with_choices(options, state, sampling.expected)
    plan = make_plan(ds, verb, state, sampling, options, given)
    coords = coordinates(ds, plan, state, sampling, options)
    hint_at_unused(state.left_out, options.where)
    hint_at_no_cells(sampling.cells)
    if METHODS[plan.method].fits:
        hint_at_constants(ds, state.names)
        hint_at_interpolation(ds, state.names, dim)
        _hint_at_the_mask(sampling, options)
        hint_at_snapshots(ds, dict(zip(state.names, plan.observed, strict=False)), dim)
        if verb == "fit" and options.robust:
            warn(
                "fit(robust=True) makes no allowance for memory, so a series that only follows the "
                "target can get a coefficient far from 0. For the sign and the size of a link, use "
                "the variable 'effect' of transfer(robust=True)."
            )
        if given.get("scheme") is None:
            hint_at_means(ds, state.names, dim, memory=bool(plan.memory or plan.observed))
    arrays = blocks.apply(
        plan,
        sampling.timeline,
        [ds.variables[name] for name in state.names],
        None if sampling.where is None else sampling.where.variable,
        [*sampling.pooled, dim],
        list(sampling.cells),
    )
    return results.assemble(ds, arrays, plan, state, sampling, options, coords)


def _read(ds: xr.Dataset, options: Options) -> Record:
    ds = without_quantities(ds)
    return Record.of(ds, find_step_dim(ds, options.dim, options.over))


def _hint_at_the_mask(sampling: Sampling, options: Options) -> None:
    where, dim = sampling.where, sampling.dim
    if where is None or not isinstance(options.where, xr.DataArray):
        return
    scheme = SCHEMES[str(options.scheme)]
    if scheme.stencil.noise_correlation and not follows_the_calendar(where, dim):
        warn(
            f'Under scheme="{scheme.name}", a mask made from the step\'s own mean selects on its '
            "noise, and makes false links. If where= comes from the data, be sure that it is from "
            f"the step before, as in (ds.y.shift({dim}=1) > 0.5)."
        )
