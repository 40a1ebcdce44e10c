"""`noise_correlation`: what two series share within one step, once the past of all is allowed for.

A link that is faster than the step shows only here, and has no direction.
"""

import numpy as np

from xret.core.answers import Output
from xret.core.engine import call, whitener
from xret.core.fit.pvalues.common import by_size, joint_pvalue, link_table
from xret.core.fit.regression import Solution
from xret.core.plan import Plan
from xret.core.terms import Array

#: The sources, without their lagged copies, and the targets.
_AXES = ("series", "target")

#: For rare events that never coincide, this share makes the statistic Poisson's deviance.
_LEAST_VARIANCE = 0.5


def noise_correlations(plan: Plan, solution: Solution) -> dict[str, Output]:
    """`solution` fits every series' change over the step to all the drift's columns."""
    regression, samples = solution.regression, solution.regression.samples
    residuals, has_noise = solution.residuals, solution.has_noise
    n_present = len(plan.groups) // len(plan.lags)
    sources = list(dict.fromkeys(k % n_present for k in plan.sources))
    correlations, pvalues = [], []
    for rows, first in by_size([plan.groups[k] for k in sources]):
        for targets, second in by_size(plan.target_groups):
            left, right = residuals[first][:, None], residuals[second]
            white = [whitener(samples.mean_product(each, each)) for each in (left, right)]
            matrix = white[0] @ samples.mean_product(left, right) @ white[1].mT
            if matrix.shape[-2:] == (1, 1):
                correlation = matrix[..., 0, 0]
            else:
                correlation = call(_largest_singular_value, matrix, shape=matrix.shape[:2])
            defined = has_noise[first].min(axis=1)[:, None] & has_noise[second].min(axis=1)
            defined = defined & np.not_equal.outer(first[:, 0], second[:, 0])
            leverage = np.array(len(regression.columns))
            p = joint_pvalue(samples, left, right, leverage, least_variance=_LEAST_VARIANCE)
            correlations.append((rows, targets, np.where(defined, correlation, np.nan)))
            pvalues.append((rows, targets, np.where(defined, p, np.nan)))
    found = {"noise_correlation": correlations} | (
        {"pvalue_correlation": pvalues} if plan.errors else {}
    )
    return {
        name: Output(_AXES, link_table(parts, range(len(sources)), len(plan.targets)))
        for name, parts in found.items()
    }


def _largest_singular_value(matrices: Array) -> Array:
    """Between groups, that is the largest correlation of any two combinations."""
    return np.linalg.svdvals(np.nan_to_num(matrices))[..., 0]
