"""Checks of what a fit assumes, for the flags of doubtful estimates."""

import numpy as np

from xret.core import flags
from xret.core.checks import for_any_member, rests_on_few
from xret.core.fit.interpolation import is_interpolated
from xret.core.fit.regression import Solution
from xret.core.flags import Checks, Flag
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import CONSTANT


def residual_checks(drift: Solution, plan: Plan, expected_correlation: float) -> Checks:
    """Residuals that a few outliers dominate, or that remember the last step."""
    samples, residuals = drift.regression.samples, drift.residuals
    variance = drift.mean_squared_residual
    conditions = {
        Flag.ILL_DETERMINED: rests_on_few(samples.mean(residuals**4) / variance**2, samples.count)
    }
    if plan.serial:
        # Only samples that are one step apart count, as the ends of two winters are not.
        paired = samples.mean(samples.previous(1))
        correlation = samples.mean(residuals * samples.previous(residuals)) / (paired * variance)
        chance = flags.CHANCE_CORRELATION / np.sqrt(paired * samples.count)
        excess = np.abs(correlation - expected_correlation)
        conditions[Flag.CORRELATED_NOISE] = excess > np.maximum(flags.SOUND_CORRELATION, chance)
    return [
        (flag, for_any_member(each & drift.has_noise, plan)) for flag, each in conditions.items()
    ]


def negative_diffusivity(noise: Solution, pairs: list[tuple[int, int]], plan: Plan) -> Checks:
    """A fitted diffusivity that is below zero by more than its sampling error explains."""
    if plan.diffusion == (CONSTANT,):  # a mean of squares
        return []
    regression, samples = noise.regression, noise.regression.samples
    squares = [number for number, (i, k) in enumerate(pairs) if i == k]
    g = noise.fitted[squares]
    scatter = noise.mean_squared_response[squares] - samples.mean(noise.responses[squares]) ** 2
    chance = flags.CHANCE_NEGATIVE**2 * scatter / samples.count
    share = samples.mean((g < 0) & (g**2 > chance * regression.leverage))
    return [(Flag.NEGATIVE_DIFFUSIVITY, for_any_member(share > flags.NEGATIVE_SHARE, plan))]


def trending(system: System, plan: Plan) -> Checks:
    """A target that trends strongly, beside another series that does: each predicts the other."""
    if not plan.serial:
        return []
    samples, present = system.samples, plan.present
    spread = samples.mean(samples.clock**2) - samples.mean(samples.clock) ** 2
    covariance = samples.mean(system.start.scaled[present] * samples.clock)
    trends = covariance**2 > flags.STRONG_TREND * spread
    trends = trends & (spread > 0.1)  # and not all the samples are from one time
    groups = [list(group) for group in plan.groups if group[0] in present]
    in_group = np.array([np.isin(present, group) for group in groups]) @ trends > 0
    return [(Flag.TRENDING, in_group[list(plan.targets)] & (in_group.sum() > 1))]


def missing_past(system: System, plan: Plan) -> Checks:
    """With `memory`: a record that starts afresh so often that many steps have no past."""
    if not plan.memory:
        return []
    samples, steps = system.samples, np.arange(1, flags.SHORTEST_PAST + 1)
    has_past = np.isfinite(samples.read_mean(plan.present, -steps))
    fresh = samples.mean(~has_past.all()) * samples.count
    return [(Flag.MISSING_PAST, fresh**2 > flags.SOUND_FRESH_STARTS * samples.count)]


def interpolation(system: System, plan: Plan) -> Checks:
    """Any series that was filled in from a coarser step. It casts doubt on every equation."""
    before, now, after = (system.samples.read(plan.present, shift) for shift in (-1, 0, 1))
    found = is_interpolated(now - before, after - now, system.samples.mean)
    return [(Flag.INTERPOLATED, found.any())]
