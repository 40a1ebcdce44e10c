"""Groups of variables, each of which is one source and one target."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import xarray as xr

from xret.core.bases import Fourier, Spline
from xret.errors import XretError
from xret.labelled.options import Names, Options
from xret.labelled.state import State, find_state, pick
from xret.series.record import Record
from xret.series.values import as_numbers

Members = dict[Hashable, list[Hashable]]

#: The attribute in which a padded variable lists the components that it had before.
_OWN_LABELS = "xret_own_components"


def padded(objects: Sequence[Any], along: Any) -> list[Any]:
    """Arrays or Datasets with the same labels along their components, so that they can be merged.

    One basin's modes have nothing to do with another's, so their numbers need not agree.
    """
    holders = {
        k: each
        for k, each in enumerate(objects)
        if isinstance(each, xr.DataArray | xr.Dataset) and along in list(each.dims)
    }
    own = {k: each[along].values.tolist() for k, each in holders.items()}
    labels = list(dict.fromkeys(label for each in own.values() for label in each))
    result = list(objects)
    for k, each in holders.items():
        if len(set(own[k])) == len(own[k]) < len(labels):
            result[k] = each.assign_coords({along: own[k]}).reindex({along: labels})
            arrays = result[k].values() if isinstance(each, xr.Dataset) else [result[k]]
            for array in arrays:
                array.attrs = array.attrs | {_OWN_LABELS: [str(label) for label in own[k]]}
    return result


def with_padding_noted(ds: xr.Dataset, along: Hashable | None) -> xr.Dataset:
    """Read the scores, which are small, to find the padding of sets that were saved in one file."""
    ds = ds.copy()
    for array in ds.values():
        if along in array.dims and array.ndim == 2:
            held = _held_slices(array.compute(), along)
            array.attrs = array.attrs | {_OWN_LABELS: [str(label) for label, _ in held]}
    return ds


def grouped_state(
    record: Record, verb: str, variables: Names | None, options: Options
) -> tuple[xr.Dataset, State]:
    """The state, and a Dataset that holds each of its variables as numbers."""
    ds, dim = record.ds, record.dim
    if options.groups is None and options.components is None:
        state = find_state(record, verb, variables, options)
        return as_numbers(ds, state.names, dim), state

    if options.groups is not None and variables is None and options.model is None:
        variables = _with_those_named(record, options)
    slices: Members = {}
    # Until the groups are known, one variable with components counts as enough for a state.
    whole = replace(options, sources=None, targets=None)
    if options.components is not None:
        names = find_state(record, "budget", variables, replace(whole, model=None)).names
        ds, slices = _split(as_numbers(ds, names, dim), names, options.components, dim)
        variables = [part for name in names for part in slices.get(name, [name])]
    state = find_state(record.with_data(ds), verb, variables, whole)
    members = _members(state.names, slices, options.groups or {})
    if len(members) < 2 and verb != "budget" and not any(options.lags or ()):
        raise XretError(
            f"All the variables are in the group {next(iter(members))!r}, and a transfer needs "
            "two. Add another variable or group."
        )
    names = list(members)
    sources = (
        names if options.sources is None else pick(options.sources, names, "sources", "groups")
    )
    targets = [name for name in names if set(members[name]) <= set(state.targets)]
    if options.targets is not None:
        targets = pick(options.targets, names, "targets", "groups")
    _check_targets([name for name in targets if len(members[name]) > 1], options)
    if not targets or (len(sources) == 1 and sources == targets and not any(options.lags or ())):
        raise XretError(
            f"The sources {sources} and the targets {targets} make no link. Name others. With a "
            "model, each member of a target needs an equation."
        )
    state = replace(state, sources=sources, targets=targets, members=members)
    return as_numbers(ds, state.names, dim), state


def _with_those_named(record: Record, options: Options) -> list[Hashable] | None:
    """The usual variables and any other that a group names, or None if it names no other."""
    if not isinstance(options.groups, Mapping):
        raise XretError(
            f'groups takes a dict, such as {{"pacific": ["pc1", "pc2"]}}, not {options.groups!r}.'
        )
    usual = find_state(record, "budget", None, Options()).names
    available = list(record.ds.data_vars)
    named = [
        name
        for group, given in options.groups.items()
        for name in pick(given, available, f"groups[{group!r}]", "variables")
    ]
    return None if set(named) <= set(usual) else list(dict.fromkeys([*usual, *named]))


def _split(
    ds: xr.Dataset, names: list[Hashable], along: Hashable, dim: Hashable
) -> tuple[xr.Dataset, Members]:
    """Each variable that has the dimension `along` becomes one variable for each of its slices."""
    others = list(dict.fromkeys(d for name in names for d in ds[name].dims if d != dim))
    (along,) = pick([along], others, "components", "dimensions")
    slices: Members = {}
    parts: dict[Hashable, xr.Variable] = {}
    for name in (name for name in names if along in ds[name].dims):
        held = _held_slices(ds[name], along)
        slices[name] = [f"{name}[{label}]" for label, _ in held]
        parts.update(zip(slices[name], (part for _, part in held), strict=True))
        if not slices[name]:
            raise XretError(f"{name!r} holds no value. Leave it out of variables.")
    if len(parts) < sum(map(len, slices.values())) or parts.keys() & ds.variables.keys():
        raise XretError(f"The labels along {along!r} do not tell the components apart. Drop them.")
    return ds.drop_dims([along]).assign(parts), slices


def _held_slices(array: xr.DataArray, along: Hashable) -> list[tuple[Hashable, xr.Variable]]:
    """Each label with its slice, less the NaN that pads a set of modes joined to a larger one."""
    labels = array[along].values.tolist()
    parts = [(label, array.variable.isel({along: k})) for k, label in enumerate(labels)]
    if array.chunks is None:
        return [(label, part) for label, part in parts if part.notnull().any()]
    # Lazy values are not read, so only the attributes can tell what is padding. Should they be out
    # of date, the steps at which it holds a value are lost, and no mode is left out unnoticed.
    padding = _declared_padding(array, labels)
    if not padding:
        return parts
    is_empty = array.variable.isel({along: padding}).isnull().all([along])
    return [
        (label, part.copy(data=part.where(is_empty).data))
        for k, (label, part) in enumerate(parts)
        if k not in padding
    ]


def _declared_padding(array: xr.DataArray, labels: list[Hashable]) -> list[int]:
    """What `padded` added, or else what lies past the modes that xeofs made, numbered from 1."""
    if _OWN_LABELS in array.attrs:
        return [k for k, label in enumerate(labels) if str(label) not in array.attrs[_OWN_LABELS]]
    count = array.attrs.get("n_modes")
    if not isinstance(count, Integral):
        return []
    return [k for k, label in enumerate(labels) if isinstance(label, int) and label > int(count)]


def _members(names: list[Hashable], slices: Members, groups: Mapping[Hashable, Names]) -> Members:
    """The variables of each group, single ones too, in the order of their first variables."""
    origin = {part: name for name, parts in slices.items() for part in parts}
    available = list(dict.fromkeys(origin.get(name, name) for name in names))
    group_of: dict[Hashable, Hashable] = {}
    for group, given in groups.items():
        for name in pick(given, available, f"groups[{group!r}]", "variables"):
            if group_of.setdefault(name, group) != group:
                raise XretError(
                    f"{name!r} is in the groups {group_of[name]!r} and {group!r}. Keep it in one."
                )
    texts = [*map(str, groups), *(str(name) for name in available if name not in group_of)]
    for text in texts:
        if texts.count(text) > 1:
            raise XretError(f"{text!r} names a group, and a variable outside it. Rename the group.")
    members: Members = {}
    for name in names:
        whole = origin.get(name, name)
        members.setdefault(group_of.get(whole, whole), []).append(name)
    return members


def _check_targets(of_several: list[Hashable], options: Options) -> None:
    one_variable = {
        "trim": bool(options.trim),
        "conditional": isinstance(options.conditional, Spline | Fourier),
    }
    for name, is_used in one_variable.items():
        if is_used and of_several:
            raise XretError(
                f"{name}={getattr(options, name)!r} needs a target of one variable, and "
                f"{of_several[0]!r} has several. Leave out {name}=, or name others with targets=."
            )
