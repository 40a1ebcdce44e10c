"""Put scalars in order: passes over the samples, and the algebra between them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

from xret.core.engine.compiled.scalars import Number, Scalar, dependencies
from xret.core.engine.quantity import Kind

ACROSS_BLOCKS = ("all_blocks", "other_blocks")

#: Making one of these again at a sample costs less than keeping it from an earlier pass.
CHEAP = ("read", "given", "copy", "multiply", "list")


@dataclass
class Segment:
    """Scalars that are computed once, or for each block, or at each sample along with its sums."""

    kind: Kind
    #: Shared ones are done again only when the cells have other samples than the last had.
    is_shared: bool
    scalars: list[Scalar]
    #: For a pass: the values at the samples that it takes over from earlier passes.
    fetched: list[Scalar] = field(default_factory=list)


class Step(NamedTuple):
    results: list[Scalar]
    operands: Sequence[Any]
    #: The `fusing.Loop` that does it, if any.
    loop: Any = None


class Order:
    """The `segments` that make some `outputs`. The shared ones come first."""

    def __init__(self, outputs: Sequence[Number]) -> None:
        self.segments: list[Segment] = []
        self._made: set[Scalar] = set()
        everything = dependencies(outputs, lambda _: True)
        #: For each of the blocks' sums, what is made directly from it.
        self.users: dict[Scalar, list[Scalar]] = defaultdict(list)
        passes: dict[tuple[bool, int], list[Scalar]] = defaultdict(list)
        # Each sum joins the first pass that can make it.
        depth: dict[Number, int] = {}
        for scalar in everything:
            deepest = 0
            for used in scalar.inputs:
                if type(used) is Scalar:
                    if used.is_shared == scalar.is_shared and depth[used] > deepest:
                        deepest = depth[used]
                    if used.operation == "block_sum":
                        self.users[used].append(scalar)
            depth[scalar] = deepest + (scalar.operation == "block_sum")
            if scalar.operation == "block_sum":
                passes[scalar.is_shared, deepest].append(scalar)
        for is_shared in (True, False):
            for key in sorted(key for key in passes if key[0] == is_shared):
                self._add_pass(passes[key], is_shared)
            self._add_algebra((x for x in everything if x.is_shared >= is_shared), is_shared)

    def _add_pass(self, sums: list[Scalar], is_shared: bool) -> None:
        def is_computed(each: Scalar) -> bool:
            return each.kind is Kind.SAMPLE and (each not in self._made or each.operation in CHEAP)

        computed = dependencies((x for each in sums for x in each.inputs), is_computed)
        scalars = sorted(computed + sums, key=attrgetter("serial"))
        inputs = dict.fromkeys(x for each in scalars for x in each.inputs if type(x) is Scalar)
        fetched = [each for each in inputs if each.kind is Kind.SAMPLE and not is_computed(each)]
        self._add_algebra(inputs, is_shared)
        self._add(Segment(Kind.SAMPLE, is_shared, scalars, fetched))
        # The totals come before the sums of the other blocks, which may then overwrite their input.
        across = [x for each in sums for x in self.users[each] if x.operation in ACROSS_BLOCKS]
        self._add(Segment(Kind.ESTIMATE, is_shared, sorted(across, key=attrgetter("operation"))))

    def _add_algebra(self, numbers: Iterable[Scalar], is_shared: bool) -> None:
        """Compute those of the numbers that are not at the samples, and all that they need."""
        wanted = (each for each in numbers if each.kind is not Kind.SAMPLE)
        # In each round come the estimate's own numbers, and then a loop over the blocks. A sum
        # across the blocks has to wait for the round after its input's.
        rounds: dict[tuple[int, Kind], list[Scalar]] = defaultdict(list)
        when: dict[Number, int] = {}
        for scalar in dependencies(wanted, lambda each: each not in self._made):
            is_across = scalar.operation in ACROSS_BLOCKS
            when[scalar] = max([0, *[when[x] + is_across for x in scalar.inputs if x in when]])
            rounds[when[scalar], Kind.ESTIMATE if is_across else scalar.kind].append(scalar)
        for (_, kind), scalars in sorted(rounds.items()):
            self._add(Segment(kind, is_shared, scalars))

    def _add(self, segment: Segment) -> None:
        self.segments.append(segment)
        self._made.update(segment.scalars)


def steps_of(segment: Segment) -> Iterator[Step]:
    """A bundle of dots or of sums is one step."""
    bundles: dict[int, list[Scalar]] = defaultdict(list)
    for scalar in segment.scalars:
        if scalar.operation in ("dot", "block_sum"):
            bundles[scalar.detail].append(scalar)
    for scalar in segment.scalars:
        if scalar.operation in ("dot", "block_sum"):
            if scalar is (bundle := bundles[scalar.detail])[-1]:
                operands = dict.fromkeys(x for each in bundle for x in each.inputs)
                if scalar.operation == "dot":
                    operands = dict.fromkeys(x for each in operands for x in each.inputs)
                yield Step(bundle, tuple(operands))
        elif scalar.operation not in ("list", "input"):
            yield Step([scalar], scalar.inputs)
