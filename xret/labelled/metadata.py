"""The CF attributes of every result, declared in one place."""

from collections.abc import Hashable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from xret.core.flags import Flag
from xret.core.plan import Plan
from xret.core.table import VERBS
from xret.history import add_history
from xret.labelled.calendar_blocks import describe_blocks
from xret.labelled.options import Options
from xret.labelled.sampling import Sampling
from xret.labelled.state import State
from xret.version import __version__

#: The layout of a result file. Every later release must still open the earlier ones.
FORMAT = 1

REFERENCES = (
    "Pires, C. A., Docquier, D. and Vannitsem, S. (2024). A general theory to estimate "
    "information transfer in nonlinear systems. Physica D, 458, 133988."
)

#: In nats for each unit of time. "nats" stays out of `units`: UDUNITS reads nat as a pressure.
_RATES = {
    "transfer": "information transfer",
    "transfer_drift": "information transfer through the drift",
    "transfer_noise": "information transfer through the noise",
    "synergy": "synergetic transfer",
    "joint": "joint transfer from all other variables",
    "self_drift": "entropy self-generation by the drift",
    "self_additive": "entropy self-generation by additive noise",
    "self_multiplicative": "entropy self-generation by multiplicative noise",
    "single_drift": "sum of single transfers through the drift",
    "single_noise": "sum of single transfers through the noise",
    "synergy_drift": "synergetic transfer through the drift",
    "synergy_noise": "synergetic transfer through the noise",
    "entropy_rate": "rate of entropy change",
}
#: With `observed`: what comes from the continuous model, and what still from the regression.
_CORRECTED = ("transfer", "transfer_drift", "normalized", "effect")
_UNCORRECTED = ("transfer_noise", "synergy")
_COEFFICIENTS = {"drift": "the target's units", "diffusivity": "the target's units squared"}
_NUMBERS = {
    "normalized": "information transfer as a fraction of the target's entropy budget",
    "pvalue": "p-value for the absence of the source from the target's drift",
    "pvalue_noise": "p-value for the absence of the source from the target's diffusivity",
    "pvalue_memory": "p-value for the absence of the target's past from its drift",
    "noise_correlation": "correlation of what the past leaves unexplained of source and target",
    "pvalue_correlation": "p-value for the absence of a correlation within one step",
    "drift_explained_variance": "fraction of the tendency's variance that the drift explains",
    "diffusivity_explained_variance": (
        "fraction of the squared residual's variance that the diffusivity explains"
    ),
    "conditional_degree": "polynomial degree chosen for the conditional means",
    "n_samples": "number of samples",
    "state": "value of the target",
    "flag": "quality flag",
}

COORDINATES = {
    "source": {"long_name": "source variable", "units": "1"},
    "target": {"long_name": "target variable", "units": "1"},
    "target_units": {"long_name": "units of the target variable", "units": "1"},
    "lag": {"long_name": "lag of the source, in steps", "units": "1"},
    "replicate": {"long_name": "block of steps that the jackknife leaves out", "units": "1"},
    "point": {"long_name": "point of the curve", "units": "1"},
    "quantile": {"long_name": "quantile of the target", "units": "1"},
    "drift_term": {"long_name": "term of the drift", "units": "1"},
    "diffusion_term": {"long_name": "term of the diffusivity", "units": "1"},
}


