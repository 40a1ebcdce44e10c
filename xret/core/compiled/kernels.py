"""Three serial kernels that release the GIL: gather samples, sum products, solve systems.

They compile on first use and are never cached on disk, where concurrent writers and read-only
installs have broken numba's cache. dask supplies the threads.
"""

from numba import int64, njit

from xret.core.algebra import NEGLIGIBLE
from xret.core.compiled.vectors import (
    PANEL,
    ROW,
    call,
    copy_number,
    copy_number32,
    copy_row,
    copy_row32,
    filled,
    fold,
    panel,
    row,
    row32,
    spread,
    store,
    where_above,
)
from xret.core.steps import BLOCKS, LANES, ROWS
from xret.core.terms import Array

# Instructions, with their operands. The first column is the constant 1.
LOAD = 0  # to, input number
READ = 1  # to, input number, centre (the gain follows it), bytes in a number
PRODUCT = 2  # to, left, right
MIX = 3  # to, count, then (column, weight) for each
NEGATIVE = 4  # to, column
PREVIOUS = 5  # to, column, carried row
SUMS = 6  # column, count, then (other column, running sum) for each

_kernel = njit(nogil=True, error_model="numpy")


#: Rows to copy from one tile before the next: few enough to stay in cache in any layout.
_SPAN = 32


@_kernel
def gather(series: int, width: int, rows: Array, columns: Array, out: int) -> None:
    """Copy a series of floats, `width` bytes each, to `out` (tile, row, lane).

    `rows` (row, cell) and `columns` (cell,) are byte offsets. A single column of `rows` serves all.
    """
    length, shared = rows.shape[0], rows.shape[1] == 1
    for first in range(0, length, _SPAN):
        for cell in range(0, columns.size, LANES):
            adjacent = shared
            for lane in range(1, LANES):
                adjacent &= columns[cell + lane] == columns[cell] + lane * width
            for k in range(first, min(first + _SPAN, length)):
                to = out + (cell * length + k * LANES) * width
                if adjacent:
                    at = series + rows[k, 0] + columns[cell]
                    copy_row32(to, at) if width == 4 else copy_row(to, at)
                    continue
                for lane in range(LANES):
                    at = series + rows[k, 0 if shared else cell + lane] + columns[cell + lane]
                    copy_number32(to, at) if width == 4 else copy_number(to, at)
                    to += width


@_kernel
def interpret(
    program: Array,
    inputs: Array,
    places: Array,
    tile: int,
    slot: int,
    length: int,
    work: int,
    constants: int,
    sums: int,
) -> None:
    """Run the program on the panel of samples that starts at `slot`."""
    at = 0
    while at < program.size:
        code, first, second = program[at], work + program[at + 1], program[at + 2]
        at += 3
        if code == SUMS:
            column = panel(first)
            for _ in range(second):
                total = sums + program[at + 1]
                store(total, row(total) + fold(column * panel(work + program[at])))
                at += 2
        elif code == MIX:
            value = spread(filled(0.0))
            for _ in range(second):
                value += panel(work + program[at]) * spread(row(constants + program[at + 1]))
                at += 2
            store(first, value)
        elif code == PRODUCT:
            store(first, panel(work + second) * panel(work + program[at]))
            at += 1
        elif code == READ:
            source = inputs[second, 0] + tile * inputs[second, 1]
            centre, gain = row(constants + program[at]), row(constants + program[at] + ROW)
            for k in range(ROWS):
                place = source + places[slot + k] * LANES * program[at + 1]
                read = row32(place) if program[at + 1] == 4 else row(place)
                store(first + k * ROW, (read - centre) * gain * row(work + k * ROW))
            at += 2
        elif code == LOAD:
            store(first, panel(inputs[second, 0] + tile * inputs[second, 1] + slot * ROW))
        elif code == NEGATIVE:
            store(first, where_above(spread(filled(0.0)), panel(work + second), panel(work)))
        else:
            carried = constants + program[at]
            store(first, panel(work + second - ROW))
            store(first, row(carried) if slot % length else filled(0.0))
            store(carried, row(work + second + PANEL - ROW))
            at += 1


