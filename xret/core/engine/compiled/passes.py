"""The passes over the samples and their loops: which sums each makes, and what it hands on."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from xret.core.engine.compiled.scalars import Number, Scalar, dependencies
from xret.core.engine.quantity import Kind

#: The running sums of one loop: as many as leave registers for their factors.
_SUMS_AT_ONCE = 16

#: A later pass makes a value again if that takes no more operations than this, and else reads it.
_CHEAP = 10

#: Keeping a value pays sooner between loops, in the first cache, or if many cells share it.
_VERY_CHEAP = 1


@dataclass(eq=False)
class Sweep:
    """A pass, or one of its loops."""

    is_shared: bool
    sums: list[Scalar]
    #: The values at the samples that it stores for later sweeps.
    keeps: list[Scalar] = field(default_factory=list)

    @property
    def values(self) -> list[Scalar]:
        """All that it must have at each sample."""
        return list(dict.fromkeys([*(x for each in self.sums for x in each.inputs), *self.keeps]))


def at_samples(numbers: Sequence[Number], known: Collection[Scalar]) -> list[Scalar]:
    """The values at the samples that must be computed for some numbers, besides the `known`."""
    return dependencies(numbers, lambda each: each.kind is Kind.SAMPLE and each not in known)


def plan_passes(scalars: Sequence[Scalar]) -> list[Sweep]:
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
            Sweep(is_shared, sorted(sums, key=lambda each: each.serial))
            for (kind, _), sums in sorted(levels.items())
            if kind == is_shared
        ]
        for is_shared in (True, False)
    )
    # The last of the shared passes makes no sum. It keeps the shared values that the cells need.
    for_the_cells = Sweep(True, [])

    def maker(value: Scalar, first_user: Sweep) -> Sweep:
        return for_the_cells if value.is_shared > first_user.is_shared else first_user

    def cheap(value: Scalar, user: Sweep) -> int:
        return _VERY_CHEAP if value.is_shared > user.is_shared else _CHEAP

    passes = [*shared, for_the_cells, *own]
    _choose_what_to_keep(passes, (), maker, cheap)
    return [each for each in passes if each.values]


def plan_loops(one_pass: Sweep, known: Collection[Scalar]) -> list[Sweep]:
    """Divide a pass's sums so that they fit the registers. Earlier passes kept the `known`."""
    sums = one_pass.sums
    count = max(-(-len(sums) // _SUMS_AT_ONCE), 1)
    loops = [
        Sweep(one_pass.is_shared, sums[k * len(sums) // count : (k + 1) * len(sums) // count])
        for k in range(count)
    ]
    _choose_what_to_keep(loops, known, lambda _, user: user, lambda *_: _VERY_CHEAP)
    return loops


def _choose_what_to_keep(
    sweeps: Sequence[Sweep],
    known: Collection[Scalar],
    maker: Callable[[Scalar, Sweep], Sweep],
    cheap: Callable[[Scalar, Sweep], int],
) -> None:
    """A sweep takes a value over from its `maker`, unless making it again is `cheap`."""
    kept = set(known)
    made_by: dict[Scalar, Sweep] = {}
    for current in sweeps:
        for each in at_samples(current.values, made_by.keys() | known):
            made_by[each] = maker(each, current)
        earlier = {each for each, sweep in made_by.items() if sweep is not current}
        new = at_samples(current.values, earlier | kept)
        inherited = earlier.intersection([*current.values, *(x for y in new for x in y.inputs)])
        again: set[Scalar] = set()
        for each in sorted(inherited, key=lambda each: each.serial):
            work = at_samples([each], again | kept)
            if len(work) > cheap(each, current):
                kept.add(each)
                made_by[each].keeps.append(each)
            else:
                again.update(work)
