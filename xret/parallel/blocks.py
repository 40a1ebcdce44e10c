"""Run the estimators on labelled data: at once on NumPy arrays, block by block on dask arrays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from math import prod
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr

from xret.core import cells
from xret.core.estimate import Outputs
from xret.core.plan import Plan
from xret.core.steps import LANES
from xret.core.terms import Array
from xret.core.timeline import Timeline
from xret.errors import XretError
from xret.labelled.sampling import Sampling
from xret.parallel.chunks import whole_series
from xret.parallel.threads import one_blas_thread

#: Samples × terms × targets past which compiling, once in each process, saves more than it costs.
_WORTH_COMPILING = 24_000_000

#: With more terms than this, the fewest cells that the compiled engine takes need too much memory.
_COMPILED_TERMS = 250

#: Windows are split among tasks, so that each makes about this many estimates.
_ESTIMATES_PER_TASK = 20_000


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

    def __call__(self, origins: Array | None, *blocks: Any) -> Outputs:
        arrays = [self._arranged(*pair) for pair in zip(blocks, self.axes, strict=True)]
        keep = arrays.pop() if self.masked else None
        timeline = self.timeline if origins is None else self.timeline.windows(origins)
        with one_blas_thread():
            outputs = cells.run(self.plan, timeline, arrays, keep, self.pooled)
        if origins is not None:
            return outputs
        return {name: outputs[name].squeeze(len(axes)) for name, axes in self.plan.outputs.items()}

    def _arranged(self, block: Any, axes: tuple[int, ...]) -> Array:
        while isinstance(block, list):  # dask wraps a block once for each dimension it consumes
            (block,) = block
        if isinstance(block, np.ma.MaskedArray):
            block = np.ma.filled(block.astype(float), np.nan)
        lacking = [axis for axis in range(self.ndim) if axis not in axes]
        return np.expand_dims(np.asarray(block).transpose(np.argsort(axes)), lacking)


def apply(plan: Plan, sampling: Sampling, series: Sequence[xr.Variable]) -> dict[str, Any]:
    """The plan's outputs, each followed by the axes of the windows, if any, and of the cells."""
    inputs = [*series] if sampling.where is None else [*series, sampling.where.variable]
    consumed = [*sampling.pooled, sampling.dim]
    if sampling.where is not None:
        lacking = {sampling.dim: len(sampling.axis.position)} | dict(inputs[-1].sizes)
        inputs[-1] = inputs[-1].set_dims(lacking)
    inputs = whole_series(inputs, consumed)
    dims = [*consumed, *sampling.cells]
    job = _Job(
        replace(plan, compiled=_compiled(plan, sampling)),
        sampling.timeline,
        tuple(tuple(dims.index(dim) for dim in each.dims) for each in inputs),
        len(dims),
        len(sampling.pooled),
        sampling.where is not None,
    )
    if all(each.chunks is None for each in inputs):
        return job(sampling.timeline.origins, *(each.values for each in inputs))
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
    return {
        name: da.blockwise(
            getitem,
            [*axes, *index],
            *(results, index, name, None),
            new_axes={axis: job.plan.sizes[axis] for axis in axes},
            meta=np.empty((0,) * (len(axes) + len(index)), dtype=cells.dtype_of(name)),
            token=name,
        )
        for name, axes in job.plan.outputs.items()
    }


def _compiled(plan: Plan, sampling: Sampling) -> bool:
    """Decided on the whole job, so that every block takes the same path."""
    import dask

    engine = dask.config.get("xret.engine", "auto")
    if engine not in ("auto", "numpy", "numba"):
        raise XretError(f'The setting xret.engine is {engine!r}. Use "auto", "numpy" or "numba".')
    if engine != "auto":
        return bool(engine == "numba")
    work = sampling.estimates * sampling.candidates * plan.largest_basis * len(plan.targets)
    suited = plan.integrals is None and plan.largest_basis <= _COMPILED_TERMS
    return suited and sampling.estimates >= LANES and work >= _WORTH_COMPILING
