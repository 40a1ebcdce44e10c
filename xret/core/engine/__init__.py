"""Sums over samples, for many cells at once, in NumPy or compiled. It knows no science.

The science is written as NumPy for a single cell, on the arrays that `Samples` hands out. Those
only record what is done to them. A `Program` then repeats it on every cell.
"""

from xret.core.engine.batch import BLOCKS
from xret.core.engine.jackknife import Jackknife, fixed, in_replicates, replicates, with_replicates
from xret.core.engine.operations import as_blocks, call, elementwise, sum_over_blocks
from xret.core.engine.samples import Samples
from xret.core.engine.solving import inverse, pivots, solve, whitener

__all__ = [
    "BLOCKS",
    "Jackknife",
    "Samples",
    "as_blocks",
    "call",
    "elementwise",
    "fixed",
    "in_replicates",
    "inverse",
    "pivots",
    "replicates",
    "solve",
    "sum_over_blocks",
    "whitener",
    "with_replicates",
]
