"""Where a batch's estimates and series lie for `tiles.run_tiles`."""

import threading
from collections.abc import Sequence

import numpy as np

from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.compiled.addresses import ROWS_AT_ONCE
from xret.core.engine.compiled.instructions import LANES
from xret.core.engine.compiled.places import SKEW
from xret.core.terms import Array

#: A thread keeps its working memory for the next batch, up to this many numbers. On a long record,
#: getting fresh pages from the system would add a sixth to the time.
_MOST_KEPT = 2**23

_thread = threading.local()


def working_memory(*counts: int) -> list[Array]:
    """Arrays of so many vectors, none of which straddles two lines of the cache.

    They hold anything at first, and are valid until this thread asks again.
    """
    ends = np.cumsum(counts) * LANES
    memory = getattr(_thread, "memory", np.empty(0))
    if len(memory) < ends[-1] + LANES:
        memory = np.zeros(ends[-1] + LANES)
        if len(memory) <= _MOST_KEPT:
            _thread.memory = memory
    skip = -memory.ctypes.data % (8 * LANES) // 8
    return np.split(memory[skip:], ends)[:-1]


def series_layout(reads: Sequence[tuple[int, int, int]], batch: Batch) -> tuple[Array, Array, int]:
    """`run_tiles`'s `sources` and `starts`, and the vectors that its `series` must hold.

    Each of the `reads` is the (series, shift, span) of a value that the code takes at a sample.
    """
    # Each copy has a margin before it, for the reads that look back past the start. The sums
    # of several steps may run a little past the end.
    margin = max([0, *(span - shift for _, shift, span in reads)])
    spacing = margin + len(batch.series[0]) + ROWS_AT_ONCE
    # A sum of several steps is made from the plain copy, which therefore comes first.
    copies = sorted({(series, n) for series, _, span in reads for n in (1, span)})
    first = {copy: margin + k * spacing for k, copy in enumerate(copies)}
    sources = np.zeros((len(copies), 7), dtype=np.int64)
    for row, (series, span) in zip(sources, copies, strict=True):
        each = batch.series[series]
        assert each.dtype in (np.float32, np.float64)
        steps = each.strides[0], each.strides[1] * (each.shape[1] > 1)
        row[:4] = each.ctypes.data, each.itemsize, *steps
        row[4:] = first[series, span], span, first[series, 1]
    in_place = [first[series, span] + shift for series, shift, span in reads]
    room = BLOCKS * batch.block_length + SKEW
    gathered = len(copies) * spacing + np.arange(len(in_place) + 1) * room
    return sources, np.array([in_place, gathered[:-1]], dtype=np.int64), int(gathered[-1])


def into_tiles(batch: Batch) -> tuple[Array, Array, Array]:
    """The cell and the estimate in each (tile, lane), and the column for its results.

    The windows of the same cells follow each other, so that their series are copied once. Cells
    with the same samples come together, since those are read in place. A spare lane repeats the
    samples of another, and its results go to a last, spare column.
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
