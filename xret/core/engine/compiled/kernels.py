"""What each instruction does. `memory` describes the places that are named here.

Each function below writes the machine code for one row of operands. It is run only when the kernels
are compiled, with stand-ins for the values, and `KERNELS` lists the results by name.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from operator import add

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.llvm_text import BITS, INTEGER, LANES, VECTOR, Function, Loop, Value
from xret.core.engine.compiled.memory import (
    AT_ONCE,
    IS_SAMPLE,
    PLACES,
    SLOT,
    SOURCE,
    TILE,
    WORD,
    Row,
    State,
    field,
    word,
)
from xret.core.engine.compiled.products import PRODUCT_KERNELS

# Arithmetic, on slots and on strips


def _comparison(predicate: str, a: Value, b: Value) -> Value:
    return a.compared(predicate, b).choose(a.code.everywhere(1), a.code.everywhere(0))


def _is_finite(a: Value) -> Value:
    return _comparison("olt", a.through("fabs"), a.code.everywhere(np.inf))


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
    "isfinite": (1, _is_finite),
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
    "where": (3, lambda a, b, c: a.compared("une", a.code.everywhere(0)).choose(b, c)),
}


def _on_slots(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    result = row.place()
    result.store(function(*(row.place().load() for _ in range(n_inputs))))


def _on_strips(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    """After the inputs come their bytes from one sample to the next, which for a slot are 0."""
    result, places = row.place(), [row.place() for _ in range(n_inputs)]
    steps = [row.number() for _ in places]
    with row.samples(AT_ONCE, places) as loop:
        for k in range(AT_ONCE):
            inputs = ((x + step * k).load() for x, step in zip(loop.carried, steps, strict=True))
            (result + loop.counter + k * SLOT).store(function(*inputs))
        loop.carried = [x + step * AT_ONCE for x, step in zip(loop.carried, steps, strict=True)]


def _constant(row: Row) -> None:
    row.place().store(row.code.joined([row.operand(8).load("double")] * LANES))


# From the series to the strips


def _source(row: Row) -> Callable[[str], Value]:
    return partial(field, row[State.SOURCES] + row.number() * SOURCE.itemsize, SOURCE)


def _copy_series(row: Row) -> None:
    """Copy the columns of the tile's cells, so that each row is one vector."""
    source = _source(row)
    starts = [source("address") + row.of_tile("cells", k) * source("cell") for k in range(LANES)]
    copy, step, length = source("copy"), source("row"), source("length")
    for itemsize, number in ((4, "float"), (8, "double")):
        is_this = source("itemsize").compared("eq", itemsize)
        with row.code.when(is_this), row.code.loop(0, source("rows"), length, [copy]) as member:
            with row.code.loop(0, length, 1) as loop:
                down = (member.counter + loop.counter) * step
                values = row.code.joined([(each + down).load(number) for each in starts])
                (starts[-1] + down + SLOT).prefetch()  # for the cells that come next
                widened = values.converted("fpext", VECTOR) if itemsize == 4 else values
                (member.carried[0] + loop.counter * SLOT).store(widened)
            member.carried = [member.carried[0] + (length + source("margin")) * SLOT]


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
    """As `Reads` says. The shifts are in a table, and in bytes."""
    code, result, copy = row.code, row.place(), _source(row)("copy")
    least, shifts, count = row.number(), row.table(), row.number()
    zero, one = code.everywhere(0), code.everywhere(1)
    share = one / _spread(count)

    def at(shift: Loop, sample: Value, alike: bool) -> Value:
        start = copy + word(shifts + shift.counter * WORD)
        places = (row.work + PLACES + sample + 8 * k for k in range(1 if alike else LANES))
        lanes = [start + each.load(INTEGER) for each in places]
        return lanes[0].load() if alike else code.joined([x.load("double") for x in lanes])

    for alike in row.either_way():
        # Mostly nothing is missing, and plain sums will do. Their own sum tells whether they did.
        with row.samples(AT_ONCE, [zero]) as loop:
            samples = [loop.counter + k * SLOT for k in range(AT_ONCE)]
            with code.loop(0, count, 1, [zero] * AT_ONCE) as shift:
                shift.carried = list(map(add, shift.carried, (at(shift, x, alike) for x in samples)))
            for sample, total in zip(samples, shift.carried, strict=True):
                (result + sample).store(total * share)
            loop.carried = [sum(shift.carried[1:], shift.carried[0]) + loop.carried[0]]
        has_gaps = (loop.carried[0] - loop.carried[0]).compared("une", zero)
        has_gaps = has_gaps.converted("bitcast", f"i{LANES}").converted("zext", INTEGER)
        with code.when((has_gaps * (count - 1)).compared("ne", 0)), row.samples() as loop:
            with code.loop(0, count, 1, [zero, zero]) as shift:
                value = at(shift, loop.counter, alike)
                is_there = (value - value).compared("oeq", zero)
                added = is_there.choose(value, zero), is_there.choose(one, zero)
                shift.carried = list(map(add, shift.carried, added))
            total, n_there = shift.carried
            mean = n_there.compared("oge", _spread(least)).choose(total / n_there, zero / zero)
            (result + loop.counter).store(mean)


