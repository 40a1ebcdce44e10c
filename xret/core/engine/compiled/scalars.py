"""Take recorded arrays apart into operations on single numbers, each of them made only once.

Here the waste of array code goes: the second half of a symmetric matrix, sums that are the same
product in another order, such as x·xy and x²·y, and constant ones and zeros. So 0·NaN may be 0.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from xret.core.engine.compiled.memory import as_words
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.engine.samples import CLOCK
from xret.core.terms import Array

#: Depth orders the passes over the samples. It counts from `SHARED` for what is the same in all
#: cells that have the same samples, as an index's mean is, and from `OWN` for the rest.
SHARED, OWN = 0, 2**20

ESTIMATE, BLOCK, SAMPLE = Kind

_serials = count()
by_serial = attrgetter("serial")


class Scalar:
    """One number of a quantity, or a "list" of them. Its kind starts as its inputs' greatest."""

    __slots__ = ("depth", "detail", "factors", "inputs", "kind", "operation", "serial")

    def __init__(self, operation: str, inputs: tuple["Scalar", ...], detail: Any = None) -> None:
        kind, depth = ESTIMATE, SHARED
        for each in inputs:
            kind = each.kind if each.kind > kind else kind
            depth = each.depth if each.depth > depth else depth
        self.operation, self.inputs, self.detail = operation, inputs, detail
        self.kind: Kind = kind
        self.depth: int = depth
        self.serial = next(_serials)
        #: If it is a product of values at the samples: all of those, in whatever order they came.
        self.factors: tuple[Scalar, ...] = ()


ZERO, ONE = Scalar("constant", (), 0.0), Scalar("constant", (), 1.0)


def _split(scalar: Scalar) -> tuple[float, Scalar]:
    """A constant, and what it multiplies."""
    if scalar.operation == "multiply" and scalar.inputs[0].operation == "constant":
        return scalar.inputs[0].detail, scalar.inputs[1]
    return (scalar.detail, ONE) if scalar.operation == "constant" else (1.0, scalar)


def _factors(*scalars: Scalar) -> tuple[Scalar, ...]:
    found = [x for each in scalars for x in each.factors or [each]]
    return tuple(sorted((each for each in found if each is not ONE), key=by_serial))


