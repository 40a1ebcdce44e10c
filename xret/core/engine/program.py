"""Put recorded quantities in an order that needs few passes over the samples, and run them."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from xret.core.engine.batch import BLOCKS, Batch
from xret.core.engine.numpy_engine import Task, Values, is_per_sample, step_for
from xret.core.engine.numpy_passes import Pass
from xret.core.engine.quantity import Kind, Quantity, ancestors, as_quantity, depths
from xret.core.terms import Array

#: The numbers that a batch holds between its passes, at most.
_BATCH_VALUES = 2**23


class Program:
    """The way to compute some named quantities for any batch of estimates.

    `shared` holds the numbers of any series that are the same in every cell, as an index is.
    """

    def __init__(
        self,
        outputs: Mapping[str, Any],
        compiled: bool = False,
        shared: Sequence[int] = (),
    ) -> None:
        self._outputs = {name: as_quantity(each) for name, each in outputs.items()}
        quantities = ancestors(self._outputs.values())
        wanted = list(self._outputs.values())
        if compiled:
            from xret.core.engine.compiled.schedule import compiled_tasks

            tasks = compiled_tasks(quantities, wanted, shared)
        else:
            tasks = _numpy_tasks(quantities, wanted)
        last_use = {each: k for k, task in enumerate(tasks) for each in task.needs}
        finished: list[list[Quantity]] = [[] for _ in tasks]
        for each in last_use.keys() - wanted:
            finished[last_use[each]].append(each)
        #: Each task, with the values that nothing needs after it.
        self._tasks = list(zip(tasks, finished, strict=True))
        self._most_held = held = 1
        for task, released in self._tasks:
            held += sum(map(_numbers, task.makes))
            self._most_held = max(self._most_held, held)
            held -= sum(map(_numbers, released))
        # What goes to a `call`, or from NumPy to the compiled code, is held for all the samples.
        whole = ("call", "map") if compiled else ("call",)
        handed = (used for each in quantities if each.operation in whole for used in each.inputs)
        self._held_per_sample = 3 * sum(each.size for each in handed if is_per_sample(each))

    def batch_size(self, samples: int) -> int:
        """How many estimates of so many samples to make at once."""
        return max(_BATCH_VALUES // (self._most_held + samples * self._held_per_sample), 1)

    def run(self, batch: Batch) -> dict[str, Array]:
        """Each output, with a last axis of estimates."""
        values: Values = {}
        with np.errstate(all="ignore"):  # A cell that fails gets a flag, not a warning.
            for task, finished in self._tasks:
                task.run(values, batch)
                for each in finished:
                    del values[each]
        return {
            name: np.broadcast_to(values[each][..., 0], (*each.shape, len(batch)))
            for name, each in self._outputs.items()
        }


def _numbers(quantity: Quantity) -> int:
    return quantity.size * (BLOCKS if quantity.kind is Kind.BLOCK else 1)


def _numpy_tasks(quantities: Sequence[Quantity], wanted: Sequence[Quantity]) -> list[Task]:
    """Each sum joins the first pass that can make it. All else waits until it is needed."""
    sums = [each for each in quantities if each.operation == "block_sums"]
    depth = depths(quantities, set(sums))
    sums.sort(key=lambda each: depth[each])
    by_block = {
        used for each in quantities if each.operation != "all_blocks" for used in each.inputs
    }
    tasks: list[Task] = []
    done: set[Quantity] = set()

    def make(needed: Sequence[Quantity]) -> None:
        for each in ancestors(needed, lambda each: each not in done):
            if each not in done and not is_per_sample(each):
                tasks.append(step_for(each))
                done.add(each)

    for one_pass in (Pass(list(level), by_block) for _, level in groupby(sums, depth.get)):
        make(one_pass.needs)
        tasks.append(one_pass)
        done.update(one_pass.makes)
    make(wanted)
    return tasks
