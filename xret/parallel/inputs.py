"""Inputs whose chunks were chosen badly for reading: read them as stored, or else warn.

One chunk may be a whole large file. It may cut across the compressed chunks on disk, which are then
read many times. Or it may rest on the whole array, as after ``ds.chunk(time=-1)``. Where the array
is no more than opened files, its values can be had in better chunks from the same files.

This only looks at dask's graph, and knows its layers by their names. A layer that it does not know
leaves the array as it is.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import warn
from xret.parallel.repeating import BLOCKS

_SLABS_TOLERATED = 3


def readable(field: xr.Variable, others: Sequence[xr.Variable], slab: int) -> xr.Variable:
    """``field``, in other chunks if its own would take over ``slab`` bytes or repeat the reading.

    It keeps its chunks if one of the lazy ``others`` comes from the same reads, which would
    otherwise be made twice.
    """
    needed = _bytes_behind_one_chunk(field.data)
    if needed <= slab and not _cuts_stored_chunks(field):
        return field
    graph = field.data.__dask_graph__()
    if all(graph.layers.keys().isdisjoint(other.data.__dask_graph__().layers) for other in others):
        stored = field.encoding.get("preferred_chunks", {})
        data = _as_stored(graph, field.data.name, [stored.get(dim) for dim in field.dims], slab)
        if data is not None and (data.shape, data.dtype) == (field.shape, field.dtype):
            return field.copy(deep=False, data=data)
    if needed > _SLABS_TOLERATED * slab:
        warn(
            f"One chunk of the input is made from {needed / 1e9:.2g} GB, which dask may hold in "
            "memory at once. Open the files with xret.open_dataset, leave out any .chunk() along "
            "time, and take anomalies with ds.ret.anomalies(), not by subtracting a mean. If that "
            "much memory is fine, raise the dask setting xret.slab-size."
        )
    return field


def _bytes_behind_one_chunk(data: Any) -> float:
    """The most bytes of one array, this or an earlier one, on which a middle chunk depends."""
    from dask.core import get_dependencies

    graph = data.__dask_graph__()
    tasks = graph.to_dict()
    found = set()
    todo: list[Any] = [(data.name, *(count // 2 for count in data.numblocks))]
    while todo:
        key = todo.pop()
        if isinstance(key, tuple) and key not in found:
            found.add(key)
            # What lies behind our own blocks waits on disk.
            if key in tasks and not str(key[0]).startswith(BLOCKS):
                todo += get_dependencies(tasks, key)
    most = 0.0
    for name, count in Counter(key[0] for key in found).items():
        about = getattr(graph.layers.get(name), "collection_annotations", None) or {}
        if {"shape", "chunksize", "dtype"} <= about.keys():
            size = min(count * math.prod(about["chunksize"]), math.prod(about["shape"]))
            most = max(most, size * about["dtype"].itemsize)
    return most


def _cuts_stored_chunks(field: xr.Variable) -> bool:
    """Whether several chunks lie within one stored chunk, which is decompressed whole for each."""
    stored = field.encoding.get("preferred_chunks", {})
    return any(
        isinstance(stored.get(dim), int) and len(sizes) > 1 and max(sizes) < stored[dim]
        for dim, sizes in field.chunksizes.items()
    )


def _as_stored(graph: Any, name: str, stored: list[Any], slab: int) -> Any:
    """The values of a layer straight from the files, or None if anything was calculated."""
    import dask.array as da

    parents = graph.dependencies[name]
    if name.startswith(("open_dataset-", "xarray-")) and parents == {f"original-{name}"}:
        source = graph[f"original-{name}"]
        chunks = _grown(stored, source.shape, slab / 4 / source.dtype.itemsize)
        label = f"as-stored-{name}-{'x'.join(map(str, chunks))}"
        return da.from_array(source, chunks, name=label, meta=np.empty(0, source.dtype))
    if name.startswith("rechunk-merge-") and len(parents) == 1:
        return _as_stored(graph, next(iter(parents)), stored, slab)
    if name.startswith("concatenate-") and (joined := _concatenation(graph.layers[name])):
        axis, names = joined
        parts = [_as_stored(graph, part, stored, slab) for part in names]
        return None if any(part is None for part in parts) else da.concatenate(parts, axis)
    return None


def _concatenation(layer: Any) -> tuple[int, list[str]] | None:
    """The axis and the parts of a concatenation, in which each chunk just names a part's chunk."""
    if not all(isinstance(part, tuple) and isinstance(part[0], str) for part in layer.values()):
        return None
    shifted = {
        axis
        for key, part in layer.items()
        for axis in range(1, len(key))
        if key[axis] != part[axis]
    }
    if len(shifted) != 1:
        return None
    (axis,) = shifted
    # A part is known by its name and its start, since the same file may be given twice.
    starts = sorted({(key[axis] - part[axis], part[0]) for key, part in layer.items()})
    return axis - 1, [name for _, name in starts]


def _grown(stored: list[Any], shape: tuple[int, ...], values: float) -> tuple[int, ...]:
    """Whole stored chunks, joined up to ``values`` elements with the inner axes first."""
    sizes = [size if isinstance(size, int) else 1 for size in stored]
    for axis in reversed(range(len(shape))):
        sizes[axis] = min(shape[axis], sizes[axis] * max(1, int(values / math.prod(sizes))))
    return tuple(sizes)
