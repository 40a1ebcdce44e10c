"""The places in memory on which the kernels and the Python around them agree. All are in bytes.

The *work* is one array. It starts with the `State`, and the rest is slots. A slot holds a vector:
one float64 for each lane. A value at the samples has a *strip* of slots, for some samples in a row.
Each block has a *frame* of slots, for the values that are stored for each block.

An instruction is a row of int32: the number of a kernel, and then its operands. Most of those are
places in the work.
"""

from collections.abc import Iterator
from enum import IntEnum, auto
from typing import Any

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.llvm_text import INTEGER, LANES, Function, Value

SLOT, WORD = 8 * LANES, 4

#: The most samples in a strip. The kernels take them four at a time, so the last may be padding.
STRIP, AT_ONCE = 28, 4


class State(IntEnum):
    """The int64 at the start of the work."""

    # These are set for a batch: some addresses, and then sizes.
    CODE = 0
    TILES = auto()
    TILES_END = auto()
    ROWS = auto()  # `Batch.rows`
    SOURCES = auto()  # a `SOURCE` for each series
    KEPT = auto()  # the strips that one pass keeps for another
    KEPT_BY_STRIP = auto()  # the bytes in them for one strip of samples
    FRAME = auto()  # the bytes in one
    BLOCK_LENGTH = auto()
    STRIP_LENGTH = auto()
    # The kernels set these as they go.
    TILE = auto()
    BLOCK = auto()
    POSITION = auto()  # of the strip within its block
    COUNT = auto()  # of the samples in the strip, padding included
    UNPADDED = auto()  # the first of them, which all the lanes have
    KEPT_HERE = auto()


#: For each of a strip's samples and lanes: its place in a series' copy, and −1, or 0 for padding.
PLACES = 128
IS_SAMPLE = PLACES + STRIP * SLOT
#: A strip that is always 0.
ZEROS = IS_SAMPLE + STRIP * SLOT
FIRST_FREE = ZEROS + STRIP * SLOT

#: Where a series is, and where its copy goes. The copy has a vector for each row, and so many
#: more as a margin after each member's length.
_SOURCE_FIELDS = ("address", "itemsize", "row", "cell", "copy", "rows", "length", "margin")
SOURCE = np.dtype([(name, "i8") for name in _SOURCE_FIELDS])

#: Eight estimates that run together.
TILE = np.dtype(
    [
        # How it differs from the one before.
        *((name, "i8") for name in ("has_new_cells", "has_new_samples")),
        ("is_alike", "i8"),  # Its lanes have the same samples.
        # The addresses of what it takes and gives, and of what NumPy made at its samples.
        *((name, "i8") for name in ("inputs", "outputs", "given")),
        ("cells", "i8", LANES),
        # The fewest and the most samples that any lane has in each block.
        *((name, "i8", BLOCKS) for name in ("shortest", "longest")),
        ("edges", "i8", (BLOCKS + 1, LANES)),  # where each block starts in `Batch.rows`
    ]
)


class Row:
    """One row of an instruction. Its operands are taken in turn."""

    def __init__(self, code: Function, work: Value, start: Value) -> None:
        self.code, self.work, self._start, self.n_bytes = code, work, start, 0

    def operand(self, n_bytes: int) -> Value:
        self.n_bytes += n_bytes
        return self._start + (self.n_bytes - n_bytes)

    def number(self) -> Value:
        return word(self.operand(WORD))

    def place(self) -> Value:
        return self.work + self.number()

    def table(self) -> Value:
        """A place among the instructions."""
        return self[State.CODE] + self.number()

    def __getitem__(self, name: State) -> Value:
        return (self.work + 8 * name).load(INTEGER)

    def __setitem__(self, name: State, value: Value | int) -> None:
        (self.work + 8 * name).store(value)

    def of_tile(self, name: str, index: Value | int = 0) -> Value:
        return field(self[State.TILE], TILE, name, index)

    def samples(self, at_once: int = 1, carried: Any = ()) -> Any:
        """A loop over the strip, whose counter is in bytes."""
        return self.code.loop(0, self[State.COUNT] * SLOT, at_once * SLOT, carried)

    def either_way(self) -> Iterator[bool]:
        """The code for lanes that have the same samples, and then for lanes that differ."""
        is_alike = self.of_tile("is_alike")
        for alike in (True, False):
            with self.code.when(is_alike.compared("ne" if alike else "eq", 0)):
                yield alike


def word(address: Value) -> Value:
    return address.load("i32").converted("sext", INTEGER)


def field(record: Value, dtype: Any, name: str, index: Value | int = 0) -> Value:
    return (record + dtype.fields[name][1] + index * 8).load(INTEGER)
