"""What each instruction does. `memory` describes the places that are named here.

Each function below writes the machine code for one row of operands. It is run only when the kernels
are compiled, with stand-ins for the values, and `KERNELS` lists the results by name.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, combinations_with_replacement, product
from operator import add
from typing import Any

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.llvm_text import (
    BITS,
    INTEGER,
    LANES,
    VECTOR,
    Function,
    Value,
)
from xret.core.engine.compiled.memory import (
    AT_ONCE,
    IS_SAMPLE,
    PLACES,
    SLOT,
    SOURCE,
    TILE,
    WORD,
    State,
)

#: The most rows, or columns, of a patch of products whose totals stay in registers.
LARGEST_PATCH = 4


class Row:
    """One row of an instruction. Its operands are taken in turn."""

    def __init__(self, code: Function, work: Value, start: Value) -> None:
        self.code, self.work, self._start, self.n_bytes = code, work, start, 0

    def number(self) -> Value:
        self.n_bytes += WORD
        return _word(self._start + (self.n_bytes - WORD))

    def place(self) -> Value:
        return self.work + self.number()

    def table(self) -> Value:
        """A place among the instructions."""
        return self[State.CODE] + self.number()

    def __getitem__(self, field: State) -> Value:
        return (self.work + 8 * field).load(INTEGER)

    def __setitem__(self, field: State, value: Value | int) -> None:
        (self.work + 8 * field).store(value)

    def of_tile(self, name: str, index: Value | int = 0) -> Value:
        return _field(self[State.TILE], TILE, name, index)

    def samples(self, at_once: int = 1, carried: Any = ()) -> Any:
        """A loop over the strip, whose counter is in bytes."""
        return self.code.loop(0, self[State.COUNT] * SLOT, at_once * SLOT, carried)

    def either_way(self) -> Iterator[bool]:
        """The code for lanes that have the same samples, and then for lanes that differ."""
        is_alike = self.of_tile("is_alike")
        for alike in (True, False):
            with self.code.when(is_alike.compared("ne" if alike else "eq", 0)):
                yield alike


def _word(address: Value) -> Value:
    return address.load("i32").converted("sext", INTEGER)


def _field(record: Value, dtype: Any, name: str, index: Value | int = 0) -> Value:
    return (record + dtype.fields[name][1] + index * 8).load(INTEGER)


# Arithmetic, on slots and on strips


def _truth(test: Value) -> Value:
    return test.choose(test.code.everywhere(1), test.code.everywhere(0))


def _comparison(predicate: str, a: Value, b: Value) -> Value:
    return _truth(a.compared(predicate, b))


def _extreme(predicate: str, a: Value, b: Value, skips_nan: bool = False) -> Value:
    # A comparison with NaN is false and picks b. That leaves a NaN in a, or with `skips_nan` in b.
    doubtful = b if skips_nan else a
    return doubtful.compared("uno", doubtful).choose(a, a.compared(predicate, b).choose(a, b))


#: Each of `quantity.ARITHMETIC` and a few more, with the number of its inputs.
ARITHMETIC: dict[str, tuple[int, Callable[..., Value]]] = {
    "copy": (1, lambda a: a),
    "negative": (1, lambda a: a * a.code.everywhere(-1)),
    "absolute": (1, lambda a: a.through("fabs")),
    "sqrt": (1, lambda a: a.through("sqrt")),
    "log": (1, lambda a: a.through("log")),
    "isnan": (1, lambda a: _comparison("uno", a, a)),
    "isfinite": (1, lambda a: _comparison("olt", a.through("fabs"), a.code.everywhere(np.inf))),
    "add": (2, lambda a, b: a + b),
    "subtract": (2, lambda a, b: a - b),
    "multiply": (2, lambda a, b: a * b),
    "divide": (2, lambda a, b: a / b),
    "minimum": (2, partial(_extreme, "olt")),
    "maximum": (2, partial(_extreme, "ogt")),
    "fmax": (2, partial(_extreme, "ogt", skips_nan=True)),
    "less": (2, partial(_comparison, "olt")),
    "less_equal": (2, partial(_comparison, "ole")),
    "greater": (2, partial(_comparison, "ogt")),
    "greater_equal": (2, partial(_comparison, "oge")),
    "equal": (2, partial(_comparison, "oeq")),
    "not_equal": (2, partial(_comparison, "une")),
    "add_product": (3, lambda a, b, c: a + b * c),
    "subtract_product": (3, lambda a, b, c: a - b * c),
    "where": (3, lambda a, b, c: a.compared("une", a.code.everywhere(0)).choose(b, c)),
}


def _on_slots(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    result = row.place()
    result.store(function(*(row.place().load() for _ in range(n_inputs))))


def _on_strips(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    """Each input comes with the bytes from one sample to the next, which for a slot are 0."""
    result = row.place()
    places, steps = zip(*((row.place(), row.number()) for _ in range(n_inputs)), strict=True)
    with row.samples(AT_ONCE, places) as loop:
        for k in range(AT_ONCE):
            (result + loop.counter + k * SLOT).store(function(*(x.load() for x in loop.carried)))
            loop.carried = list(map(add, loop.carried, steps))


# Products. A patch has m values on the left and n on the right, and `pairs` says which meet.

Pairs = list[tuple[int, int]]


def _with_products(totals: list[Value], pairs: Pairs, left: Any, right: Any) -> list[Value]:
    return [total + left[i] * right[j] for total, (i, j) in zip(totals, pairs, strict=True)]


def _sums(m: int, n: int, pairs: Pairs, row: Row) -> None:
    """Add the products of some strips, over their samples, to the totals in some slots."""
    left, right, totals = ([row.place() for _ in range(size)] for size in (m, n, len(pairs)))
    for alike in row.either_way():
        with row.samples(carried=[each.load() for each in totals]) as loop:
            first, second = ([(x + loop.counter).load() for x in side] for side in (left, right))
            if not alike:
                mask = (row.work + IS_SAMPLE + loop.counter).load(BITS)
                first = [x.converted("bitcast", BITS) & mask for x in first]
                first = [x.converted("bitcast", VECTOR) for x in first]
            loop.carried = _with_products(loop.carried, pairs, first, second)
        for place, total in zip(totals, loop.carried, strict=True):
            place.store(total)


def _listed(row: Row, table: Value, k: Value, size: int) -> list[Value]:
    """The k-th places of so many lists, which a `table` holds side by side."""
    return [row.work + _word(table + k * (size * WORD) + i * WORD) for i in range(size)]


def _dots(m: int, n: int, pairs: Pairs, row: Row) -> None:
    """The dot products of some lists of slots."""
    length, tables = row.number(), [(row.table(), m), (row.table(), n)]
    with row.code.loop(0, length, 1, [row.code.everywhere(0)] * len(pairs)) as loop:
        sides = ([x.load() for x in _listed(row, each, loop.counter, k)] for each, k in tables)
        loop.carried = _with_products(loop.carried, pairs, *sides)
    for total in loop.carried:
        row.place().store(total)


def _mixes(m: int, n: int, row: Row) -> None:
    """Sums of one list of strips with each of m lists of weights, for n samples at a time."""
    length, weights, strips = row.number(), row.table(), row.table()
    results, pairs = [row.place() for _ in range(m)], list(product(range(m), range(n)))
    with row.samples(n) as samples:
        with row.code.loop(0, length, 1, [row.code.everywhere(0)] * len(pairs)) as loop:
            left = [each.load() for each in _listed(row, weights, loop.counter, m)]
            start = _listed(row, strips, loop.counter, 1)[0] + samples.counter
            right = [(start + j * SLOT).load() for j in range(n)]
            loop.carried = _with_products(loop.carried, pairs, left, right)
        for (i, j), total in zip(pairs, loop.carried, strict=True):
            (results[i] + samples.counter + j * SLOT).store(total)


# From the series to the strips


def _source(row: Row) -> Callable[[str], Value]:
    return partial(_field, row[State.SOURCES] + row.number() * SOURCE.itemsize, SOURCE)


def _copy_series(row: Row) -> None:
    """Copy the columns of the tile's cells, so that each row is one vector."""
    source = _source(row)
    starts = [source("address") + row.of_tile("cells", k) * source("cell") for k in range(LANES)]
    copy, step = source("copy"), source("row")
    for itemsize, number in ((4, "float"), (8, "double")):
        is_this = source("itemsize").compared("eq", itemsize)
        with row.code.when(is_this), row.code.loop(0, source("rows"), 1) as loop:
            down = loop.counter * step
            values = row.code.joined([(each + down).load(number) for each in starts])
            (starts[-1] + down + SLOT).prefetch()  # for the cells that come next
            widened = values.converted("fpext", VECTOR) if itemsize == 4 else values
            (copy + loop.counter * SLOT).store(widened)