def variable_attrs(
    name: str, verb: str, unit: str | None, target_units: list[Any]
) -> dict[str, Any]:
    """`unit` is that of time, and `target_units` has each target's `units` attribute."""
    if name.endswith("stderr"):
        attrs = variable_attrs(name[: -len("_stderr")] or "transfer", verb, unit, target_units)
        return attrs | {"long_name": f"standard error of {attrs['long_name']}"}
    if name.endswith("_replicates"):
        attrs = variable_attrs(name.removesuffix("_replicates"), verb, unit, target_units)
        comment = "Each is multiplied by the share of the samples that it keeps."
        long_name = f"change without one block of steps in the {attrs['long_name']}"
        return attrs | {"long_name": long_name, "comment": comment}
    rate = "1" if unit is None else f"{unit}-1"
    if name in _RATES:
        kind = "specific " if verb == "specific" else ""
        per = " per unit of time" if unit is None else ""
        return {"long_name": f"{kind}{_RATES[name]} in nats{per}", "units": rate}
    if name == "effect":
        comment = "In standard deviations of the target per unit of time, for one of the source."
        long_name = "mean slope of the target's drift in the source"
        return {"long_name": long_name, "units": rate, "comment": comment}
    if name in _COEFFICIENTS:
        comment = f"The full units are these, times {_COEFFICIENTS[name]}, over the term's."
        return {"long_name": f"coefficient of the {name}", "units": rate, "comment": comment}
    attrs = {"long_name": _NUMBERS[name], "units": "1"}
    if name == "flag":
        attrs["flag_masks"] = np.array(list(Flag), dtype=np.int16)
        attrs["flag_meanings"] = " ".join(str(flag.name).lower() for flag in Flag)
    elif name == "state":
        units = [str(each or "1") for each in target_units]
        if len(set(units)) == 1:
            attrs["units"] = units[0]
        else:
            attrs["comment"] = "In each target's own units, which target_units lists."
    return attrs


def with_origin(attrs: dict[str, Any], name: str, plan: Plan) -> dict[str, Any]:
    """With `observed`, a variable's comment says whether it is corrected for the step."""
    if not plan.observed or name not in (*_CORRECTED, *_UNCORRECTED):
        return attrs
    origin = "From the equations in continuous time."
    if name in _UNCORRECTED:
        origin = "From the regression over one step, and not corrected for the step."
    elif name in ("transfer", "normalized") and len(plan.diffusion) > 1:
        origin += " Its part through the noise is not corrected for the step."
    return attrs | {"comment": f"{attrs.get('comment', '')} {origin}".strip()}


def global_attrs(
    earlier: Mapping[Hashable, Any], plan: Plan, state: State, sampling: Sampling, options: Options
) -> dict[Hashable, Any]:
    verb = plan.verb
    used = {field.name: getattr(options, field.name) for field in fields(options)} | {
        "variables": state.names,
        "sources": state.sources if VERBS[verb].has_links else None,
        "groups": {name: own for name, own in state.members.items() if own != [name]} or None,
        "targets": state.targets,
        "dim": sampling.dim,
        "over": [sampling.dim] * sampling.over_time + sampling.pooled,
        "where": None if sampling.where is None else _describe(sampling.where),
        "stride": options.stride or 1,
        "dt": sampling.axis.dt,
        "per": sampling.axis.unit,
    }
    if set(plan.conditional) - {options.conditional}:  # the groups chose their own
        used["conditional"] = dict(zip(state.targets, plan.conditional, strict=True))
    recorded = {name: attribute(value) for name, value in used.items()}
    arguments = ", ".join(f"{k}={v}" for k, v in recorded.items() if v != "none" and k != "model")
    history = add_history(earlier, f"{verb}({arguments})")["history"]
    if plan.replicates:
        recorded["blocks"] = describe_blocks(sampling, plan.replicates)
    return {
        "Conventions": "CF-1.11",
        "title": f"Liang-Kleeman information transfer: {verb}",
        "history": history,
        "references": REFERENCES,
        "xret_version": __version__,
        "xret_format": np.int32(FORMAT),
        "xret_verb": verb,
        "xret_step": sampling.axis.step,
        **{f"xret_{name}": value for name, value in recorded.items()},
    }


def _describe(where: xr.DataArray) -> str:
    name = "a mask" if where.name is None else f"the mask {where.name}"
    if where.chunks is not None:
        return name
    return f"{name}, true at {int(where.sum())} of {where.size}"


def attribute(value: Any) -> str | float:
    """NetCDF attributes cannot be None, booleans or dicts."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple | np.ndarray | xr.DataArray):
        value = list(value) if isinstance(value, tuple) else np.asarray(value).tolist()
    return repr(value)
