"""Turn chunks into blocks of whole series by way of a temporary file, reading each chunk once.

A *chunk* is a part of an array as it arrives, such as a year of maps. A *block* is a part as the
estimators want it: all of time for some cells. Where the two overlap is a *piece*. The graph has
three kinds of task:

1. One for each chunk writes it to the file, piece after piece. It waits for nothing but its chunk,
   so no chunk stays in memory.
2. One gate waits for all of those, and for the indices, which every block needs.
3. One for each block reads its pieces back.

A field whose chunks are blocks already does not hold up the gate. Its chunks wait in memory for
the gate and for the other fields, and go to the file only if too many are waiting. If they come
from such a file themselves, they need not wait at all: they are made again after the gate.
"""

import math
import threading
import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from xret.parallel.repeating import Footing, Recipe, array_of, behind, repeatable_tasks
from xret.parallel.scratch import Scratch, ScratchFile

Position = tuple[int, ...]  # of a chunk or a block, counted along each axis
Region = tuple[range, ...]  # of the whole array's elements


@dataclass(frozen=True)
class _Tiling:
    """An array cut along each axis into parts of the given lengths, as dask's chunks are."""

    lengths: tuple[tuple[int, ...], ...]

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [list(accumulate(lengths, initial=0)) for lengths in self.lengths]

    def positions(self) -> Iterator[Position]:
        return np.ndindex(*map(len, self.lengths))

    def region(self, position: Position) -> Region:
        return tuple(range(at[i], at[i + 1]) for at, i in zip(self._edges, position, strict=True))

    def overlaps(self, region: Region) -> Iterator[tuple[Position, Region]]:
        """Each part that reaches into ``region``, and what the two share, in C order."""
        along_axes = []
        for edges, span in zip(self._edges, region, strict=True):
            first, last = bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop)
            cuts = pairwise([span.start, *edges[first + 1 : last], span.stop])
            along_axes.append([(i, range(a, b)) for i, (a, b) in enumerate(cuts, first) if a < b])
        for parts in product(*along_axes):
            yield tuple(i for i, _ in parts), tuple(span for _, span in parts)


@dataclass(frozen=True)
class _Written:
    """Where a chunk lies in the file. The file lasts as long as any of these."""

    file: ScratchFile
    start: int
    dtype: np.dtype

    def place(self, piece: Region, chunk: Region) -> int:
        """The first byte of a piece. Pieces lie in C order, and each is contiguous."""
        shape, piece_shape = _shape(chunk), _shape(piece)
        before = sum(
            math.prod(piece_shape[:axis]) * cut.start * math.prod(shape[axis + 1 :])
            for axis, cut in enumerate(_within(piece, chunk))
        )
        return self.start + before * self.dtype.itemsize


@dataclass(frozen=True, eq=False)
class _Waiting:
    """A chunk that is a block already, and waits in memory."""

    values: np.ndarray


_waiting: "weakref.WeakSet[_Waiting]" = weakref.WeakSet()
_waiting_lock = threading.Lock()


@dataclass(frozen=True)
class _Field:
    """One array on its way from chunks to blocks."""

    name: str
    source: str  # the name of the dask array that gives the chunks
    dims: tuple[Hashable, ...]
    chunks: _Tiling
    blocks: _Tiling
    scratch: Scratch
    allowance: int  # the bytes that may wait in memory
    is_repeated: bool  # whether its chunks are blocks that can be made again

    @property
    def is_recut(self) -> bool:
        return self.chunks != self.blocks

    @property
    def is_waiting(self) -> bool:
        return not (self.is_recut or self.is_repeated)

    def key(self, position: Position) -> tuple:
        """The key of the task that puts a chunk aside.

        Like the gate's it holds the name of the copy, by which `lending` knows their results.
        """
        return (f"put-aside-{self.scratch.name}-{self.name}", *position)

    def turn(self, position: Position) -> tuple:
        """The key of an empty task that a block waits for.

        dask's local schedulers run first whatever became ready last. If the gate alone released
        the blocks, all would be made ahead of a small task that their users need too, such as a
        mask, and would pile up. A task without inputs is run only in its planned turn.
        """
        return (f"turn-{self.name}", *position)

    def put_aside(self, position: Position, chunk: Any) -> _Written | _Waiting:
        if isinstance(chunk, np.ma.MaskedArray):
            chunk = np.ma.filled(chunk.astype(np.result_type(chunk.dtype, np.float32)), np.nan)
        values = np.asarray(chunk)
        if self.is_waiting and self.scratch.in_calling_process:
            with _waiting_lock:
                if values.nbytes + sum(each.values.nbytes for each in _waiting) <= self.allowance:
                    _waiting.add(waiting := _Waiting(values))
                    return waiting
        region = self.chunks.region(position)
        with self.scratch.writing() as file:
            start = file.reserve((self.name, position), values.nbytes)
            written = _Written(file, start, values.dtype)
            for _, piece in self.blocks.overlaps(region):
                file.write(written.place(piece, region), values[_within(piece, region)])
        return written

    def after_gate(self, position: Position, gate: dict) -> np.ndarray:
        """A block of a field that is recut, from the chunks that the gate has gathered."""
        return self._read(position, gate[self.name])

    def after_waiting(self, position: Position, chunk: Any, *awaited: Any) -> np.ndarray:
        """A block that is one chunk."""
        if isinstance(chunk, _Waiting):
            return chunk.values
        return self._read(position, {position: chunk})

    def _read(self, position: Position, aside: dict[Position, _Written]) -> np.ndarray:
        region = self.blocks.region(position)
        pieces = list(self.chunks.overlaps(region))
        block = np.empty(_shape(region), np.result_type(*{aside[at].dtype for at, _ in pieces}))
        for at, piece in pieces:
            written, target = aside[at], block[_within(piece, region)]
            direct = target.flags.c_contiguous and target.dtype == written.dtype
            values = target if direct else np.empty(target.shape, written.dtype)
            written.file.read(written.place(piece, self.chunks.region(at)), values)
            if not direct:
                target[...] = values
        return block


