"""What each instruction does. `memory` describes the places that are named here.

Each function below writes the machine code for one row of operands. It is run only when the kernels
are compiled, with stand-ins for the values, and `KERNELS` lists the results by name.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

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


def _truth(test: Value) -> Value:
    return test.choose(test.code.everywhere(1), test.code.everywhere(0))


def _comparison(predicate: str, a: Value, b: Value) -> Value:
    return _truth(a.compared(predicate, b))


def _is_finite(a: Value) -> Value:
    return (a - a).compared("oeq", a.code.everywhere(0))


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
    "isfinite": (1, lambda a: _truth(_is_finite(a))),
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
    "finite_or": (2, lambda a, b: _is_finite(a).choose(a, b)),
    "scaled_difference": (3, lambda a, b, c: (a - b) * c),
    "where": (3, lambda a, b, c: a.compared("une", a.code.everywhere(0)).choose(b, c)),
}


def _on_slots(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    row.slot().store(function(*(row.slot().load() for _ in range(n_inputs))))


def _on_strips(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    """After the inputs come their bytes from one sample to the next, which for a slot are 0."""
    result, *places = (row.strip() for _ in range(1 + n_inputs))
    steps = [row.number() for _ in places]
    with row.samples(AT_ONCE, places) as loop:
        for k in range(AT_ONCE):
            inputs = ((x + step * k).load() for x, step in zip(loop.carried, steps, strict=True))
            (result + loop.counter + k * SLOT).store(function(*inputs))
        loop.carried = [x + step * AT_ONCE for x, step in zip(loop.carried, steps, strict=True)]


def _constant(row: Row) -> None:
    row.slot().store(row.code.joined([row.table().load("double")] * LANES))


# From the series to the strips


def _copy(row: Row) -> Value:
    """The first row of a series' copy, by its number."""
    return row[State.COPIES] + row.number() * row[State.COPY_BYTES] + row[State.MARGIN]


def _copy_series(row: Row) -> None:
    """Copy the columns of the tile's cells, so that each row is one vector."""
    code, copy, length = row.code, _copy(row), row[State.LENGTH]
    source = partial(field, row[State.SOURCES] + row.number() * SOURCE.itemsize, SOURCE)
    starts = [source("address") + row.of_tile("cells", k) * source("cell") for k in range(LANES)]
    for itemsize, number in ((4, "float"), (8, "double")):
        is_this, step = source("itemsize").compared("eq", itemsize), source("row")
        with code.when(is_this), code.loop(0, row[State.MEMBERS], 1) as member:
            first = copy + member.counter * (length * SLOT + row[State.MARGIN])
            with code.loop(0, length, 1) as loop:
                down = (member.counter * length + loop.counter) * step
                values = code.joined([(each + down).load(number) for each in starts])
                (starts[-1] + down + SLOT).prefetch()  # for the cells that come next
                widened = values.converted("fpext", VECTOR) if itemsize == 4 else values
                (first + loop.counter * SLOT).store(widened)


def _average_series(row: Row) -> None:
    """Make one copy from another, as `Reads` says. The shifts are in a table."""
    code, result, source = row.code, _copy(row), _copy(row)
    least, shifts, count = row.number(), row.table(), row.number()
    zero, end = code.everywhere(0), row[State.COPY_BYTES] - row[State.MARGIN]
    least, share = _in_lanes(least), code.everywhere(1) / _in_lanes(count)

    def value(loop: Loop) -> Value:
        return (source + here.counter + word(shifts + loop.counter * WORD)).load()

    with code.loop(0, end, SLOT) as here:
        # Mostly nothing is missing, and then the plain sum will do.
        with code.loop(0, count, 1, [zero]) as loop:
            loop.carried[0] += value(loop)
        (result + here.counter).store(loop.carried[0] * share)
        finite_lanes = _is_finite(loop.carried[0]).converted("bitcast", f"i{LANES}")
        with code.when(finite_lanes.converted("sext", INTEGER).compared("ne", -1)):
            with code.loop(0, count, 1, [zero, zero]) as loop:
                loop.carried[0] += _is_finite(value(loop)).choose(value(loop), zero)
                loop.carried[1] += _truth(_is_finite(value(loop)))
            total, n_there = loop.carried
            mean = n_there.compared("oge", least).choose(total / n_there, code.everywhere(np.nan))
            (result + here.counter).store(mean)


def _in_lanes(count: Value) -> Value:
    return count.code.joined([count.converted("sitofp", "double")] * LANES)


def _deal(row: Row) -> None:
    """Fill in `PLACES` and `IS_SAMPLE`. Padding repeats the first sample, as in `Batch`."""
    rows, shelf, block = row[State.ROWS], row[State.SHELF], row[State.BLOCK] * LANES
    for alike in row.either_way():
        for lane in range(1 if alike else LANES):
            first, end = row.of_tile("edges", lane), row.of_tile("edges", block + LANES + lane)
            start = row.of_tile("edges", block + lane) + row[State.POSITION]
            with row.samples(carried=[start]) as loop:
                (rank,), here = loop.carried, shelf + loop.counter + 8 * lane
                is_sample = rank.compared("slt", end)
                found = (rows + is_sample.choose(rank, first) * 8).load(INTEGER)
                (here + PLACES).store(found * SLOT + 8 * lane)
                mask = is_sample.choose(-1, 0)
                (here + IS_SAMPLE).store(row.code.joined([mask] * LANES) if alike else mask)
                loop.carried = [rank + 1]


