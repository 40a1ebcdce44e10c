"""Independent copies of a dask calculation, so that data are read again instead of being kept.

This is the job of ``dask.graph_manipulation.clone`` and ``bind``, but those lose the dependencies
of sliced or concatenated arrays ("Missing dependency", seen in dask 2026.11).
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.array as da
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import key_split


def independent(array: da.Array, after: da.Array | None = None) -> da.Array:
    """``array`` from tasks that nothing else shares, started once the scalar ``after`` is done."""
    # Optimizing first folds a slice into the file read beneath it, where that is possible.
    with dask.config.set({"optimization.fuse.active": True}):
        graph = da.optimize(array.__dask_graph__(), array.__dask_keys__())
    if any(not node.dependencies <= graph.keys() for node in graph.values()):
        return array  # it rests on data that a cluster holds
    token = tokenize(array.name, None if after is None else after.name)
    name = f"reread-{token}"
    new: dict[Hashable, Any] = {
        key: (name, *key[1:])
        if isinstance(key, tuple) and key[0] == array.name
        else (f"{key_split(key)}-{token}", number)
        for number, key in enumerate(graph)
    }
    wait = [] if after is None else [TaskRef((after.name,))]
    layer = {}
    for key, node in graph.items():
        needs = tuple(node.dependencies)
        inputs = [TaskRef(new[need]) for need in needs] or wait
        layer[new[key]] = Task(new[key], partial(_run, node, needs), *inputs)
    awaited: list[Any] = [] if after is None else [after]
    copy = HighLevelGraph.from_collections(name, layer, awaited)
    return da.Array(copy, name, array.chunks, meta=da.utils.meta_from_array(array))


def _run(node: Any, needs: tuple[Hashable, ...], *inputs: Any) -> Any:
    """Run a task on its inputs under their old keys. An input that was only awaited is dropped."""
    return node(dict(zip(needs, inputs, strict=False)))
