"""The loop over tiles of `LANES` estimates: lay out their samples, and run the compiled code.

It is serial and releases the GIL; dask supplies the threads. It compiles on import and is never
cached on disk, where concurrent writers and read-only installs have broken numba's cache. No index
is checked.
"""

from numba import njit, types

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.addresses import (
    ROWS_AT_ONCE,
    add_vectors,
    call,
    copy_one,
    float32_at,
    float64_at,
    prefetch,
    widen,
)
from xret.core.engine.compiled.instructions import LANES
from xret.core.terms import Array

_kernel = njit(nogil=True, error_model="numpy")

#: Sizes in bytes.
_CACHE_LINE, _VECTOR = 64, 8 * LANES


@_kernel
def _copy_series(source: Array, cells: Array, n_rows: int, to: Array) -> None:
    """Copy the columns of some cells to their vectors of `to`, or add up steps of such a copy."""
    address, width, row_step, cell_step, start, span, plain_start = source
    copy = types.intp(to.ctypes.data) + start * _VECTOR
    if span > 1:
        first = types.intp(to.ctypes.data) + (plain_start - span + 1) * _VECTOR
        for row in range(0, n_rows, ROWS_AT_ONCE):
            add_vectors(first + row * _VECTOR, span, copy + row * _VECTOR)
        return
    adjacent = width == 4 and cell_step == 4
    for lane in range(LANES):
        adjacent &= cells[lane] == cells[0] + lane
    if adjacent:  # the usual case
        address += 4 * cells[0]
        for row in range(n_rows):
            widen(address + row * row_step, copy + row * _VECTOR)
            prefetch(address + row * row_step + _CACHE_LINE)  # for the cells that come next
        return
    for row in range(n_rows):
        for lane in range(LANES):
            place = address + row * row_step + cells[lane] * cell_step
            value = float32_at(place) if width == 4 else float64_at(place)
            to[types.uintp((start + row) * LANES + lane)] = value


@_kernel
def _block(block: int, count: int) -> tuple[int, int]:
    """The first of `count` samples that falls in a block, and how many do."""
    start = (block * count + BLOCKS - 1) // BLOCKS
    return start, ((block + 1) * count + BLOCKS - 1) // BLOCKS - start


@_kernel
def _deal(rows: Array, first: int, count: int, length: int, dealt: Array) -> None:
    """The row at each position of each block, as in `Batch.block_rows` but for padding."""
    for block in range(BLOCKS):
        start, size = _block(block, count)
        for position in range(size):
            row = rows[types.uintp(first + start + position)]
            dealt[types.uintp(block * length + position)] = row


@_kernel
def _gather(
    series: Array, starts: Array, rows: Array, first: Array, count: Array, length: int
) -> None:
    """Line up the samples of lanes that have different ones. A block at a time stays in cache."""
    for block in range(BLOCKS):
        for lane in range(LANES):
            start, size = _block(block, count[lane])
            start += first[lane]
            in_lane = types.intp(series.ctypes.data) + 8 * lane
            for k in range(starts.shape[1]):
                source = in_lane + starts[0, k] * _VECTOR
                to = in_lane + (starts[1, k] + block * length) * _VECTOR
                for position in range(size):
                    row = rows[types.uintp(start + position)]
                    copy_one(source + row * _VECTOR, to + position * _VECTOR)


_INT, _LIST, _TABLE = types.int64, types.int64[::1], types.int64[:, ::1]
_VECTORS, _BY_TILE = types.float64[::1], types.float64[:, ::1]
_SIGNATURE = types.void(
    *(_INT, _INT, _TABLE, _INT, _TABLE, _LIST, _TABLE, _TABLE, _TABLE, _INT),
    *(_BY_TILE, _BY_TILE, _LIST, _TABLE, _BY_TILE, _VECTORS, _VECTORS, _VECTORS, _VECTORS, _TABLE),
)


@njit(_SIGNATURE, nogil=True, error_model="numpy")
def run_tiles(
    shared_code: int,
    own_code: int,
    sources: Array,
    n_rows: int,
    starts: Array,
    rows: Array,
    cells: Array,
    first: Array,
    count: Array,
    length: int,
    inputs: Array,
    given: Array,
    places: Array,
    columns: Array,
    outputs: Array,
    work: Array,
    strip: Array,
    series: Array,
    kept: Array,
    dealt: Array,
) -> None:
    """Run the code on each tile. `cells`, `first` and `count` are a `Batch`'s, as (tile, lane).

    `shared_code` runs only if a tile's samples differ from the last one's, and `own_code` always.

    Each row of `sources` describes a copy of a series: the address, the bytes in a number, from row
    to row and from cell to cell, then the vector of `series` at which the copy starts, the steps
    that it adds up, and the start of the copy of single steps. The code reads the k-th value of a
    sample at ``series[starts[k] + row]``. Where the lanes have different samples, those are first
    gathered at ``starts[1, k]``, and else they are read in place at ``starts[0, k]``. The rows are
    then ``dealt[1]``, which holds 0, 1, 2, ..., or else those that are written to ``dealt[0]``.

    `inputs` (tile, number) goes to `work` after the sizes of the blocks, and `given` (tile, number)
    holds values at the samples. `strip` and `kept` are room for more, and the vectors at `places`
    in `work` go to the `columns` (tile, lane) of `outputs`.
    """
    for tile in range(len(cells)):
        last = max(tile - 1, 0)
        new_cells, new_samples, alike = tile == 0, tile == 0, True
        for lane in range(LANES):
            new_cells |= cells[tile, lane] != cells[last, lane]
            new_samples |= first[tile, lane] != first[last, lane]
            new_samples |= count[tile, lane] != count[last, lane]
            alike &= first[tile, lane] == first[tile, 0] and count[tile, lane] == count[tile, 0]
        for k in range(len(sources)):
            if tile == 0 or (new_cells and sources[k, 3] != 0):
                _copy_series(sources[k], cells[tile], n_rows, series)
        if new_samples:
            for lane in range(LANES):
                for block in range(BLOCKS):
                    work[block * LANES + lane] = _block(block, count[tile, lane])[1]
            if alike:
                _deal(rows, first[tile, 0], count[tile, 0], length, dealt[0])
        if not alike:
            _gather(series, starts, rows, first[tile], count[tile], length)
        for k in range(inputs.shape[1]):
            work[BLOCKS * LANES + k] = inputs[tile, k]
        arguments = (
            work.ctypes.data,
            strip.ctypes.data,
            series.ctypes.data,
            starts[0 if alike else 1].ctypes.data,
            dealt[0 if alike else 1].ctypes.data,
            given[tile].ctypes.data,
            kept.ctypes.data,
            types.uintp(length),
        )
        if new_samples:
            call(shared_code, arguments)
        call(own_code, arguments)
        for k in range(len(places)):
            for lane in range(LANES):
                value = work[types.uintp(places[k] * LANES + lane)]
                outputs[k, types.uintp(columns[tile, lane])] = value
