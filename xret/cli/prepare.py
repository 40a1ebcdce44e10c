"""Apply the flags that come between the files and the verb."""

import functools
import operator
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xret.cli.computing import Computer
from xret.cli.console import say
from xret.cli.inputs import Inputs
from xret.cli.parsing.syntax import Condition, Index
from xret.cli.selecting import FileCut, fields_of, for_mean, select
from xret.errors import XretError, warn
from xret.io import merge
from xret.io.grids import GridError
from xret.labelled.state import pick
from xret.labelled.where import calendar_mask
from xret.preprocess import regions
from xret.preprocess.anomalies import anomalies, seasonal_share
from xret.preprocess.gaussianize import gaussianize
from xret.series.record import Record
from xret.time.dimension import find_step_dim

_STRONG_CYCLE = 0.2


def prepare(
    inputs: Inputs, flags: Mapping[str, Any], computer: Computer
) -> tuple[Record, xr.DataArray | str | None]:
    """The data for the verb, and its ``where``."""
    try:
        # Files on one grid are cut as a whole, so that an index need not open them again.
        ds, dim = _narrowed(inputs, flags, None)
    except GridError:
        if not (flags["sel"] or flags["region"]):
            raise
        ds, dim = _narrowed(inputs, flags, FileCut(flags["sel"], flags["region"], flags["dim"]))
    known = [*ds.data_vars, *(name for name in ds.coords if dim in ds[name].dims and name != dim)]
    for option in ("variables", "sources", "targets"):
        if flags[option]:
            pick(flags[option], known, f"--{option}", "variables")
    ds = ds.assign({index.name: _checked(ds[index.name], index) for index in flags["index"]})
    record = Record.of(_with_loaded_conditions(ds, flags, computer), dim)
    if flags["anomalies"]:
        degree = 1 if flags["detrend"] is None else flags["detrend"]
        changed = anomalies(record, degree, flags["standardize"], cycle=not flags["no_cycle"])
        record = record.transformed(changed)
    where = _where(record, flags["where"], earlier=flags["scheme"] == "averaged")
    if flags["gaussianize"]:
        # One transform for all steps, also in a transient ensemble: another for each step
        # would change the dynamics.
        record = record.transformed(gaussianize(record, [dim, *(flags["over"] or ())]))
    if all(variable.chunks is None for variable in record.ds.data_vars.values()):
        # Tables are in memory. Only lazy work shows its progress, or reaches a cluster.
        lazy = {name: record.ds.variables[name].chunk() for name in record.series}
        record = record.with_data(record.ds.assign(lazy))
    return record, where


def _narrowed(
    inputs: Inputs, flags: Mapping[str, Any], cut: FileCut | None
) -> tuple[xr.Dataset, Hashable]:
    """The inputs after --sel, --index and --region, and their axis."""
    ds = inputs.open(cut)
    dim = find_step_dim(ds, flags["dim"], flags["over"])
    for index in flags["index"]:
        if index.name in ds.variables or index.name in ds.dims:
            raise XretError(f"The name {index.name!r} is taken. Give the --index another.")
        if cut is None and not inputs.has_own_files(index):
            name = _index_field(ds, inputs.variable_of(index), index)
            ds = ds.assign({index.name: regions.box_mean(ds, name, index.box)})
        else:
            mean = _mean_from_files(inputs, flags, index, ds).to_dataset(name=index.name)
            mean = mean if cut is None else cut(mean)
            ds = merge(ds, mean[index.name], dim=dim, resample=flags["resample"])
            inputs.say_inferred(ds)
    ds = select(ds, flags["sel"] if cut is None else cut.left_to_select(ds))
    if dim not in ds.dims:
        raise XretError(f"--sel leaves one step of {dim!r}. Give a range with --start and --end.")
    if flags["region"]:
        if not fields_of(ds):
            raise XretError("--region needs a variable with latitude and longitude. Leave it out.")
        ds = regions.select_region(ds, flags["region"])
    return ds, dim