class Scalars:
    """The scalars of one stage. Asking for the same operation twice gives the same scalar.

    `shared` holds the numbers of the series that are the same in every cell.
    """

    def __init__(self, shared: set[int]) -> None:
        self._shared = shared
        #: The most steps that any read looks back, and the number of each copy that they read.
        self.reach = 0
        self.copies: dict[Any, int] = {}
        self._known: dict[Any, Scalar] = {0.0: ZERO, 1.0: ONE}

    def make(self, operation: str, inputs: tuple, detail: Any = None, key: Any = None) -> Scalar:
        """A `key` says which scalars are the same, where the other arguments do not."""
        scalar = self._known.get(key := key or (operation, detail, *inputs))
        if scalar is None:
            scalar = self._known[key] = Scalar(operation, inputs, detail)
        return scalar

    def of_kind(self, kind: Kind, depth: int, *definition: Any) -> Scalar:
        scalar = self.make(*definition)
        scalar.kind, scalar.depth = kind, max(scalar.depth, depth)
        return scalar

    def _constant(self, value: float) -> Scalar:
        return self._known.get(value) or self.make("constant", (), value, key=value)

    def from_outside(self, quantity: Quantity, operation: str, places: list[Any]) -> Array:
        """The scalars of a quantity that the stage does not compute."""
        sources = [x for x in ancestors([quantity]) if not x.inputs and x.operation != "constant"]
        is_shared: Any = all(x.detail and self._shared >= {*x.detail.series.flat} for x in sources)
        if quantity.operation == "read_first":
            is_shared = np.isin(quantity.detail.series, [*self._shared])
        depths = np.broadcast_to(np.where(is_shared, SHARED, OWN), quantity.shape).ravel().tolist()
        pairs = zip(depths, places, strict=True)
        made = [self.of_kind(quantity.kind, depth, operation, (), place) for depth, place in pairs]
        return np.reshape(np.array(made, dtype=object), quantity.shape)

    def _read(self, least: int, series: int, shifts: list[int]) -> Scalar:
        """Each series is copied once, and each mean over several shifts is a further copy."""
        self.reach, depth = max(self.reach, -min(shifts)), SHARED if series in self._shared else OWN
        number = self.copies.setdefault(series, len(self.copies))
        copy = self.of_kind(ESTIMATE, depth, "copy_series", (), (number, series - CLOCK))
        if len(shifts) > 1:
            mean = self.copies.setdefault((series, least, *shifts), len(self.copies))
            settings = mean, number, *as_words(least, 1 / len(shifts)), len(shifts), *shifts
            copy, number, shifts = self.make("average_series", (copy,), settings), mean, [0]
        return self.of_kind(SAMPLE, depth, "read", (copy,), (number, *shifts))

    def of(self, quantity: Quantity, inputs: list[Array]) -> Array:
        """A quantity's scalars from those of its inputs."""
        operation, detail = quantity.operation, quantity.detail
        if operation == "constant":
            return _each(self._constant, detail)
        if operation == "rearrange":
            return detail(*[each[..., None, None] for each in inputs])[..., 0, 0]
        if operation == "arithmetic":
            function = self._multiply if detail == "multiply" else partial(self._apply, detail)
            return _each(function, *inputs)
        if operation == "reduce" and detail[0] == "add":
            values = np.moveaxis(inputs[0], detail[1], -1)
            return self._dots(np.full(values.shape[-1], ONE), values)
        if operation == "reduce":
            extreme = partial(_each, partial(self._apply, detail[0]))
            return reduce(extreme, np.moveaxis(inputs[0][None], detail[1] + 1, 0))[0, ...]
        if operation == "einsum":
            return self._dots(*_along_last_axis(inputs, detail))
        if operation == "block_sums":
            add_up = partial(self._block_sum, next(_serials))
            return _each(add_up, inputs[0][..., None], inputs[1][..., None, :])
        if operation == "whitener":
            return np.vectorize(self._whitener, "O", signature="(n,n)->(n,n)")(inputs[0])
        if operation == "read":
            shifts = detail.shifts.reshape(quantity.size, -1).tolist()
            made = map(partial(self._read, detail.least), detail.series.ravel().tolist(), shifts)
            return np.fromiter(made, object).reshape(quantity.shape)
        return _each(partial(self._moved, operation, quantity.kind), inputs[0])

    def _apply(self, name: str, *inputs: Scalar) -> Scalar:
        first, last = inputs[0], inputs[-1]
        if name == "where" and first.operation == "constant":
            return inputs[1] if first.detail else last
        if name == "where" and first.operation == "isfinite" and first.inputs[0] is inputs[1]:
            return self.make("finite_or", inputs[1:])
        if name in ("add", "subtract") and last is ZERO:
            return first
        if name == "divide" and (first is ZERO or last is ONE):
            return first
        if name == "add" and first.serial < last.serial:
            return self._apply(name, last, first)
        return self.make(name, inputs)

    def _multiply(self, left: Scalar, right: Scalar) -> Scalar:
        if left.serial > right.serial:
            left, right = right, left
        if left is ZERO or left is ONE:
            return left if left is ZERO else right
        if left.kind is not SAMPLE or right.kind is not SAMPLE:
            for gain, each in ((left, right), (right, left)):
                if each.kind is SAMPLE and each.operation == "subtract":
                    return self.make("scaled_difference", (*each.inputs, gain))
            is_last = right.operation == "constant"  # `_split` looks for a constant in front.
            return self.make("multiply", (right, left) if is_last else (left, right))
        (first, left), (second, right) = _split(left), _split(right)
        product = self.make("multiply", (left, right), None, key := _factors(left, right))
        product.factors = key
        return self._multiply(self._constant(first * second), product)

    def _repeated(self, kind: Kind, scalar: Scalar) -> Scalar:
        """The same number, for each block or at each sample if it is not so already."""
        if scalar.kind is kind or scalar is ZERO:
            return scalar
        return self.of_kind(kind, SHARED, "copy", (scalar,), None, ("copy", kind, scalar))

    def _block_sum(self, bundle: int, left: Scalar, right: Scalar) -> Scalar:
        """The constants come out of the sum, which is then known by its factors alone."""
        (first, left), (second, right) = _split(left), _split(right)
        if first * second == 0:
            return ZERO
        if right is ONE and left.factors:
            left, right = left.inputs
        key, depth = ("sums", _factors(left, right)), max(left.depth, right.depth) + 1
        inputs = self._repeated(SAMPLE, left), self._repeated(SAMPLE, right)
        total = self._known.get(key) or self.of_kind(BLOCK, depth, "sums", inputs, bundle, key)
        return self._multiply(self._constant(first * second), total)

    def _moved(self, operation: str, kind: Kind, scalar: Scalar) -> Scalar:
        """What moves values between samples or blocks."""
        constant, scalar = _split(scalar)
        scalar = self._repeated(SAMPLE if kind is SAMPLE else BLOCK, scalar)
        moved = self.of_kind(kind, SHARED, operation, (scalar,))
        return self._multiply(self._constant(constant), moved)

    def _dots(self, left: Array, right: Array) -> Array:
        """The dot products along the last axis, over which the other axes broadcast."""
        return _each(partial(self._dot, next(_serials)), self._lists(left), self._lists(right))

    def _lists(self, values: Array) -> Array:
        """Each list along the last axis. Its `detail` has a bit for each entry that is not 0."""
        found = np.empty(values.shape[:-1], dtype=object)
        for k, entries in enumerate(values.reshape(found.size, values.shape[-1]).tolist()):
            if (listed := self._known.get(key := ("list", *entries))) is None:
                bits = sum([1 << i for i, each in enumerate(entries) if each is not ZERO])
                listed = self._known[key] = Scalar("list", tuple(entries), bits)
                if listed.kind is SAMPLE:
                    listed.inputs = tuple([self._repeated(SAMPLE, each) for each in entries])
            found.flat[k] = listed
        return found

    def _dot(self, bundle: int, left: Scalar, right: Scalar) -> Scalar:
        both = left.detail & right.detail
        if both.bit_count() < 2:
            pair = [each.inputs[both.bit_length() - 1] if both else ZERO for each in (left, right)]
            return self._multiply(*(x.inputs[0] if x.operation == "copy" else x for x in pair))
        key = ("dots", left, right) if left.serial < right.serial else ("dots", right, left)
        inputs = (right, left) if right.kind is SAMPLE else (left, right)  # Strips come first.
        return self.make("dots", inputs, bundle, key)

    def _whitener(self, matrix: Array) -> Array:
        """One scalar stands for the whole. Its detail lists the lower triangle that it makes."""
        lower, result = np.tri(len(matrix), dtype=bool), np.full(matrix.shape, ZERO)
        whole = self.make("whitener", tuple(matrix[lower]))
        assert whole.kind is not SAMPLE, "the kernels factor no matrix at each sample"
        whole.detail = whole.detail or [Scalar("entry", (whole,)) for _ in whole.inputs]
        result[lower] = whole.detail
        return result


def _each(function: Callable[..., Scalar], *arrays: Any) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def _along_last_axis(inputs: list[Array], labels: tuple[str, str, str]) -> list[Array]:
    """The two operands of an einsum, with the result's axes and then one for all that it sums."""
    order, n_kept = list(dict.fromkeys(labels[2] + labels[0] + labels[1])), len(labels[2])
    aligned = []
    for values, own in zip(inputs, labels, strict=False):
        axes = [own.index(label) for label in order if label in own]
        index = tuple(slice(None) if label in own else None for label in order)
        aligned.append(values.transpose(axes)[index])
    if (summed := aligned[0].shape[n_kept:]) != aligned[1].shape[n_kept:]:
        summed = np.broadcast_shapes(summed, aligned[1].shape[n_kept:])
        aligned = [np.broadcast_to(each, each.shape[:n_kept] + summed) for each in aligned]
    return [each.reshape(*each.shape[:n_kept], math.prod(summed)) for each in aligned]
