"""Put scalars in order: passes over the samples, and the algebra between them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from xret.core.engine.compiled.scalars import (
    ESTIMATE,
    OWN,
    SAMPLE,
    ZERO,
    Scalar,
    by_serial,
    is_product,
)
from xret.core.engine.quantity import Kind

#: These need the values of all the blocks, and so come after a loop over them.
ACROSS_BLOCKS = ("all_blocks", "other_blocks")

#: Making one of these again at a sample costs less than keeping it from an earlier pass.
_CHEAP = ("read", "given", "copy")


class Segment(NamedTuple):
    """Scalars that are computed once, or for each block, or at each sample along with its sums."""

    loop: Kind
    #: Shared ones are done again only when the cells have other samples than the last had.
    is_shared: bool
    scalars: list[Scalar]


def _needed(scalars: Iterable[Scalar], made: Collection[Scalar]) -> set[Scalar]:
    """Some scalars and all that they need, short of what is `made` already."""
    found: set[Scalar] = set()
    while scalars := {each for each in scalars if each not in made and each not in found}:
        found |= scalars
        scalars = [used for each in scalars for used in each.inputs]
    return found


def segments(outputs: list[Scalar]) -> Iterator[Segment]:
    """Each sum joins the first pass that can make it, and all else waits until it is needed."""
    made, goals = {ZERO}, defaultdict(list, {2 * OWN: outputs})
    for each in _needed(outputs, made):
        if each.operation == "sums":
            goals[each.depth].append(each)
        elif each.depth < OWN and each.kind is not SAMPLE:
            goals[OWN - 1].append(each)
    for depth, goal in sorted(goals.items()):
        # In each round come the estimate's own numbers and then a loop over the blocks.
        rounds: dict[Scalar, int] = {}
        parts: dict[tuple[float, Kind], list[Scalar]] = defaultdict(list)
        for scalar in sorted(_needed(goal, made), key=by_serial):
            operation, when = scalar.operation, 0
            for used in scalar.inputs if rounds else ():
                when = max(when, rounds.get(used, 0))
            if when := when + (operation in ACROSS_BLOCKS):
                rounds[scalar] = when
            if operation == "whitener":
                made.update(scalar.detail.flat)
            if operation == "list":
                continue
            if scalar.kind is SAMPLE or operation == "sums":
                parts[float("inf"), SAMPLE].append(scalar)
                if operation in _CHEAP or is_product(scalar):
                    continue
            else:
                parts[when, ESTIMATE if operation in ACROSS_BLOCKS else scalar.kind].append(scalar)
            made.add(scalar)
        yield from (Segment(key[1], depth < OWN, parts[key]) for key in sorted(parts))
