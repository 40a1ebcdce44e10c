"""What the stages of an estimate hand to each other: equations, rates, and named outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from xret.core.engine import Jackknife
from xret.core.flags import Checks
from xret.core.terms import Array, Term

LINK = ("source", "target")
TARGET = ("target",)


class Output(NamedTuple):
    """A variable of the result, for one cell."""

    axes: tuple[str, ...]
    values: Array


@dataclass(frozen=True)
class Expansion:
    """A drift or a diffusivity as a sum of separable terms, for a scaled target and a unit step."""

    terms: tuple[Term, ...]
    #: (i, term) for the drift Fi, and (i, k, term) for the diffusivity gik, where i and k run over
    #: the target's variables.
    coefficients: Array
    #: With `memory`, each source's transfer comes from a fit of its own.
    by_source: "BySource | None" = None


class BySource(NamedTuple):
    """The coefficients (i, place) of every source's own fit."""

    coefficients: Array
    #: The place of each (source, number of a term).
    places: dict[tuple[int, int], int]


class Dynamics(NamedTuple):
    """One target's equation."""

    drift: Expansion
    diffusivity: Expansion


class Rates(NamedTuple):
    """The parts of a target's entropy budget (eq. 73). Curves end in an axis of points."""

    #: These two start with an axis over all the groups of the state.
    single_drift: Array
    single_noise: Array
    synergy_drift: Array
    synergy_noise: Array
    #: Curves have none of these.
    self_drift: Any = None
    self_additive: Any = None
    self_multiplicative: Any = None

    @staticmethod
    def of_all(targets: Sequence["Rates"]) -> "Rates":
        """The rates of several targets, along an axis that follows the sources' if there is one."""
        parts = dict(zip(Rates._fields, zip(*targets, strict=True), strict=True))
        return Rates(
            **{
                name: np.stack(each, axis=int(name.startswith("single")))
                for name, each in parts.items()
                if each[0] is not None
            }
        )

    def changed(self, change: Callable[[Array], Array]) -> "Rates":
        return Rates(**{k: change(each) for k, each in self._asdict().items() if each is not None})


@dataclass
class Findings:
    """What a method finds for all the targets."""

    rates: Rates
    jackknife: Jackknife
    checks: Checks
    #: Outputs that every verb passes on.
    extras: dict[str, Output] = field(default_factory=dict)
    #: Gives the tests of the links, to the verbs that report them.
    tests: Callable[[], dict[str, Output]] = dict
    #: Whether the cell must be done again with `Plan.orthogonal`.
    imprecise: Any = False


@dataclass
class Answer:
    """What a verb makes of that."""

    outputs: dict[str, Output]
    checks: Checks
    imprecise: Any = False