def _deal(row: Row) -> None:
    """Fill in `PLACES` and `IS_SAMPLE`. Padding repeats the first sample, as in `Batch`."""
    rows, block = row[State.ROWS], row[State.BLOCK] * LANES
    for alike in row.either_way():
        for lane in range(1 if alike else LANES):
            first, end = row.of_tile("edges", lane), row.of_tile("edges", block + LANES + lane)
            start = row.of_tile("edges", block + lane) + row[State.POSITION]
            with row.samples(carried=[start]) as loop:
                (rank,), here = loop.carried, row.work + loop.counter + 8 * lane
                is_sample = rank.compared("slt", end)
                found = (rows + is_sample.choose(rank, first) * 8).load(INTEGER)
                (here + PLACES).store(found * SLOT + 8 * lane)
                mask = is_sample.choose(-1, 0)
                (here + IS_SAMPLE).store(row.code.joined([mask] * LANES) if alike else mask)
                loop.carried = [rank + 1]


def _read(row: Row) -> None:
    """A series so many bytes on from each sample, added up over a span of bytes before that."""
    result, start, span = row.place(), _source(row)("copy") + row.number(), row.number()

    def at(address: Value, here: Value, alike: bool) -> Value:
        lanes = [address + (here + 8 * k).load(INTEGER) for k in range(1 if alike else LANES)]
        return lanes[0].load() if alike else row.code.joined([x.load("double") for x in lanes])

    for alike in row.either_way():
        with row.code.when(span.compared("eq", SLOT)), row.samples() as loop:
            (result + loop.counter).store(at(start, row.work + PLACES + loop.counter, alike))
        with row.code.when(span.compared("ne", SLOT)), row.samples() as loop:
            with row.code.loop(0, span, SLOT, [row.code.everywhere(0)]) as back:
                value = at(start - back.counter, row.work + PLACES + loop.counter, alike)
                back.carried = [back.carried[0] + value]
            (result + loop.counter).store(back.carried[0])


