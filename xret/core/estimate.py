"""From a plan to numbers: record the formulas once, then run them on every cell and window."""

import gc
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from xret.core import flags
from xret.core.answers import TARGET, Answer, Output
from xret.core.checks import flag_of, sample_checks
from xret.core.continuous import regular, uneven
from xret.core.engine.batch import Batch
from xret.core.engine.batching import Batcher
from xret.core.engine.program import Program
from xret.core.engine.quantity import ancestors, as_quantity
from xret.core.engine.timeline import Timeline
from xret.core.flags import FATAL, Flag
from xret.core.plan import Plan
from xret.core.pooling import check_members
from xret.core.replicates import REPLICATE, CalendarBatch
from xret.core.system import System
from xret.core.table import METHODS, SCHEMES, VERBS
from xret.core.terms import Array
from xret.errors import warn

#: dask's threads all start on the same plan, and only one of them should prepare it.
_preparing = threading.RLock()

# A forked child must not inherit the lock from a thread that it lacks.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_preparing.acquire,
        after_in_parent=_preparing.release,
        after_in_child=_preparing.release,
    )


@dataclass(frozen=True)
class Formulas:
    """All that is computed for one estimate."""

    values: dict[str, Array]
    #: The leading axes of each variable of the result, and the size of each axis.
    axes: dict[str, tuple[str, ...]]
    sizes: dict[str, int]

    @cached_property
    def count(self) -> int:
        """The single numbers that are computed."""
        quantities = ancestors(map(as_quantity, self.values.values()))
        return sum(x.size for x in quantities if x.operation not in ("rearrange", "constant"))


@lru_cache(maxsize=16)
def formulas(plan: Plan) -> Formulas:
    if plan.times:  # Nothing is recorded, since there are no steps to take sums over.
        sizes = {"source": len(plan.sources), "target": len(plan.targets)}
        return Formulas({}, uneven.axes_of(plan), sizes)
    system, method = System(plan), METHODS[plan.method]

    def answer(plan: Plan) -> Answer:
        return VERBS[plan.verb].answer(system, plan, method, SCHEMES[plan.scheme])

    found = answer(plan)
    outputs = found.outputs
    if plan.select is not None and plan.errors:
        # Errors that took the chosen terms for granted would be too small, so they come from
        # the full basis.
        found = answer(replace(plan, errors=False))
        outputs = answer(replace(plan, select=None)).outputs | found.outputs
    checks = found.checks + sample_checks(system, plan, has_pvalues="pvalue" in outputs)
    flag = flag_of(checks, len(plan.targets), method.failure)
    outputs["flag"] = Output(TARGET, flag)
    values = {name: each.values for name, each in outputs.items()} | found.handed_on
    values["imprecise"] = found.imprecise & ~system.is_constant.any()
    axes = {name: each.axes for name, each in outputs.items() if name != "flag"}
    sizes = {
        axis: size
        for each in outputs.values()
        for axis, size in zip(each.axes, each.values.shape, strict=True)
    }
    return Formulas(values, axes | {"n_samples": (), "flag": TARGET}, sizes)


#: The compiled engine is chosen by naming the series that are the same in every cell.
Shared = tuple[int, ...]


@lru_cache(maxsize=16)
def _prepared(plan: Plan, compiled: Shared | None) -> Program:
    if compiled is not None:
        try:
            with _collector_paused():
                return Program(formulas(plan).values, True, compiled)
        except Exception as error:  # numba and LLVM fail in many ways, and NumPy always works
            _warn_once(f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}")
    return Program(formulas(plan).values)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Writing instructions makes many small objects, and searching them would double its time."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@cache
def _warn_once(cause: str) -> None:
    warn(
        f"numba cannot compile here ({cause}), so NumPy gives the same numbers more slowly. "
        'To choose that without this warning, use dask.config.set({"xret.engine": "numpy"}).'
    )


def _program(plan: Plan, compiled: Shared | None) -> Program:
    with _preparing:
        return _prepared(plan, compiled)


def dtype_of(name: str) -> np.dtype:
    return np.dtype({"n_samples": np.int32, "flag": np.int16}.get(name, np.float64))


def estimate(
    plan: Plan,
    timeline: Timeline,
    series: Sequence[Array],
    finite: Sequence[bool],
    keep: Array | None,
    pooled: int,
    compiled: Shared | None,
) -> dict[str, Array]:
    """Each variable of the result, followed by an axis of windows and the axes of the cells.

    The series, and the mask `keep` of the steps' starts, broadcast to (*members, time, *cells),
    with `pooled` axes of members. `finite` says which series are known to lack no value.
    """
    if plan.times:
        found = uneven.estimate_uneven(plan, timeline, series, pooled)
        return {name: each.astype(dtype_of(name)) for name, each in found.items()}
    if pooled and plan.serial and plan.errors and METHODS[plan.method].fits:
        check_members(plan, series, timeline.order, pooled)
    required = [
        sorted({offset - lag for which, lag in plan.state if which == k for offset in plan.offsets})
        for k in range(len(series))
    ]
    batcher = Batcher(timeline, series, keep, pooled, required, finite)
    program = _program(plan, compiled)
    axes, sizes = formulas(plan).axes, formulas(plan).sizes
    results = {
        name: np.empty((*(sizes[axis] for axis in own), np.prod(batcher.shape)), dtype_of(name))
        for name, own in axes.items()
    }

    def fill(program: Program, batch: Batch) -> Batch:
        """Store a batch's results. Returns those of its estimates that lost too many digits."""
        if not len(batch):
            return batch
        values = program.run(batch)
        if plan.observed:
            values = regular.correct(plan, batch, values)
        is_run = (np.diff(batch.place) == 1).all()  # NumPy fills a slice much faster
        place = slice(batch.place[0], batch.place[-1] + 1) if is_run else batch.place
        for name in values.keys() & results.keys():
            results[name][..., place] = values[name]
        if plan.replicates and len(anew := CalendarBatch.of(batch, timeline, plan.replicates)):
            for name, each in program.run(anew).items():
                if REPLICATE in axes.get(name, ()):
                    results[name][..., anew.place] = each
        return batch.take(values["imprecise"] > 0)

    for batch in batcher.batches(program.batch_size(batcher.most_samples)):
        results["n_samples"][batch.place] = batch.count
        results["flag"][:, batch.place] = np.where(batch.count, Flag.TOO_FEW_SAMPLES, Flag.NO_DATA)
        again = fill(program, batch.take(batch.count >= flags.FEWEST_PER_TERM * plan.largest_basis))
        if len(again):
            slower = _program(replace(plan, orthogonal=True), compiled)
            size = slower.batch_size(batcher.most_samples)
            for start in range(0, len(again), size):
                fill(slower, again.take(slice(start, start + size)))

    failed = results["flag"] & FATAL > 0
    for name, own in axes.items():
        if results[name].dtype.kind == "f" and failed.any():
            np.moveaxis(results[name], own.index("target"), -2)[..., failed] = np.nan
    if plan.may_scatter and not all(finite):
        uneven.refit_scattered(plan, timeline, series, pooled, results)
    return {name: each.reshape(*each.shape[:-1], *batcher.shape) for name, each in results.items()}
