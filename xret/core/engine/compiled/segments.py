"""Put scalars in order: passes over the samples, and the algebra between them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

from xret.core.engine.compiled.scalars import OWN, SAMPLE, ZERO, Scalar, by_serial
from xret.core.engine.quantity import Kind

#: Making one of these again at a sample costs less than keeping it from an earlier pass.
_CHEAP = ("read", "given", "copy")
_LAST_SHARED, _LAST = OWN - 1, 2 * OWN


class Segment(NamedTuple):
    """Scalars that are computed once, or for each block, or at each sample along with its sums."""

    loop: Kind
    #: Shared ones are done again only when the cells have other samples than the last had.
    is_shared: bool
    scalars: list[Scalar]


def _needed(scalars: Iterable[Scalar], made: set[Scalar]) -> set[Scalar]:
    """Some scalars and all that they need, short of what is `made` already."""
    found: set[Scalar] = set()
    while scalars := set(scalars) - made - found:
        found |= scalars
        scalars = [used for each in scalars for used in each.inputs]
    return found


def segments(outputs: list[Scalar]) -> Iterator[Segment]:
    """Each sum joins the first pass that can make it, and all else waits until it is needed."""
    made, goals = {ZERO}, defaultdict(list, {_LAST: outputs})
    everything = _needed(outputs, made)
    # A sum that is wanted only in total gets one slot for all blocks, and the total is its copy.
    running = {each for each in everything if each.operation == "sums"}
    running -= {x for each in everything if each.operation != "all_blocks" for x in each.inputs}
    for each in everything:
        if each.operation == "sums":
            goals[each.depth].append(each)
        elif each.depth < OWN and each.kind is not SAMPLE:
            goals[_LAST_SHARED].append(each)
        if each.operation == "all_blocks" and each.inputs[0] in running:
            each.operation, each.inputs[0].kind = "copy", Kind.ESTIMATE
    for depth, goal in sorted(goals.items()):
        parts = _in_loops(sorted(_needed(goal, made), key=by_serial))
        yield from (Segment(key[-1], depth < OWN, parts[key]) for key in sorted(parts))
        for each in (each for part in parts.values() for each in part):
            if each.kind is not SAMPLE or not (each.operation in _CHEAP or each.factors):
                made.update([each, *each.detail] if each.operation == "whitener" else [each])


def _in_loops(scalars: list[Scalar]) -> dict[tuple[int, int, Kind], list[Scalar]]:
    """The scalars by their round, their turn in it, and their loop. A pass comes last.

    What is added up across the blocks has to wait for the round after its input's. In a round come
    the estimate's own numbers, then the sums of the other blocks, and then a loop over the blocks.
    """
    rounds: dict[Scalar, int] = {}
    parts: dict[tuple[int, int, Kind], list[Scalar]] = defaultdict(list)
    for scalar in scalars:
        when = max(map(rounds.get, scalar.inputs, repeat(0)), default=0)
        rounds[scalar] = when = when + (scalar.operation in ("all_blocks", "other_blocks"))
        if scalar.kind is SAMPLE or scalar.operation == "sums":
            key = _LAST, 0, SAMPLE
        elif scalar.operation == "other_blocks":
            key = when, 1, Kind.ESTIMATE
        else:
            key = when, 2 * scalar.kind, scalar.kind
        if scalar.operation not in ("list", "entry"):
            parts[key].append(scalar)
    return parts
