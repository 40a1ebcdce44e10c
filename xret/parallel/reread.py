"""Independent copies of a dask calculation, so that data are read again instead of being kept.

This is the job of ``dask.graph_manipulation.clone`` and ``bind``, but those lose the dependencies
of sliced or concatenated arrays ("Missing dependency", seen in dask 2026.11).
"""

from collections import Counter
from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.array as da
from dask.array.chunk import getitem
from dask.array.core import getter
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, Task, TaskRef


def independent(array: da.Array, after: da.Array) -> da.Array:
    """``array`` from tasks that nothing else shares, started once the scalar ``after`` is done."""
    graph = _tasks(array)
    if graph is None:
        return array
    token = tokenize(array.name, after.name)
    name = f"reread-{token}"

    def new(key: Any) -> Any:
        if not isinstance(key, tuple):
            return f"{key}-{token}"
        return (name if key[0] == array.name else f"{key[0]}-{token}", *key[1:])

    layer = {}
    for key, node in graph.items():
        needs = tuple(node.dependencies)
        inputs = [TaskRef(new(need)) for need in needs] or [TaskRef((after.name,))]
        layer[new(key)] = Task(new(key), partial(_run, node, needs), *inputs)
    awaited: list[Any] = [after]
    copy = HighLevelGraph.from_collections(name, layer, awaited)
    return da.Array(copy, name, array.chunks, meta=da.utils.meta_from_array(array))


def _run(node: Any, needs: tuple[Hashable, ...], *inputs: Any) -> Any:
    """Run a task on its inputs under their old keys. An input that was only awaited is dropped."""
    return node(dict(zip(needs, inputs, strict=False)))


def _tasks(array: da.Array) -> dict[Any, Any] | None:
    """The optimized tasks of ``array``, or None if it rests on data that a cluster holds."""
    keys = list(flatten(array.__dask_keys__()))
    with dask.config.set({"optimization.fuse.active": False}):
        graph = dict(da.optimize(array.__dask_graph__(), keys))
    with dask.config.set({"optimization.fuse.active": True}):
        graph = da.optimize(graph, list(graph))  # uniform Task objects; wanted keys are not fused
        uses = Counter(key for node in graph.values() for key in node.dependencies)
        if not uses.keys() <= graph.keys():
            return None
        for key in keys:
            if read := _as_read(graph, uses, graph[key]):
                task, index = read
                graph[key] = Task(key, getter, task.args[0], index, *task.args[2:], **task.kwargs)
        return da.optimize(graph, keys)


def _as_read(graph: dict, uses: Counter, node: Any) -> tuple[Task, tuple[slice, ...]] | None:
    """The file read of which ``node`` is a part, and that part's index in the file.

    dask folds a slice into the read beneath it, but not through the concatenation of files.
    """
    if isinstance(node, Alias):
        return _as_read(graph, uses, graph[node.target]) if uses[node.target] == 1 else None
    if not isinstance(node, Task) or node.func not in (getter, getitem):
        return None
    source, index = node.args[:2]
    index = index.value if isinstance(index, DataNode) else index
    if not isinstance(index, tuple) or not all(map(_is_forward, index)):
        return None
    if node.func is getter:
        return node, index
    if not isinstance(source, TaskRef) or uses[source.key] > 1:
        return None
    read = _as_read(graph, uses, graph[source.key])
    if read is None or len(read[1]) != len(index) or any(cut.stop is None for cut in read[1]):
        return None
    parts = [range(outer.stop)[outer][inner] for outer, inner in zip(read[1], index, strict=True)]
    return read[0], tuple(slice(part.start, part.stop, part.step) for part in parts)


def _is_forward(cut: object) -> bool:
    return isinstance(cut, slice) and min(cut.start or 0, cut.stop or 0, cut.step or 0) >= 0
