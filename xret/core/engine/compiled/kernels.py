"""What each instruction does. `memory` describes the places that are named here.

Each function below writes the machine code for one kind of instruction. It is run only when the
kernels are compiled, with stand-ins for the values, and `KERNELS` lists them all by name.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled import memory, products, vectors
from xret.core.engine.compiled.memory import AT_ONCE, SLOT, STRIP, WORD, Row, word
from xret.core.engine.compiled.vectors import FLOAT64, INTEGER, LANES, Loop, Value

# Arithmetic, on slots and on strips


def _is_finite(a: Value) -> Value:
    return (a - a).compared("==", 0.0)


def _extreme(sign: str, a: Value, b: Value, skips_nan: bool = False) -> Value:
    # A comparison with NaN is false and picks b. That leaves a NaN in a, or with `skips_nan` in b.
    doubtful = b if skips_nan else a
    return doubtful.compared("!=", doubtful).choose(a, a.compared(sign, b).choose(a, b))


#: Each of `quantity.ARITHMETIC` and a few more, with the number of its inputs.
ARITHMETIC: dict[str, tuple[int, Callable[..., Value]]] = {
    "copy": (1, lambda a: a),
    "negative": (1, lambda a: a * -1.0),
    "absolute": (1, lambda a: a.through("fabs")),
    "sqrt": (1, lambda a: a.through("sqrt")),
    "log": (1, lambda a: a.through("log")),
    "isnan": (1, lambda a: a.compared("!=", a).choose(1.0, 0.0)),
    "isfinite": (1, lambda a: _is_finite(a).choose(1.0, 0.0)),
    "add": (2, lambda a, b: a + b),
    "subtract": (2, lambda a, b: a - b),
    "multiply": (2, lambda a, b: a * b),
    "divide": (2, lambda a, b: a / b),
    "minimum": (2, partial(_extreme, "<")),
    "maximum": (2, partial(_extreme, ">")),
    "fmax": (2, partial(_extreme, ">", skips_nan=True)),
    "less": (2, lambda a, b: a.compared("<", b).choose(1.0, 0.0)),
    "less_equal": (2, lambda a, b: a.compared("<=", b).choose(1.0, 0.0)),
    "greater": (2, lambda a, b: a.compared(">", b).choose(1.0, 0.0)),
    "greater_equal": (2, lambda a, b: a.compared(">=", b).choose(1.0, 0.0)),
    "equal": (2, lambda a, b: a.compared("==", b).choose(1.0, 0.0)),
    "not_equal": (2, lambda a, b: a.compared("!=", b).choose(1.0, 0.0)),
    "finite_or": (2, lambda a, b: _is_finite(a).choose(a, b)),
    "scaled_difference": (3, lambda a, b, c: (a - b) * c),
    "where": (3, lambda a, b, c: a.compared("!=", 0.0).choose(b, c)),
}


def _on_slots(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    row.slot().store(function(*(row.slot().load() for _ in range(n_inputs))))


def _on_strips(n_inputs: int, function: Callable[..., Value], row: Row) -> None:
    """After the inputs come their bytes from one sample to the next, which for a slot are 0."""
    result, *places = (row.strip() for _ in range(1 + n_inputs))
    steps = [row.number() for _ in places]
    with row.samples(AT_ONCE, places) as loop:
        for k in range(AT_ONCE):
            (result + loop.counter + k * SLOT).store(function(*(x.load() for x in loop.carried)))
            loop.carried = [x + step for x, step in zip(loop.carried, steps, strict=True)]


# From the series to the strips. A copy's own slot holds nothing, and only orders the calls.


def _first_row(row: Row) -> Value:
    """That of a series' copy, by its number."""
    return row["copies"] + row.number() * row["copy_bytes"] + row["margin_bytes"]


def _copy_series(row: Row) -> None:
    """Copy the columns of the tile's cells, so that each row is one vector."""
    code, _, copy, length = row.code, row.slot(), _first_row(row), row["length"]
    source = row["sources"] + row.number() * 32  # one row of `layout.sources_of`
    address, itemsize, step, to_next_cell = ((source + 8 * k).load(INTEGER) for k in range(4))
    starts = [address + row.of_tile("cells", k) * to_next_cell for k in range(LANES)]
    for size, number in ((4, vectors.FLOAT32), (8, FLOAT64)):
        is_due = (itemsize * row.of_tile("has_new_cells")).compared("==", size)
        with code.when(is_due), code.loop(0, row["members"]) as member:
            first = copy + member.counter * (length * SLOT + row["margin_bytes"])
            with code.loop(0, length) as loop:
                down = (member.counter * length + loop.counter) * step
                values = code.joined([(each + down).load(number) for each in starts])
                (first + loop.counter * SLOT).store(values.converted("fpext", vectors.VECTOR))


