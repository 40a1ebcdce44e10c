"""Take recorded arrays apart into operations on single numbers, each of them made only once.

Here the waste of array code goes: unused elements, zeros and ones, the second half of a symmetric
matrix, and sums that are the same product in another order, such as x·xy and x²·y.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from xret.core.engine.algebra import NEGLIGIBLE
from xret.core.engine.numpy_engine import arithmetic
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.terms import Array


@dataclass(eq=False, repr=False, slots=True)
class Scalar:
    """One number of a quantity. A constant is a Python float instead."""

    operation: str
    inputs: tuple[Any, ...]
    detail: Any
    kind: Kind
    #: Whether it is the same in all cells that have the same samples, as an index's mean is.
    is_shared: bool
    serial: int


Number = Scalar | float


def _order(number: Number) -> int:
    return -1 if isinstance(number, float) else number.serial


def _factors(number: Number) -> tuple[float, tuple[Scalar, ...]]:
    """A number as a constant times some factors."""
    if isinstance(number, float):
        return number, ()
    return (number.detail, number.inputs) if number.operation == "product" else (1.0, (number,))


class Scalars:
    """The scalars of one stage. Asking for the same operation twice gives the same scalar.

    `shared` holds the numbers of the series that are the same in every cell.
    """

    def __init__(self, shared: Collection[int]) -> None:
        self._shared = set(shared)
        self._known: dict[Any, Scalar] = {}

    def make(
        self, operation: str, inputs: Sequence[Any], detail: Any = None, kind: Kind | None = None
    ) -> Scalar:
        key = (operation, detail, *inputs)
        if key not in self._known:
            used = [each for each in inputs if isinstance(each, Scalar)]
            kind = max(each.kind for each in used) if kind is None else kind
            is_shared = all(each.is_shared for each in used)
            serial = len(self._known)
            self._known[key] = Scalar(operation, tuple(inputs), detail, kind, is_shared, serial)
        return self._known[key]

    def _source(self, operation: str, detail: Any, kind: Kind, is_shared: bool) -> Scalar:
        """A scalar that is computed from no other."""
        scalar = self.make(operation, (), detail, kind)
        scalar.is_shared = is_shared
        return scalar

    def from_outside(self, quantity: Quantity, operation: str, first: int) -> Array:
        """The scalars of a quantity that the stage does not compute, numbered from `first` on."""
        if quantity.operation == "read_first":
            shared = [series in self._shared for series in quantity.detail[0].flat]
        else:
            shared = [self._series_behind(quantity) <= self._shared] * quantity.size
        made = [self._source(operation, k, quantity.kind, s) for k, s in enumerate(shared, first)]
        return np.array(made, dtype=object).reshape(*quantity.shape, 1, 1)

    @staticmethod
    def _series_behind(quantity: Quantity) -> set[int | None]:
        """The series that a quantity is computed from. None stands for the window's origin."""
        found: set[int | None] = set()
        for each in ancestors([quantity]):
            if each.operation in ("read", "read_first"):
                found.update(each.detail[0].flat)
            elif each.operation == "origin":
                found.add(None)
        return found

    def _read(self, series: int, shift: int, span: int) -> Scalar:
        return self._source("read", (series, shift, span), Kind.SAMPLE, series in self._shared)

    def arithmetic(self, name: str, *inputs: Number) -> Number:
        if name == "multiply":
            return self.multiply(*inputs)
        if name == "add":
            return self.add(*inputs)
        if all(isinstance(each, float) for each in inputs):
            with np.errstate(all="ignore"):
                return float(arithmetic(name, *np.array(inputs)))
        if name == "where" and isinstance(inputs[0], float):
            return inputs[1] if inputs[0] else inputs[2]
        if (name, inputs[-1]) in (("subtract", 0.0), ("divide", 1.0)):
            return inputs[0]
        if name == "divide" and inputs[0] == 0.0:
            return 0.0
        return self.make(name, inputs)

    def add(self, left: Any, right: Any) -> Number:
        if _order(left) > _order(right):
            left, right = right, left
        if isinstance(right, float):
            return left + right
        return right if left == 0.0 else self.make("add", (left, right))

    def multiply(self, left: Any, right: Any) -> Number:
        if _order(left) > _order(right):
            left, right = right, left
        if isinstance(right, float):
            return left * right
        if left == 0.0 or left == 1.0:
            return right if left else 0.0
        if right.kind is Kind.SAMPLE and (isinstance(left, float) or left.kind is Kind.SAMPLE):
            (first, some), (second, more) = _factors(left), _factors(right)
            return self.make("product", sorted(some + more, key=_order), first * second)
        return self.make("multiply", (left, right))

    def block_sum(self, left: Number, right: Number) -> Number:
        """The constants come out of the sum, which is then known by its factors alone."""
        (first, some), (second, more) = _factors(left), _factors(right)
        total = self.make("block_sum", sorted(some + more, key=_order), kind=Kind.BLOCK)
        return self.multiply(first * second, total)

    def _less_products(self, start: Number, left: Sequence[Any], right: Sequence[Any]) -> Number:
        for pair in zip(left, right, strict=True):
            start = self.arithmetic("subtract", start, self.multiply(*pair))
        return start

    def whitener(self, matrix: Array) -> Array:
        """As `algebra.whitener`, for one matrix."""
        size = len(matrix)
        lower, result = np.full((2, size, size), 0.0, dtype=object)
        for k in range(size):
            pivot = self._less_products(matrix[k, k], lower[k, :k], lower[k, :k])
            kept = self.arithmetic("greater", pivot, self.multiply(NEGLIGIBLE, matrix[k, k]))
            gain = self.arithmetic("divide", 1.0, self.arithmetic("sqrt", pivot))
            gain = self.arithmetic("where", kept, gain, self.arithmetic("subtract", pivot, pivot))
            for i in range(k + 1, size):
                left = self._less_products(matrix[i, k], lower[i, :k], lower[k, :k])
                lower[i, k] = self.multiply(left, gain)
            for m in range(k):
                left = self._less_products(0.0, lower[k, m:k], result[m:k, m])
                result[k, m] = self.multiply(left, gain)
            result[k, k] = gain
        return result

    def of(self, quantity: Quantity, inputs: list[Array]) -> Array:
        """A quantity's scalars from its inputs'. Two last axes of length 1 stand for the hidden."""
        operation, detail = quantity.operation, quantity.detail
        if operation == "constant":
            return detail[..., None, None].astype(object)
        if operation == "rearrange":
            return detail(*inputs)
        if operation == "arithmetic":
            return _each(lambda *numbers: self.arithmetic(detail, *numbers), *inputs)
        if operation == "reduce":
            return self._reduced(inputs[0], detail[0], [detail[1]])
        if operation == "einsum":
            return self._einsum(inputs, detail)
        if operation == "block_sums":
            return _each(self.block_sum, inputs[0][..., None, :, :], inputs[1][..., None, :, :, :])
        if operation == "whitener":
            result = np.empty(inputs[0].shape, dtype=object)
            for index in np.ndindex(quantity.shape[:-2]):
                result[index][..., 0, 0] = self.whitener(inputs[0][index][..., 0, 0])
            return result
        if operation == "read":
            return _each(self._read, *(each[..., None, None] for each in detail))
        # What is left moves values between samples or blocks, and zeros stay zeros.
        return _each(
            lambda x: 0.0 if x == 0.0 else self.make(operation, (x,), kind=quantity.kind), inputs[0]
        )

    def _reduced(self, values: Array, name: str, axes: list[int]) -> Array:
        values = np.moveaxis(values, axes, range(len(axes)))
        result = np.empty(values.shape[len(axes) :], dtype=object)
        for index in np.ndindex(result.shape):
            numbers = values[(..., *index)].ravel().tolist() or [0.0]
            result[index] = reduce(lambda *pair: self.arithmetic(name, *pair), numbers)
        return result

    def _einsum(self, inputs: list[Array], labels: tuple[str, str, str]) -> Array:
        order = list(dict.fromkeys(labels[2] + labels[0] + labels[1]))
        aligned = []
        for values, own in zip(inputs, labels, strict=False):
            axes = [own.index(label) for label in order if label in own]
            lacking = [k for k, label in enumerate(order) if label not in own]
            aligned.append(np.expand_dims(values.transpose(*axes, -2, -1), lacking))
        summed = list(range(len(labels[2]), len(order)))
        return self._reduced(_each(self.multiply, *aligned), "add", summed)


def _each(function: Callable[..., Number], *arrays: Array) -> Array:
    with np.errstate(all="ignore"):  # Comparing a constant NaN is no fault.
        return np.frompyfunc(function, len(arrays), 1)(*arrays)


def dependencies(numbers: Sequence[Number], through: Callable[[Scalar], bool]) -> list[Scalar]:
    """The scalars that `through` accepts on the way to some numbers, each soon after its inputs."""
    order: list[Scalar] = []
    seen: set[Scalar] = set()
    waiting: list[tuple[Number, bool]] = [(each, False) for each in reversed(numbers)]
    while waiting:
        number, ready = waiting.pop()
        if isinstance(number, float):
            continue
        if ready:
            order.append(number)
        elif number not in seen and through(number):
            seen.add(number)
            waiting.append((number, True))
            waiting += [(each, False) for each in reversed(number.inputs)]
    return order
