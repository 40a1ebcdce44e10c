"""`observed=`: how each variable was made, and what the continuous model can serve."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from xret.errors import XretError
from xret.labelled.options import Options

KINDS = ("means", "snapshots")
#: The time of a fit grows as the sixth power of the number of variables.
MAX_VARIABLES = 30

#: The options that it does not take, each with the end of the sentence that says why.
REFUSES = {
    "model": "fits the equations that model= already gives",
    "lags": "fits equations in continuous time, which hold no delays",
    "select": "shrinks its terms, and selects none",
    "replicates": "has no jackknife, which mean() needs. robust=True has one",
    "trim": "takes the transfer over all the samples",
    **dict.fromkeys(["groups", "components"], "gives the links between single variables"),
}
#: On uneven times there are no steps to choose among, and no regression over a step.
_NEED_STEPS = ("where", "window", "stride", "taper", "memory", "debias", "scheme")
_LINEAR = {"method": "linear", "drift": 1, "diffusion": 0, "conditional": 1}


def checked(value: Any, _name: str) -> str | dict[Hashable, str]:
    kinds = list(value.values()) if isinstance(value, Mapping) else [value]
    if not all(isinstance(kind, str) and kind in KINDS for kind in kinds):
        raise XretError(
            f'observed={value!r} is unknown. Give "means" for averages or totals over each step, '
            '"snapshots" for values at an instant, or a dict of those by variable.'
        )
    return dict(value) if isinstance(value, Mapping) else str(value)


def kinds_of(observed: str | Mapping[Hashable, str], names: list[Hashable]) -> tuple[str, ...]:
    """How each of the state's variables was made."""
    if len(names) > MAX_VARIABLES:
        raise XretError(
            f"observed= fits all {len(names)} variables in one model, and the limit is "
            f"{MAX_VARIABLES}. Find the links with robust=True, and then name fewer variables=."
        )
    if isinstance(observed, str):
        return (observed,) * len(names)
    if set(observed) != set(names):
        raise XretError(
            f"observed= names {list(observed)}, but the variables are {names}. Say for each of "
            'those whether it holds "means" or "snapshots".'
        )
    return tuple(observed[name] for name in names)


def needing_steps(given: Mapping[str, Any]) -> list[str]:
    """Those of the user's options that only regular steps can serve."""
    names = [name for name in (*_NEED_STEPS, *_LINEAR) if given.get(name) is not None]
    return [name for name in names if name in _NEED_STEPS or given[name] != _LINEAR[name]]


def on_uneven_times(options: Options, given: Mapping[str, Any]) -> Options:
    """The options for an axis with no regular step. `given` are those that the user gave."""
    for name in needing_steps(given):
        raise XretError(
            f"This {name}= needs regular steps. On uneven times, observed= fits one "
            f"linear model to the whole record. Leave out {name}=, or use ds.ret.bin first."
        )
    linear: dict[str, Any] = _LINEAR | dict.fromkeys(["memory", "debias", "scheme"])
    return replace(options, **linear)