def _average_series(row: Row) -> None:
    """Make one copy from another, as `Reads` says. The last operands are the shifts."""
    code, _, _, result, source = row.code, row.slot(), row.slot(), _first_row(row), _first_row(row)
    least, share, count = row.constant(), row.constant(), row.number()
    shifts, row.n_bytes = row.start + (row.n_bytes + WORD), count * WORD + row.n_bytes
    is_due, end = (
        row.of_tile("has_new_cells").compared("!=", 0),
        row["copy_bytes"] - row["margin_bytes"],
    )

    def value(loop: Loop) -> Value:
        return (source + here.counter + word(shifts + loop.counter * WORD) * SLOT).load()

    with code.when(is_due), code.loop(0, end, SLOT) as here:
        # Mostly nothing is missing, and then the plain sum will do.
        with code.loop(0, count, carried=[0.0]) as loop:
            loop.carried[0] += value(loop)
        (result + here.counter).store(loop.carried[0] * share)
        with code.when(_is_finite(loop.carried[0]).fails_anywhere()):
            with code.loop(0, count, carried=[0.0, 0.0]) as loop:
                loop.carried[0] += _is_finite(value(loop)).choose(value(loop), 0.0)
                loop.carried[1] += _is_finite(value(loop)).choose(1.0, 0.0)
            total, there = loop.carried
            mean = total * code.emit("fdiv", 1.0, there)  # as above to the last bit, in a full lane
            (result + here.counter).store(there.compared("<", least).choose(np.nan, mean))


def _deal(row: Row) -> None:
    """Fill in `PLACES` and `IS_SAMPLE`. Padding repeats the first sample, as in `Batch`."""
    rows, shelf, block = row["rows"], row["shelf"], row["block"] * LANES
    with row.code.loop(0, LANES) as lanes:
        lane = lanes.counter
        first, start, end = (row.of_tile("edges", lane + k) for k in (0, block, block + LANES))
        with row.samples(carried=[start + row["position"]]) as loop:
            (rank,), here = loop.carried, shelf + loop.counter + lane * 8
            is_sample = rank.compared("<", end)
            found = (rows + is_sample.choose(rank, first) * 8).load(INTEGER)
            (here + memory.PLACES).store(found * SLOT + lane * 8)
            (here + memory.IS_SAMPLE).store(is_sample.choose(-1, 0))
            loop.carried = [rank + 1]


def _read(row: Row) -> None:
    """A series' copy, so many rows on from each sample. Lanes that are alike are read as one."""
    code, result, _, start = (
        row.code,
        row.strip(),
        row.slot(),
        _first_row(row) + row.number() * SLOT,
    )
    places, is_alike = row["shelf"] + memory.PLACES, row.of_tile("is_alike")
    for alike in (True, False):
        with code.when(is_alike.compared("==", alike)), row.samples(AT_ONCE) as loop:
            for sample in (loop.counter + k * SLOT for k in range(AT_ONCE)):
                lanes = [start + (places + sample + 8 * k).load(INTEGER) for k in range(LANES)]
                gathered = code.joined([each.load(FLOAT64) for each in lanes])
                (result + sample).store(lanes[0].load() if alike else gathered)


def _given(row: Row) -> None:
    strip, block, _ = row.strip(), row.number() * BLOCKS + row["block"], row.number()
    start = row.of_tile("given") + (block * row["padded_block_length"] + row["position"]) * SLOT
    with row.samples() as loop:
        (strip + loop.counter).store((start + loop.counter).load())


def _previous(row: Row) -> None:
    """A strip one sample back. A slot carries its last value over to the next strip."""
    result, carry, source = row.strip(), row.slot(), row.strip()
    first = row["position"].compared("==", 0).choose(0.0, carry.load())
    with row.samples(carried=[first]) as loop:
        (result + loop.counter).store(loop.carried[0])
        loop.carried = [(source + loop.counter).load()]
    carry.store(loop.carried[0])


# Values for each block


def _in_each_frame(row: Row) -> list[Value]:
    first = row["frames"] + row["frame_bytes"] + row.number()
    return list(accumulate([row["frame_bytes"]] * (BLOCKS - 1), initial=first))


