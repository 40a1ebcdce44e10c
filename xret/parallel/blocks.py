"""Run the estimators on labelled data: at once on NumPy arrays, block by block on dask arrays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from xret.core.engine.timeline import Timeline
from xret.core.estimate import Shared, dtype_of, estimate, formulas
from xret.core.plan import Plan
from xret.core.terms import Array
from xret.errors import XretError
from xret.fills import is_ordinary, search_for_fills
from xret.parallel.chunks import whole_series
from xret.parallel.threads import one_blas_thread

#: The compiled engine takes eight estimates at a time. It holds their samples in memory, with about
#: so many values at each for a variable.
_FEWEST_COMPILED, _KEPT_FOR_A_VARIABLE, _MOST_VALUES = 8, 10, 2**24

#: The default call on 20 variables computes 3.5 million numbers, and writing their instructions
#: takes half a minute and 1.5 GB. Larger plans are left to NumPy, which is a third as fast.
_MOST_NUMBERS = 4_000_000

#: Writing instructions is repaid by about so many samples, and one more for every 15 numbers in the
#: plan. That was measured from 2 to 20 variables. An estimate's own algebra is worth 300 samples.
_SAMPLES_TO_COMPILE, _NUMBERS_FOR_A_SAMPLE, _SAMPLES_FOR_ALGEBRA = 100_000, 15, 300

#: Windows are split among tasks, so that each makes about this many estimates.
_ESTIMATES_PER_TASK = 100_000


@dataclass(frozen=True, eq=False)
class _Job:
    """The work on one block."""

    plan: Plan
    timeline: Timeline
    #: For each input, the place of each of its axes among (*members, time, *cells).
    axes: tuple[tuple[int, ...], ...]
    ndim: int
    pooled: int
    masked: bool
    compiled: Shared | None

    def __call__(self, origins: Array | None, *blocks: Any) -> dict[str, Array]:
        arrays = [self._arranged(*pair) for pair in zip(blocks, self.axes, strict=True)]
        keep = arrays.pop() if self.masked else None
        finite = [is_ordinary(each) for each in arrays]
        series = [each if finite[k] else search_for_fills(each) for k, each in enumerate(arrays)]
        timeline = self.timeline if origins is None else self.timeline.windows(origins)
        with one_blas_thread():
            outputs = estimate(
                self.plan, timeline, series, finite, keep, self.pooled, self.compiled
            )
        if origins is not None:
            return outputs
        n_cell_axes = self.ndim - self.pooled - 1
        return {name: each.squeeze(-1 - n_cell_axes) for name, each in outputs.items()}

    def _arranged(self, block: Any, axes: tuple[int, ...]) -> Array:
        while isinstance(block, list):  # dask wraps a block once for each dimension it consumes
            (block,) = block
        if isinstance(block, np.ma.MaskedArray):
            block = np.ma.filled(block.astype(float), np.nan)
        lacking = [axis for axis in range(self.ndim) if axis not in axes]
        return np.expand_dims(np.asarray(block).transpose(np.argsort(axes)), lacking)


def apply(
    plan: Plan,
    timeline: Timeline,
    series: Sequence[xr.Variable],
    keep: xr.Variable | None,
    consumed: Sequence[Hashable],
    cells: Sequence[Hashable],
) -> dict[str, Any]:
    """Each variable of the result, followed by the axes of the windows, if any, and of the cells.

    `consumed` are the dimensions of the samples, with time last. `keep` masks the steps' starts.
    """
    inputs = [*series]
    if keep is not None:
        inputs.append(keep.set_dims({consumed[-1]: len(timeline.position)} | dict(keep.sizes)))
    sizes = {dim: size for each in inputs for dim, size in each.sizes.items()}
    estimates = prod(sizes[dim] for dim in cells) * timeline.n_windows
    rows = prod(sizes[dim] for dim in consumed)
    samples = rows // sizes[consumed[-1]] * timeline.steps_per_estimate
    inputs = whole_series(inputs, consumed)
    dims = [*consumed, *cells]
    shared = tuple(k for k, each in enumerate(series) if set(each.dims).isdisjoint(cells))
    job = _Job(
        plan,
        timeline,
        tuple(tuple(dims.index(dim) for dim in each.dims) for each in inputs),
        len(dims),
        len(consumed) - 1,
        keep is not None,
        _engine(plan, estimates, samples, rows, shared),
    )
    if all(each.chunks is None for each in inputs):
        return job(timeline.origins, *(each.values for each in inputs))
    return _lazily(job, inputs, dims)


def _lazily(job: _Job, inputs: Sequence[xr.Variable], dims: list[Hashable]) -> dict[str, Any]:
    import dask.array as da

    # blockwise sorts the axes' labels, and the names of dimensions need not be sortable.
    index = [str(axis) for axis in range(job.pooled + 1, len(dims))]
    origins: tuple[Any, Any] = (None, None)
    if job.timeline.origins is not None:
        longest = {dim: max(c) for each in inputs for dim, c in each.chunksizes.items()}
        block = prod(longest.get(dim, 1) for dim in dims[job.pooled + 1 :]) or 1
        windows = da.from_array(job.timeline.origins, max(1, _ESTIMATES_PER_TASK // block))
        origins, index = (windows, ["window"]), ["window", *index]
    pairs: list[Any] = []
    for each, axes in zip(inputs, job.axes, strict=True):
        pairs += [da.asarray(each.data), [str(axis) for axis in axes]]
    meta = np.empty((0,) * len(index), dtype=object)
    results = da.blockwise(job, index, *origins, *pairs, meta=meta, token=f"xret-{job.plan.verb}")
    recorded = formulas(job.plan)
    return {
        name: _part(results, name, [recorded.sizes[axis] for axis in axes])
        for name, axes in recorded.axes.items()
    }


def _part(results: Any, name: str, leading: list[int]) -> Any:
    """One array from blocks that each hold a dict of them. It has some `leading` axes more.

    `blockwise` could do this, but for a dozen arrays it takes longer than a small job's estimates.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    key, first = f"{name}-{results.name.rpartition('-')[2]}", (0,) * len(leading)
    tasks: dict[Any, Any] = {
        (key, *first, *index): (itemgetter(name), (results.name, *index))
        for index in np.ndindex(results.numblocks)
    }
    graph = HighLevelGraph.from_collections(key, tasks, dependencies=[results])
    chunks = (*((size,) for size in leading), *results.chunks)
    return da.Array(graph, key, chunks, meta=np.empty((0,) * len(chunks), dtype_of(name)))


def _engine(plan: Plan, estimates: int, samples: int, rows: int, shared: Shared) -> Shared | None:
    """None is NumPy. It is decided on the whole job, so that every block takes the same path."""
    import dask

    engine = dask.config.get("xret.engine", "auto")
    if engine not in ("auto", "numpy", "numba"):
        raise XretError(f'The setting xret.engine is {engine!r}. Use "auto", "numpy" or "numba".')
    if engine == "numpy" or plan.times or formulas(plan).count > _MOST_NUMBERS:
        return None
    cost = _SAMPLES_TO_COMPILE + formulas(plan).count / _NUMBERS_FOR_A_SAMPLE
    repays = estimates >= _FEWEST_COMPILED and estimates * (samples + _SAMPLES_FOR_ALGEBRA) >= cost
    values = len(plan.state) * (rows + samples * (_KEPT_FOR_A_VARIABLE + plan.memory))
    return shared if engine == "numba" or (repays and values <= _MOST_VALUES) else None
