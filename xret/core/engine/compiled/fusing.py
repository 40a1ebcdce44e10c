"""For a long job: loops that do the small steps of a pass together, with the values in registers.

An instruction stores each result, which takes longer than the arithmetic. A fused loop stores only
what is needed elsewhere, which makes a job on two variables up to twice as fast. But it belongs to
one plan and must be compiled for it, so it is used only where that saves more time than it takes.
The large products gain nothing and stay with the kernels, which keeps the loops short.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from xret.core.engine.compiled.kernels import ARITHMETIC, Row
from xret.core.engine.compiled.llvm_text import BITS, VECTOR, Function, Value
from xret.core.engine.compiled.memory import IS_SAMPLE, SLOT, State
from xret.core.engine.compiled.patches import in_parts
from xret.core.engine.compiled.scalars import Number, Scalar, dependencies
from xret.core.engine.compiled.segments import CHEAP, Segment, Step
from xret.core.engine.quantity import Kind

#: A bundle of more products than this is left to the kernels.
_MOST_PRODUCTS = 60

#: The running sums of one loop: as many as leave registers for their factors.
_SUMS_AT_ONCE = 16


@dataclass
class Loop:
    """Its `results` are sums, and values that go to strips. It computes the `inside` on the way."""

    results: list[Scalar]
    inside: set[Scalar] = field(default_factory=set)
    #: The values that it is the first to compute.
    firsts: list[Scalar] = field(default_factory=list)


def _is_small(step: Step) -> bool:
    first = step.results[0]
    if first.operation == "dot":
        return len(step.results) * len(first.inputs[0].inputs) <= _MOST_PRODUCTS
    is_sum = first.operation == "block_sum" and len(step.results) <= _MOST_PRODUCTS
    return is_sum or first.operation in ARITHMETIC


def fused(segment: Segment, steps: list[Step]) -> list[Step]:
    """The same pass, with its small steps in loops. Each value waits until something needs it."""
    small = {each for step in steps if _is_small(step) for each in step.results}
    order: list[Step | Loop] = []
    made_by: dict[Scalar, Loop] = {}
    stored: set[Scalar] = set()

    def add_loop(results: list[Scalar]) -> None:
        loop = Loop(results)

        def is_computed(each: Scalar) -> bool:
            if each in made_by and each not in stored and each.operation not in CHEAP:
                made_by[each].results.append(each)  # Making it again would cost more.
                stored.add(each)
            return (each in small or each.operation == "list") and each not in stored

        loop.inside = set(dependencies(results, is_computed))
        loop.firsts = [each for each in loop.inside if each not in made_by]
        loop.results = [each for each in results if each in loop.inside]
        made_by.update(dict.fromkeys(loop.firsts, loop))
        stored.update(results)
        if loop.results:
            order.append(loop)

    for step in steps:
        if not _is_small(step):
            add_loop([each for each in step.operands if each in small])
            order.append(step)
    sums = [each for each in segment.scalars if each in small and each.operation == "block_sum"]
    for some in in_parts(sums, _SUMS_AT_ONCE):
        add_loop(list(some))
    return [
        _as_step(each, set(segment.fetched)) if isinstance(each, Loop) else each for each in order
    ]


def _as_step(loop: Loop, fetched: set[Scalar]) -> Step:
    inputs = {x for each in loop.inside for x in each.inputs if type(x) is Scalar}
    return Step(loop.results, list(inputs - loop.inside - fetched), loop)


def loop_text(
    name: str,
    loop: Loop,
    place: Callable[[Number], int],
    kept: Mapping[Scalar, int],
    fetched: set[Scalar],
) -> str:
    """A function of the work's address, which runs a loop over the samples of one strip."""
    code = Function(name, 1)
    row = Row(code, *code.arguments, *code.arguments)
    sums = [each for each in loop.results if each.operation == "block_sum"]
    totals = [row.work + place(each) for each in sums]
    in_kept, strip_bytes = row[State.KEPT_HERE], row[State.STRIP_LENGTH] * SLOT
    with row.samples(carried=[each.load() for each in totals]) as samples:
        here, known = row.work + samples.counter, {}
        mask = (here + IS_SAMPLE).load(BITS)

        def value(number: Number) -> Value:
            if not isinstance(number, Scalar):
                return code.everywhere(number)
            if number.kind is not Kind.SAMPLE:
                return (row.work + place(number)).load()
            if number not in known:
                if number in loop.inside:
                    known[number] = compute(number)
                elif number in fetched:
                    known[number] = (in_kept + strip_bytes * kept[number] + samples.counter).load()
                else:
                    known[number] = (here + place(number)).load()
            return known[number]

        def compute(scalar: Scalar) -> Value:
            if scalar.operation != "dot":
                return ARITHMETIC[scalar.operation][1](*map(value, scalar.inputs))
            weights, strips = scalar.inputs
            both = weights.detail & strips.detail
            pairs = enumerate(zip(weights.inputs, strips.inputs, strict=True))
            first, *others = (value(a) * value(b) for k, (a, b) in pairs if both >> k & 1)
            return sum(others, first)

        for k, each in enumerate(sums):
            left, right = map(value, each.inputs)
            left = (left.converted("bitcast", BITS) & mask).converted("bitcast", VECTOR)
            samples.carried[k] = samples.carried[k] + left * right
        for each in loop.results:
            if each.operation != "block_sum":
                (here + place(each)).store(value(each))
        for each in loop.firsts:
            if each in kept and each not in loop.results:
                (in_kept + strip_bytes * kept[each] + samples.counter).store(value(each))
    for address, total in zip(totals, samples.carried, strict=True):
        address.store(total)
    return code.text()
