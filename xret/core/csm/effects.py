"""The effect of a source: the mean slope of the target's drift in it, mean(∂F/∂source).

A transfer says whether a source widens the target's spread. The effect says whether more of the
source makes the target rise or fall. It is in standard deviations of each.
"""

import numpy as np

from xret.core.csm.averages import Average
from xret.core.csm.targets import Targets
from xret.core.csm.transfers import sum_by_source
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array, numbers_by_variable


def effects(system: System, plan: Plan, targets: Targets, average: Average) -> Array:
    """(source, x). A group has no one direction, so a link from or to one has NaN."""
    drift, n_targets = targets.drift.expansion, len(targets.groups)
    if targets.variables.shape[1] > 1:
        return np.full((len(plan.groups), n_targets), np.nan)
    holding = numbers_by_variable(drift.terms)
    parts = [
        (source, number, *drift.terms[number].derivative(group[0]))
        for source, group in enumerate(plan.groups)
        for number in holding[group[0]]
    ]
    total = np.zeros((n_targets, len(plan.groups)))
    variables = np.array([group[0] for group in plan.groups])
    if parts:
        sources, numbers, powers, slopes = map(list, zip(*parts, strict=True))
        # Many terms have the same derivative, and each distinct one is averaged once.
        places = {slope: k for k, slope in enumerate(dict.fromkeys(slopes))}
        means = average.of(system.start.terms(list(places)), np.ones(1))
        means = means[..., [places[slope] for slope in slopes], 0]
        gains = np.where(np.array(powers) == 0, system.scale[variables[sources]], powers)
        by_target, terms = (np.tile(each, (n_targets, 1)) for each in (sources, numbers))
        theta = drift.of(terms) if drift.by_source is None else drift.by_source.of(by_target, terms)
        total = sum_by_source(theta[..., 0] * (means * gains), by_target, len(plan.groups))
    # These ratios are 1, but in the replicates, where they carry the error of the two spreads.
    units = system.spread[variables, None] / system.spread[targets.variables[:, 0]]
    is_single = np.array([[len(group) == 1] for group in plan.groups])
    return np.where(is_single, total.T * units, np.nan)
