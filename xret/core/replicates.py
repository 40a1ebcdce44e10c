"""The jackknife's replicates as outputs, from blocks that hold the same times in every cell.

The error of a mean over cells comes from averaging their replicates, which is sound only if each
replicate lacks the same times everywhere. But the engine cuts each cell's own samples into equal
blocks. So a cell with gaps is run again for its replicates alone, in the blocks of the calendar.
"""

from dataclasses import dataclass, replace

import numpy as np

from xret.core.engine import BLOCKS, Jackknife, as_blocks, replicates, with_replicates
from xret.core.engine.batch import Batch
from xret.core.engine.timeline import Timeline
from xret.core.terms import Array

REPLICATE = "replicate"


def block_shifts(estimate: Array, jackknife: Jackknife) -> Array:
    """(..., block): the change without each block, times the share of the samples that are left.

    With that factor, blocks of any size can be added up: their sum is the estimate's bias, the sum
    of their squares is nearly its variance, and an empty block gives 0.
    """
    shifts, zero = replicates(estimate) - estimate, np.zeros(estimate.shape)
    # The jackknife weighs the shifts in that way for its bias. Given one block's, it returns that.
    alone = (with_replicates(zero, shifts * as_blocks(is_it)) for is_it in np.eye(BLOCKS))
    return np.stack([-jackknife.debiased(each) for each in alone], axis=-1)


@dataclass(frozen=True)
class CalendarBatch(Batch):
    """A batch whose blocks are given. They may differ in size, and some may be empty."""

    edges: Array

    @staticmethod
    def of(batch: Batch, timeline: Timeline, starts: tuple[int, ...]) -> "CalendarBatch":
        """Those estimates whose own blocks are not the ones that begin at `starts`.

        These count the steps of one estimate, through one pooled member after another.
        """
        member, step = np.divmod(starts[1:], timeline.steps_per_estimate)
        first_rows = member * timeline.length + step + batch.origin[:, None]
        # Each list of rows rises. Lifting each above those before it lets one search serve all.
        lifts = np.cumsum(np.diff(batch.rows, prepend=0) <= 0) * (batch.rows.max() + 1)
        found = np.searchsorted(batch.rows + lifts, first_rows + lifts[batch.first, None])
        inner = np.clip(found - batch.first[:, None], 0, batch.count[:, None])
        edges = np.c_[np.zeros_like(batch.count), inner, batch.count]
        differs = (edges != batch.block_edges).any(axis=1)
        return CalendarBatch(**vars(batch), edges=edges).take(differs)

    def take(self, chosen: Array | slice) -> "CalendarBatch":
        taken = super().take(chosen)
        assert isinstance(taken, CalendarBatch)
        return replace(taken, edges=self.edges[chosen])

    @property
    def block_edges(self) -> Array:
        return self.edges

    @property
    def block_length(self) -> int:
        return int(np.diff(self.edges).max())

    def block_rows(self, blocks: range, positions: range) -> tuple[Array, Array]:
        block = np.asarray(blocks)[:, None]
        rank = self.edges[:, block] + np.arange(positions.start, positions.stop)
        is_sample = rank < self.edges[:, block + 1]
        return self.rows[self.first[:, None, None] + rank * is_sample], is_sample