@_kernel
def sum_products(
    program: Array,
    fused: int,
    inputs: Array,
    places: Array,
    used: int,
    work: int,
    constants: int,
    n_constants: int,
    sums: int,
    replicated: Array,
    counts: int,
    out: int,
    replicates: int,
    tiles: int,
) -> None:
    """Run `program` on all samples, and write the means to `out` (sum, replicate, cell).

    `fused` is the address of the program as machine code, or 0. Of each block's slots only the
    first `used` hold samples. `inputs` has each input's address and its bytes from tile to tile,
    and `places` the row at which READ finds each slot's sample. `constants` is (tile, constant,
    lane), and `sums` has room for (block, sum, lane). A sum that is not `replicated` gets
    replicate 0 alone.
    """
    n_sums = replicated.size
    line, span, length = tiles * ROW, n_sums * ROW, places.size // BLOCKS
    zero = filled(0.0)
    for tile in range(tiles):
        own = constants + tile * n_constants * ROW
        for block in range(BLOCKS):
            first, totals = block * length, sums + block * span
            if fused:
                tables = (int64(inputs.ctypes.data), int64(places.ctypes.data))
                call(fused, (*tables, tile, first, first + used, own, totals))
                continue
            for k in range(n_sums):
                store(totals + k * ROW, zero)
            for slot in range(first, first + used, ROWS):
                interpret(program, inputs, places, tile, slot, length, work, own, totals)
        # Each replicate is the blocks before its own plus those after, so nothing cancels.
        for k in range(n_sums):
            mean = out + k * replicates * line + tile * ROW
            running = zero
            for block in range(BLOCKS):
                store(work + block * ROW, running)
                running += row(sums + block * span + k * ROW)
            store(mean, running / row(counts + tile * ROW))
            if not replicated[k]:
                continue
            running = zero
            for block in range(replicates - 2, -1, -1):
                size = row(counts + (block + 1) * line + tile * ROW)
                store(mean + (block + 1) * line, (running + row(work + block * ROW)) / size)
                running += row(sums + block * span + k * ROW)


@_kernel
def solve(
    matrix: int, right: int, solution: int, shares: int, work: int, n: int, m: int, count: int
) -> None:
    """`algebra.solve` on C-ordered arrays of `count` systems, at least a panel of them."""
    line = count * 8
    zero, one, negligible = spread(filled(0.0)), spread(filled(1.0)), spread(filled(NEGLIGIBLE))
    # Below the diagonal of `work` is L, above it is (L·D)ᵀ, and on it is 1/D.
    vector = work + n * n * PANEL
    for start in range(0, line, PANEL):
        place = min(start, line - PANEL)  # The last panel overlaps the one before.
        for k in range(n):
            inverse = zero
            for i in range(k, n):
                entry = value = panel(matrix + (i * n + k) * line + place)
                for j in range(k):
                    value -= panel(work + (i * n + j) * PANEL) * panel(work + (j * n + k) * PANEL)
                if i == k:
                    inverse = where_above(value, negligible * entry, one / value)
                    share = where_above(value, negligible * entry, value / entry)
                    store(shares + k * line + place, share + zero * value)  # NaN stays NaN
                    store(work + (k * n + k) * PANEL, inverse)
                else:
                    store(work + (k * n + i) * PANEL, value)
                    store(work + (i * n + k) * PANEL, value * inverse)
        for side in range(m):
            for k in range(n):
                value = panel(right + (k * m + side) * line + place)
                for j in range(k):
                    value -= panel(work + (k * n + j) * PANEL) * panel(vector + j * PANEL)
                store(vector + k * PANEL, value)
            for k in range(n - 1, -1, -1):
                value = panel(vector + k * PANEL) * panel(work + (k * n + k) * PANEL)
                for j in range(k + 1, n):
                    value -= panel(work + (j * n + k) * PANEL) * panel(vector + j * PANEL)
                store(vector + k * PANEL, value)
                store(solution + (k * m + side) * line + place, value)
