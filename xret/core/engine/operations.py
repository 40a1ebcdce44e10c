"""The recorded operations that NumPy has no name for."""

from collections.abc import Callable
from typing import Any

from xret.core.engine.quantity import Kind, Quantity, Shape, as_quantity, broadcasting


def elementwise(function: Callable[..., Any], *arguments: Any) -> Any:
    """Any function that acts on each element alone, such as a factor that the user typed."""
    return broadcasting("map", function, arguments)


def call(function: Callable[..., Any], *arguments: Any, shape: Shape) -> Any:
    """Hand actual numbers to `function`, for what cannot be recorded, such as a sort or a search.

    Each argument arrives with a first axis of estimates. One that has a value at each sample also
    gets a last axis of samples, in time order, among which NaN is padding. The function returns
    an array (estimate, *shape).
    """
    inputs = [as_quantity(each) for each in arguments]
    by_block = any(each.kind is Kind.BLOCK for each in inputs)
    return Quantity("call", inputs, shape, function, Kind.BLOCK if by_block else Kind.ESTIMATE)


def sum_over_blocks(values: Any) -> Any:
    """The total of what has a value for each block."""
    values = as_quantity(values)
    assert values.kind is Kind.BLOCK
    total = Quantity("all_blocks", [values], values.shape, kind=Kind.ESTIMATE)
    total.replicate = total
    return total


def sum_over_other_blocks(values: Any) -> Any:
    """For each block, the total of the rest. Subtracting would cancel badly next to an outlier."""
    return Quantity("other_blocks", [values], values.shape)


def as_blocks(values: Any) -> Any:
    """Turn a last axis, of one entry for each block, into a value for each block."""
    values = as_quantity(values)
    return Quantity("as_blocks", [values], values.shape[:-1], kind=Kind.BLOCK)