def _shape(region: Region) -> tuple[int, ...]:
    return tuple(map(len, region))


def _within(piece: Region, whole: Region) -> tuple[slice, ...]:
    pairs = zip(piece, whole, strict=True)
    return tuple(slice(part.start - span.start, part.stop - span.start) for part, span in pairs)


def _gather(fields: Sequence[_Field], written: list[list[_Written]], *indices: Any) -> dict:
    return {
        field.name: dict(zip(field.chunks.positions(), chunks, strict=True))
        for field, chunks in zip(fields, written, strict=True)
    }


def staged(
    arrays: Sequence[xr.Variable],
    blocks: Sequence[tuple[tuple[int, ...], ...]],
    indices: Sequence[xr.Variable],
    allowance: int,
) -> list[xr.Variable]:
    """Each of the lazy ``arrays`` with its ``blocks`` as chunks.

    No block is made before the lazy ``indices`` are computed, and no more than ``allowance`` bytes
    of chunks wait in memory.
    """
    import dask
    from dask.base import tokenize
    from dask.core import flatten
    from dask.highlevelgraph import HighLevelGraph

    names = [array.data.name for array in (*arrays, *indices)]
    token = tokenize(names, [array.dims for array in arrays], blocks)
    pairs = list(zip(arrays, blocks, strict=True))
    needed = sum(array.nbytes for array, wanted in pairs if array.chunks != wanted)
    scratch = Scratch(token, dask.config.get("temporary-directory", None), needed)
    repeats = [
        repeatable_tasks(array.data) if array.chunks == wanted else {} for array, wanted in pairs
    ]
    fields = [
        _Field(
            tokenize(token, number),
            array.data.name,
            array.dims,
            _Tiling(array.data.chunks),
            _Tiling(wanted),
            scratch,
            allowance,
            bool(repeats[number]),
        )
        for number, (array, wanted) in enumerate(pairs)
    ]
    layer = f"gate-{token}"
    awaited = list(flatten([index.data.__dask_keys__() for index in indices]))
    tasks = _tasks_to_the_gate(fields, awaited, (layer, 0))
    used = [a.data for a, f in zip(arrays, fields, strict=True) if not f.is_repeated]
    graph = HighLevelGraph.from_collections(layer, tasks, used + [index.data for index in indices])
    gate = [(layer, 0)] if (layer, 0) in tasks else []
    results = []
    for field, array, earlier in zip(fields, arrays, repeats, strict=True):
        last = {
            at: _block_task(field, at, fields, gate, earlier.get(at, ()))
            for at in field.blocks.positions()
        }
        footings = [Footing(graph, {layer}), *([behind(array.data)] if earlier else [])]
        data = array_of(last, field.name, field.blocks.lengths, np.empty(0, array.dtype), footings)
        results.append(array.copy(deep=False, data=data))
    return results


def _tasks_to_the_gate(fields: Sequence[_Field], indices: list[Any], gate: tuple) -> dict[Any, Any]:
    """All tasks but those that make the blocks. There is no gate if it would wait for nothing."""
    recut = [field for field in fields if field.is_recut]
    tasks: dict[Any, Any] = {
        field.key(at): (partial(field.put_aside, at), (field.source, *at))
        for field in fields
        if not field.is_repeated
        for at in field.chunks.positions()
    }
    tasks |= {
        field.turn(at): (_nothing,)
        for field in fields
        if not field.is_waiting
        for at in field.blocks.positions()
    }
    if recut or indices:
        written = [[field.key(at) for at in field.chunks.positions()] for field in recut]
        tasks[gate] = (partial(_gather, recut), written, *indices)
    return tasks


def _block_task(
    field: _Field, at: Position, fields: Sequence[_Field], gate: list[tuple], earlier: tuple
) -> tuple:
    """A block waits for the gate, and for the same cells of the fields that do not pass it.

    ``earlier`` is the task that made the same block before, if the field is repeated.
    """
    along = dict(zip(field.dims, at, strict=True))
    others = [
        other.key(tuple(along.get(dim, 0) for dim in other.dims))
        for other in fields
        if other is not field and other.is_waiting
    ]
    if field.is_repeated:
        return (*earlier, *gate, field.turn(at), *others)
    if field.is_recut:
        return (Recipe(partial(field.after_gate, at)), *gate, field.turn(at), *others)
    return (partial(field.after_waiting, at), field.key(at), *gate, *others)


def _nothing() -> None:
    pass
