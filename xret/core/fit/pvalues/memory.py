"""`pvalue_memory`: that a target's own past adds nothing to its fitted drift."""

import numpy as np

from xret.core.answers import TARGET, Output
from xret.core.fit.pvalues.common import (
    by_size,
    chi_squared_tail,
    covariance_of_scores,
    joint_pvalue,
    lagged_covariance,
    link_table,
    squared_distance,
)
from xret.core.fit.regression import Solution
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array

#: The steps of the past that are tried, beyond those that the fit uses.
STEPS_TRIED = 8

#: A fit on a short record leaves its residuals a little memory of their own, which the many
#: correlations of a group add up. In simulations the statistic grows by the fit's columns, and this
#: many more for each of the group's variables, over the samples.
_TARGET_COST = 4


def _own_past(system: System, plan: Plan) -> Array:
    """(variable, 2): the nearest step that the fit lacks, and the mean of the next seven.

    The first shows the memory of means over a step, and the second that of a slow hidden variable.
    Each is a difference from the instruments' time, and 0 where a value is missing.
    """
    variables = plan.target_variables
    used = {lag - offset for lag in plan.lags for offset in plan.offsets}
    steps = [step for step in range(len(used) + STEPS_TRIED) if step not in used][:STEPS_TRIED]
    earliest, gain = system.at(min(plan.offsets)).raw[variables], 1 / system.scale[variables]
    shifts = np.negative(steps)
    if plan.period is None:
        nearest = system.samples.read(variables, shifts[0])
        further = system.samples.read_mean(variables, shifts[1:], least=STEPS_TRIED - 1)
        changes = (np.stack([nearest, further]) - earliest) * gain
    else:  # Each step must be brought round to the others before they are averaged.
        values = system.samples.read(variables, shifts[:, None])
        turned = system.short_way_round((values - earliest) * gain, variables)
        changes = np.stack([turned[0], turned[1:].sum(axis=0) / (STEPS_TRIED - 1)])
    return np.where(np.isfinite(changes), changes, 0).T


def memory_pvalues(system: System, plan: Plan, drift: Solution, overlap: bool) -> dict[str, Output]:
    samples, regression = system.samples, drift.regression
    past = _own_past(system, plan)
    # The residuals come from fitted coefficients, so only the rest of the past can correlate.
    slopes = samples.mean_product(past, regression.columns) @ regression.inverse
    unique = past - slopes @ regression.explained

    parts = []
    for targets, rows in by_size(plan.target_rows):
        columns, residuals = unique[rows].reshape(len(rows), -1), drift.residuals[rows]
        if rows.shape[1] > 1:
            spent = (len(regression.columns) + _TARGET_COST * rows.shape[1]) / samples.count
            p = joint_pvalue(samples, columns, residuals, regression.leverage, 1 + spent, overlap)
        else:
            score = samples.mean(columns * residuals)
            variance = covariance_of_scores(samples, columns, residuals**2)[:, 0]
            statistic = squared_distance(score, variance)
            if overlap:
                variance = variance + lagged_covariance(samples, columns * residuals)
                statistic = np.clip(squared_distance(score, variance), 0, statistic)
            tested = (np.linalg.diagonal(variance) > 0).sum(axis=1)
            # The variance is from residuals, which are smaller than the noise.
            one, both = (
                chi_squared_tail(q, statistic / regression.absorbed_noise_gain) for q in (1, 2)
            )
            p = np.where(tested == 2, both, np.where(tested == 1, one, np.nan))
        # Where the fit is exact, there is only rounding error to test.
        parts.append(([0], targets, np.where(drift.has_noise[rows].any(axis=1), p, 1.0)[None]))
    return {"pvalue_memory": Output(TARGET, link_table(parts, [0], len(plan.targets))[0])}
