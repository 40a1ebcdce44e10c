"""Put scalars in order, as LLVM text: passes over the samples, and the algebra between them.

The code has two entries. ``shared`` computes what is the same in all cells that have the same
samples, such as the moments of an index. ``own`` computes the rest, and is all that the next such
cells need.
"""

from collections import defaultdict
from collections.abc import Sequence

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.body import Body
from xret.core.engine.compiled.instructions import DECLARATIONS, ZERO, Function, literal
from xret.core.engine.compiled.loops import PassWriter
from xret.core.engine.compiled.passes import plan_passes
from xret.core.engine.compiled.places import SIZES, Places, by_block
from xret.core.engine.compiled.scalars import Number, Scalar, dependencies
from xret.core.engine.quantity import Kind

ENTRIES = ("shared", "own")

#: The running totals of one loop over the blocks.
_TOTALS_AT_ONCE = 16

#: LLVM's time grows faster than a function's length, so long ones are cut into parts.
_LONGEST = 400

_ACROSS_BLOCKS = ("all_blocks", "other_blocks")


class Assembly:
    """The code that makes `outputs` from `inputs`, whose places follow the sizes of the blocks."""

    def __init__(self, inputs: Sequence[Scalar], outputs: Sequence[Number]) -> None:
        self._functions: list[Function] = []
        self._shared, self._own = map(Function, ENTRIES)
        self._outputs = set(outputs)
        self.places = Places()
        for each in inputs:
            self.places.allot(each)

        everything = dependencies(outputs, lambda _: True)
        self._users: dict[Number, list[Scalar]] = defaultdict(list)
        for scalar in everything:
            for used in scalar.inputs:
                self._users[used].append(scalar)
            if scalar.operation == "block_sum" and not scalar.inputs:
                self.places[scalar] = SIZES  # the sum of 1
        self._made = set(self.places)

        self.samples = PassWriter(self.places)
        for one_pass in plan_passes(everything):
            self._make(one_pass.values)
            self.samples.write(one_pass, self._function(one_pass.is_shared))
            self._made.update(one_pass.sums)
        self._make(outputs)
        for constant in self._outputs - self.places.keys():
            assert isinstance(constant, float)
            self._shared.store(literal(constant), "%work", self.places.allot(constant))

    def text(self) -> str:
        functions = (*self._functions, self._shared, self._own)
        return "\n".join([DECLARATIONS, *(each.text() for each in functions)])

    def _function(self, is_shared: bool) -> Function:
        """A new function, which its entry calls next."""
        self._functions.append(Function(f"part{len(self._functions)}"))
        (self._shared if is_shared else self._own).call(self._functions[-1])
        return self._functions[-1]

    def _body(self, code: Function, frame: str) -> Body:
        """`frame` is `work`, moved along to the current block."""
        return Body(
            code, lambda each: code.load(frame if by_block(each) else "%work", self.places[each])
        )

    def _make(self, numbers: Sequence[Number]) -> None:
        """Compute whatever these numbers need, but for values at the samples."""
        found = dependencies(numbers, lambda each: each not in self._made)
        # In each round come the sums across blocks, then the estimate's own numbers, then a loop
        # over the blocks. A sum across the blocks has to wait for the round after its input's.
        rounds: dict[tuple[bool, int, int], list[Scalar]] = defaultdict(list)
        when: dict[Number, int] = {}
        for scalar in found:
            when[scalar] = max((when.get(used, -1) for used in scalar.inputs), default=0)
            across = scalar.operation in _ACROSS_BLOCKS
            when[scalar] = max(when[scalar] + across, 0)
            if scalar.kind is not Kind.SAMPLE:
                phase = 0 if across else 1 + scalar.kind
                rounds[not scalar.is_shared, when[scalar], phase].append(scalar)
        for (*_, phase), scalars in sorted(rounds.items()):
            if phase == 0:
                self._across_blocks(scalars)
            else:
                for start in range(0, len(scalars), _LONGEST):
                    self._straight(scalars[start : start + _LONGEST])
            self._made.update(scalars)

    def _straight(self, scalars: list[Scalar]) -> None:
        code, members = self._function(scalars[0].is_shared), set(scalars)

        def emit(frame: str) -> None:
            body = self._body(code, frame)
            for scalar in scalars:
                value = body.compute(scalar)
                if scalar in self._outputs or not members.issuperset(self._users[scalar]):
                    code.store(value, frame, self.places.allot(scalar))

        if by_block(scalars[0]):
            with code.loop(0, BLOCKS) as blocks:
                emit(code.offset("%work", blocks.counter))
        else:
            emit("%work")

    def _across_blocks(self, scalars: list[Scalar]) -> None:
        for operation in _ACROSS_BLOCKS:
            chosen = [each for each in scalars if each.operation == operation]
            for start in range(0, len(chosen), _TOTALS_AT_ONCE):
                self._add_blocks(chosen[start : start + _TOTALS_AT_ONCE])

    def _add_blocks(self, scalars: list[Scalar]) -> None:
        """The total of all blocks, or for each block those before it plus those after it."""
        code, others = self._function(scalars[0].is_shared), by_block(scalars[0])
        places = [self.places.allot(each) for each in scalars]
        for backwards in (False, True) if others else (False,):
            with code.loop(0, BLOCKS, carried=[ZERO] * len(scalars)) as loop:
                block = code.integer("sub", BLOCKS - 1, loop.counter) if backwards else loop.counter
                frame, totals = code.offset("%work", block), loop.carried
                body = self._body(code, frame)
                for k, (scalar, place) in enumerate(zip(scalars, places, strict=True)):
                    if backwards:
                        both = code.arithmetic("add", code.load(frame, place), totals[k])
                        code.store(both, frame, place)
                    elif others:
                        code.store(totals[k], frame, place)
                    totals[k] = code.arithmetic("add", totals[k], body.value(scalar.inputs[0]))
        if not others:
            for total, place in zip(totals, places, strict=True):
                code.store(total, "%work", place)
