"""The Causal Sensitivity Method: from a target's equation to the parts of its entropy budget.

`transfers` holds eq. 37, and `own_terms` eqs. 10b, 14 and 15. Both rest on the conditional means of
`means`, in a basis from `basis`.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from xret.core.answers import TARGET, Dynamics, Findings, Output, Rates
from xret.core.checks import side_by_side
from xret.core.csm.averages import at_points, over_samples
from xret.core.csm.means import ConditionalMeans
from xret.core.csm.own_terms import own_terms
from xret.core.csm.transfers import drift_transfers, factors_needed, noise_transfers
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array


def apply_csm(
    system: System, plan: Plan, equations: Sequence[Dynamics], points: Sequence[Array] | None
) -> Findings:
    """The rates of all the targets or, with `points`, their curves."""
    pairs = list(zip(plan.target_groups, equations, strict=True))
    needed = [factors_needed(dynamics, target, plan.groups) for target, dynamics in pairs]
    # One table of factors serves all the targets, but a degree is chosen on a target's own.
    shared = list(dict.fromkeys(factor for own in needed for factor in own))
    rates, all_means = [], []
    for k, (target, dynamics) in enumerate(pairs):
        factors = needed[k] if plan.conditional[k] == "auto" else shared
        means = ConditionalMeans(system, target, plan.conditional[k], plan.orthogonal, factors)
        if points is None:
            average = over_samples(system, target, plan.trim)
        else:
            average = at_points(system, points[k])
        drift, drift_synergy = drift_transfers(dynamics.drift, plan.groups, means, average)
        noise, noise_synergy = noise_transfers(dynamics.diffusivity, plan.groups, means, average)
        own: Sequence[Array] = ()
        if points is None:
            own = own_terms(system, dynamics, means, average, noise.sum() + noise_synergy)
        rates.append(Rates(drift, noise, drift_synergy, noise_synergy, *own))
        all_means.append(means)

    checks = side_by_side([each.checks() for each in all_means])
    findings = Findings(Rates.of_all(rates), system.samples.jackknife, checks)
    findings.imprecise = reduce(np.maximum, [each.imprecise() for each in all_means])
    if "auto" in plan.conditional:
        degrees = np.stack([each.degree for each in all_means])
        findings.extras["conditional_degree"] = Output(TARGET, degrees)
    return findings
