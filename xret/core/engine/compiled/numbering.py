"""Take recorded arrays apart into single values, and give each value a number.

A quantity becomes an array of those numbers. The same operation on the same values always gets the
same number, and so the waste of array code goes: zeros and ones, the second half of a symmetric
matrix, and sums that are the same product in another order, such as x·xy and x²·y.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from xret.core.engine.compiled.steps import ON_LISTS, Step
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.terms import Array

#: The numbers of the constants 0 and 1.
ZERO, ONE = 0, 1

#: A value's depth is the number of passes over the samples that lead to it, counted from one of
#: these. `SHARED` values are the same in all cells that have the same samples, as an index is.
CONSTANT, SHARED, OWN = 0, 1, 2**20

#: What is known of each value. It is a constant `scale` times a `bare` value, and if that is a
#: product of two values at the samples, they are its `left` and `right`.
_FACTS = ("kind", "depth", "is_sum", "scale", "bare", "left", "right")

#: Where the operand at some position is some constant, the result is the operand at another.
_SHORTCUTS = {
    "add": [(0, ZERO, 1)],
    "subtract": [(1, ZERO, 0)],
    "multiply": [(0, ONE, 1), (0, ZERO, 0)],
    "divide": [(0, ZERO, 0), (1, ONE, 0)],
    "where": [(0, ONE, 1), (0, ZERO, 2)],
}


class Numbering:
    """The values of one stage, and the `steps` that make them, each after its inputs.

    `shared` holds the numbers of the series that are the same in every cell.
    """

    def __init__(self, shared: Collection[int]) -> None:
        self.steps: list[Step] = []
        self.count = 0
        self._shared = list(shared)
        self._known: dict[str, dict[Any, int]] = defaultdict(dict)
        #: The values that a product at the samples is made of, in whatever order.
        self._factors: dict[int, tuple[int, ...]] = {ONE: ()}
        self._keep_facts(np.zeros((len(_FACTS), 2**14), np.int32))
        self._constants(np.array([0.0, 1.0]))

    def _keep_facts(self, facts: Array) -> None:
        self._facts = facts
        self.kind, self.depth, self._is_sum, self._scale, self._bare, self._left, self.right = facts

    def make(
        self,
        operation: str,
        operands: Array | None = None,
        settings: Array | None = None,
        kind: Kind | None = None,
        depth: Any = CONSTANT,
        keys: Iterable[Any] | None = None,
    ) -> Array:
        """The number of the result for each row of `operands` and `settings`, as in a `Step`.

        A result has the greatest kind and depth of its operands, unless a `kind` or a greater
        `depth` is given. `keys` says which results are the same, where the rows do not.
        """
        given = [each for each in (operands, settings) if each is not None]
        size, first = len(given[-1]), self.count
        if not size:
            return np.zeros(0, np.int32)
        nothing = np.zeros((size, 0), np.int32)
        operands, settings = (nothing if each is None else each for each in (operands, settings))
        keys = _as_keys(np.concatenate(given, axis=1)) if keys is None else keys
        numbers = np.fromiter(map(self._known[operation].setdefault, keys, count(first)), np.int32)
        fresh = np.arange(first, first + size)
        if not (is_new := numbers == fresh).any():
            return numbers
        self.count += size
        if self.count > len(self.kind):
            self._keep_facts(np.pad(self._facts, [(0, 0), (0, self.count)]))
        facts, greatest = self._facts[:, first : self.count], self._facts[:2, operands]
        greatest = greatest.max(axis=2, initial=0)
        if operation in ON_LISTS:
            greatest = greatest[:, settings[:, :2]].max(axis=2)
        facts[0], facts[1] = greatest[0] if kind is None else kind, np.maximum(greatest[1], depth)
        facts[3::3], facts[4:6] = ONE, fresh
        if operation == "sums":
            facts[1:3] += 1
        for each in set(facts[0, is_new].tolist()):
            step = Step(operation, Kind(each), numbers, operands, settings)
            self.steps.append(step.only(is_new & (facts[0] == each)))
        return numbers

    def _constants(self, values: Array) -> Array:
        words = (values.reshape(-1, 1) + 0.0).view(np.int32)  # Adding 0 turns −0 into 0.
        numbers = self.make("constant", settings=words)
        self._scale[numbers], self._bare[numbers] = numbers, ONE
        return numbers.reshape(values.shape)

    def from_outside(self, quantity: Quantity, operation: str, settings: Array) -> Array:
        """The values of a quantity that the stage does not compute, one for each row of settings."""
        if quantity.operation in ("read", "read_first"):
            is_shared: Any = np.isin(quantity.detail.series, self._shared).ravel()
        else:
            is_shared = all(map(self._is_shared, ancestors([quantity])))
        depth = np.where(is_shared, SHARED, OWN)
        return self.make(operation, None, settings, quantity.kind, depth).reshape(quantity.shape)

    def _is_shared(self, quantity: Quantity) -> bool:
        if quantity.operation in ("read", "read_first"):
            return bool(np.isin(quantity.detail.series, self._shared).all())
        return quantity.operation != "origin"

    def of(self, quantity: Quantity, inputs: list[Array]) -> Array:
        """A quantity's numbers from those of its inputs."""
        operation, detail = quantity.operation, quantity.detail
        if operation == "constant":
            return self._constants(detail)
        if operation == "rearrange":
            return detail(*(each[..., None, None] for each in inputs))[..., 0, 0]
        if operation == "arithmetic" and detail == "multiply" and quantity.kind is Kind.SAMPLE:
            return self._product(*inputs)
        if operation == "arithmetic":
            return self._arithmetic(detail, *inputs)
        if operation == "reduce":
            return self._reduced(detail[0], np.moveaxis(inputs[0], detail[1], -1))
        if operation == "einsum":
            return self._dots(*_along_last_axis(inputs, detail))
        if operation == "block_sums":
            return self._sums(inputs[0][..., None], inputs[1][..., None, :])
        if operation == "whitener":
            return self._whitener(inputs[0])
        if operation == "read":
            return self.from_outside(quantity, operation, detail.table)
        # The rest move values between samples or between blocks.
        values = self._of_kind(Kind.SAMPLE if operation == "previous" else Kind.BLOCK, inputs[0])
        kind = Kind.ESTIMATE if operation == "all_blocks" else None
        is_total = (self._is_sum[values] > 0) & (operation == "all_blocks")
        moved = self._replaced(values, (values != ZERO) & ~is_total, operation, kind)
        return self._replaced(moved, is_total, "total", kind)

    def _replaced(self, values: Array, chosen: Array, operation: str, kind: Kind | None) -> Array:
        result = np.array(values)
        result[chosen] = self.make(operation, result[chosen][:, None], kind=kind)
        return result

    def _of_kind(self, kind: Kind, values: Array) -> Array:
        """The same values, repeated for each block or each sample where they are not yet."""
        lacking = (self.kind[values] != kind) & (values != ZERO)
        return self._replaced(values, lacking, f"copy_to_{kind.name}", kind)

    def _arithmetic(self, name: str, *inputs: Array, by_factors: bool = False) -> Array:
        operands = _side_by_side(inputs)
        if name in ("add", "multiply"):
            operands.sort()  # ZERO and ONE come first
        result = np.full(operands.shape[:-1], -1, np.int32)
        for position, constant, taken in _SHORTCUTS.get(name, ()):
            np.copyto(result, operands[..., taken], where=operands[..., position] == constant)
        rows = operands[is_open := result < 0]
        keys = self._factors_of(rows) if by_factors else None
        result[is_open] = made = self.make(name, rows, keys=keys)
        if keys:
            self._factors.update(zip(made.tolist(), keys, strict=True))
            at_samples = (self.kind[rows] == Kind.SAMPLE).all(axis=1) & (self.right[made] == ONE)
            self._left[made[at_samples]], self.right[made[at_samples]] = rows[at_samples].T
        return result

    def _factors_of(self, pairs: Array) -> list[tuple[int, ...]]:
        get = self._factors.get
        return [tuple(sorted(get(a, (a,)) + get(b, (b,)))) for a, b in pairs.tolist()]

    def _product(self, left: Array, right: Array) -> Array:
        """At the samples. The constants are taken out, so that 2x·3y needs no more than xy."""
        scale = self._arithmetic("multiply", self._scale[left], self._scale[right])
        bare = self._arithmetic("multiply", self._bare[left], self._bare[right], by_factors=True)
        product = self._arithmetic("multiply", scale, bare)
        self._scale[product], self._bare[product] = scale, np.where(scale == ZERO, ONE, bare)
        return product

    def _sums(self, left: Array, right: Array) -> Array:
        scale = self._arithmetic("multiply", self._scale[left], self._scale[right])
        pairs = _side_by_side([self._bare[left], self._bare[right]])[scale != ZERO]
        keys = self._factors_of(pairs)
        # The sum of a product times 1 can do without the product.
        alone = pairs[is_alone := pairs[:, 1] == ONE, 0]
        pairs[is_alone] = np.c_[self._left[alone], self.right[alone]]
        sums = np.full(scale.shape, ZERO, np.int32)
        pairs = self._of_kind(Kind.SAMPLE, pairs)
        sums[scale != ZERO] = self.make("sums", pairs, kind=Kind.BLOCK, keys=keys)
        return self._arithmetic("multiply", scale, sums)

    def _reduced(self, name: str, values: Array) -> Array:
        if name == "add" and values.shape[-1] != 2:
            return self._dots(np.full(values.shape[-1], ONE, np.int32), values)
        while half := values.shape[-1] // 2:
            pairs = self._arithmetic(name, values[..., :half], values[..., half : 2 * half])
            values = np.concatenate([pairs, values[..., 2 * half :]], axis=-1)
        return values[..., 0]

    def _dots(self, left: Array, right: Array) -> Array:
        """The dot products along the last axis, over which the other axes broadcast."""
        length = left.shape[-1]
        is_there = [(each != ZERO).astype(np.float32) for each in (left, right)]
        n_terms = np.vecdot(*is_there)
        result = np.full(n_terms.shape, ZERO, np.int32)
        if not length:
            return result
        lists = np.concatenate([left.reshape(-1, length), right.reshape(-1, length)])
        rows, n_left = np.arange(len(lists)), left.size // length
        pairs = [rows[:n_left].reshape(left.shape[:-1]), rows[n_left:].reshape(right.shape[:-1])]
        picks = _side_by_side(pairs)
        at_samples = [self.kind[each].max(initial=0) == Kind.SAMPLE for each in (left, right)]
        if (is_single := n_terms == 1).any():
            term = np.vecdot(is_there[0] * np.arange(length), is_there[1])[is_single].astype(int)
            factors = lists[picks[is_single].T, term]
            product = self._product if any(at_samples) else partial(self._arithmetic, "multiply")
            result[is_single] = product(*factors)
        if (is_long := n_terms > 1).any():
            in_strips = np.repeat(at_samples, [n_left, len(lists) - n_left])
            lists[in_strips] = self._of_kind(Kind.SAMPLE, lists[in_strips])
            picks = picks[is_long][:, ::-1] if at_samples == [False, True] else picks[is_long]
            keys = _as_keys(np.sort(self._named(lists)[picks]))
            operation = ("dots", "mixes", "inner_products")[sum(at_samples)]
            result[is_long] = self.make(operation, lists, picks, keys=keys)
        return result

    def _named(self, lists: Array) -> Array:
        """A number for each list, which equal lists share."""
        known = self._known["list"]
        return np.array([known.setdefault(key, len(known)) for key in _as_keys(lists)])

    def _whitener(self, matrices: Array) -> Array:
        lists = np.tril(matrices).reshape(math.prod(matrices.shape[:-2]), -1)
        result = np.full((len(lists), *matrices.shape[-2:]), ZERO, np.int32)
        matrix, row, column = np.nonzero(np.tri(*result.shape[1:]) + result)
        keys = _as_keys(np.c_[self._named(lists)[matrix], row, column])
        settings = np.c_[matrix, matrix, row, column]
        result[matrix, row, column] = self.make("whitener", lists, settings, keys=keys)
        return result.reshape(matrices.shape)


def _as_keys(rows: Array) -> list[bytes]:
    rows = np.ascontiguousarray(rows, np.int32)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()


def _side_by_side(arrays: Collection[Array]) -> Array:
    """``np.stack`` along a new last axis, of arrays that broadcast."""
    stacked = np.empty((*np.broadcast(*arrays).shape, len(arrays)), np.int32)
    for k, each in enumerate(arrays):
        stacked[..., k] = each
    return stacked


def _along_last_axis(inputs: list[Array], labels: tuple[str, str, str]) -> list[Array]:
    """The two operands of an einsum, with the result's axes and then one for all that it sums."""
    order, n_kept = list(dict.fromkeys(labels[2] + labels[0] + labels[1])), len(labels[2])
    aligned = []
    for values, own in zip(inputs, labels, strict=False):
        axes = [own.index(label) for label in order if label in own]
        lacking = [k for k, label in enumerate(order) if label not in own]
        aligned.append(np.expand_dims(values.transpose(axes), lacking))
    summed = np.broadcast_shapes(*(each.shape[n_kept:] for each in aligned))
    aligned = [np.broadcast_to(each, each.shape[:n_kept] + summed) for each in aligned]
    return [each.reshape(*each.shape[:n_kept], math.prod(summed)) for each in aligned]