def _mean_from_files(
    inputs: Inputs, flags: Mapping[str, Any], index: Index, ds: xr.Dataset
) -> xr.DataArray:
    """An index of its own files, or of the inputs as they were before they were cut to ``ds``."""
    name: Hashable | None = inputs.variable_of(index)
    others = None
    if not inputs.has_own_files(index):
        name = _index_field(ds, name, index) if fields_of(ds) else name
        others = functools.partial(for_mean, name)
    try:
        source = inputs.of_index(index, others)
    except GridError:  # its own pieces differ, as where only the later ones are global
        cut = FileCut(flags["sel"], index.box, flags["dim"], keeps_grid=True)
        source = inputs.of_index(index, lambda each: cut(for_mean(name, each)))
    return regions.box_mean(source, _index_field(source, name, index), index.box)


def _index_field(ds: xr.Dataset, variable: Hashable | None, index: Index) -> Hashable:
    if variable is not None:
        return pick(variable, list(ds.data_vars), "--index", "variables")[0]
    fields = fields_of(ds)
    # Masks and cell areas have a grid too, but fewer dimensions than the field.
    fields = [name for name in fields if ds[name].ndim == max(ds[each].ndim for each in fields)]
    if not fields:
        raise XretError(f"--index {index.name} needs a variable with latitude and longitude.")
    if len(fields) > 1:
        source = f"{index.source}:" if index.source else ""
        raise XretError(
            f"--index {index.name} could be taken from any of {fields}. Name one, as in "
            f"{index.name}={source}{fields[0]}:S,N,W,E."
        )
    return fields[0]


def _checked(mean: xr.DataArray, index: Index) -> xr.Variable:
    """The mean stays lazy, so that one reading of the field serves it and the estimates."""

    def check(values: np.ndarray) -> np.ndarray:
        if np.isnan(values).all():
            raise XretError(
                f"--index {index.name} is missing throughout: every cell in {index.box} is. "
                "Move or widen the box."
            )
        return values

    data: Any = mean.variable.chunk(-1).data
    checked = data.map_blocks(check, meta=np.empty((0,) * mean.ndim, mean.dtype))
    return mean.variable.copy(data=checked)


def _with_loaded_conditions(
    ds: xr.Dataset, flags: Mapping[str, Any], computer: Computer
) -> xr.Dataset:
    """A --where on an index is judged before the work starts, so that index is needed now."""
    tested = {condition.variable for condition in flags["where"]}
    if not any(index.name in tested for index in flags["index"]):
        return ds
    with computer.running(ds[[index.name for index in flags["index"]]], "Averaging boxes") as lazy:
        return ds.assign(lazy.compute().data_vars.variables)


def _where(
    record: Record, conditions: Sequence[Condition], *, earlier: bool
) -> xr.DataArray | str | None:
    """With `earlier`, variables are read a step back: a step's own mean holds its noise."""
    if not conditions:
        return None
    if len(conditions) == 1 and conditions[0].holds is None:
        return conditions[0].text  # the verbs take seasons and months by name
    ds, masks = record.ds, []
    for condition in conditions:
        if condition.holds is None:
            masks.append(calendar_mask(condition.text, record))
            continue
        numeric = [name for name in ds.variables if ds[name].dtype.kind in "biuf"]
        pick(condition.variable, numeric, "--where", "variables")
        mask = condition.holds(ds[condition.variable])
        if earlier and record.dim in mask.dims:
            mask = _a_step_later(mask, record)
            say(f"Note: for --scheme averaged, {condition.text} is read at the step before.")
            warnings.filterwarnings("ignore", ".*a mask made from the step's own mean")
        masks.append(mask)
    text = " and ".join(condition.text for condition in conditions)
    mask = functools.reduce(operator.and_, masks).rename(text)
    if mask.ndim <= 1 and not mask.load().any():
        raise XretError(f"--where {text} holds at no step. Loosen it.")
    return mask


def _a_step_later(mask: xr.DataArray, record: Record) -> xr.DataArray:
    """Move each value to the next row in time, whatever the order of the rows."""
    dim = record.dim
    order = np.arange(mask.sizes[dim])[record.time.axis(dt=1).order]
    return mask.isel({dim: order}).shift({dim: 1}, fill_value=False).isel({dim: np.argsort(order)})


def check_seasonal_cycle(record: Record, names: Sequence[Hashable]) -> None:
    shares = {name: seasonal_share(record, name) for name in names}
    strong = [f"{name} ({share:.0%})" for name, share in shares.items() if share > _STRONG_CYCLE]
    if strong:
        warn(
            f"A seasonal or daily cycle makes up much of the variance of {', '.join(strong)}. "
            "A shared cycle looks like a link: remove it with --anomalies."
        )
