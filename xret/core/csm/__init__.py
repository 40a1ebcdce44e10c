"""The Causal Sensitivity Method: from a target's equation to the parts of its entropy budget.

`transfers` holds eq. 37, and `own_terms` eqs. 10b, 14 and 15. Both rest on the conditional means of
`means`, in a basis from `basis`. Targets whose equations have the same form are taken together,
along an axis that is called x.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from xret.core.answers import TARGET, Dynamics, Expansion, Findings, Output, Rates
from xret.core.csm.averages import at_points, over_samples
from xret.core.csm.effects import effects
from xret.core.csm.means import ConditionalMeans
from xret.core.csm.own_terms import own_terms
from xret.core.csm.targets import alike_targets
from xret.core.csm.transfers import drift_transfers, noise_transfers
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array


def apply_csm(
    system: System, plan: Plan, equations: Sequence[Dynamics], points: Sequence[Array] | None
) -> Findings:
    """The rates of all the targets or, with `points`, their curves."""
    sets = alike_targets(plan, equations)
    rates, all_means, averages = [], [], []
    for targets in sets:
        means = ConditionalMeans(system, targets, plan.orthogonal)
        if points is None:
            average = over_samples(system, targets.variables, plan.trim)
        else:
            average = at_points(system, targets.variables, [points[k] for k in targets.places])
        drift, drift_synergy = drift_transfers(targets, means, average)
        noise, noise_synergy = noise_transfers(targets, means, average)
        own: Sequence[Array] = ()
        if points is None:
            own = own_terms(system, targets, means, average, noise.sum(axis=0) + noise_synergy)
            own = (*own, effects(system, plan, targets, average))
        rates.append(Rates(drift, noise, drift_synergy, noise_synergy, *own))
        all_means.append(means)
        averages.append(average)

    order = np.argsort([k for targets in sets for k in targets.places])
    checks = [
        (same[0][0], np.concatenate([condition for _, condition in same])[order])
        for same in zip(*(each.checks() for each in all_means), strict=True)
    ]

    def through_drifts(drifts: Sequence[Expansion]) -> Array:
        found = []
        for targets, means, average in zip(sets, all_means, averages, strict=True):
            drift = targets.drift._replace(
                expansion=Expansion.of_all([drifts[k] for k in targets.places])
            )
            found.append(drift_transfers(replace(targets, drift=drift), means, average)[0])
        return np.concatenate(found, axis=1)[:, order]

    findings = Findings(Rates.of_all(rates, order), system.samples.jackknife, checks)
    findings.drifts, findings.through_drifts = [each.drift for each in equations], through_drifts
    findings.imprecise = reduce(np.maximum, [each.imprecise() for each in all_means])
    if "auto" in plan.conditional:
        degrees = np.concatenate([each.degree for each in all_means])[order]
        findings.extras["conditional_degree"] = Output(TARGET, degrees)
    return findings
