"""The samples of one cell, as the science sees them: values to read, and means to take."""

from collections.abc import Callable
from typing import Any

import numpy as np

from xret.core.engine.batch import Reads
from xret.core.engine.jackknife import Jackknife, fixed, with_replicates
from xret.core.engine.operations import sum_over_blocks, sum_over_other_blocks
from xret.core.engine.quantity import Kind, Quantity, as_quantity

#: The series that the engine adds after the user's: the number of each step.
CLOCK = -1


class Samples:
    """A sample is one step of the record. Its values have no axis of samples: means remove it.

    `weight` takes the steps from the start of the window to a sample's weight in every mean.
    """

    def __init__(self, weight: Callable[[Any], Any] | None = None) -> None:
        #: The number of the step at which each sample starts.
        self.clock = self.read(CLOCK, 0)
        self._weight = None if weight is None else weight(self.clock - Quantity("origin", [], ()))
        self._follows = self.clock - _at_sample_before(self.clock) == 1
        one = np.ones(1)
        sizes = _block_sums(one, one)[0, 0]
        #: The total weight of each block, and of the whole record.
        self._block_weights = sizes if weight is None else self.block_sums(one, one)[0, 0]
        self.total_weight = sum_over_blocks(self._block_weights)
        others = sum_over_other_blocks(self._block_weights)
        self._shares = 1 / self.total_weight, 1 / others
        self.jackknife = Jackknife(np.where(sizes > 0, others / self.total_weight, 0))
        #: The number of samples. With weights, the number of equal ones that are worth as much.
        self.count = self.total_weight
        if weight is not None:
            self.count = fixed(self.total_weight / self.mean(self._weight))

    def read(self, series: Any, shift: Any) -> Any:
        """Some series, `shift` steps after each sample's start. The arguments broadcast.

        Only the values that the plan requires of a sample are sure to be finite.
        """
        return self.read_mean(series, np.asarray(shift)[..., None])

    def read_mean(self, series: Any, shifts: Any, least: int = 1) -> Any:
        """The mean over a last axis of `shifts`, or NaN with fewer values than the `least`."""
        series, shifts = np.broadcast_arrays(np.asarray(series)[..., None], shifts)
        reads = Reads(series[..., 0], shifts, least)
        return Quantity("read", [], reads.series.shape, reads, Kind.SAMPLE)

    def read_first(self, series: Any, shift: Any) -> Any:
        """As `read`, for the first sample alone."""
        reads = self.read(series, shift).detail
        return Quantity("read_first", [], reads.series.shape, reads)

    def previous(self, values: Any) -> Any:
        """The values one step before, where that step is a sample of the same block, or else 0."""
        return _at_sample_before(values) * self._follows

    def block_sums(self, rows: Any, columns: Any) -> Any:
        """For each block, the weighted sum of `rows` (..., i) times `columns` (..., j).

        The shape is (..., i, j). This is the one place where the weights are applied.
        """
        return _block_sums(rows if self._weight is None else rows * self._weight, columns)

    def mean_product(self, rows: Any, columns: Any) -> Any:
        """(..., i, j): the mean of each of `rows` (..., i) times each of `columns` (..., j)."""
        sums = self.block_sums(rows, columns)
        return with_replicates(
            sum_over_blocks(sums) * self._shares[0], sum_over_other_blocks(sums) * self._shares[1]
        )

    def mean(self, values: Any) -> Any:
        values = as_quantity(values)
        return self.mean_product(values.reshape(values.size), np.ones(1)).reshape(*values.shape)

    def sampling_covariance(self, rows: Any, columns: Any) -> Any:
        """As `mean_product`, but with squared weights and over N.

        For values of mean zero that are independent from sample to sample, that is the covariance
        of their means.
        """
        weighted = rows if self._weight is None else rows * self._weight
        return self.mean_product(weighted, columns) * self._shares[0]


def _block_sums(rows: Any, columns: Any) -> Quantity:
    rows, columns = as_quantity(rows), as_quantity(columns)
    shared = np.broadcast_shapes(rows.shape[:-1], columns.shape[:-1])
    shape = (*shared, rows.shape[-1], columns.shape[-1])
    return Quantity("block_sums", [rows, columns], shape, kind=Kind.BLOCK)


def _at_sample_before(values: Any) -> Any:
    """0 at the first sample of each block."""
    values = as_quantity(values)
    return Quantity("previous", [values], values.shape, kind=Kind.SAMPLE)