def _copy_strip(row: Row, source: Value, to: Value) -> None:
    with row.samples() as loop:
        (to + loop.counter).store((source + loop.counter).load())


def _given(row: Row) -> None:
    strip, block = row.place(), row.number() * BLOCKS + row[State.BLOCK]
    position = block * row[State.BLOCK_LENGTH] + row[State.POSITION]
    _copy_strip(row, row.of_tile("given") + position * SLOT, strip)


def _kept(stores: bool, row: Row) -> None:
    strip, kept = row.place(), row[State.KEPT_HERE] + row.number() * row[State.STRIP_LENGTH] * SLOT
    _copy_strip(row, *((strip, kept) if stores else (kept, strip)))


def _previous(row: Row) -> None:
    """A strip one sample back. A slot carries its last value over to the next strip."""
    result, source, carry = row.place(), row.place(), row.place()
    is_first = row[State.POSITION].compared("eq", 0)
    with row.samples(carried=[is_first.choose(row.code.everywhere(0), carry.load())]) as loop:
        (result + loop.counter).store(loop.carried[0])
        loop.carried = [(source + loop.counter).load()]
    carry.store(loop.carried[0])


# Values for each block


def _of_block(stores: bool, row: Row, clears: bool = False) -> None:
    slot, stored = row.place(), row.place() + row[State.BLOCK] * row[State.FRAME]
    (stored if stores else slot).store((slot if stores else stored).load())
    if clears:
        slot.store(row.code.everywhere(0))


def _in_each_frame(row: Row) -> list[Value]:
    return list(accumulate([row[State.FRAME]] * (BLOCKS - 1), add, initial=row.place()))


def _all_blocks(row: Row) -> None:
    result, values = row.place(), [each.load() for each in _in_each_frame(row)]
    result.store(sum(values[1:], values[0]))


def _other_blocks(row: Row) -> None:
    """For each block, those before it plus those after it. The result may replace its input."""
    results, values = _in_each_frame(row), [each.load() for each in _in_each_frame(row)]
    zero = row.code.everywhere(0)
    before, after = (list(accumulate(x, add, initial=zero)) for x in (values, values[::-1]))
    for k in range(BLOCKS):
        results[k].store(before[k] + after[BLOCKS - 1 - k])


