"""Arrays that record the NumPy operations done to them, for an engine to carry out later.

A `Quantity` has the shape that it would have for one cell. When it is computed it gains two last
axes, which the science never sees: the estimates, and the blocks or the samples of each.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import count
from operator import attrgetter
from typing import Any, NoReturn

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.lib.mixins import NDArrayOperatorsMixin

Shape = tuple[int, ...]
Axes = int | tuple[int, ...] | None


class Kind(IntEnum):
    """What a quantity has a value for."""

    ESTIMATE = 0  # such as a mean, or a coefficient
    BLOCK = 1  # such as a block's sum, or an estimate that leaves the block out
    SAMPLE = 2  # such as a variable, or a residual


#: The functions that both engines know. Truth is 1.0 and falsehood 0.0.
ARITHMETIC: dict[Any, str] = {
    getattr(np, name): name
    for name in (
        *("add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "log"),
        *("maximum", "minimum", "fmax", "isfinite", "isnan"),
        *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
    )
} | {np.bitwise_and: "multiply", np.bitwise_or: "maximum"}

_serials = count()
_HIDDEN = (slice(None), slice(None))
#: An array of this type takes no memory, whatever its shape.
_NO_BYTES = np.dtype([])


class Quantity(NDArrayOperatorsMixin):
    """The result of an `operation` on some `inputs`. `detail` holds the operation's settings."""

    __hash__ = object.__hash__

    def __init__(
        self,
        operation: str,
        inputs: Sequence["Quantity"],
        shape: Shape,
        detail: Any = None,
        kind: Kind | None = None,
    ) -> None:
        self.operation, self.inputs, self.shape = operation, tuple(inputs), shape
        self.detail, self.ndim, self.size = detail, len(shape), math.prod(shape)
        if kind is None:
            kinds = [each.kind for each in inputs if each.kind > Kind.ESTIMATE]
            kind = kinds[0] if kinds else Kind.ESTIMATE
            if kinds.count(kind) < len(kinds):
                raise TypeError("A value for each block cannot meet a value for each sample.")
        self.kind: Kind = kind
        #: Inputs are made before their results, so this number gives an order to compute in.
        self.serial = next(_serials)
        #: The same quantity with each block left out in turn, once it is known.
        self.replicate: Quantity | None = None
        #: A matrix's factor, kept so that it is made once however many systems it solves.
        self.whitener: Quantity | None = None

    def __repr__(self) -> str:
        return f"<{self.operation} of shape {self.shape}, for each {self.kind.name.lower()}>"

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(f"{self!r} has no values yet. Use np.stack, or pass a function to `call`.")

    def __bool__(self) -> NoReturn:
        raise TypeError(f"{self!r} differs from cell to cell. Use np.where in place of `if`.")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # `a += b` gives a new quantity
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in ARITHMETIC:
            return arithmetic(ARITHMETIC[ufunc], *inputs)
        if ufunc in _FUNCTIONS:
            return _FUNCTIONS[ufunc](*inputs)
        return broadcasting("map", ufunc, inputs)

    def __array_function__(self, function: Any, _types: Any, args: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            known = ", ".join(sorted(each.__name__ for each in _FUNCTIONS))
            raise TypeError(f"np.{function.__name__} cannot be recorded. Use `call`, or {known}.")
        return _FUNCTIONS[function](*args, **options)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["Quantity"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> "Quantity":
        key = (*_without_copying(key if isinstance(key, tuple) else (key,)), *_HIDDEN)
        return rearranged(lambda values: values[key], self)

    def reshape(self, *shape: int) -> "Quantity":
        new = np.empty(self.shape, _NO_BYTES).reshape(shape).shape
        if new == self.shape:
            return self
        return rearranged(lambda values: values.reshape(new + values.shape[-2:]), self)

    def swapaxes(self, first: int, second: int) -> "Quantity":
        axes = first % self.ndim, second % self.ndim
        return rearranged(lambda values: values.swapaxes(*axes), self)

    @property
    def mT(self) -> "Quantity":
        return self.swapaxes(-1, -2)

    @property
    def T(self) -> "Quantity":
        axes = (*reversed(range(self.ndim)), self.ndim, self.ndim + 1)
        return rearranged(lambda values: values.transpose(axes), self)

    def _reduced(self, name: str, axis: Axes) -> "Quantity":
        if axis is None:
            return self.reshape(self.size)._reduced(name, 0)
        result = self
        for k in sorted(normalize_axis_tuple(axis, self.ndim), reverse=True):
            shape = result.shape[:k] + result.shape[k + 1 :]
            if result.shape[k] == 1:
                result = result.reshape(*shape)
            else:
                result = Quantity("reduce", [result], shape, (name, k))
        return result

    def sum(self, axis: Axes = None) -> "Quantity":
        return self._reduced("add", axis)

    def max(self, axis: Axes = None) -> "Quantity":
        return self._reduced("maximum", axis)

    def min(self, axis: Axes = None) -> "Quantity":
        return self._reduced("minimum", axis)

    any, all = max, min


def _without_copying(key: tuple[Any, ...]) -> tuple[Any, ...]:
    """An index whose one list, if that is like [3, 4, 5], is made a slice. A slice gives a view."""
    picks = [k for k, each in enumerate(key) if isinstance(each, int | list | np.ndarray)]
    if len(picks) != 1:
        return key
    (k,) = picks
    chosen = np.asarray(key[k])
    if chosen.ndim != 1 or chosen.dtype.kind != "i" or not len(chosen):
        return key
    run = range(chosen[0], chosen[0] + len(chosen))
    if run.start < 0 or chosen.tolist() != list(run):
        return key
    return (*key[:k], slice(run.start, run.stop), *key[k + 1 :])


def as_quantity(value: Any) -> Quantity:
    if isinstance(value, Quantity):
        return value
    constant = np.asarray(value, dtype=float)
    return Quantity("constant", [], constant.shape, constant)


def ancestors(
    quantities: Iterable[Quantity], through: Callable[[Quantity], bool] = lambda _: True
) -> list[Quantity]:
    """The quantities and all that they come from, inputs first.

    The search goes on to the inputs of those alone for which `through` holds.
    """
    found = set(quantities)
    waiting = list(found)
    while waiting:
        quantity = waiting.pop()
        if through(quantity):
            for each in quantity.inputs:
                if each not in found:
                    found.add(each)
                    waiting.append(each)
    return sorted(found, key=attrgetter("serial"))


def depths(quantities: Sequence[Quantity], barriers: Collection[Quantity]) -> dict[Quantity, int]:
    """The longest chain of barriers, among these quantities, on the way to each."""
    depth: dict[Quantity, int] = {}
    for each in quantities:
        below = max((depth.get(used, 0) for used in each.inputs), default=0)
        depth[each] = below + (each in barriers)
    return depth


def broadcasting(operation: str, detail: Any, operands: Iterable[Any]) -> Quantity:
    inputs = [as_quantity(each) for each in operands]
    shapes = {each.shape for each in inputs if each.shape} or {()}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return Quantity(operation, inputs, shape, detail)


def arithmetic(name: str, *operands: Any) -> Quantity:
    return broadcasting("arithmetic", name, operands)


def rearranged(function: Callable[..., Any], *operands: Any) -> Quantity:
    """What only moves values about. `function` must leave the two last axes as they are."""
    inputs = [as_quantity(each) for each in operands]
    shape = function(*(np.empty((*each.shape, 0, 0)) for each in inputs)).shape[:-2]
    return Quantity("rearrange", inputs, shape, function)


def _stack(arrays: Sequence[Any], axis: int = 0) -> Quantity:
    axis %= as_quantity(arrays[0]).ndim + 1
    return rearranged(lambda *values: np.stack(values, axis), *arrays)


def _concatenate(arrays: Sequence[Any], axis: int = 0) -> Quantity:
    if len(arrays) == 1:
        return as_quantity(arrays[0])
    axis %= as_quantity(arrays[0]).ndim
    return rearranged(lambda *values: np.concatenate(values, axis), *arrays)


def _broadcast_to(array: Quantity, shape: Shape) -> Quantity:
    return rearranged(lambda values: np.broadcast_to(values, (*shape, *values.shape[-2:])), array)


def _diagonal(matrix: Quantity) -> Quantity:
    along = np.arange(matrix.shape[-1])
    return matrix[..., along, along]


def _power(base: Quantity, exponent: Any) -> Quantity:
    if isinstance(exponent, int) and exponent > 0:
        if exponent == 1:
            return base
        root = _power(base, exponent // 2)
        return root * root * base if exponent % 2 else root * root
    return broadcasting("map", np.power, [base, exponent])


def _einsum(subscripts: str, *operands: Any) -> Quantity:
    """Two or more operands, multiplied from left to right. The result's axes must be given."""
    inputs = [as_quantity(each) for each in operands]
    given, wanted = subscripts.replace(" ", "").split("->")
    labels, unnamed = [], ""
    for text, each in zip(given.split(","), inputs, strict=True):
        # Capitals stand for the axes of "...", which broadcast from the right.
        dots = "ABCDEFGH"[8 - (each.ndim - len(text.replace("...", ""))) :]
        labels.append(text.replace("...", dots))
        unnamed = max(unnamed, dots, key=len)
    wanted = wanted.replace("...", unnamed)
    product, held = inputs[0], labels[0]
    for k in range(1, len(inputs)):
        later = wanted + "".join(labels[k + 1 :])
        kept = "".join(label for label in dict.fromkeys(held + labels[k]) if label in later)
        kept = wanted if k == len(inputs) - 1 else kept
        sizes = dict(zip(held, product.shape, strict=True))
        for label, size in zip(labels[k], inputs[k].shape, strict=True):
            if sizes.setdefault(label, size) != size:
                (sizes[label],) = np.broadcast_shapes(sizes[label], size)
        shape = tuple(sizes[label] for label in kept)
        product, held = (
            Quantity("einsum", [product, inputs[k]], shape, (held, labels[k], kept)),
            kept,
        )
    return product


def _matmul(left: Any, right: Any) -> Quantity:
    left, right = as_quantity(left), as_quantity(right)
    row, column = "i" * (left.ndim > 1), "k" * (right.ndim > 1)
    return _einsum(f"...{row}j,...j{column}->...{row}{column}", left, right)


_FUNCTIONS: dict[Any, Callable[..., Quantity]] = {
    np.broadcast_to: _broadcast_to,
    np.clip: lambda x, low, high: arithmetic("minimum", arithmetic("maximum", x, low), high),
    np.concatenate: _concatenate,
    np.einsum: _einsum,
    np.invert: lambda truth: arithmetic("subtract", 1, truth),
    np.linalg.diagonal: _diagonal,
    np.matmul: _matmul,
    np.power: _power,
    np.square: lambda x: _power(x, 2),
    np.stack: _stack,
    np.vecdot: lambda left, right: _einsum("...i,...i->...", left, right),
    np.where: lambda *operands: arithmetic("where", *operands),
}
