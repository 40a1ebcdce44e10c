"""The block jackknife: any estimate, made again with each block of samples left out in turn.

These repeats are the estimate's *replicates*. They come from the same formulas, with every mean
replaced by the mean over the other blocks. Values at the samples, such as residuals, keep the
coefficients of the whole record, since new ones would need a pass over the samples for each block.
"""

from typing import Any

import numpy as np

from xret.core.engine.operations import sum_over_blocks
from xret.core.engine.quantity import Kind, Quantity, ancestors, as_quantity, rearranged


def replicates(estimate: Any) -> Any:
    """The estimate with each block left out: a value for each block."""
    estimate = as_quantity(estimate)

    def is_open(quantity: Quantity) -> bool:
        return quantity.replicate is None and quantity.kind is Kind.ESTIMATE

    for quantity in filter(is_open, ancestors([estimate], is_open)):
        inputs = [each if each.replicate is None else each.replicate for each in quantity.inputs]
        quantity.replicate = quantity
        if any(each.kind is Kind.BLOCK for each in inputs):
            quantity.replicate = Quantity(
                quantity.operation, inputs, quantity.shape, quantity.detail
            )
    return estimate.replicate


def with_replicates(estimate: Any, its_replicates: Any) -> Any:
    """An estimate whose replicates are given."""
    paired = rearranged(lambda values: values, estimate)
    paired.replicate = as_quantity(its_replicates)
    return paired


def fixed(estimate: Any) -> Any:
    """The value from the whole record, in the replicates too."""
    return with_replicates(estimate, estimate)


def in_replicates(correction: Any) -> Any:
    """Zero, but for the replicates: what they need in order to allow for a fixed coefficient."""
    return with_replicates(np.zeros(correction.shape), replicates(correction))


class Jackknife:
    """Standard errors and bias.

    `kept` is the share of the samples that each replicate keeps, or 0 if its block is empty.
    """

    def __init__(self, kept: Any) -> None:
        self._weights = kept

    def _shifts(self, estimate: Any) -> Any:
        return replicates(estimate) - estimate

    def error(self, estimate: Any) -> Any:
        """With B equal blocks, √((B − 1)·variance of the replicates)."""
        shifts = self._shifts(estimate)
        centre = sum_over_blocks(self._weights * shifts) / sum_over_blocks(self._weights)
        return np.sqrt(sum_over_blocks(self._weights * (shifts - centre) ** 2))

    def debiased(self, estimate: Any) -> Any:
        """The estimate less the part of its bias that goes as 1/N. Its replicates stay the same.

        With B equal blocks that part is (B − 1)·(mean of the replicates − estimate).
        """
        bias = sum_over_blocks(self._weights * self._shifts(estimate))
        return with_replicates(estimate - bias, replicates(estimate))
