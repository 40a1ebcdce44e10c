"""Chunks that hold whole series, made in bounded memory from whatever chunks the input has.

Files are chunked along time, and the estimates need all of time for a block of cells. Turning one
into the other at a stroke holds the whole array. So a large array is cut into slabs of cells, and
each slab reads the input afresh. A cluster needs no slabs: it rechunks through its workers' disks.
"""

import math
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import warn

Chunks = dict[Hashable, tuple[int, ...]]

_MIB = 2**20
_SLAB = "320 MiB"  # about two are in memory at a time
_BLOCK = 32 * _MIB
_LARGEST_BLOCK = 128 * _MIB
_GOOD_CELLS = 1024  # what the kernels need to spread their fixed costs
_MANY_PASSES = 8
_FEW_BLOCKS = 24  # so few cost little, however small they are


def whole_series(arrays: Sequence[xr.Variable], dims: Sequence[Hashable]) -> list[xr.Variable]:
    """The arrays with each of ``dims`` in one chunk, and common chunks along the other dimensions.

    Nothing is broadcast or computed. If no array is dask-backed, all come back as they are.

    >>> field = xr.Variable(["time", "x"], np.zeros((6, 4))).chunk({"time": 2, "x": 2})
    >>> [array.chunks for array in whole_series([field, xr.Variable("time", range(6))], ["time"])]
    [((6,), (2, 2)), ((6,),)]
    """
    if all(array.chunks is None for array in arrays):
        return list(arrays)
    import dask

    blocks = _blocks(arrays, dims)
    slab = dask.utils.parse_bytes(dask.config.get("xret.slab-size", _SLAB))
    large = [_is_computed(array) and array.nbytes > slab / 8 for array in arrays]
    total = sum(array.nbytes for array, is_large in zip(arrays, large, strict=True) if is_large)
    plain = [array.chunk(_wanted(array, blocks)) for array in arrays]
    if total <= slab:
        return plain
    if _on_cluster():
        return [
            _through_disk(array, blocks) if is_large else ready
            for array, ready, is_large in zip(arrays, plain, large, strict=True)
        ]
    fields = [array for array, is_large in zip(arrays, large, strict=True) if is_large]
    indices = [
        ready
        for array, ready, is_large in zip(arrays, plain, large, strict=True)
        if _is_computed(array) and not is_large
    ]
    slabbed = iter(_by_slabs(fields, indices, blocks, slab))
    return [
        next(slabbed) if is_large else ready for ready, is_large in zip(plain, large, strict=True)
    ]


def _wanted(array: xr.Variable, blocks: Chunks) -> Chunks:
    return {dim: blocks.get(dim, (size,)) for dim, size in array.sizes.items()}


def _is_computed(array: xr.Variable) -> bool:
    """Whether the chunks are yet to be read or calculated, as opposed to held in memory."""
    if array.chunks is None:
        return False
    from dask.task_spec import DataNode

    layers = array.data.__dask_graph__().layers
    if len(layers) > 1:
        return True
    chunk = next(iter(layers[array.data.name].values()))
    return not (isinstance(chunk, np.ndarray | DataNode) or hasattr(chunk, "result"))


def _on_cluster() -> bool:
    from dask.base import get_scheduler

    distributed = sys.modules.get("distributed")
    owner = getattr(get_scheduler(), "__self__", None)
    return distributed is not None and isinstance(owner, distributed.Client)


def _blocks(arrays: Sequence[xr.Variable], dims: Sequence[Hashable]) -> Chunks:
    """The chunks of the cells: those of the largest lazy array, unless too large or too small."""
    import dask.system

    given: Chunks = {}
    for array in sorted(arrays, key=lambda array: (array.chunks is None, -array.size)):
        for dim, size in array.sizes.items():
            if dim not in dims:
                given.setdefault(dim, tuple(filter(None, array.chunksizes.get(dim, (size,)))))
    cells = math.prod(map(sum, given.values()))
    per_cell = sum(_series_bytes(array, given) for array in arrays if given.keys() & array.dims)
    if not cells * per_cell:
        return {}
    threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    ideal = min(_BLOCK / per_cell, cells / (4 * threads))
    ideal = max(ideal, min(_GOOD_CELLS, 2 * _BLOCK / per_cell), 1)
    count = math.prod(map(len, given.values()))
    largest = max(ideal, _LARGEST_BLOCK / per_cell) if count >= 2 * threads else 1.5 * ideal
    if _cells(given) > largest:
        return _split(given, ideal)
    if count > _FEW_BLOCKS and _cells(given) < min(ideal, 4 * _GOOD_CELLS) / 2:
        return _merge(given, ideal, {})
    return given


def _series_bytes(array: xr.Variable, cells: Chunks) -> int:
    lengths = [size for dim, size in array.sizes.items() if dim not in cells]
    return math.prod(lengths) * array.dtype.itemsize


def _cells(chunks: Chunks) -> int:
    """The cells in the largest chunk."""
    return math.prod(map(max, chunks.values()))