def _exchange(name: str, row: Row) -> None:
    slot, outside = row.place(), row.of_tile(name) + row.number()
    (slot if name == "inputs" else outside).store((outside if name == "inputs" else slot).load())


# Loops and conditions. Their operands end with the start and the end of some instructions.


def _run_body(row: Row) -> None:
    row.code.call("run", row.work, row.table(), row.table())


def _each_tile(row: Row) -> None:
    with row.code.loop(row[State.TILES], row[State.TILES_END], TILE.itemsize) as loop:
        row[State.TILE] = loop.counter
        _run_body(row)


def _if_tile(row: Row) -> None:
    holds = (row[State.TILE] + row.number()).load(INTEGER).compared("ne", 0)
    with row.code.when(holds):
        _run_body(row)


def _each_block(row: Row) -> None:
    row[State.KEPT_HERE] = row[State.KEPT]
    with row.code.loop(0, BLOCKS, 1) as loop:
        row[State.BLOCK] = loop.counter
        _run_body(row)


def _each_strip(row: Row) -> None:
    length, most = row.of_tile("longest", row[State.BLOCK]), row[State.STRIP_LENGTH]
    has_samples = length.compared("sgt", 0)
    with row.code.when(has_samples), row.code.loop(0, length, most) as loop:
        left = length - loop.counter
        row[State.POSITION] = loop.counter
        row[State.COUNT] = left.compared("slt", most).choose(left, most)
        _deal(row)
        _run_body(row)
        row[State.KEPT_HERE] = row[State.KEPT_HERE] + row[State.KEPT_BY_STRIP]


def _fused(row: Row) -> None:
    """One of the loops of `fusing`, by its number."""
    address = (row[State.FUSED] + row.number() * 8).load(INTEGER)
    row.code.do(f"call void {address.converted('inttoptr', 'void (i64)*').name}({row.work})")


def _all_kernels() -> dict[str, Callable[[Row], None]]:
    kernels: dict[str, Callable[[Row], None]] = {}
    for name, definition in ARITHMETIC.items():
        kernels[name] = partial(_on_slots, *definition)
        kernels[f"{name}_strips"] = partial(_on_strips, *definition)
    sizes = range(1, LARGEST_PATCH + 1)
    for name, kernel in (("sums", _sums), ("dots", _dots)):
        for m, n in combinations_with_replacement(sizes, 2):
            kernels[f"{name}_{m}x{n}"] = partial(kernel, m, n, list(product(range(m), range(n))))
        for m in sizes:
            kernels[f"{name}_{m}_apart"] = partial(kernel, m, m, [(k, k) for k in range(m)])
    return kernels | {
        **{f"mixes_{m}x{n}": partial(_mixes, m, n) for m in sizes for n in (2, AT_ONCE)},
        "copy_series": _copy_series,
        "read": _read,
        "given": _given,
        "keep": partial(_kept, True),
        "fetch": partial(_kept, False),
        "previous": _previous,
        "store_block": partial(_of_block, True),
        "store_block_and_clear": partial(_of_block, True, clears=True),
        "load_block": partial(_of_block, False),
        "all_blocks": _all_blocks,
        "other_blocks": _other_blocks,
        "take": partial(_exchange, "inputs"),
        "give": partial(_exchange, "outputs"),
        "each_tile": _each_tile,
        "if_tile": _if_tile,
        "each_block": _each_block,
        "each_strip": _each_strip,
        "fused": _fused,
    }


KERNELS = _all_kernels()


def functions() -> list[str]:
    """All the kernels, and ``run(work, start, end)``, which carries out some instructions."""
    written = [run := Function("run", 3)]
    work, start, end = run.arguments
    with run.when(start.compared("slt", end)), run.loop(start, end, 0) as loop:
        loop.step = _word(loop.counter + WORD) + 2 * WORD
        rows = loop.counter + 2 * WORD, loop.counter + loop.step
        run.switch(_word(loop.counter), [f"kernel.{name}" for name in KERNELS], work, *rows)
    for name, kernel in KERNELS.items():
        written.append(code := Function(f"kernel.{name}", 3))
        work, start, end = code.arguments
        with code.loop(start, end, 0) as loop:
            kernel(row := Row(code, work, loop.counter))
            loop.step = row.n_bytes
    return [each.text() for each in written]
