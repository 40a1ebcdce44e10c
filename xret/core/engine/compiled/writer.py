"""From scalars in order to instructions for the kernels, and a place in the work for each value."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import count, groupby
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.fusing import fused, loop_text
from xret.core.engine.compiled.kernels import KERNELS
from xret.core.engine.compiled.memory import AT_ONCE, FIRST_FREE, SLOT, STRIP, TILE, WORD
from xret.core.engine.compiled.patches import Patch, in_parts, patches
from xret.core.engine.compiled.scalars import Number, Scalar
from xret.core.engine.compiled.segments import ACROSS_BLOCKS, Order, Segment, Step, steps_of
from xret.core.engine.quantity import Kind
from xret.core.terms import Array

_NUMBERS = {name: k for k, name in enumerate(KERNELS)}

#: An odd length keeps the same sample of many strips out of one set of the cache.
_STRIP_SLOTS = STRIP | 1


class Code(NamedTuple):
    """Instructions, and all that is needed to run them."""

    words: Array
    #: Where the outermost instructions start and end, in bytes.
    span: tuple[int, int]
    #: The bytes in the work, and in the frame of one block.
    work_size: int
    frame: int
    constant_slots: Array
    constants: Array
    #: The series that are read, and the most steps that any read looks back.
    series: list[int]
    reach: int
    #: The number of values at the samples that one pass keeps for another.
    n_kept: int
    #: LLVM's text for each fused loop.
    loops: list[str]


class Instructions:
    """`words` holds the bodies of loops and the tables of places, and then the rest."""

    def __init__(self) -> None:
        self.words: list[int] = []
        self._open: list[tuple[int, list[int]]] = []

    def add(self, kernel: str, *operands: int) -> None:
        """One row. Rows of the same kernel that follow each other become one instruction."""
        if self._open and self._open[-1][0] == _NUMBERS[kernel]:
            self._open[-1][1].extend(operands)
        else:
            self._open.append((_NUMBERS[kernel], list(operands)))

    def table(self, entries: Sequence[int]) -> int:
        self.words += entries
        return (len(self.words) - len(entries)) * WORD

    def closed(self) -> tuple[int, int]:
        """The start and the end of the instructions that were added last."""
        start = len(self.words)
        for number, operands in self._open:
            self.words += [number, len(operands) * WORD, *operands]
        return start * WORD, len(self.words) * WORD

    @contextmanager
    def within(self, kernel: str, *operands: int) -> Iterator[None]:
        outer, self._open = self._open, []
        yield
        body, self._open = self.closed(), outer
        self.add(kernel, *operands, *body)


class Writer:
    """The instructions that make `outputs` for each tile.

    An output is a number and, if it has a value for each block, the block. `inputs` are alike.
    """

    def __init__(
        self,
        inputs: Sequence[tuple[Scalar, int]],
        outputs: Sequence[tuple[Number, int]],
        patch: tuple[int, int],
        fuses: bool,
    ) -> None:
        self._code, self._patch, self._fuses = Instructions(), patch, fuses
        self._loops: list[str] = []
        #: The bytes in the work, and the place of each constant and of each value that is at hand.
        self._work_size = FIRST_FREE
        self._places: dict[Any, int] = {}
        self._places_by_block: dict[Scalar, int] = {}
        self._free: dict[int, list[int]] = defaultdict(list)
        self._unneeded = self._new(1)
        self._outputs = {number for number, _ in outputs}
        self._order = order = Order([number for number, _ in outputs])
        #: The values at the samples that pass from one pass to another, each with its number.
        fetched = dict.fromkeys(x for each in order.segments for x in each.fetched)
        self._kept = {each: k for k, each in enumerate(fetched)}
        reads = [x for each in order.segments for x in each.scalars if x.operation == "read"]
        self._series = sorted({each.detail[0] for each in reads})
        self._reach = max([0, *(each.detail[2] - each.detail[1] for each in reads)])
        self._steps = [list(steps_of(each)) for each in order.segments]
        self._stored = self._stored_by_block([scalar for scalar, _ in inputs])
        self._frame = (len(self._stored) | 1) * SLOT
        self._frames = count(self._new(BLOCKS * self._frame // SLOT), SLOT)

        with self._code.within("each_tile"):
            for series, is_shared in sorted({(x.detail[0], x.is_shared) for x in reads}):
                with self._if("is_first" if is_shared else "has_new_cells"):
                    self._code.add("copy_series", self._series.index(series))
            for k, (scalar, block) in enumerate(inputs):
                self._code.add("take", self._lasting_place(scalar, block), k * SLOT)
            with self._if("has_new_samples"):
                self._write(is_shared=True)
            self._write(is_shared=False)
            for k, (number, block) in enumerate(outputs):
                self._code.add("give", self._lasting_place(number, block), k * SLOT)

    def finished(self) -> Code:
        if self._work_size >= 2**31:
            raise MemoryError("the plan is too large for the kernels")
        span, constants = self._code.closed(), [x for x in self._places if type(x) is not Scalar]
        return Code(
            np.array(self._code.words, dtype=np.int32),
            span,
            self._work_size,
            self._frame,
            np.array([self._places[each] for each in constants], dtype=int) // SLOT,
            np.array(constants),
            self._series,
            self._reach,
            len(self._kept),
            self._loops,
        )

    def _if(self, condition: str) -> Any:
        return self._code.within("if_tile", TILE.fields[condition][1])  # type: ignore[index]

    def _stored_by_block(self, inputs: list[Scalar]) -> set[Scalar]:
        """The values of each block that are needed outside the segment that makes them."""
        stored: set[Any] = {*inputs, *self._outputs}
        for segment, steps in zip(self._order.segments, self._steps, strict=True):
            stored |= {x for step in steps for x in step.operands}.difference(segment.scalars)
            stored.update(x.inputs[0] for x in segment.scalars if x.operation in ACROSS_BLOCKS)
        return {each for each in stored if type(each) is Scalar and each.kind is Kind.BLOCK}

    # Places

    def _new(self, slots: int) -> int:
        self._work_size += slots * SLOT
        return self._work_size - slots * SLOT

    def _place(self, number: Number) -> int:
        """A value that has none yet gets a slot for good."""
        place = self._places.get(number)
        if place is None:
            place = self._places[number] = self._new(1)
        return place

    def _by_block(self, scalar: Scalar) -> int:
        if scalar not in self._places_by_block:
            self._places_by_block[scalar] = next(self._frames)
        return self._places_by_block[scalar]

    def _lasting_place(self, number: Number, block: int) -> int:
        if type(number) is Scalar and number.kind is Kind.BLOCK:
            return self._by_block(number) + block * self._frame
        return self._place(number)

    # Segments

    def _write(self, is_shared: bool) -> None:
        for segment, steps in zip(self._order.segments, self._steps, strict=True):
            if segment.is_shared != is_shared:
                continue
            if segment.kind is Kind.ESTIMATE:
                for step in steps:
                    self._compute(step.results)
            elif segment.kind is Kind.BLOCK:
                with self._code.within("each_block"):
                    self._in_loop(segment, steps)
            else:
                self._pass(segment, steps)

    def _pass(self, segment: Segment, steps: list[Step]) -> None:
        sums = [each for each in segment.scalars if each.operation == "block_sum"]
        for each in sums:
            self._code.add("copy", self._place(each), self._place(0.0))
        with self._code.within("each_block"):
            with self._code.within("each_strip"):
                self._in_loop(segment, fused(segment, steps) if self._fuses else steps)
            for each in sums:
                users, running = self._order.users[each], self._places.pop(each)
                if [x.operation for x in users] == ["all_blocks"] and each not in self._outputs:
                    self._places[users[0]] = running  # It runs on through all the blocks.
                else:
                    self._code.add("store_block_and_clear", running, self._by_block(each))

    def _in_loop(self, segment: Segment, steps: list[Step]) -> None:
        """Values of the loop's own kind take a place only from their first use to their last."""
        kind, places, add = segment.kind, self._places, self._code.add
        size = _STRIP_SLOTS if kind is Kind.SAMPLE else 1
        free, fetched = self._free[size], set(segment.fetched)
        last_use = {each: k for k, step in enumerate(steps) for each in step.results}
        last_use |= {each: k for k, step in enumerate(steps) for each in step.operands}
        ending: list[list[Scalar]] = [[] for _ in steps]
        for each, k in last_use.items():
            if type(each) is Scalar and each.kind is kind:
                ending[k].append(each)
        for (results, operands, loop), finished in zip(steps, ending, strict=True):
            for each in operands:
                if each not in places and type(each) is Scalar and each.kind is kind:
                    places[each] = free.pop() if free else self._new(size)
                    if kind is Kind.SAMPLE:
                        add("fetch", places[each], self._kept[each])
                    else:
                        add("load_block", places[each], self._by_block(each))
            own = [each for each in results if each.kind is kind]
            for each in own:
                places[each] = free.pop() if free else self._new(size)
            if loop is None:
                self._compute(results)
            else:
                add("fused", number := len(self._loops))
                self._loops.append(
                    loop_text(f"loop{number}", loop, self._place, self._kept, fetched)
                )
            for each in own:
                if each in self._kept:
                    add("keep", places[each], self._kept[each])
                elif kind is Kind.BLOCK and each in self._stored:
                    add("store_block", places[each], self._by_block(each))
            for each in finished:
                free.append(places.pop(each))

    # Operations

    def _compute(self, results: list[Scalar]) -> None:
        scalar, add, place = results[0], self._code.add, self._place
        operation, inputs = scalar.operation, scalar.inputs
        if operation == "block_sum":
            for patch in patches(results, self._patch):
                add(
                    _name("sums", patch), *map(place, [*patch.left, *patch.right]), *self._of(patch)
                )
        elif operation == "dot":
            self._dots(results)
        elif operation in ACROSS_BLOCKS:
            self._across_blocks(scalar)
        elif operation == "read":
            series, shift, span = scalar.detail
            add(operation, place(scalar), self._series.index(series), shift * SLOT, span * SLOT)
        elif operation == "given":
            add(operation, place(scalar), scalar.detail)
        elif operation == "previous":
            add(operation, place(scalar), place(inputs[0]), self._new(1))
        elif scalar.kind is Kind.SAMPLE:
            steps = (SLOT * (type(x) is Scalar and x.kind is Kind.SAMPLE) for x in inputs)
            operands = [x for pair in zip(map(place, inputs), steps, strict=True) for x in pair]
            add(f"{operation}_strips", place(scalar), *operands)
        else:
            add(operation, place(scalar), *map(place, inputs))

    def _across_blocks(self, scalar: Scalar) -> None:
        (source,) = scalar.inputs
        if scalar.operation == "all_blocks":
            if scalar not in self._places:
                self._code.add("all_blocks", self._place(scalar), self._by_block(source))
            return
        users = self._order.users.get(source, [source])
        if source not in self._outputs and all(x.operation in ACROSS_BLOCKS for x in users):
            self._places_by_block[scalar] = self._by_block(source)
        self._code.add("other_blocks", self._by_block(scalar), self._by_block(source))

    def _of(self, patch: Patch) -> list[int]:
        return [self._unneeded if each is None else self._place(each) for each in patch.results]

    def _dots(self, dots: list[Scalar]) -> None:
        tables: dict[tuple[Scalar, ...], int] = {}

        def listed(patch: Patch) -> list[int]:
            """The length, and the two tables, without the zeros that all have at either end."""
            sides = tuple(patch.left), tuple(patch.right)
            left, right = (reduce(or_, [each.detail for each in side]) for side in sides)
            first, end = (
                (left & right & -(left & right)).bit_length() - 1,
                (left & right).bit_length(),
            )
            for side in sides:
                if side not in tables:
                    entries = zip(*(each.inputs for each in side), strict=True)
                    tables[side] = self._code.table([self._place(x) for k in entries for x in k])
            return [end - first, *(tables[side] + first * len(side) * WORD for side in sides)]

        if dots[0].kind is not Kind.SAMPLE:
            for patch in patches(dots, self._patch):
                self._code.add(_name("dots", patch), *listed(patch), *self._of(patch))
            return
        by_strips = sorted(dots, key=lambda each: each.inputs[1].serial)
        for strips, alike in groupby(by_strips, lambda each: each.inputs[1]):
            for some in in_parts(list(alike), self._patch[1]):
                patch = Patch([each.inputs[0] for each in some], [strips], list(some))
                at_once = AT_ONCE if len(some) == 1 else self._patch[0]
                self._code.add(f"mixes_{len(some)}x{at_once}", *listed(patch), *self._of(patch))


def _name(kernel: str, patch: Patch) -> str:
    m, n = len(patch.left), len(patch.right)
    return f"{kernel}_{m}_apart" if patch.apart else f"{kernel}_{m}x{n}"
