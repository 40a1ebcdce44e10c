"""Three serial kernels that release the GIL: gather samples, sum products, solve systems.

They compile on first use and are never cached on disk, where concurrent writers and read-only
installs have broken numba's cache. dask supplies the threads.
"""

from numba import njit

from xret.core.algebra import NEGLIGIBLE
from xret.core.compiled.vectors import (
    PANEL,
    ROW,
    filled,
    fold,
    panel,
    row,
    spread,
    store,
    where_above,
)
from xret.core.steps import BLOCKS, LANES
from xret.core.terms import Array

# Instructions, with their operands. The first column is the constant 1.
LOAD = 0  # to, input number
READ = 1  # to, input number, centre (the gain follows it)
PRODUCT = 2  # to, left, right
MIX = 3  # to, count, then (column, weight) for each
NEGATIVE = 4  # to, column
PREVIOUS = 5  # to, column, carried row
SUMS = 6  # column, count, then (other column, running sum) for each

_kernel = njit(nogil=True, error_model="numpy")


@_kernel
def gather(series: Array, rows: Array, shift: int, columns: Array, out: Array) -> None:
    """out[tile, slot, lane] = series[rows[slot, cell] + shift, columns[cell]]."""
    tiles, slots, _ = out.shape
    for slot in range(slots):
        for tile in range(tiles):
            for lane in range(LANES):
                cell = tile * LANES + lane
                out[tile, slot, lane] = series[rows[slot, cell] + shift, columns[cell]]


@_kernel
def _run(
    program: Array, inputs: Array, tile: int, place: int, work: int, constants: int, sums: int
) -> None:
    """Run the program on the panel of samples at the byte offset `place`."""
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
        elif code <= READ:
            value = panel(inputs[second, 0] + tile * inputs[second, 1] + place)
            if code == READ:
                centre = constants + program[at]
                value = (value - spread(row(centre))) * spread(row(centre + ROW)) * panel(work)
                at += 1
            store(first, value)
        elif code == NEGATIVE:
            store(first, where_above(spread(filled(0.0)), panel(work + second), panel(work)))
        else:
            carried = constants + program[at]
            store(first, panel(work + second - ROW))
            store(first, row(carried) if place % inputs[0, 2] else filled(0.0))
            store(carried, row(work + second + PANEL - ROW))
            at += 1


@_kernel
def sum_products(
    program: Array,
    inputs: Array,
    work: int,
    constants: int,
    n_constants: int,
    sums: int,
    n_sums: int,
    counts: int,
    out: int,
    replicates: int,
    tiles: int,
) -> None:
    """Run `program` on all samples, and write the means to `out` (sum, replicate, cell).

    `inputs` has each input's address, and its bytes from tile to tile and from block to block.
    `constants` is (tile, constant, lane), and `sums` has room for (block, sum, lane).
    """
    line, span, length = tiles * ROW, n_sums * ROW, inputs[0, 2]
    zero = filled(0.0)
    for tile in range(tiles):
        own = constants + tile * n_constants * ROW
        for place in range(0, BLOCKS * span, ROW):
            store(sums + place, zero)
        for block in range(BLOCKS):
            for place in range(block * length, (block + 1) * length, PANEL):
                _run(program, inputs, tile, place, work, own, sums + block * span)
        # Each replicate is the blocks before its own plus those after, so nothing cancels.
        for k in range(n_sums):
            mean = out + k * replicates * line + tile * ROW
            running = zero
            for block in range(BLOCKS):
                store(work + block * ROW, running)
                running += row(sums + block * span + k * ROW)
            store(mean, running / row(counts + tile * ROW))
            running = zero
            for block in range(replicates - 2, -1, -1):
                size = row(counts + (block + 1) * line + tile * ROW)
                store(mean + (block + 1) * line, (running + row(work + block * ROW)) / size)
                running += row(sums + block * span + k * ROW)


@_kernel
def solve(
    matrix: int, right: int, solution: int, shares: int, work: int, n: int, m: int, tiles: int
) -> None:
    """`algebra.solve` on C-ordered arrays whose last axes hold `tiles` rows of systems."""
    line = tiles * ROW
    zero, one, negligible = filled(0.0), filled(1.0), filled(NEGLIGIBLE)
    # Below the diagonal of `work` is L, above it is (L·D)ᵀ, and on it is 1/D.
    vector = work + n * n * ROW
    for place in range(0, line, ROW):
        for k in range(n):
            inverse = zero
            for i in range(k, n):
                entry = value = row(matrix + (i * n + k) * line + place)
                for j in range(k):
                    value -= row(work + (i * n + j) * ROW) * row(work + (j * n + k) * ROW)
                if i == k:
                    inverse = where_above(value, negligible * entry, one / value)
                    share = where_above(value, negligible * entry, value / entry)
                    store(shares + k * line + place, share + zero * value)  # NaN stays NaN
                    store(work + (k * n + k) * ROW, inverse)
                else:
                    store(work + (k * n + i) * ROW, value)
                    store(work + (i * n + k) * ROW, value * inverse)
        for side in range(m):
            for k in range(n):
                value = row(right + (k * m + side) * line + place)
                for j in range(k):
                    value -= row(work + (k * n + j) * ROW) * row(vector + j * ROW)
                store(vector + k * ROW, value)
            for k in range(n - 1, -1, -1):
                value = row(vector + k * ROW) * row(work + (k * n + k) * ROW)
                for j in range(k + 1, n):
                    value -= row(work + (j * n + k) * ROW) * row(vector + j * ROW)
                store(vector + k * ROW, value)
                store(solution + (k * m + side) * line + place, value)
