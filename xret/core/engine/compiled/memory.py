"""The places in memory on which the kernels and the Python around them agree. All are in bytes.

The *work* starts with the `State`, and the rest is slots. A slot holds a vector: one float64 for
each lane. A value at the samples has a *strip* of slots, for some samples in a row. Those are
overwritten as a loop goes on. So what must last has a negative place, which counts back from the
end of the present block's own *frame*, or of the *shelf* of the present samples.

An instruction is a row of int32: the number of a kernel, and then its operands.
"""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.vectors import FLOAT64, INT32, INTEGER, LANES, Function, Value

SLOT, WORD = 8 * LANES, 4

#: The most samples in a strip. The kernels take them four at a time, so the last may be padding.
STRIP, AT_ONCE = 28, 4

#: An odd length keeps the same sample of many strips out of one set of the cache.
STRIP_BYTES = (STRIP | 1) * SLOT

#: After the state comes a strip that is always 0.
ZEROS = 4 * SLOT
FIRST_FREE = ZEROS + STRIP_BYTES

#: On every shelf, for each sample and lane: its place in a series' copy, and −1, or 0 for padding.
PLACES, IS_SAMPLE = -STRIP_BYTES, -2 * STRIP_BYTES


class State(IntEnum):
    """The int64 at the start of the work."""

    # These are set for a batch: some addresses, and then sizes.
    CODE = 0
    TILES = auto()
    TILES_END = auto()
    ROWS = auto()  # `Batch.rows`, as rows of a copy
    SOURCES = auto()  # for each series: its address, and the bytes of a value, a row and a cell
    COPIES = auto()  # of the series, with a vector for each row
    FRAMES = auto()
    SHELVES = auto()
    COPY_BYTES = auto()
    FRAME_BYTES = auto()
    SHELF_BYTES = auto()
    MEMBERS = auto()
    LENGTH = auto()  # the rows of each member
    MARGIN = auto()  # the bytes of NaN before each member in a copy
    BLOCK_LENGTH = auto()
    STRIP_LENGTH = auto()
    # The kernels set these as they go.
    TILE = auto()
    BLOCK = auto()
    FRAME = auto()
    SHELF = auto()
    POSITION = auto()  # of the strip within its block
    COUNT = auto()  # of the samples in the strip, with their padding
    UNPADDED = auto()  # the first of those samples, which all the lanes have


#: Eight estimates that run together.
TILE = np.dtype(
    [
        # Whether it is the first, and how it differs from the one before.
        *((name, "i8") for name in ("is_first", "has_new_cells", "has_new_samples")),
        ("is_alike", "i8"),  # Its lanes have the same samples.
        # The addresses of what it takes and gives, and of what NumPy made at its samples.
        *((name, "i8") for name in ("inputs", "outputs", "given")),
        ("cells", "i8", LANES),
        # The fewest and the most samples that any lane has in each block.
        *((name, "i8", BLOCKS) for name in ("shortest", "longest")),
        ("edges", "i8", (BLOCKS + 1, LANES)),  # where each block starts in `Batch.rows`
    ]
)


def offset_in_tile(name: str) -> int:
    return TILE.fields[name][1]  # type: ignore[index]


class Row:
    """An instruction as its kernel sees it. The operands are taken in turn."""

    def __init__(self, code: Function, work: Value, start: Value) -> None:
        self.code, self.work, self.start, self.n_bytes = code, work, start, 0

    def number(self) -> Value:
        self.n_bytes += WORD
        return word(self.start + self.n_bytes)

    def address(self, place: Value, store: State) -> Value:
        return place.compared("<", 0).choose(self[store], self.work) + place

    def slot(self) -> Value:
        return self.address(self.number(), State.FRAME)

    def strip(self) -> Value:
        return self.address(self.number(), State.SHELF)

    def table(self) -> Value:
        """A place among the instructions."""
        return self[State.CODE] + self.number()

    def constant(self) -> Value:
        return self.code.joined([self.table().load(FLOAT64)] * LANES)

    def __getitem__(self, name: State) -> Value:
        return (self.work + 8 * name).load(INTEGER)

    def __setitem__(self, name: State, value: Value | int) -> None:
        (self.work + 8 * name).store(value)

    def of_tile(self, name: str, index: Value | int = 0) -> Value:
        return (self[State.TILE] + offset_in_tile(name) + index * 8).load(INTEGER)

    def samples(self, at_once: int = 1, carried: Any = ()) -> Any:
        """A loop over the strip, whose counter is in bytes."""
        return self.code.loop(0, self[State.COUNT] * SLOT, at_once * SLOT, carried)


def word(address: Value) -> Value:
    return address.load(INT32).converted("sext", INTEGER)
