"""The places in memory on which the kernels and the Python around them agree. All are in bytes.

The *work* is one array. It starts with the `State`, and the rest is slots. A slot holds a vector:
one float64 for each lane. A value at the samples has a *strip* of slots, for some samples in a row.
Each block has a *frame* of slots, for the values that are stored for each block.

An instruction is a run of int32: the number of a kernel, the bytes that follow, and then rows of
operands. The kernel does the same to each row. Most operands are places in the work.
"""

from enum import IntEnum, auto

import numpy as np

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.llvm_text import LANES

SLOT, WORD = 8 * LANES, 4

#: The most samples in a strip. The kernels take them four at a time, and so may run past the end.
STRIP, AT_ONCE = 28, 4


class State(IntEnum):
    """The int64 at the start of the work."""

    # These are set for a batch: some addresses, and then sizes.
    CODE = 0
    TILES = auto()
    TILES_END = auto()
    ROWS = auto()  # `Batch.rows`
    SOURCES = auto()  # a `SOURCE` for each series
    FUSED = auto()  # the addresses of any fused loops
    KEPT = auto()  # the strips that one pass keeps for another
    KEPT_BY_STRIP = auto()  # the bytes in them for one strip of samples
    FRAME = auto()  # the bytes in one
    BLOCK_LENGTH = auto()
    STRIP_LENGTH = auto()
    # The kernels set these as they go.
    TILE = auto()
    BLOCK = auto()
    POSITION = auto()  # of the strip within its block
    COUNT = auto()  # of the samples in the strip
    KEPT_HERE = auto()


#: For each of a strip's samples and lanes: its place in a series' copy, and −1, or 0 for padding.
PLACES = 2 * SLOT
IS_SAMPLE = PLACES + STRIP * SLOT
FIRST_FREE = IS_SAMPLE + STRIP * SLOT

#: Where a series is, and where its copy goes. The copy has a vector for each row.
SOURCE = np.dtype([(name, "i8") for name in ("address", "itemsize", "row", "cell", "copy", "rows")])

#: Eight estimates that run together.
TILE = np.dtype(
    [
        # Whether it is the first, and how it differs from the one before.
        *((name, "i8") for name in ("is_first", "has_new_cells", "has_new_samples")),
        ("is_alike", "i8"),  # Its lanes have the same samples.
        # The addresses of what it takes and gives, and of what NumPy made at its samples.
        *((name, "i8") for name in ("inputs", "outputs", "given")),
        ("cells", "i8", LANES),
        ("longest", "i8", BLOCKS),  # the most samples that any lane has in each block
        ("edges", "i8", (BLOCKS + 1, LANES)),  # where each block starts in `Batch.rows`
    ]
)
