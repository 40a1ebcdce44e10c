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

    @staticmethod
    def of_all(targets: Sequence["Expansion"]) -> "Expansion":
        """Those of several targets x with the same terms, along a new first axis."""
        by_source = targets[0].by_source
        if by_source is not None:
            own = [each.by_source.coefficients for each in targets if each.by_source]
            by_source = BySource(np.stack(own), by_source.places)
        coefficients = np.stack([each.coefficients for each in targets])
        return Expansion(targets[0].terms, coefficients, by_source)

    def of(self, numbers: Array) -> Array:
        """(x, t, i): for each of several targets, the coefficients of its own terms (x, t)."""
        return _chosen(self.coefficients, numbers)


class BySource(NamedTuple):
    """The coefficients (i, place) of every source's own fit."""

    coefficients: Array
    #: (source, term): the place of each of a source's terms.
    places: Array

    def of(self, sources: Array, numbers: Array) -> Array:
        """As `Expansion.of`, from the fits of the `sources` (x, t)."""
        return _chosen(self.coefficients, self.places[sources, numbers])


def _chosen(coefficients: Array, places: Array) -> Array:
    return coefficients[np.arange(len(places))[:, None], :, places]


class Dynamics(NamedTuple):
    """One target's equation."""

    drift: Expansion
    diffusivity: Expansion


class Rates(NamedTuple):
    """The parts (target,) of the entropy budget (eq. 73). Curves end in an axis of points."""

    #: These two start with a further axis, over all the groups of the state.
    single_drift: Array
    single_noise: Array
    synergy_drift: Array
    synergy_noise: Array
    #: Curves have none of these.
    self_drift: Any = None
    self_additive: Any = None
    self_multiplicative: Any = None
    #: (source, target): the drift's mean slope in each source. It is no part of the budget.
    effect: Any = None

    @staticmethod
    def of_all(sets: Sequence["Rates"], order: Array) -> "Rates":
        """The rates of some sets of targets, joined and put in `order`."""
        joined = {}
        for name, parts in zip(Rates._fields, zip(*sets, strict=True), strict=True):
            if parts[0] is None:
                continue
            if name in ("single_drift", "single_noise", "effect"):
                joined[name] = np.concatenate(parts, axis=1)[:, order]
            else:
                joined[name] = np.concatenate(parts)[order]
        return Rates(**joined)

    def changed(self, change: Callable[[Array], Array]) -> "Rates":
        return Rates(**{k: change(each) for k, each in self._asdict().items() if each is not None})


@dataclass
class Findings:
    """What a method finds for all the targets."""

    rates: Rates
    jackknife: Jackknife
    checks: Checks
    #: From CSM: each target's drift, and what gives `single_drift` for other coefficients of those.
    drifts: Sequence[Expansion] = ()
    through_drifts: Any = None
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
    #: Values that are no outputs, for the continuous model to work on.
    handed_on: dict[str, Array] = field(default_factory=dict)
