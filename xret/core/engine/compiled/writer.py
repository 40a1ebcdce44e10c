"""From calls to instructions for the kernels, with a place in the work for each scalar."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.calls import UNNEEDED, Call, calls_of
from xret.core.engine.compiled.kernels import ARITHMETIC, KERNELS
from xret.core.engine.compiled.memory import FIRST_FREE, SLOT, STRIP, TILE, WORD, ZEROS
from xret.core.engine.compiled.scalars import BLOCK, ESTIMATE, SAMPLE, ZERO, Scalar, by_serial
from xret.core.engine.compiled.segments import ACROSS_BLOCKS, segments
from xret.core.engine.quantity import Kind

_NUMBERS = {name: k for k, name in enumerate(KERNELS)}

#: An odd length keeps the same sample of many strips out of one set of the cache.
_STRIP_SLOTS = STRIP | 1


class Code:
    """The instructions that compute some `outputs` for each tile, and what they need to run."""

    def __init__(self, outputs: list[Scalar], patch: tuple[int, int]) -> None:
        #: Tables and finished bodies of loops, and the body that is being written.
        self._words: list[int] = []
        self._body: list[int] = []
        #: The bytes in the work, the place of each scalar that is at hand, and the free places.
        self.work_size = FIRST_FREE
        self._places = {ZERO: ZEROS, UNNEEDED: self._new(1)}
        self._free_slots: list[int] = []
        self._free_strips: list[int] = []
        found = list(segments(outputs))
        calls = [calls_of(each, patch) for each in found]
        self._find_stores(calls)
        reads = [x.detail for each in found for x in each.scalars if x.operation == "read"]
        #: The series that are read, and the most steps that any read looks back.
        self.series = sorted({series for series, _, *_ in reads})
        self.reach = max([0, *(-min(shifts) for _, _, *shifts in reads)])

        n_shared = sum(each.is_shared for each in found)
        with self._within("each_tile"):
            with self._within("if_tile", TILE.fields["has_new_cells"][1]):
                for k in range(len(self.series)):
                    self._add("copy_series", k)
            with self._within("if_tile", TILE.fields["has_new_samples"][1]):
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

    @contextmanager
    def _within(self, kernel: str, *operands: int) -> Iterator[None]:
        outer, self._body = self._body, []
        yield
        start, self._body = self._table([*self._body, len(KERNELS)]), outer
        self._add(kernel, *operands, start)

    def _new(self, slots: int) -> int:
        self.work_size += slots * SLOT
        return self.work_size - slots * SLOT

    def _find_stores(self, segments: list[list[Call]]) -> None:
        """A scalar that is needed outside the segment that makes it must last."""
        self._lasting: set[Scalar] = set()
        others = []
        for calls in segments:
            used = _uses([x for x in calls if x.kernel not in ACROSS_BLOCKS]).keys()
            self._lasting |= used - {each for call in calls for each in call.results}
            for kernel, results, inputs, _ in (x for x in calls if x.kernel in ACROSS_BLOCKS):
                if kernel == "other_blocks":
                    others.append((results[0], inputs[0]))
                elif inputs[0].operation != "sums":
                    self._lasting.add(inputs[0])
        # The sums of the other blocks overwrite their input, if nothing else needs that.
        in_place = {result: source for result, source in others if source not in self._lasting}
        self._lasting.update(chain(*others))
        stored = sorted(self._lasting - in_place.keys(), key=by_serial)
        stored = [each for each in stored if each.operation != "list"]
        by_block, kept = ([x for x in stored if x.kind is kind] for kind in (BLOCK, SAMPLE))
        #: The bytes in the frame of one block, and the number of strips that passes hand on.
        self.frame, self.n_kept = (len(by_block) | 1) * SLOT, len(kept)
        first = self._new(BLOCKS * self.frame // SLOT)
        #: A scalar's place in the first frame, or its rank among those strips.
        self._stores = {each: first + k * SLOT for k, each in enumerate(by_block)}
        self._stores |= {each: k for k, each in enumerate(kept)}
        self._stores |= {result: self._stores[source] for result, source in in_place.items()}
        self._totals: dict[Scalar, int] = {}

    def _write(self, loop: Kind, calls: list[Call]) -> None:
        if loop is ESTIMATE:
            self._write_calls(loop, calls)
        elif loop is BLOCK:
            with self._within("each_block"):
                self._write_calls(loop, calls)
        else:
            sums = [x for call in calls for x in call.results if x.operation == "sums"]
            for each in sums:
                self._totals[each] = self._places[each] = self._new(1)
                self._add("copy", self._places[each], ZEROS)
            # A sum that is not needed for each block runs on through all of them.
            stored = sorted((self._stores[x], self._places[x]) for x in sums if x in self._stores)
            with self._within("each_block"):
                with self._within("each_strip"):
                    self._write_calls(loop, calls)
                for store, total in stored:
                    self._add("store_block_and_clear", total, store)
            for store, total in stored:
                self._add("all_blocks", total, store)
            for each in sums:
                del self._places[each]

    def _write_calls(self, loop: Kind, calls: list[Call]) -> None:
        """Scalars of the loop's own kind take a place only from their first use to their last."""
        places, stores, add = self._places, self._stores, self._add
        free, size = (self._free_strips, _STRIP_SLOTS) if loop is SAMPLE else (self._free_slots, 1)
        load, store = ("fetch", "keep") if loop is SAMPLE else ("load_block", "store_block")
        lasting = self._lasting if loop is ESTIMATE else ()
        uses = {
            each: count
            for each, count in _uses(calls).items()
            if each.operation == "list" or (each.kind is loop and each not in lasting)
        }
        uses.pop(ZERO, None)

        def place_of(scalar: Scalar) -> int:
            if scalar in places:
                return places[scalar]
            if scalar.operation == "list":
                places[scalar] = self._table([*map(place_of, scalar.inputs)])
            else:
                places[scalar] = free.pop() if free else self._new(size)
                add(load, places[scalar], stores[scalar])
            return places[scalar]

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
            if kernel in ACROSS_BLOCKS:
                self._across_blocks(*results, *inputs)
                continue
            operands = [*map(place_of, inputs)]
            # Arithmetic may overwrite an input, whose place is in the nearest cache.
            if is_in_place := results[0].operation in ARITHMETIC:
                release(inputs)
            if kernel.startswith("whitener"):
                first = self._new(len(results))
                places |= {x: first + k * SLOT for k, x in enumerate(results) if x is not UNNEEDED}
                add(kernel, first, *operands, *settings)
            else:
                for each in results:
                    if each not in places:
                        places[each] = free.pop() if free else self._new(size)
                if kernel == "read":
                    series, least, *shifts = settings
                    table = self._table([each * SLOT for each in shifts])
                    settings = self.series.index(series), least, table, len(shifts)
                elif kernel == "previous":
                    settings = [self._new(1)]
                add(kernel, *[places[each] for each in results], *operands, *settings)
            for each in results:
                if each.kind is loop and each in stores:
                    add(store, places[each], stores[each])
                if each.kind is loop and not (each in uses or each in lasting or each is UNNEEDED):
                    free.append(places.pop(each))
            if not is_in_place:
                release(inputs)

    def _across_blocks(self, result: Scalar, source: Scalar) -> None:
        if result.operation == "other_blocks":
            self._add("other_blocks", self._stores[result], self._stores[source])
        elif source in self._totals:
            self._places[result] = self._totals[source]
        else:
            self._places[result] = self._new(1)
            self._add("all_blocks", self._places[result], self._stores[source])


def _uses(calls: list[Call]) -> Counter[Scalar]:
    """How many of the calls, and of the lists that they take, use each scalar."""
    uses = Counter(chain.from_iterable([call.inputs for call in calls]))
    uses.update(chain.from_iterable([each.inputs for each in uses if each.operation == "list"]))
    return uses
