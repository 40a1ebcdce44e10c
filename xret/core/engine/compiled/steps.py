"""Steps on numbered values, and their order: passes over the samples, and the algebra between."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xret.core.engine.quantity import Kind
from xret.core.terms import Array

#: The operands of these are lists, and a result's first two settings say which two are its own.
ON_LISTS = ("dots", "mixes", "inner_products", "whitener")

#: These need the values of all the blocks, and so come after a loop over them.
ACROSS_BLOCKS = ("all_blocks", "other_blocks", "total")


class Step:
    """One operation, which makes each of its `results` from a row of operands and of settings."""

    def __init__(
        self, operation: str, kind: Kind, results: Array, operands: Array, settings: Array
    ) -> None:
        self.operation, self.kind = operation, kind
        self.results, self.operands, self.settings = results, operands, settings
        #: All the values that it uses.
        self.inputs = operands[np.unique(settings[:, :2])] if operation in ON_LISTS else operands

    def only(self, chosen: Array) -> "Step":
        if chosen.all():
            return self
        operands = self.operands if self.operation in ON_LISTS else self.operands[chosen]
        results, settings = self.results[chosen], self.settings[chosen]
        return Step(self.operation, self.kind, results, operands, settings)

    @property
    def loop(self) -> Kind:
        """Whether it is done once, or for each block, or at each sample."""
        if self.operation in ACROSS_BLOCKS:
            return Kind.ESTIMATE
        return Kind.SAMPLE if self.operation == "sums" else self.kind


class Segment(NamedTuple):
    """Steps that are done in the same loop."""

    loop: Kind
    steps: list[Step]


def needed(steps: Sequence[Step], wanted: Array, is_open: Array) -> list[Step]:
    """The parts of some steps that lead to the `wanted` values, through the open ones alone."""
    is_wanted, found = np.zeros_like(is_open), []
    is_wanted[wanted] = is_open[wanted]
    for step in reversed(steps):
        if np.count_nonzero(chosen := is_wanted.take(step.results)):
            found.append(part := step.only(chosen))
            is_wanted[part.inputs] = is_open.take(part.inputs)
    return found[::-1]


def in_order(
    steps: Sequence[Step], goals: Sequence[Array], is_open: Array, is_cheap: Array
) -> Iterator[Segment]:
    """The segments that make some lists of values in turn. All else waits until it is needed.

    What has been made is no longer open, unless it is cheaper to make again than to keep.
    """
    for goal in goals:
        # In each round come the estimate's own values, and then a loop over the blocks.
        rounds, by_round = np.zeros(len(is_open), np.int32), defaultdict(list)
        for step in needed(steps, goal, is_open):
            is_open[step.results] = is_cheap[step.results]
            latest = rounds.take(step.inputs).max(initial=0)
            rounds[step.results] = latest = latest + (step.operation in ACROSS_BLOCKS)
            by_round[np.inf if step.loop is Kind.SAMPLE else latest, step.loop].append(step)
        yield from (Segment(key[1], by_round[key]) for key in sorted(by_round))
