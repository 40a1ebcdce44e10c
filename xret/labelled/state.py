"""Which variables make up the state, and which of them are sources and targets."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xret.core.table import VERBS
from xret.errors import XretError
from xret.labelled.options import Names, Options
from xret.labelled.resolving import check_state_size
from xret.series.record import Record


@dataclass(frozen=True)
class State:
    names: list[Hashable]
    #: These two hold the names of variables or, where there are groups, of those.
    sources: list[Hashable]
    targets: list[Hashable]
    #: (position in `names`, lag) of every copy; the present comes first.
    copies: tuple[tuple[int, int], ...]
    #: The variables that xret took for no series, each with what it took it for.
    left_out: dict[Hashable, str] = field(default_factory=dict)
    #: The variables of each group, if there are groups. A single variable is a group of its own.
    members: dict[Hashable, list[Hashable]] = field(default_factory=dict)

    @property
    def units(self) -> dict[Hashable, list[Hashable]]:
        """Whatever can be a source or a target, with its variables."""
        return self.members or {name: [name] for name in self.names}

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The same as positions in `copies`, and then again for each lag."""
        return tuple(
            tuple(first + self.names.index(name) for name in members)
            for first in range(0, len(self.copies), len(self.names))
            for members in self.units.values()
        )

    @property
    def texts(self) -> list[str]:
        """A readable name for every copy."""
        return [
            f"{self.names[k]}[t-{lag}]" if lag else str(self.names[k]) for k, lag in self.copies
        ]


def pick(given: Names, available: Sequence[Hashable], option: str, kind: str) -> list[Hashable]:
    """One name or many, as a list. A tuple that is itself a name counts as one."""
    single = isinstance(given, str) or (isinstance(given, tuple) and given in available)
    names = list(given) if isinstance(given, Iterable) and not single else [given]
    names = [
        name.item() if isinstance(name, np.generic | xr.DataArray) and not name.shape else name
        for name in names
    ]
    for name in names:
        if not isinstance(name, Hashable):
            raise XretError(
                f"{option} takes names, not a {type(name).__name__}. Put the series in one "
                "Dataset first, with xret.merge."
            )
        if name not in available:
            close = difflib.get_close_matches(str(name), [str(each) for each in available], n=1)
            raise XretError(
                f"{option}: {name!r} is not among the {kind} {list(available)}."
                + (f" Did you mean {close[0]!r}?" if close else "")
            )
        if names.count(name) > 1:
            raise XretError(f"{option} names {name!r} twice. Give it once.")
    if not names:
        raise XretError(f"{option} is empty. Choose among {list(available)}.")
    return names


def find_state(record: Record, verb: str, variables: Names | None, options: Options) -> State:
    ds, dim, names = record.ds, record.dim, record.series
    if isinstance(variables, list):  # before each name is sought among all the others
        check_state_size(len(variables), options)
    if variables is not None:
        extra = [name for name in ds.coords if name not in ds.dims and dim in ds[name].dims]
        names = pick(variables, [*ds.data_vars, *extra], "variables", "variables")
    elif options.model is not None:
        along = [name for name in ds.data_vars if dim in ds[name].dims]
        names = [name for name in along if str(name) in options.model.variables]
    check_state_size(len(names), options)
    for name in names:
        if dim not in ds[name].dims:
            raise XretError(
                f"{name!r} lies on {ds[name].dims}, and a variable of the state must hold real "
                f"numbers along {dim!r}. Leave it out of variables."
            )
    texts = [str(name) for name in names]
    if len(set(texts)) < len(texts):
        raise XretError(f"Two of the names {names} read the same as text. Rename one.")
    targets = names if options.model is None else _modelled(names, options.model, dim)
    lags = [lag for lag in options.lags or () if lag]
    if len(names) < (2 if VERBS[verb].has_links and not lags else 1):
        raise XretError(
            f"{verb}() needs {'two variables' if names else 'numeric variables'} along {dim!r}, "
            f"and found {names}. Add another, as in sst.ret.{verb}(nino34)."
        )
    sources = names
    if options.sources is not None:
        sources = pick(options.sources, names, "sources", "variables")
    if options.targets is not None:
        targets = pick(options.targets, names, "targets", "variables")
    if options.sources is not None and len(sources) == 1 and sources == targets and not lags:
        raise XretError(
            f"{sources[0]!r} is the only source and the only target, and nothing is transferred "
            "from a variable to itself. Name another, or give lags= to see its own past."
        )
    copies = tuple((k, lag) for lag in (0, *lags) for k in range(len(names)))
    left_out = record.left_out if variables is None and options.model is None else {}
    return State(names, sources, targets, copies, left_out)


def _modelled(names: list[Hashable], model: Any, dim: Hashable) -> list[Hashable]:
    missing = [name for name in model.variables if name not in map(str, names)]
    if missing:
        raise XretError(
            f"The model uses {missing}, which the variables along {dim!r} lack. Rename the "
            "data's variables to the model's, or add the missing ones."
        )
    from xret.models.model import equations_of

    return [name for name in names if str(name) in equations_of(model).targets]
