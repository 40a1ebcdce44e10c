"""Where a batch's estimates and series lie for the kernels. `memory` names the places."""

import threading
from collections.abc import Sequence

import numpy as np

from xret.core.engine.batch import Batch
from xret.core.engine.compiled.memory import TILE
from xret.core.engine.compiled.vectors import LANES
from xret.core.terms import Array

#: A thread keeps its working memory for the next batch, up to this many numbers. On a long record,
#: getting fresh pages from the system would add a sixth to the time.
_MOST_KEPT = 2**23

_thread = threading.local()


def working_memory(*sizes: int) -> list[Array]:
    """Arrays of so many bytes, whose vectors do not straddle two lines of the cache.

    They hold anything at first, and are valid until this thread asks again.
    """
    ends = np.cumsum(sizes) // 8
    memory = getattr(_thread, "memory", np.empty(0))
    if len(memory) < ends[-1] + LANES:
        memory = np.zeros(ends[-1] + LANES)
        if len(memory) <= _MOST_KEPT:
            _thread.memory = memory
    skip = -memory.ctypes.data % (8 * LANES) // 8
    return np.split(memory[skip:], ends)[:-1]


def sources_of(series: Sequence[Array]) -> Array:
    """For each: its address, and the bytes of a value, and to the next row and the next cell."""
    assert all(each.dtype in (np.float32, np.float64) for each in series)
    steps = [(each.strides[0], each.strides[1] * (each.shape[1] > 1)) for each in series]
    return np.c_[[(each.ctypes.data, each.itemsize) for each in series], steps].astype(np.int64)


def tiles_of(batch: Batch, cells: Array, estimates: Array, *tables: Array) -> Array:
    """A `TILE` for each row of `cells` and `estimates`, which points to its row of each table."""
    tiles = np.zeros(len(cells), TILE)
    edges = tiles["edges"] = (batch.first[:, None] + batch.block_edges)[estimates].mT
    lengths, tiles["cells"] = np.diff(edges, axis=1), cells
    tiles["shortest"], tiles["longest"] = lengths.min(axis=2), lengths.max(axis=2, initial=1)
    tiles["is_alike"] = (edges == edges[..., :1]).all(axis=(1, 2))
    tiles["has_new_cells"][1:] = (cells[1:] != cells[:-1]).any(axis=1)
    tiles["has_new_samples"][1:] = (edges[1:] != edges[:-1]).any(axis=(1, 2))
    tiles["has_new_cells"][0] = tiles["has_new_samples"][0] = True
    for name, table in zip(("inputs", "outputs", "given"), tables, strict=True):
        tiles[name] = table.ctypes.data + np.arange(len(tiles)) * table[0].nbytes
    return tiles


def into_tiles(batch: Batch) -> tuple[Array, Array, Array]:
    """The cell and the estimate in each (tile, lane), and the column for its results.

    The windows of the same cells follow each other, so that their series are copied once. Cells
    with the same samples come together, since one load then reads all the lanes. A spare lane
    repeats another, and its results go to a last, spare column.
    """
    cells, starts, member = np.unique(batch.cell, return_index=True, return_inverse=True)
    order = np.argsort(batch.first[starts], kind="stable")
    group, lane = np.divmod(np.argsort(order)[member], LANES)
    window = np.arange(len(batch)) - starts[member]  # a cell's estimates lie together in a batch
    windows = np.zeros(-(-len(cells) // LANES), dtype=int)
    np.maximum.at(windows, group, window + 1)
    tile = (np.cumsum(windows) - windows)[group] + window
    estimates = np.empty((windows.sum(), LANES), dtype=np.int64)
    estimates[tile] = np.arange(len(batch))[:, None]
    estimates[tile, lane] = np.arange(len(batch))
    groups = np.pad(cells[order], (0, -len(cells) % LANES), mode="edge").reshape(-1, LANES)
    columns = np.full(estimates.shape, len(batch), dtype=np.int64)
    columns[tile, lane] = np.arange(len(batch))
    return groups.repeat(windows, axis=0), estimates, columns
