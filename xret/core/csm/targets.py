"""Sets of targets that can be handled as one array, along an axis that is called x."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from xret.core.answers import Dynamics, Expansion
from xret.core.bases import Conditional
from xret.core.csm.splits import Form, Splits, Splitter
from xret.core.plan import Plan
from xret.core.terms import Array, Group, Term, numbers_by_variable


class SplitExpansion(NamedTuple):
    """The drift or the diffusivity of some targets, and the ways to read its terms as a·b·c."""

    #: Its coefficients start with the axis x.
    expansion: Expansion
    splits: dict[Form, Splits]
    #: What the splits' b and c are positions in.
    factors: list[Term]

    def factors_of(self, targets: int | slice) -> list[Term]:
        """Every b and c whose conditional mean the transfers to these targets need."""
        used = np.zeros(len(self.factors), dtype=bool)
        for form, splits in self.splits.items():
            used[splits.b[targets]] = True
            if form.has_c:
                used[splits.c[targets]] = True
        return [self.factors[k] for k in np.flatnonzero(used)]


@dataclass(frozen=True)
class Targets:
    """Targets whose equations differ only in their coefficients, and in who plays which part."""

    #: Their positions among the plan's targets.
    places: list[int]
    #: Their own groups, and the number of all the groups.
    groups: list[Group]
    n_sources: int
    conditional: Conditional
    drift: SplitExpansion
    diffusivity: SplitExpansion

    @property
    def variables(self) -> Array:
        """(x, i): positions in the state."""
        return np.array(self.groups)

    def factors(self, targets: int | slice = slice(None)) -> list[Term]:
        """Those of both the drift and the diffusivity, for one of the targets or for all."""
        return self.drift.factors_of(targets) + self.diffusivity.factors_of(targets)


def alike_targets(plan: Plan, equations: Sequence[Dynamics]) -> list[Targets]:
    """All the plan's targets, whose `equations` these are, in as few sets as can be."""
    groups, holding = plan.target_groups, cache(numbers_by_variable)
    splitter = cache(partial(Splitter, groups=plan.groups))
    tables = cache(Splitter.tables)
    alike = defaultdict(list)
    for k, (group, dynamics) in enumerate(zip(groups, equations, strict=True)):
        splitters = tuple(splitter(each.terms) for each in dynamics)
        sizes = [
            frozenset((form, len(table)) for form, table in tables(each, group).items())
            for each in splitters
        ]
        own_terms = tuple(len(holding(dynamics.drift.terms)[variable]) for variable in group)
        alike[plan.conditional[k], splitters, own_terms, *sizes].append(k)

    def together(places: list[int], expansions: list[Expansion]) -> SplitExpansion:
        shared = splitter(expansions[0].terms)
        own = [tables(shared, groups[k]) for k in places]
        splits = {
            form: Splits(*np.stack([each[form].T for each in own], axis=1)) for form in own[0]
        }
        return SplitExpansion(Expansion.of_all(expansions), splits, shared.factors)

    return [
        Targets(
            places,
            [groups[k] for k in places],
            len(plan.groups),
            plan.conditional[places[0]],
            drift=together(places, [equations[k].drift for k in places]),
            diffusivity=together(places, [equations[k].diffusivity for k in places]),
        )
        for places in alike.values()
    ]
