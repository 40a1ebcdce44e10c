"""Chunks that hold whole series, made in bounded memory from whatever chunks the input has.

Files are chunked along time, and the estimates need all of time for a block of cells. Turning one
into the other in memory holds the whole array, so a large array passes through a disk: a temporary
file on one machine, and the workers' own disks on a cluster. Either way it is read once.
"""

import math
import sys
from collections.abc import Hashable, Sequence
from itertools import accumulate

import xarray as xr

from xret.errors import XretError
from xret.parallel.inputs import readable
from xret.parallel.staging import staged

Chunks = dict[Hashable, tuple[int, ...]]

_MIB = 2**20
_SLAB = "320 MiB"
_BLOCK = 24 * _MIB  # from 32 MiB on, glibc asks the system afresh for each array, which is slow
_LARGEST_BLOCK = 128 * _MIB
_GOOD_CELLS = 1024  # what the kernels need to spread their fixed costs
_FEW_BLOCKS = 24  # so few cost little, however small they are


def whole_series(arrays: Sequence[xr.Variable], dims: Sequence[Hashable]) -> list[xr.Variable]:
    """The arrays with each of ``dims`` in one chunk, and common chunks along the other dimensions.

    Nothing is broadcast or computed. If no array is dask-backed, all come back as they are.

    >>> field = xr.Variable(["time", "x"], [[0.0] * 4] * 6).chunk({"time": 2, "x": 2})
    >>> [array.chunks for array in whole_series([field, xr.Variable("time", range(6))], ["time"])]
    [((6,), (2, 2)), ((6,),)]
    """
    if all(array.chunks is None for array in arrays):
        return list(arrays)
    blocks, slab = _blocks(arrays, dims), _slab_size()
    sizes = {i: array.nbytes for i, array in enumerate(arrays) if _is_computed(array)}
    small = min(slab, max(sizes.values(), default=0)) / 8
    fields = {i: arrays[i] for i, size in sizes.items() if size > small}
    if sum(field.nbytes for field in fields.values()) <= slab:
        return [array.chunk(_wanted(array, blocks)) for array in arrays]
    results = {i: a.chunk(_wanted(a, blocks)) for i, a in enumerate(arrays) if i not in fields}
    if _on_cluster():
        changed = [_among_workers(field, blocks) for field in fields.values()]
    else:
        indices = [results[i] for i in sizes if i not in fields]
        changed = _on_one_machine(list(fields.values()), indices, blocks, slab)
    results.update(zip(fields, changed, strict=True))
    return [results[i] for i in range(len(arrays))]


def _slab_size() -> int:
    """How many bytes of input may be rearranged in memory."""
    import dask
    from dask.utils import parse_bytes

    setting = dask.config.get("xret.slab-size", _SLAB)
    try:
        if (size := parse_bytes(setting)) > 0:
            return size
    except (ValueError, TypeError, AttributeError, OverflowError):
        pass
    raise XretError(f'The setting xret.slab-size is {setting!r}. Give a size, such as "2 GiB".')


def _wanted(array: xr.Variable, blocks: Chunks) -> Chunks:
    return {dim: blocks.get(dim, (size,)) for dim, size in array.sizes.items()}


def _is_computed(array: xr.Variable) -> bool:
    """Whether the chunks are yet to be read or calculated, as opposed to held in memory."""
    if array.chunks is None:
        return False
    from dask.core import istask

    layers = array.data.__dask_graph__().layers
    return len(layers) > 1 or istask(next(iter(layers[array.data.name].values())))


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
    ideal = max(ideal, min(_GOOD_CELLS, _BLOCK / per_cell), 1)
    count = math.prod(map(len, given.values()))
    largest = max(ideal, _LARGEST_BLOCK / per_cell) if count >= 2 * threads else 1.5 * ideal
    if _cells(given) > largest:
        return _split(given, ideal)
    if count > _FEW_BLOCKS and _cells(given) < min(ideal, 4 * _GOOD_CELLS) / 2:
        return _merge(given, ideal)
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


def _merge(chunks: Chunks, cells: float) -> Chunks:
    """Join chunks up to ``cells``, inner dimensions first."""
    chunks = dict(chunks)
    for dim, sizes in reversed(chunks.items()):
        longest = cells * max(sizes) / _cells(chunks)
        merged: list[int] = []
        for size in sizes:
            if not merged or merged[-1] + size > longest:
                merged.append(0)
            merged[-1] += size
        chunks[dim] = tuple(merged)
    return chunks


def _among_workers(array: xr.Variable, blocks: Chunks) -> xr.Variable:
    """Rechunk on a cluster. Left to itself, dask picks the method by task count, not by size."""
    in_pieces = any(len(sizes) > 1 for dim, sizes in array.chunksizes.items() if dim not in blocks)
    wanted = tuple(_wanted(array, blocks).values())
    return array.copy(
        deep=False, data=array.data.rechunk(wanted, method="p2p" if in_pieces else None)
    )


def _on_one_machine(
    fields: list[xr.Variable], indices: list[xr.Variable], blocks: Chunks, slab: int
) -> list[xr.Variable]:
    lazy = [*fields, *indices]
    fields = [readable(field, lazy[:i] + lazy[i + 1 :], slab) for i, field in enumerate(fields)]
    fields = [_for_staging(field, blocks, slab) for field in fields]
    wanted = [tuple(_wanted(field, blocks).values()) for field in fields]
    if not indices and [field.chunks for field in fields] == wanted[:1]:
        return fields  # its chunks are blocks, and they have nothing to wait for
    return staged(fields, wanted, indices, slab)


def _for_staging(field: xr.Variable, blocks: Chunks, slab: int) -> xr.Variable:
    """Do the part of the rechunking that needs only neighbouring chunks, and so little memory."""
    given, wanted = dict(field.chunksizes), _wanted(field, blocks)
    joined = {dim: sizes for dim, sizes in given.items() if dim not in blocks}
    if all(len(sizes) == 1 for sizes in joined.values()):
        nested = _only_cuts(given, wanted) or _only_cuts(wanted, given)
        return field.chunk(wanted) if nested else field
    # With a single map in each chunk, the file would be written in millions of tiny pieces.
    share = min(2 * _BLOCK, slab / 4) / field.nbytes
    return field.chunk(_merge(joined, share * math.prod(map(sum, joined.values()))))


def _only_cuts(coarse: Chunks, fine: Chunks) -> bool:
    """Whether each of the ``fine`` chunks lies within one of the ``coarse`` ones."""
    return all({*accumulate(coarse[dim])} <= {*accumulate(fine[dim])} for dim in coarse)
