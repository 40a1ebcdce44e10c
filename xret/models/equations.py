"""A model's equations as parsed expressions: what simulation and the estimators work from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from xret.errors import XretError
from xret.models.expression import ZERO, Node


@dataclass(frozen=True)
class Equations:
    """The drift and the diffusivity of each variable that has them."""

    drift: Mapping[str, Node]
    diffusivity: Mapping[str, Node]
    #: The logarithm of the stationary density, up to a constant, where it is known.
    log_density: Node | None = None

    @property
    def targets(self) -> tuple[str, ...]:
        """The variables that have an equation."""
        return tuple(self.drift)

    @property
    def variables(self) -> tuple[str, ...]:
        """The targets, then the variables that only appear in an equation."""
        nodes = (*self.drift.values(), *self.diffusivity.values())
        return tuple(dict.fromkeys([*self.targets, *(s for n in nodes for s in n.symbols)]))

    def of(self, target: str, names: Sequence[str]) -> tuple[Node, Node]:
        """The drift and the diffusivity of `target`, which may use only `names`."""
        if target not in self.drift:
            raise XretError(
                f"The model has no equation for {target!r}. Add one, or keep to "
                f"targets={list(self.targets)}."
            )
        nodes = self.drift[target], self.diffusivity.get(target, ZERO)
        missing = [name for node in nodes for name in node.symbols if name not in names]
        if missing:
            raise XretError(
                f"The equation of {target!r} uses {missing[0]!r}, which is not among the variables "
                f"{list(names)}. Add that variable, or give the name a value in the model's params."
            )
        return nodes
