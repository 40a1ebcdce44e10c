"""The loop over tiles of `LANES` estimates: lay out their samples, and run the compiled code.

It is serial and releases the GIL; dask supplies the threads. It compiles on import and is never
cached on disk, where concurrent writers and read-only installs have broken numba's cache. No index
is checked.
"""

from typing import Any

from llvmlite import ir
from numba import extending, njit, types

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.instructions import LANES
from xret.core.terms import Array

_kernel = njit(nogil=True, error_model="numpy")


def _reader(number: Any) -> Any:
    """Reads a number at an address. One kernel then serves arrays of every type and layout."""

    def read(_typing: Any, address: Any) -> Any:
        def code(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(types.CPointer(number))
            return builder.load(builder.inttoptr(arguments[0], pointer), align=1)

        return number(types.intp), code

    return extending.intrinsic(read)


_float32_at, _float64_at = _reader(types.float32), _reader(types.float64)


@extending.intrinsic
def _call(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call the function at an address with a tuple of integers."""

    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.intp, arguments), code


@_kernel
def _copy_series(source: Array, cells: Array, n_rows: int, to: Array, start: int) -> None:
    """Copy the columns of some cells to the vectors of `to`, from `start` on."""
    address, width, row_step, cell_step = source[0], source[1], source[2], source[3]
    adjacent = width == 4 and cell_step == 4
    for lane in range(LANES):
        adjacent &= cells[lane] == cells[0] + lane
    for row in range(n_rows):
        here, at = address + row * row_step, types.uintp((start + row) * LANES)
        if adjacent:  # the usual case, which becomes one vector instruction
            for lane in range(LANES):
                to[at + types.uintp(lane)] = _float32_at(here + 4 * (cells[0] + lane))
        else:
            for lane in range(LANES):
                place = here + cells[lane] * cell_step
                to[at + types.uintp(lane)] = (
                    _float32_at(place) if width == 4 else _float64_at(place)
                )


@_kernel
def _block(block: int, count: int) -> tuple[int, int]:
    """The first of `count` samples that falls in a block, and how many do."""
    start = (block * count + BLOCKS - 1) // BLOCKS
    return start, ((block + 1) * count + BLOCKS - 1) // BLOCKS - start


@_kernel
def _deal(rows: Array, first: int, count: int, length: int, dealt: Array) -> None:
    """The row at each position of each block, as in `Batch.block_rows`."""
    for block in range(BLOCKS):
        start, size = _block(block, count)
        for position in range(length):
            rank = start + position if position < size else 0
            dealt[types.uintp(block * length + position)] = rows[types.uintp(first + rank)]


_INT, _LIST, _TABLE = types.int64, types.int64[::1], types.int64[:, ::1]
_VECTORS, _BY_TILE = types.float64[::1], types.float64[:, ::1]
_SIGNATURE = types.void(
    *(_INT, _INT, _TABLE, _INT, _TABLE, _LIST, _TABLE, _TABLE, _TABLE, _INT),
    *(_BY_TILE, _BY_TILE, _LIST, _BY_TILE, _VECTORS, _VECTORS, _VECTORS, _VECTORS, _TABLE),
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
    outputs: Array,
    work: Array,
    strip: Array,
    series: Array,
    kept: Array,
    dealt: Array,
) -> None:
    """Run `code` on each tile. `cells`, `first` and `count` are a `Batch`'s, as (tile, lane).

    Each row of `sources` describes a series: its address, the bytes in a number, from row to row
    and from cell to cell, and the vector of `series` at which its copy starts. The code reads the
    k-th value of a sample at ``series[starts[k] + row]``. Where the lanes have different samples,
    those are first gathered at ``starts[1, k]``, and else they are read in place at
    ``starts[0, k]``. `dealt` has room for the rows of each lane, and then holds 0, 1, 2, ...

    `inputs` (tile, number) goes to `work` after the sizes of the blocks, `given` (tile, number)
    holds values at the samples, `kept` is room for more, and the vectors at `places` in `work` go
    to `outputs`.
    """
    n_samples = BLOCKS * length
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
                _copy_series(sources[k], cells[tile], n_rows, series, sources[k, 4])
        if new_samples:
            for lane in range(LANES):
                for block in range(BLOCKS):
                    work[block * LANES + lane] = _block(block, count[tile, lane])[1]
            for lane in range(1 if alike else LANES):
                _deal(rows, first[tile, lane], count[tile, lane], length, dealt[lane])
        if not alike:
            for k in range(starts.shape[1]):
                source, to = starts[0, k] * LANES, starts[1, k] * LANES
                for sample in range(n_samples):
                    for lane in range(LANES):
                        value = series[types.uintp(source + dealt[lane, sample] * LANES + lane)]
                        series[types.uintp(to + sample * LANES + lane)] = value
        for k in range(inputs.shape[1]):
            work[BLOCKS * LANES + k] = inputs[tile, k]
        arguments = (
            work.ctypes.data,
            strip.ctypes.data,
            series.ctypes.data,
            starts[0 if alike else 1].ctypes.data,
            dealt[0 if alike else LANES].ctypes.data,
            given[tile].ctypes.data,
            kept.ctypes.data,
            types.uintp(length),
        )
        if new_samples:
            _call(shared_code, arguments)  # type: ignore[call-arg]
        _call(own_code, arguments)  # type: ignore[call-arg]
        for k in range(len(places)):
            for lane in range(LANES):
                outputs[k, tile * LANES + lane] = work[places[k] * LANES + lane]