def _spread(number: Value) -> Value:
    return number.code.joined([number.converted("sitofp", "double")] * LANES)


def _copy_strip(row: Row, source: Value, to: Value) -> None:
    with row.samples(AT_ONCE) as loop:
        for sample in (loop.counter + k * SLOT for k in range(AT_ONCE)):
            (to + sample).store((source + sample).load())


def _given(row: Row) -> None:
    strip, block = row.place(), row.number() * BLOCKS + row[State.BLOCK]
    row.number()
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
    """With the slots outside the work, where a value may have one for each block."""
    if name == "outputs":
        row.number()  # Like every step it has a result, which nothing reads.
    slot, rank = row.place(), row.number() + row.number() * row[State.BLOCK]
    outside = row.of_tile(name) + rank * SLOT
    (slot if name == "inputs" else outside).store((outside if name == "inputs" else slot).load())


# Loops and conditions. Their operands end with the start of some instructions.


def _run_body(row: Row) -> None:
    row.code.do(f"call void @run({row.work}, {row.table()})")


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
        row[State.COUNT] = left.compared("slt", most).choose(left + (AT_ONCE - 1) & -AT_ONCE, most)
        whole = row.of_tile("shortest", row[State.BLOCK]) - loop.counter
        row[State.UNPADDED] = whole.compared("slt", 0).choose(0, whole)
        _deal(row)
        _run_body(row)
        row[State.KEPT_HERE] = row[State.KEPT_HERE] + row[State.KEPT_BY_STRIP]


def _all_kernels() -> dict[str, Callable[[Row], None]]:
    kernels: dict[str, Callable[[Row], None]] = {}
    for name, definition in ARITHMETIC.items():
        kernels[name] = partial(_on_slots, *definition)
        kernels[f"{name}_strips"] = partial(_on_strips, *definition)
    return kernels | PRODUCT_KERNELS | {
        "constant": _constant,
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
    }


KERNELS = _all_kernels()


def text() -> str:
    """``run(work, start)``, which carries out instructions until one has no kernel's number."""
    code = Function("run", 2)
    work, start = code.arguments

    def repeated(number: int, kernel: Callable[[Row], None]) -> Value:
        """A run of the same instruction takes a loop of its own, which is quicker to predict."""
        with code.loop(outer.counter, 0, 0) as loop:
            kernel(row := Row(code, work, loop.counter + WORD))
            loop.step, following = WORD + row.n_bytes, loop.counter + (WORD + row.n_bytes)
            loop.goes_on = word(following).compared("eq", number)
        return following

    with code.loop(start, 0, 0) as outer:
        cases = [partial(repeated, *each) for each in enumerate(KERNELS.values())]
        outer.step = code.switch(word(outer.counter), cases) - outer.counter
        outer.goes_on = Value(code, "i1", "true")
    return code.text()
