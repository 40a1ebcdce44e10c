"""The passes over the samples: which sums each one makes, what it keeps, and its loops."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.body import Body
from xret.core.engine.compiled.instructions import ZERO, Function
from xret.core.engine.compiled.places import SIZES, Places
from xret.core.engine.compiled.scalars import Number, Scalar, dependencies
from xret.core.engine.quantity import Kind

#: The running sums of one loop: as many as leave registers for their factors.
_SUMS_AT_ONCE = 16

#: The vectors that a pass hands from its first loop to the others, so few that they stay in cache.
_STRIP_VECTORS = 800

#: A value that takes no more operations than this is made again, and not read from memory. One that
#: the cells share is written only once, so keeping it pays sooner.
_CHEAP, _CHEAP_IF_SHARED = 8, 1


@dataclass
class Pass:
    is_shared: bool
    sums: list[Scalar]
    #: The values at the samples that it stores for later passes.
    keeps: list[Scalar] = field(default_factory=list)

    @property
    def values(self) -> list[Scalar]:
        """All that it must have at each sample."""
        return _factors(self.sums) + self.keeps


def _factors(sums: Iterable[Scalar]) -> list[Scalar]:
    return list(dict.fromkeys(factor for each in sums for factor in each.inputs))


def _at_samples(numbers: Sequence[Number], known: Collection[Scalar]) -> list[Scalar]:
    """The values at the samples that must be computed for some numbers, besides the `known`."""
    return dependencies(numbers, lambda each: each.kind is Kind.SAMPLE and each not in known)


def plan_passes(scalars: Sequence[Scalar]) -> list[Pass]:
    """Each sum joins the first pass that can make it. The `scalars` come after their inputs."""
    depth: dict[Number, int] = {}
    levels: dict[tuple[bool, int], list[Scalar]] = defaultdict(list)
    for scalar in scalars:
        alike = (x for x in scalar.inputs if x in depth and x.is_shared == scalar.is_shared)
        depth[scalar] = max((depth[each] for each in alike), default=0)
        if scalar.operation == "block_sum" and scalar.inputs:
            depth[scalar] += 1
            levels[scalar.is_shared, depth[scalar]].append(scalar)
    shared, own = (
        [
            Pass(is_shared, sorted(sums, key=lambda each: each.serial))
            for (kind, _), sums in sorted(levels.items())
            if kind == is_shared
        ]
        for is_shared in (True, False)
    )
    # The last of the shared passes makes no sum. It keeps those values that only the cells need.
    passes = [*shared, Pass(True, []), *own]
    _choose_what_to_keep(passes, last_shared=passes[len(shared)])
    return [each for each in passes if each.values]


def _choose_what_to_keep(passes: Sequence[Pass], last_shared: Pass) -> None:
    """A pass takes a value over from an earlier one, if making it again costs more."""
    kept: set[Scalar] = set()
    first_made: dict[Scalar, Pass] = {}
    for current in passes:
        factors = _factors(current.sums)
        for each in _at_samples(factors, first_made):
            first_made[each] = last_shared if each.is_shared > current.is_shared else current
        earlier = {each for each, maker in first_made.items() if maker is not current}
        new = _at_samples(factors, earlier)
        inherited = earlier.intersection([*factors, *(x for each in new for x in each.inputs)])
        again: set[Scalar] = set()
        for each in sorted(inherited, key=lambda each: each.serial):
            work = _at_samples([each], again | kept)
            if len(work) > (_CHEAP_IF_SHARED if each.is_shared > current.is_shared else _CHEAP):
                kept.add(each)
                first_made[each].keeps.append(each)
            else:
                again.update(work)


class PassWriter:
    """Writes the loops of each pass in turn, and finds out what memory they need."""

    def __init__(self, places: Places) -> None:
        self._places = places
        #: The number of each (series, shift) that a sample reads, and of each value that is kept.
        self.reads: dict[tuple[int, int], int] = {}
        self.kept: dict[Scalar, int] = {}
        self.strip_size = 0

    def write(self, one_pass: Pass, code: Function) -> None:
        """Each block is cut into strips of samples, and each strip gets a few loops.

        The first computes the values at the samples and makes as many sums as the registers hold.
        It leaves in `strip` the factors that the other loops need for the rest of the sums.
        """
        first_sums, *later_sums = _in_loops(one_pass.sums)
        factors = _factors(each for sums in later_sums for each in sums)
        in_strip = {factor: k for k, factor in enumerate(factors)}
        width = min(max(_STRIP_VECTORS // len(factors), 16), 64) if factors else 2**30
        self.strip_size = max(self.strip_size, width * len(factors))
        needed = _at_samples(one_pass.values, self.kept)
        before = {each: self._places.reserve(1) for each in needed if each.operation == "previous"}
        keeps = {each: len(self.kept) + k for k, each in enumerate(one_pass.keeps)}

        with code.loop(0, BLOCKS) as blocks:
            frame = code.offset("%work", blocks.counter)
            for each in one_pass.sums:
                code.store(ZERO, frame, self._places.allot(each))
            for place in before.values():
                code.store(ZERO, "%work", place)
            sizes, start = code.load(frame, SIZES), code.integer("mul", blocks.counter, "%length")
            with code.loop(0, code.extreme("maximum", sizes)) as strips:
                # A strip stops where a lane's block does, so each lane has all of it or none.
                first = strips.counter
                has_strip = code.arithmetic("less", code.spread(first), sizes)
                ends = code.arithmetic("where", has_strip, sizes, code.spread("%length"))
                last = code.smaller(
                    code.integer("add", first, width), code.extreme("minimum", ends)
                )
                strips.following = last
                for sums in (first_sums, *later_sums):
                    with code.loop(first, last, carried=[ZERO] * len(sums)) as samples:
                        position = code.integer("sub", samples.counter, first)
                        row = code.offset("%strip", code.integer("mul", position, len(factors)))
                        if sums is first_sums:
                            sample = code.integer("add", start, samples.counter)
                            body = self._at_sample(code, sample, needed, before)
                            for each, k in in_strip.items():
                                code.store(body.value(each), row, k)
                            for each, k in keeps.items():
                                code.store(body.value(each), "%kept", _along(code, k, sample))
                        else:
                            body = _from_strip(code, row, in_strip)
                        body.add_products([each.inputs for each in sums], samples.carried)
                    for each, total in zip(sums, samples.carried, strict=True):
                        so_far = code.load(frame, self._places[each])
                        total = code.arithmetic("where", has_strip, total, ZERO)
                        code.store(code.arithmetic("add", so_far, total), frame, self._places[each])
        self.kept |= keeps

    def _at_sample(
        self, code: Function, sample: str, needed: list[Scalar], before: dict[Scalar, int]
    ) -> Body:
        """A body that computes each value at one sample when it is first asked for."""
        row = code.offset("%series", code.load_integer("%rows", sample))

        def fetch(scalar: Scalar) -> str:
            if scalar in self.kept:
                return code.load("%kept", _along(code, self.kept[scalar], sample))
            if scalar.operation == "read":
                number = self.reads.setdefault(scalar.detail, len(self.reads))
                return code.load(row, code.load_integer("%starts", number))
            if scalar.operation == "given":
                first = code.integer("mul", "%length", BLOCKS * scalar.detail)
                return code.load("%given", code.integer("add", first, sample))
            if scalar.operation == "previous":
                value = code.load("%work", before[scalar])
                code.store(body.value(scalar.inputs[0]), "%work", before[scalar])
                return value
            return code.load("%work", self._places[scalar])

        body = Body(code, fetch, computed={each for each in needed if each.inputs} - before.keys())
        return body


def _in_loops(sums: list[Scalar]) -> list[list[Scalar]]:
    """The sums, in about equal parts that each fit the registers."""
    first, sums = sums[:_SUMS_AT_ONCE], sums[_SUMS_AT_ONCE:]
    loops = -(-len(sums) // _SUMS_AT_ONCE)
    return [first] + [
        sums[k * len(sums) // loops : (k + 1) * len(sums) // loops] for k in range(loops)
    ]


def _from_strip(code: Function, row: str, in_strip: dict[Scalar, int]) -> Body:
    return Body(code, lambda each: code.load(row, in_strip[each]))


def _along(code: Function, number: int, sample: str) -> str:
    """The place of a sample in the given one of some arrays that lie end to end."""
    # The odd extra length keeps the arrays from sharing the same sets of the cache.
    length = code.integer("add", code.integer("mul", "%length", BLOCKS), 1)
    return code.integer("add", code.integer("mul", length, number), sample)