def _all_blocks(row: Row) -> None:
    result, values = row.slot(), [each.load() for each in _in_each_frame(row)]
    result.store(sum(values[1:], values[0]))


def _other_blocks(row: Row) -> None:
    """For each block, those before it plus those after it. The result may replace its input."""
    results, values = _in_each_frame(row), [each.load() for each in _in_each_frame(row)]
    before, after = list(accumulate(values[:-1])), list(accumulate(values[:0:-1]))[::-1]
    between = [early + late for early, late in zip(before, after[1:], strict=False)]
    for result, total in zip(results, [after[0], *between, before[-1]], strict=True):
        result.store(total)


def _outside(row: Row, name: str) -> Value:
    """One of the slots that a tile takes or gives. A value may have one for each block."""
    return row.of_tile(name) + (row.number() + row.number() * row["block"]) * SLOT


def _give(row: Row) -> None:
    _, slot = row.number(), row.slot()  # Its result stands only for its having been done.
    _outside(row, "outputs").store(slot.load())


# Loops and conditions. Their last operand is the start of some instructions.


def _run_body(row: Row) -> None:
    row.code.emit("call", row.code.llvm, [row.work.llvm, row.table().llvm])


def _each_tile(row: Row) -> None:
    with row.code.loop(row["tiles"], row["last_tile"] + 1, memory.TILE.itemsize) as loop:
        row["tile"] = loop.counter
        _run_body(row)


def _if_new_samples(row: Row) -> None:
    with row.code.when(row.of_tile("has_new_samples").compared("!=", 0)):
        _run_body(row)


def _each_block(row: Row) -> None:
    row["shelf"] = row["shelves"]
    with row.code.loop(0, BLOCKS) as loop:
        row["block"] = loop.counter
        row["frame"] = row["frames"] + (loop.counter + 1) * row["frame_bytes"]
        _run_body(row)


def _each_strip(row: Row) -> None:
    """Even an empty block has one, of padding alone."""
    shortest, longest = (row.of_tile(name, row["block"]) for name in ("shortest", "longest"))
    with row.code.loop(0, longest, STRIP) as loop:
        unpadded, left = shortest - loop.counter, longest - loop.counter
        row["shelf"] += row["shelf_bytes"]
        row["position"] = loop.counter
        row["count"] = left.compared("<", STRIP).choose((left + (AT_ONCE - 1)) & -AT_ONCE, STRIP)
        row["unpadded"] = unpadded.compared("<", 0).choose(0, unpadded)
        _run_body(row)


_BY_OWN_NAME = [_copy_series, _average_series, _deal, _read, _given, _previous, _all_blocks]
_BY_OWN_NAME += [_other_blocks, _give, _each_tile, _if_new_samples, _each_block, _each_strip]

KERNELS: dict[str, Callable[[Row], None]] = {
    **{name: partial(_on_slots, *each) for name, each in ARITHMETIC.items()},
    **{f"{name}_strips": partial(_on_strips, *each) for name, each in ARITHMETIC.items()},
    **{each.__name__.strip("_"): each for each in _BY_OWN_NAME},
    **products.KERNELS,
    "constant": lambda row: row.slot().store(row.constant()),
    "take": lambda row: row.slot().store(_outside(row, "inputs").load()),
}


def text() -> str:
    """``run(work, start)``, which carries out instructions until one has no kernel's number."""
    code = vectors.Function("run", 2)
    (work, start), builder = code.arguments, code.builder
    entry, choice, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(choice)
    builder.position_at_end(choice)
    (instruction := code.emit("phi", INTEGER)).llvm.add_incoming(start.llvm, entry)
    switch = code.emit("switch", word(instruction), end).llvm
    for number, kernel in enumerate(KERNELS.values()):
        switch.add_case(number, case := builder.append_basic_block())
        builder.position_at_end(case)
        # A run of the same kernel takes a loop of its own, which is quicker than choosing anew.
        with code.loop(0, 0, carried=[instruction]) as loop:
            kernel(row := Row(code, work, *loop.carried))
            loop.carried[0] += row.n_bytes + WORD
            loop.goes_on = word(loop.carried[0]).compared("==", number)
        instruction.llvm.add_incoming(loop.carried[0].llvm, builder.branch(choice).parent)
    builder.position_at_end(end)
    builder.ret_void()
    return str(code.module)
