"""Divide a program into stages of compiled code, and the steps between them that NumPy does."""

from collections.abc import Sequence

from xret.core.engine.compiled.stage import Stage
from xret.core.engine.numpy_engine import is_per_sample, step_for
from xret.core.engine.program import Task, depths
from xret.core.engine.quantity import Quantity

#: Operations that only NumPy can do. The compiled code stops for them, and starts again after.
_NUMPY_ONLY = ("call", "map", "as_blocks", "read_first", "origin")


def compiled_tasks(quantities: Sequence[Quantity], wanted: Sequence[Quantity]) -> list[Task]:
    """Stages of compiled code, between the operations that only NumPy can do."""
    depth = depths(quantities, _NUMPY_ONLY)
    with_sums = {depth[each] for each in quantities if each.operation == "block_sums"}
    compiled: dict[int, list[Quantity]] = {level: [] for level in with_sums}
    for each in quantities:
        is_arithmetic = each.operation not in (*_NUMPY_ONLY, "constant")
        if depth[each] in with_sums and is_arithmetic and not is_per_sample(each):
            compiled[depth[each]].append(each)
    inside = {each for members in compiled.values() for each in members}

    # Going backwards, each stage learns which of its values the later work needs.
    tasks: list[Task] = []
    needed = set(wanted)
    for level in range(max(depth.values()), -1, -1):
        if outputs := [each for each in compiled.get(level, ()) if each in needed]:
            tasks.append(Stage(outputs, set(compiled[level])))
            needed.update(tasks[-1].needs)
        for each in reversed(quantities):
            if depth[each] == level and each in needed and each not in inside:
                tasks.append(step_for(each))
                needed.update(tasks[-1].needs)
    return tasks[::-1]