def _split(chunks: Chunks, cells: float) -> Chunks:
    """Cut chunks to about ``cells``, outer dimensions first, so that reads stay contiguous."""
    chunks = dict(chunks)
    for dim, sizes in chunks.items():
        longest = max(1, int(cells * max(sizes) / _cells(chunks)))
        parts = [(size, math.ceil(size / longest)) for size in sizes]
        chunks[dim] = tuple((size + i) // n for size, n in parts for i in reversed(range(n)))
    return chunks


def _merge(chunks: Chunks, cells: float, within: Mapping[Any, tuple[int, ...]]) -> Chunks:
    """Join chunks up to ``cells``, inner dimensions first, but never across those of ``within``."""
    chunks = dict(chunks)
    for dim, sizes in reversed(chunks.items()):
        longest = cells * max(sizes) / _cells(chunks)
        edges = {0, *accumulate(within.get(dim, ()))}
        merged: list[int] = []
        for start, size in zip(accumulate(sizes, initial=0), sizes, strict=False):
            if start in edges or merged[-1] + size > longest:
                merged.append(0)
            merged[-1] += size
        chunks[dim] = tuple(merged)
    return chunks


def _through_disk(array: xr.Variable, blocks: Chunks) -> xr.Variable:
    """Rechunk on a cluster. Left to itself, dask picks the method by task count, not by size."""
    in_pieces = any(len(sizes) > 1 for dim, sizes in array.chunksizes.items() if dim not in blocks)
    wanted = tuple(_wanted(array, blocks).values())
    return array.copy(
        deep=False, data=array.data.rechunk(wanted, method="p2p" if in_pieces else None)
    )


def _by_slabs(
    fields: Sequence[xr.Variable], indices: Sequence[xr.Variable], blocks: Chunks, size: float
) -> list[xr.Variable]:
    """Rechunk the fields with no more than ``size`` bytes depending on the same reads.

    Even chunks that look right get slabs: beneath them may lie a rechunk of the whole array.
    """
    import dask.array as da
    from dask.base import tokenize

    cells = size / sum(_series_bytes(field, blocks) for field in fields)
    stored = max(fields, key=lambda field: field.size).chunksizes
    slabs = _merge(_merge(blocks, cells, stored), cells, {})
    # Every block needs the indices. If they take long, as a mean of the same field does, blocks
    # would pile up meanwhile; so the fields are not read until the indices are there.
    ready = sum((index.isnull().data.sum() for index in indices), da.zeros(()))
    token = tokenize(ready.name, [field.data.name for field in fields], slabs, blocks)

    def start(corner: Mapping[Hashable, int]) -> Any:
        # One task opens a slab of all fields. dask's local schedulers run first whatever became
        # ready last, so they finish this slab's work before they open another.
        place = tokenize(token, [corner.get(dim, 0) for dim in slabs])
        return ready.map_blocks(np.copy, name=f"slab-{place}", meta=np.zeros(()))

    return [_read_slabs(field, blocks, slabs, start) for field in fields]


def _read_slabs(
    field: xr.Variable, blocks: Chunks, slabs: Chunks, start: Callable[[Any], Any]
) -> xr.Variable:
    import dask.array as da

    from xret.parallel.reread import independent

    _warn_of_decompression(field, {dim: slabs[dim] for dim in field.dims if dim in slabs})
    cuts = [list(pairwise(accumulate(s, initial=0))) for s in _wanted(field, slabs).values()]
    edges = [np.cumsum([0, *sizes]) for sizes in _wanted(field, blocks).values()]

    def read(spans: list[tuple[int, int]]) -> Any:
        if len(spans) < field.ndim:
            return [read([*spans, span]) for span in cuts[len(spans)]]
        wanted = tuple(
            tuple(np.diff(edge[(edge >= first) & (edge <= last)]).tolist())
            for edge, (first, last) in zip(edges, spans, strict=True)
        )
        part = field.data[tuple(slice(*span) for span in spans)]
        corner = {dim: span[0] for dim, span in zip(field.dims, spans, strict=True)}
        return independent(part, start(corner)).rechunk(wanted, method="tasks")

    joined: Any = da.block(read([]))
    return field.copy(deep=False, data=joined)


def _warn_of_decompression(array: xr.Variable, slabs: Chunks) -> None:
    """A stored chunk is decompressed whole, however little of it a slab takes."""
    if not any(array.encoding.get(key) for key in ("zlib", "zstd", "compression", "compressors")):
        return
    stored = array.encoding.get("preferred_chunks", {})
    passes = math.prod(
        math.ceil(min(stored.get(dim, 1), sum(sizes)) / max(sizes)) for dim, sizes in slabs.items()
    )
    if passes >= _MANY_PASSES:
        warn(
            f"To stay within memory, {array.nbytes / 1e9:.2g} GB of compressed input will be read "
            f"{passes} times. A local cluster reads it once: create a dask.distributed.Client "
            "first, or use --workers on the command line. Or raise the dask setting xret.slab-size."
        )
