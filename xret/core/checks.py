"""Checks that serve more than one stage, and the flag that all the checks add up to."""

from functools import reduce
from typing import Any

import numpy as np

from xret.core import flags
from xret.core.flags import Checks, Flag
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array


def sample_checks(system: System, plan: Plan, has_pvalues: bool) -> Checks:
    """A constant variable, or too few samples, or too few that matter, for a sound estimate."""
    count = system.samples.count
    kurtosis = system.samples.mean(system.start.scaled**4)
    checks = [
        (Flag.CONSTANT, system.is_constant.any()),
        (Flag.ILL_DETERMINED, count < flags.SOUND_PER_TERM * plan.largest_basis),
        (Flag.ILL_DETERMINED, rests_on_few(kurtosis.max(), count)),
    ]
    if has_pvalues and not plan.memory:
        # The variance of the paper's test rests on the samples at which the source and the target
        # are both large. Two series that are mostly zero have next to none.
        heavy = np.where(kurtosis > flags.ORDINARY_KURTOSIS, kurtosis, 0)[plan.present]
        is_other = np.not_equal.outer(plan.target_variables, plan.present)
        of_products = heavy[plan.target_variables] * (is_other * heavy).max(axis=1)
        few = for_any_member(rests_on_few(of_products, count), plan)
        checks.append((Flag.ILL_DETERMINED, few))
    return checks


def rests_on_few(kurtosis: Array, count: Array) -> Array:
    """Whether a variance comes from a handful of the samples."""
    return kurtosis > np.maximum(count / flags.SOUND_EVENTS, flags.ORDINARY_KURTOSIS)


def pivot_checks(pivots: Array) -> Checks:
    """What the pivots (..., column) of a regression say of its columns."""
    least = pivots.min(axis=-1)
    return [
        (Flag.UNDEFINED_TERM, np.isnan(least)),
        (Flag.COLLINEAR, least < flags.COLLINEAR_PIVOT),
        (Flag.ILL_DETERMINED, least < flags.SOUND_PIVOT),
    ]


def for_any_member(condition: Array, plan: Plan) -> Array:
    """From a truth for each of the plan's `target_variables` to one for each target."""
    if len(condition) == len(plan.targets):
        return condition
    return np.stack([condition[rows].any() for rows in plan.target_rows])


def flag_of(checks: Checks, n_targets: int, failure: Flag) -> Array:
    """(target,): the sum of the bits. A failure shows only its first cause.

    `failure` is the method's flag for a result that is not finite.
    """
    raised: dict[Flag, Any] = {
        flag: reduce(np.maximum, [condition for each, condition in checks if each is flag])
        for flag in dict.fromkeys(flag for flag, _ in checks)
    }
    total = sum((int(flag) * raised[flag] for flag in raised), np.zeros(n_targets))
    for flag in (Flag.UNDEFINED_TERM, Flag.NO_LOGARITHM, Flag.COLLINEAR, Flag.CONSTANT):
        if flag in raised:
            shown = failure if flag is Flag.UNDEFINED_TERM else flag
            total = np.where(raised[flag], int(shown), total)
    return total
