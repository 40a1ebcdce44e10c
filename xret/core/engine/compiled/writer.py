"""From calls to instructions for the kernels, with a place in the work for each scalar."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Any

import numpy as np

from xret.core.engine.compiled.calls import UNNEEDED, Call, calls_of
from xret.core.engine.compiled.kernels import ARITHMETIC, KERNELS
from xret.core.engine.compiled.memory import (
    FIRST_FREE,
    IS_SAMPLE,
    SLOT,
    STRIP_BYTES,
    WORD,
    ZEROS,
    offset_in_tile,
)
from xret.core.engine.compiled.scalars import BLOCK, OWN, SAMPLE, ZERO, Scalar, by_serial
from xret.core.engine.compiled.segments import ACROSS_BLOCKS, segments
from xret.core.engine.quantity import Kind
from xret.core.engine.samples import CLOCK

_NUMBERS = {name: k for k, name in enumerate(KERNELS)}


class Code:
    """The instructions that compute some `outputs` for each tile, and what they need to run."""

    def __init__(self, outputs: list[Scalar], patch: tuple[int, int]) -> None:
        #: Tables and finished bodies of loops, and the body that is being written.
        self._words: list[int] = []
        self._body: list[int] = []
        #: The bytes in the work, the place of each scalar that is at hand, and the free places.
        self.work_size = FIRST_FREE
        self._places = {ZERO: ZEROS, UNNEEDED: self._new()}
        self._free_slots: list[int] = []
        self._free_strips: list[int] = []
        found = list(segments(outputs))
        calls = [calls_of(each, patch) for each in found]
        self._find_lasting(calls)
        reads = [x for each in found for x in each.scalars if x.operation == "read"]
        #: The most steps that any read looks back, and the number of the copy that serves it.
        self.reach = max([0, *(-min(each.detail[2:]) for each in reads)])
        self.copies: dict[tuple[int, ...], int] = {}

        with self._within("each_tile"):
            for is_shared, condition in ((True, "is_first"), (False, "has_new_cells")):
                with self._if_tile(condition):
                    self._copy([each.detail for each in reads if (each.depth < OWN) == is_shared])
            n_shared = sum(each.is_shared for each in found)
            with self._if_tile("has_new_samples"):
                self._write(SAMPLE, [Call("deal", (), ())])
                for k in range(n_shared):
                    self._write(found[k].loop, calls[k])
            for k in range(n_shared, len(found)):
                self._write(found[k].loop, calls[k])
        #: Where the outermost instructions start, in bytes.
        self.start = self._table([*self._body, len(KERNELS)])
        self.words = np.array(self._words, dtype=np.int32)  # NumPy refuses any that is too large.

    def _add(self, kernel: str, *operands: int) -> None:
        self._body += _NUMBERS[kernel], *operands

    def _table(self, entries: Sequence[int]) -> int:
        self._words += entries
        return (len(self._words) - len(entries)) * WORD

    def _constant(self, value: float) -> int:
        return self._table(np.array([value], float).view(np.int32).tolist())

    @contextmanager
    def _within(self, kernel: str, *operands: int) -> Iterator[None]:
        outer, self._body = self._body, []
        yield
        start, self._body = self._table([*self._body, len(KERNELS)]), outer
        self._add(kernel, *operands, start)

    def _if_tile(self, condition: str) -> Any:
        return self._within("if_tile", offset_in_tile(condition))

    def _new(self, n_bytes: int = SLOT) -> int:
        self.work_size += n_bytes
        return self.work_size - n_bytes

    def _copy(self, reads: list[tuple[int, ...]]) -> None:
        """Each series is copied once, and each of its means is a further copy."""
        for series, least, *shifts in dict.fromkeys(reads):
            if (series,) not in self.copies:
                self._add("copy_series", len(self.copies), series - CLOCK)
                self.copies[series,] = len(self.copies)
            if len(shifts) > 1:
                constants = self._constant(least), self._constant(1 / len(shifts))
                settings = *constants, self._table([each * SLOT for each in shifts]), len(shifts)
                self._add("average_series", len(self.copies), self.copies[series,], *settings)
                self.copies[series, least, *shifts] = len(self.copies)

    def _find_lasting(self, segments: list[list[Call]]) -> None:
        """What is needed outside the segment that makes it goes into a frame or onto a shelf."""
        self._lasting: set[Scalar] = set()
        #: For a value of each block: its sums over all the blocks and over the others.
        self._across: dict[Scalar, dict[str, Scalar]] = defaultdict(dict)
        for calls in segments:
            for kernel, results, inputs, _ in calls:
                if kernel in ACROSS_BLOCKS:
                    self._across[inputs[0]][kernel] = results[0]
            calls[:] = [each for each in calls if each.kernel not in ACROSS_BLOCKS]
            self._lasting |= _uses(calls).keys() - {x for each in calls for x in each.results}
        self._lasting = {each for each in self._lasting if each.operation != "list"}
        # The sums of the other blocks overwrite their input, if nothing else needs that.
        in_place = {}
        for source, sums in self._across.items():
            if "other_blocks" in sums and source not in self._lasting:
                in_place[sums["other_blocks"]] = source
            if "other_blocks" in sums or source.operation != "sums":
                self._lasting.update([source, *sums.values()])
        #: The bytes in a frame and on a shelf.
        self.frame, self.shelf = 0, -IS_SAMPLE
        for each in sorted(self._lasting - in_place.keys(), key=by_serial, reverse=True):
            if each.kind is BLOCK:
                self.frame += SLOT
                self._places[each] = -self.frame
            elif each.kind is SAMPLE:
                self.shelf += STRIP_BYTES
                self._places[each] = -self.shelf
        self.frame |= SLOT  # An odd number of slots, as in a strip.
        self._places |= {result: self._places[source] for result, source in in_place.items()}

    def _write(self, loop: Kind, calls: list[Call]) -> None:
        with ExitStack() as loops:
            for kernel in ("each_block", "each_strip")[:loop]:
                loops.enter_context(self._within(kernel))
            self._write_calls(loop, calls)
        places = self._places
        sources = [x for call in calls for x in call.results if x in self._across]
        for source in sorted(sources, key=places.__getitem__):
            for kernel, result in sorted(self._across[source].items()):
                if places[source] > 0:  # It has run on through all the blocks.
                    places[result] = places[source]
                else:
                    places[result] = places.get(result) or self._new()
                    self._add(kernel, places[result], places[source])

    def _write_calls(self, loop: Kind, calls: list[Call]) -> None:
        """A scalar that need not last has a place only from its making to its last use."""
        places, add, lasting = self._places, self._add, self._lasting
        free, size = (
            (self._free_strips, STRIP_BYTES) if loop is SAMPLE else (self._free_slots, SLOT)
        )
        uses = {each: count for each, count in _uses(calls).items() if each not in lasting}

        def table_of(listed: Scalar) -> int:
            entries = [places[each] for each in listed.inputs]
            for k, place in enumerate(entries if loop is BLOCK and min(entries) < 0 else ()):
                if place < 0:  # To save time, a list of slots holds none that is in a frame.
                    entries[k] = self._new()
                    add("copy", entries[k], place)
            places[listed] = self._table(entries)
            return places[listed]

        def release(scalars: Sequence[Scalar]) -> None:
            for each in scalars:
                if each in uses:
                    uses[each] -= 1
                    if not uses[each] and each.operation == "list":
                        del places[each]
                        release(each.inputs)
                    elif not uses[each]:
                        free.append(places.pop(each))

        for kernel, results, inputs, settings in calls:
            operands = [places[each] if each in places else table_of(each) for each in inputs]
            # Arithmetic may overwrite an input, whose place is in the nearest cache.
            if is_in_place := kernel.removesuffix("_strips") in ARITHMETIC:
                release(inputs)
            if kernel.startswith("whitener"):
                add(kernel, first := self._new(len(results) * SLOT), *operands, *settings)
                for k, each in enumerate(results):
                    if each not in places:
                        places[each] = first + k * SLOT
                    elif each is not UNNEEDED:
                        add("copy", places[each], first + k * SLOT)
            else:
                for each in results:
                    if each not in places and each.kind is not loop:
                        places[each] = self._new()
                    elif each not in places:
                        places[each] = free.pop() if free else self._new(size)
                if kernel in ("read", "previous", "constant"):
                    settings = self._settings(results[0])
                add(kernel, *[places[each] for each in results], *operands, *settings)
            for each in results:
                if each.kind is loop and not (each in uses or each in lasting or each is UNNEEDED):
                    free.append(places.pop(each))
            if not is_in_place:
                release(inputs)

    def _settings(self, scalar: Scalar) -> list[int]:
        if scalar.operation == "constant":
            return [self._constant(scalar.detail)]
        if scalar.operation == "previous":
            return [self._new()]
        series, _, shift, *more = scalar.detail
        return [self.copies[scalar.detail], 0] if more else [self.copies[series,], shift * SLOT]


def _uses(calls: list[Call]) -> Counter[Scalar]:
    """How many of the calls, and of the lists that they take, use each scalar."""
    uses = Counter(chain.from_iterable([call.inputs for call in calls]))
    uses.update(chain.from_iterable([each.inputs for each in uses if each.operation == "list"]))
    return uses
