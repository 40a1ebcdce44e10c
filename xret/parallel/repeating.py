"""Blocks that can be made again from the temporary file, and so never need a second copy.

An index that is a mean of anomalies uses every block of them, and the estimates then use every
block once more. Taking the anomalies twice is quicker than writing them to disk in between.

Such blocks are known by their tasks, which xret wrote itself. An array to which anything else was
done has other tasks, and is treated like any input.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

#: The start of the name of every array that is read back from the file.
BLOCKS = "whole-series"

Step = Callable[[np.ndarray], np.ndarray]
Tasks = dict[tuple[int, ...], tuple]  # by the position of the block that each makes


class Footing(NamedTuple):
    """A dask graph, and the names of those of its layers that some new tasks need."""

    graph: Any
    needed: set[str]


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a task makes one block. The task's arguments after the first are only waited for."""

    read: Callable[[Any], np.ndarray]
    steps: tuple[Step, ...] = ()

    def __call__(self, source: Any, *awaited: Any) -> np.ndarray:
        block = self.read(source)
        for step in self.steps:
            block = step(block)
        return block


def repeatable_tasks(data: Any) -> Tasks:
    """The task of each block of a dask array, or nothing unless all are ours."""
    layer = data.__dask_graph__().layers.get(data.name) if data.name.startswith(BLOCKS) else None
    if layer is None:
        return {}
    tasks = {at: layer.get((data.name, *at)) for at in np.ndindex(data.numblocks)}
    ours = all(isinstance(task, tuple) and isinstance(task[0], Recipe) for task in tasks.values())
    return tasks if ours else {}


def map_repeatably(step: Step, data: Any, meta: np.ndarray) -> Any:
    """As ``data.map_blocks(step)``, for a step so quick that it may be taken more than once."""
    from dask.base import tokenize

    if not (tasks := repeatable_tasks(data)):
        return data.map_blocks(step, meta=meta)
    longer = {
        at: (replace(recipe, steps=(*recipe.steps, step)), *arguments)
        for at, (recipe, *arguments) in tasks.items()
    }
    return array_of(longer, tokenize(data.name, step), data.chunks, meta, [behind(data)])


def behind(data: Any) -> Footing:
    """What an array's own tasks stand on. They are left out, or dask might run them for nothing."""
    from dask.highlevelgraph import HighLevelGraph

    graph = data.__dask_graph__()
    layers, dependencies = dict(graph.layers), dict(graph.dependencies)
    del layers[data.name]
    needed = dependencies.pop(data.name)
    return Footing(HighLevelGraph(layers, dependencies), needed)


def array_of(
    tasks: Tasks, token: str, chunks: Any, meta: np.ndarray, footings: Sequence[Footing]
) -> Any:
    """The dask array whose blocks these tasks make."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name, graph = f"{BLOCKS}-{token}", HighLevelGraph.merge(*(each.graph for each in footings))
    last: Any = {(name, *at): task for at, task in tasks.items()}
    needed = {layer for each in footings for layer in each.needed}
    whole = HighLevelGraph({**graph.layers, name: last}, {**graph.dependencies, name: needed})
    return da.Array(whole, name, chunks, meta=meta)
