"""Divide a program into stages of compiled code, and the steps between them that NumPy does."""

from collections.abc import Collection, Sequence

import numpy as np

from xret.core.engine.compiled.stage import Stage
from xret.core.engine.numpy_engine import Task, is_per_sample, step_for
from xret.core.engine.quantity import Quantity, depths
from xret.core.engine.samples import CLOCK
from xret.core.terms import Array

#: Operations that only NumPy can do.
_NUMPY_ONLY = ("call", "map", "as_blocks", "read_first", "origin")


def compiled_tasks(
    quantities: Sequence[Quantity], wanted: Sequence[Quantity], shared: Collection[int]
) -> list[Task]:
    """`shared` holds the numbers of the series that are the same in every cell."""
    depth = depths(quantities, set(filter(_interrupts, quantities)))
    with_sums = {depth[each] for each in quantities if each.operation == "block_sums"}
    compiled: dict[int, list[Quantity]] = {level: [] for level in with_sums}
    for each in quantities:
        is_arithmetic = each.operation not in (*_NUMPY_ONLY, "constant")
        if depth[each] in with_sums and is_arithmetic and not is_per_sample(each):
            compiled[depth[each]].append(each)
    inside = {each for members in compiled.values() for each in members}

    # Going backwards, each stage learns which elements of its values the later work uses.
    tasks: list[Task] = []
    used = {each: np.ones(each.shape, dtype=bool) for each in wanted}

    def add(task: Task, masks: list[Array] | None = None) -> None:
        tasks.append(task)
        for k, each in enumerate(task.needs):
            mask = np.ones(each.shape, dtype=bool) if masks is None else masks[k]
            used[each] = np.asarray(used.get(each, False) | mask)

    for level in range(max(depth.values()), -1, -1):
        if outputs := {each: used[each] for each in compiled.get(level, ()) if each in used}:
            add(Stage(outputs, set(compiled[level]), {*shared, CLOCK}))
        for each in reversed(quantities):
            if depth[each] == level and each in used and each not in inside:
                add(step_for(each), _elements_used(each, used[each]))
    return tasks[::-1]


def _interrupts(quantity: Quantity) -> bool:
    """Whether compiled code must stop for it. A `call` on the samples alone comes before."""
    return quantity.operation in _NUMPY_ONLY and bool(step_for(quantity).needs)


def _elements_used(quantity: Quantity, is_used: Array) -> list[Array] | None:
    """For each input, a mask of what the used elements of a quantity come from. None means all.

    This spares the test of each variable against itself, which is half of the tests between two.
    """
    operation, inputs = quantity.operation, quantity.inputs
    masks = [np.zeros(each.size, dtype=bool) for each in inputs]
    for k, each in enumerate(inputs):
        # Each element's number goes the way of its value, and those of the other inputs are −1.
        numbers, is_taken = np.arange(each.size).reshape(each.shape), is_used
        if operation == "rearrange":
            given = [np.full((*x.shape, 1, 1), -1) for x in inputs]
            given[k] = numbers[..., None, None]
            numbers = quantity.detail(*given)[..., 0, 0]
        elif operation == "reduce":
            is_taken = np.expand_dims(is_used, quantity.detail[1])
        elif operation not in ("arithmetic", "map"):
            return None
        elif quantity.detail == "where" and inputs[0].operation == "constant" and k:
            is_taken = is_used & ((inputs[0].detail != 0) == (k == 1))
        taken = np.where(is_taken, numbers, -1)
        masks[k][taken[taken >= 0]] = True
    return [mask.reshape(each.shape) for mask, each in zip(masks, inputs, strict=True)]
