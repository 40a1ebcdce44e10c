"""From calls to instructions for the kernels, with a place in memory for each scalar."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from xret.core.engine.compiled import kernels, memory
from xret.core.engine.compiled.calls import UNNEEDED, Call, calls_of
from xret.core.engine.compiled.memory import SLOT, STRIP_BYTES, WORD
from xret.core.engine.compiled.scalars import BLOCK, SAMPLE, ZERO, Scalar, by_serial
from xret.core.engine.compiled.segments import Segment, segments

_NUMBERS = {name: k for k, name in enumerate(kernels.KERNELS)}
_END = len(_NUMBERS)


class Code:
    """The instructions that compute some `outputs` for each tile, and the memory that they need."""

    def __init__(self, outputs: list[Scalar], patch: tuple[int, int]) -> None:
        #: The tables and the finished bodies of loops, and the body that is being written.
        self._words: list[int] = []
        self._body: list[int] = []
        #: The bytes in the work, in a frame and on a shelf.
        self.work_size, self.frame, self.shelf = memory.FIRST_FREE, 0, -memory.IS_SAMPLE
        self._places = {ZERO: memory.ZEROS, UNNEEDED: self._new()}
        self._free: dict[int, list[int]] = {SLOT: [], STRIP_BYTES: []}
        found = [(each, calls_of(each, patch)) for each in segments(outputs)]
        self._lasting = self._place_what_lasts([calls for _, calls in found])
        with self._within("each_tile"):
            for segment, calls in [(Segment(SAMPLE, True, []), [Call("deal", (), ())]), *found]:
                self._write_segment(segment, calls)
        #: Where the outermost instructions start, in bytes.
        self.start = self._table([*self._body, _END])
        self.words = np.array(self._words, dtype=np.int32)  # NumPy refuses any that is too large.
        del self._words, self._places, self._lasting

    def _add(self, kernel: str, *operands: int) -> None:
        self._body += _NUMBERS[kernel], *operands

    def _table(self, entries: Sequence[int]) -> int:
        self._words += entries
        return (len(self._words) - len(entries)) * WORD

    @contextmanager
    def _within(self, kernel: str) -> Iterator[None]:
        outer, self._body = self._body, []
        yield
        start, self._body = self._table([*self._body, _END]), outer
        self._add(kernel, start)

    def _new(self, n_bytes: int = SLOT) -> int:
        self.work_size += n_bytes
        return self.work_size - n_bytes

    def _place_what_lasts(self, by_segment: list[list[Call]]) -> set[Scalar]:
        """The scalars that are needed outside the segment that makes them."""
        made_in = {x: k for k, calls in enumerate(by_segment) for y in calls for x in y.results}
        last_used_in = {x: k for k, calls in enumerate(by_segment) for x in _uses(calls)}
        lasting = {each for each, k in last_used_in.items() if made_in.get(each, k) != k}
        for each in sorted(lasting, key=by_serial):
            if each.operation == "other_blocks" and last_used_in[each.inputs[0]] == made_in[each]:
                self._places[each] = self._places[each.inputs[0]]  # Nothing needs that any more.
            elif each.kind is BLOCK:
                self.frame += SLOT
                self._places[each] = -self.frame
            elif each.kind is SAMPLE:
                self.shelf += STRIP_BYTES
                self._places[each] = -self.shelf
        self.frame |= SLOT  # an odd number of slots, as in a strip
        return lasting | {ZERO, UNNEEDED}

    def _write_segment(self, segment: Segment, calls: list[Call]) -> None:
        """A scalar that need not last has a place only from its making to its last use."""
        size = STRIP_BYTES if segment.loop is SAMPLE else SLOT
        places, lasting, free = self._places, self._lasting, self._free[size]
        uses_left = {each: count for each, count in _uses(calls).items() if each not in lasting}

        def release(scalars: Sequence[Scalar]) -> None:
            for each in filter(uses_left.__contains__, scalars):
                uses_left[each] -= 1
                if not uses_left[each] and each.operation == "list":
                    del places[each]
                    release(each.inputs)
                elif not uses_left[each]:
                    free.append(places.pop(each))

        with ExitStack() as nested:
            loops = ["each_block", "each_strip"][: segment.loop]
            for kernel in ["if_new_samples"] * segment.is_shared + loops:
                nested.enter_context(self._within(kernel))
            for kernel, results, inputs, settings in calls:
                operands = [places[each] if each in places else self._list(each) for each in inputs]
                # Arithmetic may overwrite an input, whose place is in the nearest cache.
                overwrites = kernel.removesuffix("_strips") in kernels.ARITHMETIC
                release(inputs if overwrites else ())
                if kernel.startswith("whitener"):
                    self._write_matrix(kernel, results, [*operands, *settings])
                else:
                    for each in results:
                        if each not in places and each.kind is not segment.loop:
                            places[each] = self._new()
                        elif each not in places:
                            places[each] = free.pop() if free else self._new(size)
                    self._add(kernel, *[places[each] for each in results], *operands, *settings)
                release(() if overwrites else inputs)

    def _list(self, listed: Scalar) -> int:
        """A table of places. To save time, the kernels look for none of them in a frame."""
        assert listed.operation == "list", "a scalar is used before it is made"
        entries = [self._places[each] for each in listed.inputs]
        for k, place in enumerate(entries if listed.kind is BLOCK else ()):
            if place < 0:
                entries[k] = self._new()
                self._add("copy", entries[k], place)
        self._places[listed] = self._table(entries)
        return self._places[listed]

    def _write_matrix(self, kernel: str, results: Sequence[Scalar], operands: list[int]) -> None:
        """A kernel that leaves its results side by side, in slots of its own."""
        self._add(kernel, first := self._new(len(results) * SLOT), *operands)
        for k, each in enumerate(results):
            place = self._places.setdefault(each, first + k * SLOT)
            if place < 0:
                self._add("copy", place, first + k * SLOT)


def _uses(calls: list[Call]) -> Counter[Scalar]:
    """How many of the calls, and of the lists that they take, use each scalar."""
    uses = Counter([each for call in calls for each in call.inputs])
    uses.update([entry for each in uses if each.operation == "list" for entry in each.inputs])
    return uses
