"""From steps to instructions for the kernels, and a place in the work for each value."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.kernels import ARITHMETIC, KERNELS
from xret.core.engine.compiled.memory import FIRST_FREE, SLOT, STRIP, TILE, WORD, ZEROS
from xret.core.engine.compiled.numbering import ONE, OWN, ZERO, Numbering
from xret.core.engine.compiled.patches import UNNEEDED, patches
from xret.core.engine.compiled.steps import ON_LISTS, Segment, Step, in_order, needed
from xret.core.engine.quantity import Kind
from xret.core.terms import Array

_NUMBERS = {name: k for k, name in enumerate(KERNELS)}

#: An odd length keeps the same sample of many strips out of one set of the cache.
_STRIP_SLOTS = STRIP | 1


class Instructions:
    """Words of int32: the bodies of loops and the tables of places, and then the rest."""

    def __init__(self) -> None:
        self.parts: list[Array] = []
        self._size = 0
        self._open: list[Any] = []

    def add(self, kernel: str, *columns: Any) -> None:
        """One instruction, from the columns of its rows."""
        if (rows := np.column_stack(columns)).size:
            self._open += [_NUMBERS[kernel], rows.size * WORD], rows.ravel()

    def tables(self, rows: Array) -> Array:
        """The place of each row among the instructions."""
        self.parts.append(rows.astype(np.int32).ravel())
        self._size += rows.size * WORD
        return self._size - WORD * rows.shape[1] * np.arange(len(rows), 0, -1)

    def closed(self) -> tuple[int, int]:
        """The start and the end of the instructions that were added last."""
        (start,) = self.tables(np.concatenate([np.zeros(0, int), *self._open])[None])
        return start, self._size

    @contextmanager
    def within(self, kernel: str, *operands: int) -> Iterator[None]:
        outer, self._open = self._open, []
        yield
        body, self._open = self.closed(), outer
        self.add(kernel, *operands, *body)

    def if_tile(self, condition: str) -> Any:
        return self.within("if_tile", TILE.fields[condition][1])  # type: ignore[index]


class Code:
    """The instructions that make some `outputs` for each tile, and what is needed to run them."""

    def __init__(self, values: Numbering, outputs: Array, patch: tuple[int, int]) -> None:
        self._code, self._patch = Instructions(), patch
        self._kind, depth = values.kind[: values.count], values.depth[: values.count]
        #: The bytes in the work, the place of each value that is at hand, and those that are free.
        self.work_size = FIRST_FREE
        self._place = np.full(values.count + 1, ZEROS)
        self._place[UNNEEDED] = self._new(1)[0]
        self._free: dict[Kind, list[int]] = {kind: [] for kind in Kind}
        self._free[Kind.BLOCK] = self._free[Kind.ESTIMATE]

        is_open = np.arange(values.count) != ZERO
        steps = needed(values.steps, outputs, is_open)
        reads = [each for each in steps if each.operation == "read"]
        is_cheap = values.right[: values.count] != ONE
        is_cheap[_results(steps, "read", "given", "copy_to_SAMPLE")] = True
        # Each sum joins the first pass that can make it. The shared values all come first.
        sums, everything = _results(steps, "sums"), _results(steps)
        passes = [sums[depth[sums] == each] for each in np.unique(depth[sums])]
        shared = everything[(depth[everything] < OWN) & (self._kind[everything] != Kind.SAMPLE)]
        first = [each for each in passes if depth[each[0]] < OWN]
        parts = [
            list(in_order(steps, goals, is_open, is_cheap))
            for goals in ([*first, shared], [*passes[len(first) :], outputs])
        ]
        self._find_stores(parts[0] + parts[1])
        #: The series that are read, and the most steps that any read looks back.
        self.series = sorted({k for each in reads for k in each.settings[:, 0].tolist()})
        self.reach = max([0, *(-each.settings[:, 2:].min() for each in reads)])

        with self._code.within("each_tile"):
            with self._code.if_tile("has_new_cells"):
                self._code.add("copy_series", range(len(self.series)))
            with self._code.if_tile("has_new_samples"):
                for each in parts[0]:
                    self._write(each)
            for each in parts[1]:
                self._write(each)
        #: Where the outermost instructions start and end, in bytes.
        self.span = self._code.closed()
        self.words = np.concatenate(self._code.parts)
        if max(self.work_size, self.words.nbytes) >= 2**31:
            raise MemoryError("the plan is too large for the kernels")

    def _find_stores(self, segments: list[Segment]) -> None:
        """A value that is needed outside the segment that makes it gets a place that lasts."""
        self._lasts = np.zeros(len(self._kind), bool)
        others = [x for each in segments for x in each.steps if x.operation == "other_blocks"]
        for _, steps in segments:
            is_made = np.zeros_like(self._lasts)
            is_made[_results(steps)] = True
            used = [x.inputs.ravel() for x in steps if x.operation not in ("other_blocks", "total")]
            inputs = np.concatenate([[ZERO], *used])
            self._lasts[inputs[~is_made[inputs]]] = True
        # The sums of the other blocks overwrite their input, if nothing else needs that.
        results, sources = _results(others), _joined([each.inputs for each in others])
        overwrites = ~self._lasts[sources]
        self._lasts[sources], self._lasts[results] = True, ~overwrites
        by_block, kept = (self._lasts & (self._kind == kind) for kind in (Kind.BLOCK, Kind.SAMPLE))
        #: The bytes in the frame of one block, and the values at the samples that are kept.
        self.frame, self.n_kept = (int(by_block.sum()) | 1) * SLOT, int(kept.sum())
        #: For a value of each block its place in the first frame, and for one that is kept its rank.
        self._store = np.where(kept, kept.cumsum() - 1, 0)
        self._store[by_block] = self._new(BLOCKS * self.frame // SLOT)[: by_block.sum()]
        self._store[results[overwrites]] = self._store[sources[overwrites]]
        self._totals = np.zeros_like(self._store)

    def _new(self, count: int, slots: int = 1) -> Array:
        self.work_size += count * slots * SLOT
        return np.arange(self.work_size - count * slots * SLOT, self.work_size, slots * SLOT)

    def _take_places(self, values: Array, kind: Kind) -> Array:
        """Those that were freed last are used first, since they are still in the cache."""
        free = self._free[kind]
        if (lacking := len(values) - len(free)) > 0:
            free[:0] = self._new(lacking, _STRIP_SLOTS if kind is Kind.SAMPLE else 1).tolist()
        self._place[values] = places = np.array(free[len(free) - len(values) :], int)
        del free[len(free) - len(values) :]
        return places

    def _write(self, segment: Segment) -> None:
        if segment.loop is Kind.ESTIMATE:
            return self._write_steps(segment)
        sums = _results(segment.steps, "sums")
        self._totals[sums] = totals = self._take_places(sums, Kind.ESTIMATE)
        self._code.add("copy", totals, np.full_like(totals, ZEROS))
        # A sum that is not needed for each block runs on through all of them.
        totals, frames = totals[self._lasts[sums]], self._store[sums[self._lasts[sums]]]
        with self._code.within("each_block"):
            if segment.loop is Kind.BLOCK:
                return self._write_steps(segment)
            with self._code.within("each_strip"):
                self._write_steps(segment)
            self._code.add("store_block_and_clear", totals, frames)
        return self._code.add("all_blocks", totals, frames)

    def _write_steps(self, segment: Segment) -> None:
        """Values of the loop's own kind take a place only from their first use to their last."""
        kind, steps = segment
        first, last = np.full((2, len(self._kind)), -1)
        for k, step in enumerate(steps):
            last[step.results] = last[step.inputs] = k
            first[steps[-1 - k].inputs] = len(steps) - 1 - k
        first[_results(steps)] = -1
        is_passing = (self._kind == kind) & ~(self._lasts & (kind is Kind.ESTIMATE))
        arriving, leaving = (_by_step(each, is_passing, len(steps)) for each in (first, last))
        load, store = ("fetch", "keep") if kind is Kind.SAMPLE else ("load_block", "store_block")
        for step, fetched, finished in zip(steps, arriving, leaving, strict=True):
            if len(fetched):
                self._code.add(load, self._take_places(fetched, kind), self._store[fetched])
            if step.kind is kind and step.operation != "whitener":
                self._take_places(step.results, kind)
            self._compute(step)
            if kind and step.kind is kind and len(kept := step.results[self._lasts[step.results]]):
                self._code.add(store, self._place[kept], self._store[kept])
            self._free[kind] += self._place[finished].tolist()

    def _compute(self, step: Step) -> None:
        add, operation, settings = self._code.add, step.operation, step.settings
        results, operands = self._place[step.results], self._place[step.operands]
        operation = "copy" if operation.startswith("copy_to_") else operation
        if operation in ARITHMETIC and step.kind is Kind.SAMPLE:
            strides = SLOT * (self._kind[step.operands] == Kind.SAMPLE)
            add(f"{operation}_strips", results, operands, strides)
        elif operation == "sums":
            add("clear_padding", np.unique(operands))
            for left, right, sums in patches(operands, results, self._patch):
                sums[sums == UNNEEDED] = self._place[UNNEEDED]
                add(f"sums_{left.shape[1]}x{right.shape[1]}", left, right, sums)
        elif operation == "whitener":
            self._whitener(step)
        elif operation in ON_LISTS:
            self._dots(step, operands)
        elif operation == "total":
            add("copy", results, self._totals[step.operands])
        elif operation == "all_blocks":
            add(operation, results, self._store[step.operands])
        elif operation == "other_blocks":
            add(operation, self._store[step.results], self._store[step.operands])
        elif operation == "read":
            series, shifts = np.searchsorted(self.series, settings[:, 0]), settings[:, 2:] * SLOT
            ends = np.full(len(results), shifts.shape[1] * WORD)
            add(operation, results, series, settings[:, 1], self._code.tables(shifts), ends)
        elif operation == "previous":
            add(operation, results, operands, self._new(len(results)))
        else:
            add(operation, results, operands, settings)

    def _dots(self, step: Step, lists: Array) -> None:
        tables, is_there = self._code.tables(lists), step.operands != ZERO
        firsts, ends = is_there.argmax(axis=1), lists.shape[1] - is_there[:, ::-1].argmax(axis=1)
        size = {"dots": self._patch, "mixes": (1, self._patch[1])}.get(step.operation, (1, 1))
        for left, right, results in patches(step.settings, step.results, size):
            # The zeros that all the lists on either side have at one end are passed over.
            first = np.maximum(firsts[left].min(axis=1), firsts[right].min(axis=1))
            end = np.minimum(ends[left].max(axis=1), ends[right].max(axis=1))
            columns = first * WORD, end * WORD, tables[left], tables[right], self._place[results]
            self._code.add(f"{step.operation}_{left.shape[1]}x{right.shape[1]}", *columns)

    def _whitener(self, step: Step) -> None:
        """Each matrix is padded to whole patches, and turns into its transposed whitener."""
        used, matrix = np.unique(step.settings[:, 0], return_inverse=True)
        size, (m, n) = math.isqrt(step.operands.shape[1]), self._patch
        width = -(-size // m) * m
        height = -(-width // n) * n
        entries = np.full((len(used), height, width), ZEROS)
        entries[:, :size, :size] = self._place[step.operands[used]].reshape(-1, size, size)
        places = self._new(len(used), height * width)
        tables = self._code.tables(entries.reshape(len(used), -1))
        self._code.add(f"whitener_{m}x{n}", places, tables, [[height, width]] * len(used))
        row, column = step.settings[:, 2:].T
        self._place[step.results] = places[matrix] + (column * width + row) * SLOT


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.zeros(0, int), *arrays], axis=None)


def _results(steps: list[Step], *operations: str) -> Array:
    """Those of all the steps, or of the steps with one of some operations."""
    return _joined([x.results for x in steps if x.operation in operations or not operations])


def _by_step(times: Array, is_chosen: Array, n_steps: int) -> list[Array]:
    """For each step, the chosen values whose time it is."""
    values = np.flatnonzero(is_chosen & (times >= 0))
    values = values[np.argsort(times[values], kind="stable")]
    edges = np.searchsorted(times[values], range(n_steps + 1)).tolist()
    return [values[start:end] for start, end in pairwise(edges)]
