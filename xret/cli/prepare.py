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
from xret.errors import XretError, warn
from xret.io import merge
from xret.labelled.state import pick
from xret.labelled.where import calendar_mask
from xret.preprocess import regions
from xret.preprocess.anomalies import seasonal_share
from xret.series.variables import find_series
from xret.time.axis import read_axis
from xret.time.dimension import find_step_dim

_STRONG_CYCLE = 0.2


def prepare(
    inputs: Inputs, flags: Mapping[str, Any], computer: Computer
) -> tuple[xr.Dataset, xr.DataArray | str | None]:
    """The data for the verb, and its ``where``."""
    ds = inputs.open()
    dim = find_step_dim(ds, flags["dim"], flags["over"])
    ds = _narrowed(ds, inputs, flags, dim)
    known = [*ds.data_vars, *(name for name in ds.coords if dim in ds[name].dims and name != dim)]
    for option in ("variables", "sources", "targets"):
        if flags[option]:
            pick(flags[option], known, f"--{option}", "variables")
    ds = ds.assign({index.name: _checked(ds[index.name], index) for index in flags["index"]})
    ds = _with_loaded_conditions(ds, flags, computer)
    if flags["anomalies"]:
        degree = {} if flags["detrend"] is None else {"detrend": flags["detrend"]}
        ds = ds.ret.anomalies(
            cycle=not flags["no_cycle"], standardize=flags["standardize"], dim=dim, **degree
        )
    where = _where(ds, dim, flags["where"], earlier=flags["scheme"] == "averaged")
    if flags["gaussianize"]:
        # One transform for all steps, also in a transient ensemble: another for each step
        # would change the dynamics.
        over = list(dict.fromkeys([dim, *(flags["over"] or ())]))
        ds = ds.ret.gaussianize(dim=dim, over=over)
    if all(variable.chunks is None for variable in ds.data_vars.values()):
        # Tables are in memory. Only lazy work shows its progress, or reaches a cluster.
        ds = ds.assign({name: ds.variables[name].chunk() for name in find_series(ds, dim)})
    return ds, where


def _narrowed(
    ds: xr.Dataset, inputs: Inputs, flags: Mapping[str, Any], dim: Hashable
) -> xr.Dataset:
    for index in flags["index"]:
        if index.name in ds.variables or index.name in ds.dims:
            raise XretError(f"The name {index.name!r} is taken. Give the --index another.")
        variable, own = inputs.of_index(index)
        if own is None:
            ds = ds.assign({index.name: _box_mean(ds, variable, index)})
        else:
            mean = _box_mean(own, variable, index).rename(index.name)
            ds = merge(ds, mean, dim=dim, resample=flags["resample"])
            inputs.say_inferred(ds)
    ds = select(ds, flags["sel"])
    if dim not in ds.dims:
        raise XretError(f"--sel leaves one step of {dim!r}. Give a range with --start and --end.")
    if flags["region"]:
        if not _fields(ds):
            raise XretError("--region needs a variable with latitude and longitude. Leave it out.")
        ds = regions.select_region(ds, flags["region"])
    return ds


def _fields(ds: xr.Dataset) -> list[Hashable]:
    return [name for name in ds.data_vars if regions.find_grid(ds[name])]


def _box_mean(ds: xr.Dataset, variable: Hashable | None, index: Index) -> xr.DataArray:
    if variable is not None:
        pick(variable, list(ds.data_vars), "--index", "variables")
        return regions.box_mean(ds, variable, index.box)
    fields = _fields(ds)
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
    return regions.box_mean(ds, fields[0], index.box)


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


def select(ds: xr.Dataset, pairs: Sequence[tuple[str, str]]) -> xr.Dataset:
    """Keep one value of each named dimension. A near miss is refused, not rounded."""
    for dim, text in pairs:
        pick(dim, list(ds.dims), "--sel", "dimensions")
        values = ds[dim].values
        labels = [str(value) for value in values]
        if values.dtype.kind in "iuf":
            try:
                distance = abs(values - float(text))
            except ValueError:
                raise XretError(f"--sel: {dim!r} holds numbers, and {text!r} is none.") from None
            slack = 2 * np.spacing(abs(values).astype("f4")) if values.dtype.kind == "f" else 0
            found = np.flatnonzero(distance <= slack)
            labels = [labels[k] for k in np.argsort(distance, kind="stable")]
        elif values.dtype.kind == "M" or hasattr(values[0], "year"):
            positions = ds[[dim]].assign(position=(dim, np.arange(values.size)))
            found = regions.select_time(positions, dim, text, text)["position"].values
        else:
            found = np.flatnonzero([label == text for label in labels])
        if found.size > 1:
            raise XretError(f"--sel: {found.size} values of {dim!r} match {text}. Be more exact.")
        if not found.size:
            some = ", ".join(labels[:6]) + ", ..." * (len(labels) > 6)
            raise XretError(f"--sel: {dim!r} has no value {text}. It has {some}.")
        # A plot wants the link's dimensions, even for a single link.
        ds = ds.isel({dim: found if dim in ("source", "target") else found[0]})
    return ds


def _where(
    ds: xr.Dataset, dim: Hashable, conditions: Sequence[Condition], *, earlier: bool
) -> xr.DataArray | str | None:
    """With `earlier`, variables are read a step back: a step's own mean holds its noise."""
    if not conditions:
        return None
    if len(conditions) == 1 and conditions[0].holds is None:
        return conditions[0].text  # the verbs take seasons and months by name
    masks = []
    for condition in conditions:
        if condition.holds is None:
            masks.append(calendar_mask(condition.text, ds, dim))
            continue
        numeric = [name for name in ds.variables if ds[name].dtype.kind in "biuf"]
        pick(condition.variable, numeric, "--where", "variables")
        mask = condition.holds(ds[condition.variable])
        if earlier and dim in mask.dims:
            mask = _a_step_later(mask, ds, dim)
            say(f"Note: for --scheme averaged, {condition.text} is read at the step before.")
            warnings.filterwarnings("ignore", ".*a mask made from the step's own mean")
        masks.append(mask)
    text = " and ".join(condition.text for condition in conditions)
    mask = functools.reduce(operator.and_, masks).rename(text)
    if mask.ndim <= 1 and not mask.load().any():
        raise XretError(f"--where {text} holds at no step. Loosen it.")
    return mask


def _a_step_later(mask: xr.DataArray, ds: xr.Dataset, dim: Hashable) -> xr.DataArray:
    """Move each value to the next row in time, whatever the order of the rows."""
    order = np.arange(ds.sizes[dim])[read_axis(ds, dim, dt=1).order]
    return mask.isel({dim: order}).shift({dim: 1}, fill_value=False).isel({dim: np.argsort(order)})


def check_seasonal_cycle(ds: xr.Dataset, names: Sequence[Hashable] | None, dim: Hashable) -> None:
    shares = {name: seasonal_share(ds[name], dim) for name in names or find_series(ds, dim)}
    strong = [f"{name} ({share:.0%})" for name, share in shares.items() if share > _STRONG_CYCLE]
    if strong:
        warn(
            f"A seasonal or daily cycle makes up much of the variance of {', '.join(strong)}. "
            "A shared cycle looks like a link: remove it with --anomalies."
        )
