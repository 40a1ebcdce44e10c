"""The NumPy engine. It serves small jobs, and is the compiled one's reference.

Each value has its quantity's shape, then an axis of estimates and one of blocks or samples. Either
has length 1 where the value is the same all along it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from xret.core.engine import algebra
from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.quantity import Kind, Quantity, ancestors
from xret.core.terms import Array

Values = dict[Quantity, Array]

_OTHER_BLOCKS = 1 - np.eye(BLOCKS)


class Task(Protocol):
    """Some work that adds the quantities it `makes` to the values that are known."""

    needs: list[Quantity]
    makes: list[Quantity]

    def run(self, values: Values, batch: Batch) -> None: ...


class Step:
    """One operation that needs no pass over the samples."""

    def __init__(self, quantity: Quantity) -> None:
        self._quantity = quantity
        self.needs, self.makes = list(quantity.inputs), [quantity]

    def run(self, values: Values, batch: Batch) -> None:
        quantity = self._quantity
        if quantity.operation == "read_first":
            values[quantity] = batch.read(quantity.detail, batch.rows[batch.first][:, None])
        elif quantity.operation == "origin":
            values[quantity] = batch.origin[:, None].astype(float)
        else:
            values[quantity] = _compute(quantity, [values[each] for each in quantity.inputs])


class Call:
    """Hands the actual values to a function, as `operations.call` describes."""

    def __init__(self, quantity: Quantity) -> None:
        self._quantity = quantity
        self._samples = SampleValues([each for each in quantity.inputs if is_per_sample(each)])
        self.needs = [each for each in quantity.inputs if not is_per_sample(each)]
        self.needs += self._samples.needs
        self.makes = [quantity]

    def run(self, values: Values, batch: Batch) -> None:
        quantity = self._quantity
        found = {each: values[each] for each in quantity.inputs if not is_per_sample(each)}
        if self._samples.wanted:
            rows, is_sample = batch.block_rows(range(BLOCKS), range(batch.block_length))
            for each, value in self._samples.compute(values, batch, rows):
                found[each] = np.where(is_sample.reshape(len(rows), -1), value, np.nan)
        # What is the same for all the estimates is handed over once.
        estimates = max(value.shape[-2] for value in found.values())
        hidden = (estimates, BLOCKS if quantity.kind is Kind.BLOCK else 1)
        arguments = []
        for each in quantity.inputs:
            value = found[each]
            if is_per_sample(each):
                value = np.broadcast_to(value, (*each.shape, estimates, value.shape[-1]))
                arguments.append(np.moveaxis(value, -2, 0))
            else:
                value = np.broadcast_to(value, (*each.shape, *hidden))
                value = value.reshape(*each.shape, hidden[0] * hidden[1])
                arguments.append(np.moveaxis(value, -1, 0))
        result = np.asarray(quantity.detail(*arguments), dtype=float)
        values[quantity] = np.moveaxis(result, 0, -1).reshape(*quantity.shape, *hidden)


def step_for(quantity: Quantity) -> Step | Call:
    return Call(quantity) if quantity.operation == "call" else Step(quantity)


def is_per_sample(quantity: Quantity) -> bool:
    return quantity.kind is Kind.SAMPLE


class SampleValues:
    """Computes the `wanted` quantities, or the two operands of wanted sums, at some samples."""

    def __init__(self, wanted: Sequence[Quantity]) -> None:
        self.wanted = set(wanted)

        def is_computed(each: Quantity) -> bool:
            return each in self.wanted or is_per_sample(each)

        found = ancestors(wanted, is_computed)
        self.order = [each for each in found if is_computed(each)]
        self.needs = [each for each in found if not is_computed(each)]
        last_use = {used: each for each in self.order for used in (each, *each.inputs)}
        self._finished: dict[Quantity, list[Quantity]] = {each: [] for each in self.order}
        for each in filter(is_per_sample, found):
            self._finished[last_use[each]].append(each)
        #: The most numbers that are held at once, for each sample.
        self.width = held = 1
        for each in self.order:
            held += each.size * is_per_sample(each)
            self.width = max(self.width, held)
            held -= sum(done.size for done in self._finished[each])

    def compute(self, values: Values, batch: Batch, rows: Array) -> Iterator[tuple[Quantity, Any]]:
        """`rows` is (estimate, block, position). The last two become one axis of samples."""
        known: Values = {}
        for each in self.order:
            inputs = [known[used] if is_per_sample(used) else values[used] for used in each.inputs]
            if is_per_sample(each):
                known[each] = _at_samples(each, inputs, batch, rows)
            if each in self.wanted:
                yield each, known.get(each, inputs)
            for done in self._finished[each]:
                del known[done]


def _at_samples(quantity: Quantity, inputs: list[Array], batch: Batch, rows: Array) -> Array:
    if quantity.operation == "read":
        return batch.read(quantity.detail, rows.reshape(len(rows), -1))
    if quantity.operation != "previous":
        return _compute(quantity, inputs)
    shifted = np.empty((*inputs[0].shape[:-1], rows[0].size))
    shifted[..., 1:] = np.broadcast_to(inputs[0], shifted.shape)[..., :-1]
    shifted[..., :: rows.shape[2]] = 0
    return shifted


def _compute(quantity: Quantity, inputs: list[Array]) -> Array:
    return _OPERATIONS[quantity.operation](quantity.detail, *inputs)


def _rearrange(function: Callable[..., Array], *inputs: Array) -> Array:
    if len({each.shape[-2:] for each in inputs}) > 1:
        hidden = np.broadcast_shapes(*(each.shape[-2:] for each in inputs))
        return function(*(np.broadcast_to(each, (*each.shape[:-2], *hidden)) for each in inputs))
    return function(*inputs)


def _einsum(labels: tuple[str, str, str], left: Array, right: Array) -> Array:
    return algebra.contract(left, right, (labels[0] + "YZ", labels[1] + "YZ", labels[2] + "YZ"))


def _whitener(_: None, matrices: Array) -> Array:
    factors = algebra.whitener(np.moveaxis(matrices, (-4, -3), (-2, -1)))
    return np.moveaxis(factors, (-2, -1), (-4, -3))


def _other_blocks(_: None, values: Array) -> Array:
    blocks = np.moveaxis(values, (-1, -2), (0, 1))
    others = (_OTHER_BLOCKS @ blocks.reshape(BLOCKS, -1)).reshape(blocks.shape)
    return np.moveaxis(others, (0, 1), (-1, -2))


_OPERATIONS: dict[str, Callable[..., Array]] = {
    "constant": lambda values: values[..., None, None],
    "arithmetic": lambda name, *inputs: np.asarray(getattr(np, name)(*inputs), dtype=float),
    "map": lambda function, *inputs: np.asarray(function(*inputs), dtype=float),
    "rearrange": _rearrange,
    "reduce": lambda detail, values: getattr(np, detail[0]).reduce(values, detail[1]),
    "einsum": _einsum,
    "whitener": _whitener,
    "all_blocks": lambda _, values: values.sum(axis=-1, keepdims=True),
    "other_blocks": _other_blocks,
    "as_blocks": lambda _, values: np.moveaxis(values[..., 0], -2, -1),
}
