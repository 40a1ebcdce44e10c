"""Sets of targets that can be handled as one array, along an axis that is called x."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from xret.core.answers import Dynamics, Expansion
from xret.core.bases import Conditional
from xret.core.csm.splits import Splits, Splitter
from xret.core.plan import Plan
from xret.core.terms import Array, Group, Term, numbers_by_variable


@dataclass(frozen=True)
class Targets:
    """Targets whose equations differ only in their coefficients, and in who plays which part."""

    #: Their positions among the plan's targets.
    places: list[int]
    #: Their own groups, and the number of all the groups.
    groups: list[Group]
    n_sources: int
    conditional: Conditional
    #: The coefficients of these two start with the axis x.
    drift: Expansion
    diffusivity: Expansion
    #: For each target.
    drift_splits: list[Splits]
    noise_splits: list[Splits]

    @property
    def variables(self) -> Array:
        """(x, i): positions in the state."""
        return np.array(self.groups)

    def factors(self) -> list[list[Term]]:
        """For each target, every b and c whose conditional mean its transfers need."""
        found = []
        for drift, noise in zip(self.drift_splits, self.noise_splits, strict=True):
            splits = [split for alike in (*drift.values(), *noise.values()) for split in alike]
            own = dict.fromkeys([split.b for split in splits] + [split.c for split in splits])
            found.append([factor for factor in own if factor.factors])
        return found


def alike_targets(plan: Plan, equations: Sequence[Dynamics]) -> list[Targets]:
    """All the plan's targets, whose `equations` these are, in as few sets as can be."""
    splitter = cache(lambda terms: cache(Splitter(terms, plan.groups).splits))
    holding = cache(numbers_by_variable)
    groups, alike = plan.target_groups, defaultdict(list)
    splits = [
        [splitter(each.terms)(group) for each in dynamics]
        for group, dynamics in zip(groups, equations, strict=True)
    ]
    for k, (drift, diffusivity) in enumerate(equations):
        forms = [frozenset((form, len(own[form])) for form in own) for own in splits[k]]
        own_terms = tuple(len(holding(drift.terms)[variable]) for variable in groups[k])
        alike[plan.conditional[k], drift.terms, diffusivity.terms, own_terms, *forms].append(k)
    return [
        Targets(
            places,
            [groups[k] for k in places],
            len(plan.groups),
            plan.conditional[places[0]],
            Expansion.of_all([equations[k].drift for k in places]),
            Expansion.of_all([equations[k].diffusivity for k in places]),
            drift_splits=[splits[k][0] for k in places],
            noise_splits=[splits[k][1] for k in places],
        )
        for places in alike.values()
    ]
