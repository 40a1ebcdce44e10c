"""Where the blocks of `replicates=True` begin. Only the metadata decide, so all cells agree."""

import zlib

import numpy as np

from xret.core.engine import BLOCKS
from xret.labelled.sampling import Sampling
from xret.labelled.state import State

#: A `where` that spans less than this share of the record has the blocks to itself. One that spans
#: more leaves them as they are, so that two seasons of one record can be paired.
_SHORT_SPAN = 0.8


def block_starts(sampling: Sampling, state: State) -> tuple[int, ...]:
    """The first step of each block, counted through one pooled member after another.

    The blocks share equally the steps that would be samples if no value were missing.
    """
    timeline = sampling.timeline
    steps = np.arange(timeline.width)
    if timeline.origins is None:
        position = timeline.position
        shifts = {offset - lag for _, lag in state.copies for offset in sampling.offsets}
        is_sample = np.all([np.isin(position + shift, position) for shift in shifts], axis=0)
        steps = position[is_sample & (position >= timeline.run_in) & _in_span(sampling)]
    if not len(steps):
        return (0,) * BLOCKS
    ranks = -(-np.arange(BLOCKS) * len(steps) * sampling.members // BLOCKS)
    member, rank = np.divmod(ranks, len(steps))
    return tuple((member * timeline.steps_per_estimate + steps[rank]).tolist())


def _in_span(sampling: Sampling) -> np.ndarray:
    """For each row in time order, whether it lies between the first and the last that are kept."""
    where, rows = sampling.where, np.arange(len(sampling.timeline.position))
    if where is not None and sampling.is_seasonal and sampling.dim in where.dims:
        anywhere = where.any([dim for dim in where.dims if dim != sampling.dim])
        kept = rows[anywhere.values[sampling.timeline.order]]
        if len(kept) and np.ptp(kept) < _SHORT_SPAN * len(rows):
            return (rows >= kept[0]) & (rows <= kept[-1])
    return rows >= 0


def describe_blocks(sampling: Sampling, starts: tuple[int, ...]) -> str:
    """A text that two results share only if their replicates lack the same steps."""
    ends = sampling.axis.label(sampling.axis.position[[0, -1]]).values
    first, last = (
        each.astype("M8[s]") if isinstance(each, np.datetime64) else each for each in ends
    )
    return f"{first} to {last}, cut {zlib.crc32(repr(starts).encode()):08x}"
