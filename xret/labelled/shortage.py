"""Refuse a record with too few samples: say where its steps went, and what would be enough."""

import math
from dataclasses import replace

from xret.core.flags import FEWEST_PER_TERM
from xret.core.plan import Plan
from xret.core.terms import polynomial
from xret.errors import XretError
from xret.labelled.options import Options
from xret.labelled.sampling import Sampling


def check_samples(plan: Plan, sampling: Sampling, options: Options) -> None:
    if sampling.candidates >= _needed(plan):
        return
    cures = [_more_samples(plan, sampling, options), *_cheaper(plan, sampling, options)]
    raise XretError(
        f"An estimate would have at most {sampling.candidates} samples, and its "
        f"{plan.largest_basis} terms need at least {_needed(plan)}. {_cause(plan, sampling)}"
        f"Use {', or '.join(cures)}."
    )


def _needed(plan: Plan) -> int:
    return FEWEST_PER_TERM * plan.largest_basis


def _cause(plan: Plan, sampling: Sampling) -> str:
    """What takes the first steps of the record, if that is part of the shortage."""
    usable, lag, run_in = sampling.steps, max(plan.lags), sampling.timeline.run_in
    if not (lag or run_in) or usable >= (sampling.timeline.width or math.inf):
        return ""
    series = "Each pooled member" if sampling.pooled else "The record"
    taker = "memory, which robust=True turns on," if run_in > lag else f"the lag of {lag}"
    return (
        f"{series} has {len(sampling.axis.position)} times along {sampling.dim!r}, and {taker} "
        f"takes the first {max(run_in, lag)} as past. "
    )


def _more_samples(plan: Plan, sampling: Sampling, options: Options) -> str:
    width, usable = sampling.timeline.width, sampling.steps
    each = math.ceil(_needed(plan) / max(sampling.members, 1))
    cures = []
    if width and width < each:
        if options.window:
            cures.append(f"a longer window of at least {options.window + each - width} steps")
        else:  # each step is an estimate of its own
            cures.append(f"at least {_needed(plan)} members")
            each = 1
    if usable < each:
        series = "members" if sampling.pooled else "a record"
        cures.append(f"{series} of at least {len(sampling.axis.position) + each - usable} times")
    return " and ".join(cures)


def _cheaper(plan: Plan, sampling: Sampling, options: Options) -> list[str]:
    """The changes of the options that help. Those that it names exactly are enough alone."""

    def is_enough(other: Plan, steps: int) -> bool:
        return min(steps, sampling.timeline.width or steps) * sampling.members >= _needed(other)

    cures, lag, usable = [], max(plan.lags), sampling.steps
    if not plan.drift:
        can_be_lower = usable > 0 and options.conditional not in (None, 1)
        return ["a lower conditional="] * can_be_lower
    linear = replace(plan, drift=polynomial(len(plan.state), 1), diffusion=(), conditional=())
    if is_enough(linear, usable):
        cures.append('method="linear"')
    if plan.memory and is_enough(replace(plan, memory=0), sampling.steps_without_memory):
        cures.append("memory=0, which no longer guards against the false links of a hidden past")
    if lag or (len(plan.present) > 2 and usable > 0):
        cures.append("fewer or shorter lags" if lag else "fewer variables")
    return cures
