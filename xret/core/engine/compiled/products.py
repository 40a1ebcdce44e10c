"""The kernels that do most of the arithmetic. Each keeps a patch of m × n totals in registers."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import product

from xret.core.engine.algebra import NEGLIGIBLE
from xret.core.engine.compiled.llvm_text import BITS, Value
from xret.core.engine.compiled.memory import AT_ONCE, IS_SAMPLE, SLOT, WORD, ZEROS, Row, State, word

#: The largest patch for a processor of 16 registers, and for one with AVX-512.
PATCHES = (2, 3), (4, 4)


def _plus_products(totals: Sequence[Value], left: list[Value], right: list[Value]) -> list[Value]:
    return [total + a * b for total, (a, b) in zip(totals, product(left, right), strict=True)]


def _samples_at_once(n_totals: int) -> int:
    """An addition must wait for the last one to its total, so a small patch takes more samples."""
    return AT_ONCE if n_totals in (1, 4) else 2


def _sums(m: int, n: int, row: Row) -> None:
    """Add up the products of some strips. A total that is in no frame runs through all blocks."""
    totals = [row.number() for _ in range(m * n)]
    for place in totals:
        row.address(place, State.FRAME).prefetch()
    left, right = ([row.strip() for _ in range(size)] for size in (m, n))
    first, end = row[State.UNPADDED] * SLOT, row[State.COUNT] * SLOT
    with row.code.when(first.compared("slt", end)), row.code.loop(first, end, SLOT) as loop:
        is_sample = (row[State.SHELF] + IS_SAMPLE + loop.counter).load(BITS)
        for padded in (each + loop.counter for each in left + right):
            padded.store(padded.load(BITS) & is_sample)
    at_once = _samples_at_once(m * n) if m * n < 4 else 1
    with row.samples(at_once, [row.code.everywhere(0)] * (m * n * at_once)) as loop:
        for k in range(at_once):
            sides = ([(x + loop.counter + k * SLOT).load() for x in side] for side in (left, right))
            loop.carried[k::at_once] = _plus_products(loop.carried[k::at_once], *sides)
    position, block = row[State.POSITION], row[State.BLOCK]
    for k, place in enumerate(totals):
        is_new = place.compared("slt", 0).choose(position, position + block).compared("eq", 0)
        total = row.address(place, State.FRAME)
        earlier = is_new.choose(row.work + ZEROS, total).load()
        total.store(sum(loop.carried[k * at_once : (k + 1) * at_once], earlier))


def _dots(m: int, n: int, n_in_strips: int, row: Row) -> None:
    """The dot products of some lists. Those of no side, the left or both are lists of strips."""
    results = [row.strip() if n_in_strips else row.slot() for _ in range(m * n)]
    tables = [row.table() for _ in range(m + n)]
    code, first, end = row.code, row.number(), row.number()
    at_once = _samples_at_once(n) if n_in_strips else 1
    with row.samples(at_once) if n_in_strips else nullcontext() as samples:
        here = [samples.counter + k * SLOT for k in range(at_once)] if samples else [0]
        with code.loop(first, end, WORD, [code.everywhere(0)] * (m * n * at_once)) as loop:
            places = [word(each + loop.counter) for each in tables]
            strips = [row.address(each, State.SHELF) for each in places[:n_in_strips]]
            places = strips + [row.work + each for each in places[n_in_strips:]]
            left = [(each + sample).load() for each in places[:m] for sample in here]
            if n_in_strips == 2:
                pairs = zip(loop.carried, left, here, strict=True)
                loop.carried = [total + x * (places[1] + k).load() for total, x, k in pairs]
            else:
                loop.carried = _plus_products(loop.carried, left, [x.load() for x in places[m:]])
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
    zero, one = code.everywhere(0), code.everywhere(1)

    def at(i: Value | int, j: Value | int) -> Value:
        return matrix + (width * i + j) * SLOT

    with code.loop(0, height * width, 1) as loop:
        at(0, loop.counter).store((row.work + word(entries + loop.counter * WORD)).load())
    with code.loop(0, width, m) as panel:
        start, columns = panel.counter, [panel.counter + k for k in range(m)]
        diagonal = [at(j, j).load() for j in columns]
        # Take the earlier columns out of these. The identity's rows start with zeros.
        with code.when(start.compared("sgt", 0)), code.loop(0, height, n) as band:
            rows = [band.counter + k for k in range(n)]
            first = rows[-1].compared("slt", start).choose(rows[0], 0)
            with code.loop(first, start, 1, [zero] * (m * n)) as loop:
                sides = ([at(i, loop.counter).load() for i in side] for side in (columns, rows))
                loop.carried = _plus_products(loop.carried, *sides)
            for total, (j, i) in zip(loop.carried, product(columns, rows), strict=True):
                at(i, j).store(at(i, j).load() - total)
        # Then take each of them out of the later ones.
        factor: list[list[Value]] = []
        gains: list[Value] = []

        def eliminated(i: Value) -> list[Value]:
            found: list[Value] = []
            for j, weights, gain in zip(columns, factor, gains, strict=False):
                found.append(_less_products(at(i, j).load(), found, weights) * gain)
            return found

        for j, size in zip(columns, diagonal, strict=True):
            factor.append(own := eliminated(j))
            pivot = _less_products(at(j, j).load(), own, own)
            is_kept = pivot.compared("ogt", size * code.everywhere(NEGLIGIBLE))
            gains.append(is_kept.choose(one / pivot.through("sqrt"), pivot - pivot))
            with code.loop(0, start + m, 1) as loop:
                at(j, loop.counter).store(zero)
            at(j, j).store(one)
        with code.loop(0, height, 1) as loop:
            for j, value in zip(columns, eliminated(loop.counter), strict=True):
                at(loop.counter, j).store(value)


def _less_products(value: Value, left: list[Value], right: list[Value]) -> Value:
    for a, b in zip(left, right, strict=True):
        value = value - a * b
    return value


_SIZES = range(1, max(PATCHES[-1]) + 1)

PRODUCT_KERNELS: dict[str, Callable[[Row], None]] = {
    **{f"sums_{m}x{n}": partial(_sums, m, n) for m, n in product(_SIZES, _SIZES)},
    **{f"dots_{m}x{n}_0": partial(_dots, m, n, 0) for m, n in product(_SIZES, _SIZES)},
    **{f"dots_1x{n}_1": partial(_dots, 1, n, 1) for n in _SIZES},
    "dots_1x1_2": partial(_dots, 1, 1, 2),
    **{f"whitener_{m}x{n}": partial(_whitener, m, n) for m, n in PATCHES},
}
