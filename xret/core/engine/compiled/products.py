"""The kernels that do most of the arithmetic. Each keeps a patch of m × n totals in registers."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from itertools import product

from xret.core.engine.algebra import NEGLIGIBLE
from xret.core.engine.compiled.memory import AT_ONCE, IS_SAMPLE, SLOT, WORD, ZEROS, Row, word
from xret.core.engine.compiled.vectors import BITS, Value

#: The largest patch for a processor of 16 registers, and for one with AVX-512.
PATCHES = (2, 3), (4, 4)


def _plus_products(totals: list[Value], left: list[Value], right: list[Value]) -> list[Value]:
    return [total + a * b for total, (a, b) in zip(totals, product(left, right), strict=True)]


def _sums(m: int, n: int, row: Row) -> None:
    """Zero some strips' padding and add up their products: by block, if the total is in a frame."""
    code, totals = row.code, [row.number() for _ in range(m * n)]
    left, right = ([row.strip() for _ in range(size)] for size in (m, n))
    first, end = row["unpadded"] * SLOT, row["count"] * SLOT
    with code.when(first.compared("<", end)), code.loop(first, end, SLOT) as loop:
        is_sample = (row["shelf"] + IS_SAMPLE + loop.counter).load(BITS)
        for padded in (each + loop.counter for each in left + right):
            padded.store(padded.load(BITS) & is_sample)
    # An addition must wait for the last one to its total, so a small patch splits each in parts.
    n_parts = {1: AT_ONCE, 2: 2, 3: 2}.get(m * n, 1)
    with row.samples(n_parts, [0.0] * (m * n * n_parts)) as loop:
        for k in range(n_parts):
            sides = ([(x + loop.counter + k * SLOT).load() for x in side] for side in (left, right))
            loop.carried[k::n_parts] = _plus_products(loop.carried[k::n_parts], *sides)
    position, block = row["position"], row["block"]
    for k, place in enumerate(totals):
        is_new = place.compared("<", 0).choose(position, position + block).compared("==", 0)
        total = row.address(place, "frame")
        earlier = is_new.choose(row.work + ZEROS, total).load()
        total.store(sum(loop.carried[k * n_parts : (k + 1) * n_parts], earlier))


def _dots(m: int, n: int, sides_at_samples: int, row: Row) -> None:
    """The dot products of m lists with n lists. Those of no side, the first or both hold strips."""
    results = [row.strip() if sides_at_samples else row.slot() for _ in range(m * n)]
    tables, first, end = [row.table() for _ in range(m + n)], row.number(), row.number()
    at_once = AT_ONCE if n in (1, 4) else 2
    with row.samples(at_once) if sides_at_samples else nullcontext() as samples:
        here = [samples.counter + k * SLOT for k in range(at_once)] if samples else [0]
        with row.code.loop(first, end, WORD, [0.0] * (m * n * len(here))) as loop:
            places = [word(each + loop.counter) for each in tables]
            lists = [row.address(each, "shelf") for each in places[:sides_at_samples]]
            lists += [row.work + each for each in places[sides_at_samples:]]
            for k, (sample, left, right) in enumerate(product(here, lists[:m], lists[m:])):
                other = right + sample if sides_at_samples == 2 else right
                loop.carried[k] += (left + sample).load() * other.load()
        for total, (sample, place) in zip(loop.carried, product(here, results), strict=True):
            (place + sample).store(total)


def _whitener(m: int, n: int, row: Row) -> None:
    """As `algebra.whitener`, but transposed, for m columns and n rows at a time.

    The steps that turn a matrix into its Cholesky factor turn the identity into the whitener's
    transpose. A row of the factor has served once its diagonal is reached, so there it gives its
    place to that row of the identity.
    """
    code, matrix, entries = row.code, row.slot(), row.table()
    height, width = row.number(), row.number()

    def at(i: Value | int, j: Value | int) -> Value:
        return matrix + (width * i + j) * SLOT

    def eliminated(i: Value) -> list[Value]:
        """A row's entries in those of the columns whose pivots are known."""
        found: list[Value] = []
        for j, (weights, gain) in zip(columns, pivots, strict=False):
            found.append(_less_products(at(i, j).load(), found, weights) * gain)
        return found

    with code.loop(0, height * width) as loop:
        at(0, loop.counter).store((row.work + word(entries + loop.counter * WORD)).load())
    with code.loop(0, width, m) as panel:
        start, columns = panel.counter, [panel.counter + k for k in range(m)]
        diagonal = [at(j, j).load() for j in columns]
        # Take the earlier columns out of these. The identity's rows start with zeros.
        with code.when(start.compared(">", 0)), code.loop(0, height, n) as band:
            rows = [band.counter + k for k in range(n)]
            first = rows[-1].compared("<", start).choose(rows[0], 0)
            with code.loop(first, start, carried=[0.0] * (m * n)) as loop:
                sides = ([at(i, loop.counter).load() for i in side] for side in (columns, rows))
                loop.carried = _plus_products(loop.carried, *sides)
            for total, (j, i) in zip(loop.carried, product(columns, rows), strict=True):
                at(i, j).store(at(i, j).load() - total)
        # Then take each of them out of the later ones.
        pivots: list[tuple[list[Value], Value]] = []
        for j, size in zip(columns, diagonal, strict=True):
            pivot = _less_products(at(j, j).load(), own := eliminated(j), own)
            gain = code.emit("fdiv", 1.0, pivot.through("sqrt"))
            pivots.append((own, pivot.compared(">", size * NEGLIGIBLE).choose(gain, pivot - pivot)))
            with code.loop(0, start + m) as loop:
                at(j, loop.counter).store(0.0)
            at(j, j).store(1.0)
        with code.loop(0, height) as loop:
            for j, value in zip(columns, eliminated(loop.counter), strict=True):
                at(loop.counter, j).store(value)


def _less_products(value: Value, left: list[Value], right: list[Value]) -> Value:
    for a, b in zip(left, right, strict=True):
        value = value - a * b
    return value


_SHAPES = list(product(range(1, 5), repeat=2))

KERNELS: dict[str, Callable[[Row], None]] = {
    **{f"sums_{m}x{n}": partial(_sums, m, n) for m, n in _SHAPES},
    **{f"dots_{m}x{n}_0": partial(_dots, m, n, 0) for m, n in _SHAPES},
    **{f"dots_1x{n}_1": partial(_dots, 1, n, 1) for n in range(1, 5)},
    "dots_1x1_2": partial(_dots, 1, 1, 2),
    **{f"whitener_{m}x{n}": partial(_whitener, m, n) for m, n in PATCHES},
}
