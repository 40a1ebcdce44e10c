"""The places in memory on which the kernels and the Python around them agree. All are in bytes.

The *work* starts with the `STATE`, and the rest is slots. A slot holds a vector: one float64 for
each lane. A value at the samples has a *strip* of slots, for some samples in a row. A loop
overwrites these as it goes on. So what must last for each block or sample has a negative place,
which counts back from the end of that block's own *frame*, or of those samples' *shelf*.

An instruction is a row of int32: the number of a kernel, and then its operands.
"""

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

#: Two strips on every shelf: each sample's offset in a series' copy, and a mask, 0 for padding.
PLACES, IS_SAMPLE = -STRIP_BYTES, -2 * STRIP_BYTES

#: The int64 at the start of the work.
STATE = (
    # The addresses for a batch. The `rows` are `Batch.rows`, as rows of a series' copy.
    *("code", "tiles", "last_tile", "rows", "sources", "copies", "frames", "shelves"),
    # Its sizes. A copy has a vector for each row, and a margin of NaN before each member's length.
    *("copy_bytes", "frame_bytes", "shelf_bytes", "margin_bytes"),
    *("members", "length", "padded_block_length"),
    # The kernels set these as they go. A strip starts at a `position` in its block. It has a
    # `count` of samples, of which the first are `unpadded`: all the lanes have them.
    *("tile", "block", "frame", "shelf", "position", "count", "unpadded"),
)

#: Eight estimates that run together.
TILE = np.dtype(
    [
        # How it differs from the one before, and whether its lanes have the same samples.
        *((name, "i8") for name in ("has_new_cells", "has_new_samples", "is_alike")),
        # The addresses of what it takes and gives, and of what NumPy made at its samples.
        *((name, "i8") for name in ("inputs", "outputs", "given")),
        ("cells", "i8", LANES),
        # The fewest and the most samples that any lane has in each block.
        *((name, "i8", BLOCKS) for name in ("shortest", "longest")),
        ("edges", "i8", (BLOCKS + 1, LANES)),  # where each block starts in `Batch.rows`
    ]
)
_IN_TILE: Any = TILE.fields


class Row:
    """An instruction as its kernel sees it. The operands are taken in turn."""

    def __init__(self, code: Function, work: Value, start: Value) -> None:
        self.code, self.work, self.start = code, work, start
        self.n_bytes: Any = 0

    def number(self) -> Value:
        self.n_bytes += WORD
        return word(self.start + self.n_bytes)

    def address(self, place: Value, store: str) -> Value:
        return place.compared("<", 0).choose(self[store], self.work) + place

    def slot(self) -> Value:
        return self.address(self.number(), "frame")

    def strip(self) -> Value:
        return self.address(self.number(), "shelf")

    def table(self) -> Value:
        """A place among the instructions."""
        return self["code"] + self.number()

    def constant(self) -> Value:
        self.n_bytes += 2 * WORD
        return self.code.joined([(self.start + (self.n_bytes - WORD)).load(FLOAT64)] * LANES)

    def __getitem__(self, name: str) -> Value:
        return (self.work + 8 * STATE.index(name)).load(INTEGER)

    def __setitem__(self, name: str, value: Value | int) -> None:
        (self.work + 8 * STATE.index(name)).store(value)

    def of_tile(self, name: str, index: Value | int = 0) -> Value:
        return (self["tile"] + _IN_TILE[name][1] + index * 8).load(INTEGER)

    def samples(self, at_once: int = 1, carried: Any = ()) -> Any:
        """A loop over the strip, whose counter is in bytes."""
        return self.code.loop(0, self["count"] * SLOT, at_once * SLOT, carried)


def word(address: Value) -> Value:
    return address.load(INT32).converted("sext", INTEGER)


def as_words(*constants: float) -> list[int]:
    return np.array(constants, float).view(np.int32).tolist()
