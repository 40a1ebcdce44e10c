"""Take recorded arrays apart into operations on single numbers, each of them made only once.

Here the waste of array code goes: unused elements, zeros and ones, the second half of a symmetric
matrix, and sums that are the same product in another order, such as x·xy and x²·y.
"""

import math
from collections.abc import Callable, Collection, Iterable
from functools import partial, reduce
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from xret.core.engine.algebra import NEGLIGIBLE
from xret.core.engine.batch import BLOCKS
from xret.core.engine.numpy_engine import arithmetic
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.terms import Array

#: A dot product of more terms than this is one operation. So a product of matrices gives a scalar
#: for each element, and not for each multiplication.
_SHORTEST_DOT = 2

#: The columns of a Cholesky factor that are found together.
_PANEL = 4


class Scalar:
    """One number of a quantity, or a "list" of them for a dot product. Constants stay floats."""

    __slots__ = ("detail", "inputs", "is_shared", "kind", "operation", "serial")

    def __init__(self, operation: str, inputs: tuple[Any, ...], detail: Any, serial: int) -> None:
        self.operation, self.inputs, self.detail, self.serial = operation, inputs, detail, serial
        kind, is_shared = Kind.ESTIMATE, True
        for each in inputs:
            if type(each) is Scalar:
                kind = each.kind if each.kind > kind else kind
                is_shared = is_shared and each.is_shared
        self.kind: Kind = kind
        #: Whether it is the same in all cells that have the same samples, as an index's mean is.
        self.is_shared: bool = is_shared


Number = Scalar | float


def _order(number: Number) -> int:
    return number.serial if type(number) is Scalar else -1


def _kind(number: Number) -> Kind:
    return number.kind if type(number) is Scalar else Kind.ESTIMATE


def _split(number: Any) -> tuple[float, tuple[Scalar, ...]]:
    """A number as a constant times a scalar, or times none."""
    if type(number) is not Scalar:
        return number, ()
    if number.operation == "multiply" and type(number.inputs[0]) is not Scalar:
        return number.inputs[0], number.inputs[1:]
    return 1.0, (number,)


def _factors(scalars: Iterable[Scalar]) -> tuple[Scalar, ...]:
    """What a product is known by, in whatever order it was multiplied."""
    found = [x for each in scalars for x in (each.detail if _is_product(each) else (each,))]
    return tuple(sorted(found, key=attrgetter("serial")))


def _is_product(scalar: Scalar) -> bool:
    return scalar.operation == "multiply" and scalar.detail is not None


