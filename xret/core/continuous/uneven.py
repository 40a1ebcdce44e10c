"""Transfers between variables that each have uneven times of their own. The model is linear."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xret.core import flags
from xret.core.answers import LINK, TARGET
from xret.core.continuous.events import REGULAR_SHARE, Events, events_of, stacked
from xret.core.continuous.kalman import kalman_likelihood
from xret.core.continuous.model import Prior, count_parameters, prior_of
from xret.core.continuous.scoring import Fit, maximize
from xret.core.continuous.sizes import Additions, flag_of_fit, links_of, outputs_of, sizes_of
from xret.core.engine.timeline import Timeline
from xret.core.flags import FATAL, Flag
from xret.core.plan import Plan
from xret.core.terms import Array

#: A cell is scattered if under this share of its sparsest variable's values start a whole step.
_WHOLE_SHARE = 0.4
#: Here the model also tests the links. With the usual prior, shared noise or errors of measurement
#: would pass for one.
_WIDER = 3.0
#: Events times parameters, in the estimates that are fitted together.
_VALUES_AT_ONCE = 2**21


class _Cell(NamedTuple):
    events: Events
    #: The model's unit of time, and for each variable its spacing in that unit.
    step: float
    spacing: Array
    #: For each variable: the correlation of successive values, and the number of its samples.
    memory: Array
    samples: Array
    doubts: Array
    #: The rough regression that scales the prior.
    carried: Array
    left: Array


def axes_of(plan: Plan) -> dict[str, tuple[str, ...]]:
    """The variables of the result, with their leading axes."""
    errors = ["stderr", "normalized_stderr", "effect_stderr", "pvalue"] * plan.errors
    links = dict.fromkeys(["transfer", "normalized", "effect", *errors], LINK)
    return links | {"n_samples": (), "flag": TARGET}


def estimate_uneven(
    plan: Plan, timeline: Timeline, series: Sequence[Array], pooled: int
) -> dict[str, Array]:
    """As `estimate.estimate`, for an axis that has no regular step."""
    cells = np.broadcast_shapes(*(each.shape for each in series))[pooled + 1 :]
    sizes = {"source": len(plan.sources), "target": len(plan.targets)}
    results = {
        name: np.full((*(sizes[axis] for axis in axes), prod(cells)), np.nan)
        for name, axes in axes_of(plan).items()
    }
    _fill(plan, timeline, series, pooled, np.arange(prod(cells)), results)
    return {name: each.reshape(*each.shape[:-1], 1, *cells) for name, each in results.items()}


def refit_scattered(
    plan: Plan, timeline: Timeline, series: Sequence[Array], pooled: int, results: dict[str, Array]
) -> None:
    """On a regular axis, replace the `results` of cells whose snapshots make too few whole steps.

    Bottles beside a daily series are such, and so are two cores that are dated in whole years.
    """
    there = np.stack(np.broadcast_arrays(*map(np.isfinite, series)))
    shape = len(series), prod(there.shape[1 : pooled + 1]), len(timeline.position)
    there = there.reshape(*shape, len(results["n_samples"]))[:, :, timeline.order]
    there, is_step = _in_overlap(there), (np.diff(timeline.position) == 1)[:, None]
    steps, count = there[:, :, 1:] & there[:, :, :-1] & is_step, there.sum(axis=(1, 2))
    is_scattered = steps.all(axis=0).sum(axis=(0, 1)) < _WHOLE_SHARE * count.min(axis=0)
    # Scattered means could be over one step or over several, and the size depends on which.
    is_known = (steps.sum(axis=(1, 2)) >= REGULAR_SHARE * count)[np.equal(plan.observed, "means")]
    cells = np.flatnonzero(is_scattered & is_known.all(axis=0))
    for name in results.keys() - {"n_samples", "flag"}:
        results[name][..., cells] = np.nan
    _fill(plan, timeline, series, pooled, cells, results)
    transfer = results["transfer"][..., cells]
    results["transfer_drift"][..., cells] = transfer
    results["transfer_noise"][..., cells] = 0 * transfer


def _fill(
    plan: Plan,
    timeline: Timeline,
    series: Sequence[Array],
    pooled: int,
    cells: Array,
    results: dict[str, Array],
) -> None:
    """Put the estimates of some `cells` into the `results`, whose last axis runs over all."""
    inputs = np.broadcast_arrays(*series)
    steps = timeline.position if timeline.true_position is None else timeline.true_position
    times, members = np.array(plan.times or plan.dt * steps), prod(inputs[0].shape[:pooled])
    size = members * len(times) * len(series) * count_parameters(len(series))
    at_once = max(_VALUES_AT_ONCE // max(size, 1), 1)
    for start in range(0, len(cells), at_once):
        sound = {}
        for k in cells[start : start + at_once]:
            place: Any = (..., *np.unravel_index(k, inputs[0].shape[pooled + 1 :]))
            values = np.stack([each[place] for each in inputs]).astype(float)
            values = values.reshape(len(series), members, len(times))[..., timeline.order]
            values[~_in_overlap(np.isfinite(values))] = np.nan
            count = np.isfinite(values).sum(axis=(1, 2))
            results["n_samples"][k] = count.min()
            results["flag"][:, k] = failure = _failure(plan, values, count)
            if not failure:
                sound[k] = _prepared(plan, times, values, count)
        if sound:
            with np.errstate(all="ignore"):  # A cell that fails gets a flag, not a warning.
                for name, each in _fitted(plan, list(sound.values())).items():
                    results[name][..., list(sound)] = each


def _in_overlap(there: Array) -> Array:
    """`there` (variable, member, time, ...), but only in the period that all variables cover."""
    has_begun = np.logical_or.accumulate(there, axis=2)
    goes_on = np.logical_or.accumulate(there[:, :, ::-1], axis=2)[:, :, ::-1]
    return there & (has_begun & goes_on).all(axis=0)


def _failure(plan: Plan, values: Array, count: Array) -> int:
    """The flag of a cell that cannot be fitted, or 0."""
    if count.min() < flags.FEWEST_PER_TERM * count_parameters(len(values)) / len(values):
        return Flag.TOO_FEW_SAMPLES if count.min() else Flag.NO_DATA
    own = [each[np.isfinite(each)] for each in values]
    if any(v.std() <= abs(v.mean()) * eps for v, eps in zip(own, plan.rounding, strict=True)):
        return Flag.CONSTANT
    return 0


def _prepared(plan: Plan, times: Array, values: Array, count: Array) -> _Cell:
    values -= np.nanmean(values, axis=(1, 2), keepdims=True)
    values /= np.nanstd(values, axis=(1, 2), keepdims=True)
    spacing, memory, trends = np.zeros((3, len(values)))
    carried, left = _rough_regression(times, values)
    for k, each in enumerate(values):
        member, row = np.nonzero(np.isfinite(each))
        own, follows = each[member, row], np.diff(member) == 0
        if follows.any():
            spacing[k] = np.median(np.diff(times[row])[follows])
            memory[k] = np.mean((own[1:] * own[:-1])[follows])
            trends[k] = np.corrcoef(own, times[row])[0, 1] ** 2 > flags.STRONG_TREND
    spacing[spacing == 0] = np.ptp(times)
    step, is_mean = spacing.mean(), np.array(plan.observed) == "means"
    is_short = count.min() < flags.SOUND_PER_TERM * count_parameters(len(values)) / len(values)
    kurtosis = np.nanmean(values**4, axis=(1, 2))
    is_short |= (kurtosis > np.maximum(count / flags.SOUND_EVENTS, flags.ORDINARY_KURTOSIS)).any()
    doubts = ((trends > 0) & (trends.sum() > 1)) * Flag.TRENDING | is_short * Flag.ILL_DETERMINED
    own_times = np.tile(times.astype(float), (len(values), 1))
    for k in np.flatnonzero(is_mean).tolist():
        own_times[k] = _centres(plan, times, values[k])
    events = events_of(own_times / step, values, is_mean)
    return _Cell(events, step, spacing / step, memory, count, doubts, carried, left)


def _centres(plan: Plan, times: Array, means: Array) -> Array:
    """For each row, the time on which a series of `means` (member, time) is centred."""
    if not plan.times:  # On a regular axis, a snapshot is from the end of the step of a mean.
        return times - plan.dt / 2
    there = np.isfinite(means).any(axis=0)
    for middles in map(np.array, plan.middles):
        if (np.diff(middles[there]) > 0).all():
            return middles
    return times


def _rough_regression(times: Array, values: Array) -> tuple[Array, Array]:
    """Each variable on its last value, and on the others interpolated to that time."""
    n, there = len(values), np.isfinite(values)
    filled = np.zeros(values.shape)
    for own in map(tuple, np.argwhere(there.any(axis=2))):
        filled[own] = np.interp(times, times[there[own]], values[own][there[own]])
    carried, left = np.zeros((n, n)), np.zeros(n)
    for k in range(n):
        state = filled[:, there[k]].T
        carried[k] = np.linalg.lstsq(state[:-1], state[1:, k])[0]
        left[k] = np.mean((state[1:, k] - state[:-1] @ carried[k]) ** 2)
    return carried, left


def _fitted(plan: Plan, cells: list[_Cell]) -> dict[str, Array]:
    events = stacked([each.events for each in cells])
    step, spacing, memory, count, doubts, carried, left = map(
        np.array, list(zip(*cells, strict=True))[1:]
    )
    is_mean = np.array(plan.observed) == "means"
    prior = prior_of(carried, left, is_mean, spacing, _WIDER)
    fit = maximize(
        lambda parameters, which: kalman_likelihood(
            parameters, Events(*(each[which] for each in events)), is_mean
        ),
        prior,
    )
    sizes = sizes_of(fit, np.eye(len(is_mean)), Additions())
    outputs = outputs_of(sizes, plan, step)
    if plan.errors:
        outputs["pvalue"] = links_of(_pvalues(fit, prior, len(is_mean)), plan)
    flag = flag_of_fit(sizes, fit.converged, memory, count)
    flag = np.where(flag & FATAL, flag, flag | doubts)[:, plan.targets].T
    return {name: np.where(flag & FATAL, np.nan, each) for name, each in outputs.items()} | {
        "flag": flag
    }


def _pvalues(fit: Fit, prior: Prior, n: int) -> Array:
    """(estimate, target, source): Wald's test of each entry of A.

    Its variance is how much the estimate varies from record to record. That is the fit's own, less
    the part that comes from the prior.
    """
    from scipy.special import chdtrc

    from_prior = (fit.covariance**2 / prior.spread[:, None] ** 2).sum(axis=2)
    variance = np.linalg.diagonal(fit.covariance) - from_prior
    return chdtrc(1, fit.parameters**2 / variance)[:, : n * n].reshape(-1, n, n)