def _read(row: Row) -> None:
    """A series' copy, so many bytes on from each sample."""
    result, start, places = row.strip(), _copy(row) + row.number(), row[State.SHELF] + PLACES
    for alike in row.either_way():
        with row.samples(AT_ONCE) as loop:
            for sample in (loop.counter + k * SLOT for k in range(AT_ONCE)):
                lanes = [start + (places + sample + 8 * k).load(INTEGER) for k in range(LANES)]
                gathered = row.code.joined([each.load("double") for each in lanes])
                (result + sample).store(lanes[0].load() if alike else gathered)


def _given(row: Row) -> None:
    strip, block = row.strip(), row.number() * BLOCKS + row[State.BLOCK]
    start = row.of_tile("given") + (block * row[State.BLOCK_LENGTH] + row[State.POSITION]) * SLOT
    with row.samples() as loop:
        (strip + loop.counter).store((start + loop.counter).load())


def _previous(row: Row) -> None:
    """A strip one sample back. A slot carries its last value over to the next strip."""
    result, source, carry = row.strip(), row.strip(), row.slot()
    is_first = row[State.POSITION].compared("eq", 0)
    with row.samples(carried=[is_first.choose(row.code.everywhere(0), carry.load())]) as loop:
        (result + loop.counter).store(loop.carried[0])
        loop.carried = [(source + loop.counter).load()]
    carry.store(loop.carried[0])


# Values for each block


def _in_each_frame(row: Row) -> list[Value]:
    ends = accumulate([row[State.FRAME_BYTES]] * BLOCKS, initial=row[State.FRAMES] + row.number())
    return list(ends)[1:]


def _all_blocks(row: Row) -> None:
    result, values = row.slot(), [each.load() for each in _in_each_frame(row)]
    result.store(sum(values[1:], values[0]))


def _other_blocks(row: Row) -> None:
    """For each block, those before it plus those after it. The result may replace its input."""
    results, values = _in_each_frame(row), [each.load() for each in _in_each_frame(row)]
    zero = row.code.everywhere(0)
    before, after = (list(accumulate(x, initial=zero)) for x in (values, values[::-1]))
    for k in range(BLOCKS):
        results[k].store(before[k] + after[BLOCKS - 1 - k])


def _outside(row: Row, name: str) -> Value:
    """One of the slots that a tile takes or gives. A value may have one for each block."""
    return row.of_tile(name) + (row.number() + row.number() * row[State.BLOCK]) * SLOT


def _give(row: Row) -> None:
    _, slot = row.number(), row.slot()  # Its result stands only for its having been done.
    _outside(row, "outputs").store(slot.load())


# Loops and conditions. Their last operand is the start of some instructions.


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
    row[State.SHELF] = row[State.SHELVES]
    with row.code.loop(0, BLOCKS, 1) as loop:
        row[State.BLOCK] = loop.counter
        row[State.FRAME] = row[State.FRAMES] + (loop.counter + 1) * row[State.FRAME_BYTES]
        _run_body(row)


def _each_strip(row: Row) -> None:
    """Even an empty block has one, of padding alone."""
    length, most = row.of_tile("longest", row[State.BLOCK]), row[State.STRIP_LENGTH]
    with row.code.loop(0, length, most) as loop:
        left, whole = (
            length - loop.counter,
            row.of_tile("shortest", row[State.BLOCK]) - loop.counter,
        )
        row[State.SHELF] = row[State.SHELF] + row[State.SHELF_BYTES]
        row[State.POSITION] = loop.counter
        row[State.COUNT] = left.compared("slt", most).choose(left + (AT_ONCE - 1) & -AT_ONCE, most)
        row[State.UNPADDED] = whole.compared("slt", 0).choose(0, whole)
        _run_body(row)


KERNELS: dict[str, Callable[[Row], None]] = {
    **{name: partial(_on_slots, *definition) for name, definition in ARITHMETIC.items()},
    **{f"{name}_strips": partial(_on_strips, *each) for name, each in ARITHMETIC.items()},
    **PRODUCT_KERNELS,
    "take": lambda row: row.slot().store(_outside(row, "inputs").load()),
    **{
        each.__name__.strip("_"): each
        for each in (
            *(_constant, _copy_series, _average_series, _deal, _read, _given, _previous, _give),
            *(_all_blocks, _other_blocks, _each_tile, _if_tile, _each_block, _each_strip),
        )
    },
}


def text() -> str:
    """``run(work, start)``, which carries out instructions until one has no kernel's number."""
    code = Function("run", 2)
    work, start = code.arguments

    def repeated(number: int, kernel: Callable[[Row], None]) -> Value:
        """A run of the same instruction takes a loop of its own, which is quicker to predict."""
        with code.loop(outer.counter, 0, 0) as loop:
            kernel(row := Row(code, work, loop.counter))
            loop.step, following = WORD + row.n_bytes, loop.counter + (WORD + row.n_bytes)
            loop.goes_on = word(following).compared("eq", number)
        return following

    with code.loop(start, 0, 0) as outer:
        cases = [partial(repeated, *each) for each in enumerate(KERNELS.values())]
        outer.step = code.switch(word(outer.counter), cases) - outer.counter
        outer.goes_on = Value(code, "i1", "true")
    return code.text()
