"""`pvalue_memory`: that a target's own past adds nothing to its fitted drift."""

import numpy as np
from scipy.special import chdtrc

from xret.core.answers import TARGET, Output
from xret.core.fit.memory import past_changes
from xret.core.fit.regression import Solution
from xret.core.fit.tests.common import (
    by_size,
    covariance_of_scores,
    joint_pvalue,
    lagged_covariance,
    link_table,
    squared_distance,
)
from xret.core.flags import EXACT_FIT
from xret.core.plan import Plan
from xret.core.system import System

#: The steps of the past that are tried, beyond those that the fit uses.
STEPS_TRIED = 2


def memory_pvalues(system: System, plan: Plan, drift: Solution, overlap: bool) -> dict[str, Output]:
    samples, regression = system.samples, drift.regression
    reach = -min(plan.offsets)
    used = {lag + k for lag in plan.lags for k in range(reach + 1)}
    steps = [[k] for k in range(len(used) + STEPS_TRIED) if k not in used][:STEPS_TRIED]
    past = past_changes(system, plan.target_variables, steps)
    # The residuals come from fitted coefficients, so only the rest of the past can correlate.
    slopes = samples.mean_product(past, regression.columns) @ regression.inverse
    unique = past - slopes @ regression.explained

    inflation = samples.count / (samples.count - len(regression.columns))
    exact = samples.mean(drift.residuals**2) <= EXACT_FIT * samples.mean(drift.responses**2)
    parts = []
    for targets, rows in by_size(plan.target_rows):
        columns, residuals = unique[rows].reshape(len(rows), -1), drift.residuals[rows]
        if rows.shape[1] > 1:
            p = joint_pvalue(samples, columns, residuals, inflation, overlap)
        else:
            score = samples.mean(columns * residuals)
            variance = covariance_of_scores(samples, columns, residuals**2)[:, 0]
            statistic = squared_distance(score, variance)
            if overlap:
                variance = variance + lagged_covariance(samples, columns * residuals)
                statistic = np.clip(squared_distance(score, variance), 0, statistic)
            p = chdtrc(STEPS_TRIED, statistic / inflation)
        # Without noise there is nothing to test, and without a past nothing to test it on.
        p = np.where(samples.mean(past**2)[rows, 0].all(axis=1) > 0, p, np.nan)
        parts.append(([0], targets, np.where(exact[rows].all(axis=1), 1.0, p)[None]))
    return {"pvalue_memory": Output(TARGET, link_table(parts, [0], len(plan.targets))[0])}