class Scalars:
    """The scalars of one stage. Asking for the same operation twice gives the same scalar.

    `shared` holds the numbers of the series that are the same in every cell.
    """

    def __init__(self, shared: Collection[int]) -> None:
        self._shared = set(shared)
        self._known: dict[Any, Scalar] = {}
        #: The dots or sums that are asked for together share a number, and are made together.
        self._bundles = count()

    def make(
        self, operation: str, inputs: tuple[Any, ...], detail: Any = None, key: Any = None
    ) -> Scalar:
        """A `key` says which scalars are the same, where the other arguments do not."""
        key = key or (operation, inputs, detail)
        scalar = self._known.get(key)
        if scalar is None:
            scalar = self._known[key] = Scalar(operation, inputs, detail, len(self._known))
        return scalar

    def _of_kind(self, kind: Kind, *definition: Any) -> Scalar:
        scalar = self.make(*definition)
        scalar.kind = kind
        return scalar

    def _source(self, operation: str, detail: Any, kind: Kind, is_shared: bool) -> Scalar:
        """A scalar that is computed from no other."""
        scalar = self._of_kind(kind, operation, (), detail)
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

    def _at_samples(self, number: Number) -> Number:
        """The same number, in a strip if it is not there already."""
        if _kind(number) is Kind.SAMPLE:
            return number
        return self._of_kind(Kind.SAMPLE, "copy", (number,))

    def arithmetic(self, name: str, *inputs: Any) -> Number:
        if name in ("add", "subtract", "multiply"):
            return getattr(self, name)(*inputs)
        if Scalar not in map(type, inputs):
            return float(arithmetic(name, *np.array(inputs)))
        if name == "where" and type(inputs[0]) is not Scalar:
            return inputs[1] if inputs[0] else inputs[2]
        if name == "divide" and (inputs[0] == 0.0 or inputs[1] == 1.0):
            return inputs[0]
        return self.make(name, inputs)

    def add(self, left: Any, right: Any) -> Number:
        if _order(left) > _order(right):
            left, right = right, left
        if type(right) is not Scalar:
            return left + right
        return right if left == 0.0 else self._fused("add", left, right)

    def subtract(self, left: Any, right: Any) -> Number:
        if type(right) is Scalar:
            return self._fused("subtract", left, right)
        return left - right if type(left) is not Scalar else self.add(-right, left)

    def _fused(self, name: str, left: Number, right: Scalar) -> Scalar:
        """A product costs nothing more where it is added, and may then not be needed by itself."""
        if right.operation == "multiply" and right.kind >= _kind(left) and left is not right:
            return self.make(f"{name}_product", (left, *right.inputs))
        return self.make(name, (left, right))

    def multiply(self, left: Any, right: Any) -> Number:
        if _order(left) > _order(right):
            left, right = right, left
        if type(right) is not Scalar:
            return left * right
        if left == 0.0 or left == 1.0:
            return right if left else 0.0
        if right.kind is not Kind.SAMPLE or (type(left) is Scalar and left.kind is not Kind.SAMPLE):
            return self.make("multiply", (left, right))
        (first, some), (second, more) = _split(left), _split(right)
        product, factors = more[0], _factors(some + more)
        if some:
            product = self.make("multiply", some + more, factors, key=factors)
        return product if first * second == 1 else self.make("multiply", (first * second, product))

    def _block_sum(self, bundle: int, left: Number, right: Number) -> Number:
        """The constants come out of the sum, which is then known by its factors alone."""
        (first, some), (second, more) = _split(left), _split(right)
        if first * second == 0:
            return 0.0
        if not more and some and _is_product(some[0]):
            some, more = some[0].inputs[:1], some[0].inputs[1:]
        key = ("block_sum", _factors(some + more))
        inputs = tuple(self._at_samples(each[0] if each else 1.0) for each in (some, more))
        total = self._of_kind(Kind.BLOCK, "block_sum", inputs, bundle, key)
        return self.multiply(first * second, total)

    def dots(self, left: Array, right: Array) -> Array:
        """The dot products along the last axis, over which the other axes broadcast."""
        if left.shape[-1] <= _SHORTEST_DOT:
            products = np.moveaxis(_each(self.multiply, left, right), -1, 0)
            return self._reduced(products, "add", [0])
        return _each(partial(self._dot, next(self._bundles)), *map(self._lists, (left, right)))

    def _lists(self, values: Array) -> Array:
        """Each list along the last axis. Its `detail` has a bit for each entry that is not 0."""
        found = np.empty(values.shape[:-1], dtype=object)
        for k, entries in enumerate(map(tuple, values.reshape(-1, values.shape[-1]).tolist())):
            bits = sum(1 << i for i, each in enumerate(entries) if each != 0.0)
            found.flat[k] = self.make("list", entries, bits)
        return found

    def _dot(self, bundle: int, left: Scalar, right: Scalar) -> Number:
        both = left.detail & right.detail
        if both.bit_count() <= _SHORTEST_DOT or left.kind is right.kind is Kind.SAMPLE:
            total: Number = 0.0
            while both:
                k, both = (both & -both).bit_length() - 1, both & (both - 1)
                total = self.add(total, self.multiply(left.inputs[k], right.inputs[k]))
            return total
        if left.kind is Kind.SAMPLE:
            left, right = right, left
        if right.kind is Kind.SAMPLE:
            strips = tuple(map(self._at_samples, right.inputs))
            right = self.make("list", strips, right.detail)
        key = ("dot", left, right) if left.serial < right.serial else ("dot", right, left)
        return self.make("dot", (left, right), bundle, key)

    def whitener(self, matrices: Array) -> Array:
        """As `algebra.whitener`. Most of the work is in the dots, for a few columns at a time."""
        add, subtract, multiply = (
            partial(_each, f) for f in (self.add, self.subtract, self.multiply)
        )
        size = matrices.shape[-1]
        lower, result = np.full((2, *matrices.shape), 0.0, dtype=object)
        for start in range(0, size, _PANEL):
            panel = slice(start, start + _PANEL)
            done = lower[..., panel, None, :start]
            columns = self.dots(done, lower[..., None, start:, :start])
            columns = subtract(matrices[..., start:, panel].mT, columns)
            rows = np.full((*done.shape[:-2], size), 0.0, dtype=object)
            rows[..., :start] = self.dots(done, result[..., :start, :start].mT[..., None, :, :])
            for k in range(size)[panel]:
                column, row = columns[..., k - start, k - start :], rows[..., k - start, :k]
                for j in range(start, k):
                    column = subtract(column, multiply(lower[..., k:, j], lower[..., k, j, None]))
                    row = add(row, multiply(result[..., j, :k], lower[..., k, j, None]))
                gain = _each(self._gain, column[..., :1], matrices[..., k, k, None])
                lower[..., k:, k] = multiply(column, gain)
                result[..., k, :k] = multiply(row, multiply(-1.0, gain))
                result[..., k, k : k + 1] = gain
        return result

    def _gain(self, pivot: Number, diagonal: Number) -> Number:
        kept = self.arithmetic("greater", pivot, self.multiply(NEGLIGIBLE, diagonal))
        gain = self.arithmetic("divide", 1.0, self.arithmetic("sqrt", pivot))
        return self.arithmetic("where", kept, gain, self.subtract(pivot, pivot))  # NaN stays NaN

    def of(self, quantity: Quantity, inputs: list[Array]) -> Array:
        """A quantity's scalars from its inputs'. Two last axes of length 1 stand for the hidden."""
        operation, detail = quantity.operation, quantity.detail
        if operation == "constant":
            return detail[..., None, None].astype(object)
        if operation == "rearrange":
            return detail(*inputs)
        if operation == "arithmetic":
            return _each(getattr(self, detail, None) or partial(self.arithmetic, detail), *inputs)
        if operation == "reduce":
            return self._reduced(inputs[0], detail[0], [detail[1]])
        if operation == "einsum":
            return self._einsum([each[..., 0, 0] for each in inputs], detail)[..., None, None]
        if operation == "block_sums":
            add_up = partial(self._block_sum, next(self._bundles))
            return _each(add_up, inputs[0][..., None, :, :], inputs[1][..., None, :, :, :])
        if operation == "whitener":
            return self.whitener(inputs[0][..., 0, 0])[..., None, None]
        if operation == "read":
            return _each(self._read, *(each[..., None, None] for each in detail))
        return _each(partial(self._moved, operation, quantity.kind), inputs[0])

    def _moved(self, operation: str, kind: Kind, number: Number) -> Number:
        """What moves values between samples or blocks."""
        if operation == "previous":
            return 0.0 if number == 0.0 else self.make(operation, (self._at_samples(number),))
        if _kind(number) is Kind.BLOCK:
            return self._of_kind(kind, operation, (number,))
        return self.multiply(float(BLOCKS - (operation == "other_blocks")), number)

    def _reduced(self, values: Array, name: str, axes: list[int]) -> Array:
        values = np.moveaxis(values, axes, range(len(axes)))
        nothing = np.full(values.shape[len(axes) :], 0.0, dtype=object)
        parts = list(values.reshape(-1, nothing.size)) if values.size else [nothing.ravel()]
        combine = getattr(self, name, None) or partial(self.arithmetic, name)
        return reduce(partial(_each, combine), parts).reshape(nothing.shape)

    def _einsum(self, inputs: list[Array], labels: tuple[str, str, str]) -> Array:
        order, n_kept = list(dict.fromkeys(labels[2] + labels[0] + labels[1])), len(labels[2])
        aligned = []
        for values, own in zip(inputs, labels, strict=False):
            axes = [own.index(label) for label in order if label in own]
            lacking = [k for k, label in enumerate(order) if label not in own]
            aligned.append(np.expand_dims(values.transpose(axes), lacking))
        summed = np.broadcast_shapes(*(each.shape[n_kept:] for each in aligned))
        aligned = [np.broadcast_to(each, each.shape[:n_kept] + summed) for each in aligned]
        return self.dots(*(x.reshape(*x.shape[:n_kept], math.prod(summed)) for x in aligned))


def _each(function: Callable[..., Number], *arrays: Any) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def dependencies(numbers: Iterable[Number], through: Callable[[Scalar], bool]) -> list[Scalar]:
    """The scalars that `through` accepts on the way to some numbers, each after its inputs."""
    found, seen, waiting = [], set(), list(numbers)
    while waiting:
        number = waiting.pop()
        if type(number) is Scalar and number not in seen:
            seen.add(number)
            if through(number):
                found.append(number)
                waiting += number.inputs
    return sorted(found, key=attrgetter("serial"))
