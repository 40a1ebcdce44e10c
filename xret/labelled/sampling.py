"""Where the samples lie: the pooled dimensions, the chosen steps, and the windows."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from xret.core.continuous.tables import TIMES
from xret.core.engine.timeline import Timeline
from xret.core.fit.pvalues.memory import STEPS_TRIED
from xret.core.table import SCHEMES
from xret.errors import XretError
from xret.labelled.automatic import LONGEST_MEMORY
from xret.labelled.options import Options
from xret.labelled.state import State, pick
from xret.labelled.where import aligned, follows_the_calendar
from xret.series.record import Record
from xret.time.axis import TimeAxis

#: The share of equally weighted samples that gives a mean as precise as Hann's weights do.
_HANN_WORTH = 2 / 3

#: With `memory`, the first steps of each pooled member serve only as past. A step without one lets
#: a little of a false link through, which matters little in one record but adds up over members.
_RUN_IN = 6


@dataclass(frozen=True)
class Sampling:
    dim: Hashable
    axis: TimeAxis
    #: The dimensions of the samples besides `dim`, and whether `dim` is one too.
    pooled: list[Hashable]
    over_time: bool
    #: The dimensions, with their sizes, along which each element is a system of its own.
    cells: dict[Hashable, int]
    where: xr.DataArray | None
    #: Whether `where` is a season or a span of time, and so a part of the metadata.
    is_seasonal: bool
    timeline: Timeline
    #: The coordinate of the windows, if the result keeps `dim`.
    labels: xr.Variable | None
    #: The times, counted from a step's start, at which a sample needs the whole state.
    offsets: tuple[int, ...]
    #: The number of series that are pooled, and the steps of each that can be samples: as it is,
    #: and were there no `memory`. The steps are negative if the series is shorter than its past.
    members: int
    steps: int
    steps_without_memory: int
    #: The samples of one estimate, were none missing or left out.
    candidates: int
    #: What they are worth as far as the metadata tell: after a season is picked, and a taper.
    expected: float

    @property
    def estimates(self) -> int:
        return prod(self.cells.values()) * (1 if self.labels is None else self.labels.size)


def find_sampling(record: Record, state: State, options: Options) -> Sampling:
    ds, dim = record.ds, record.dim
    axis = record.time.axis(options.dt, options.per, uneven=options.observed is not None)
    # The fullest variable sets the order of the dimensions.
    arrays = sorted((ds[name] for name in state.names), key=lambda array: -array.ndim)
    sizes = {name: size for array in arrays for name, size in array.sizes.items()}
    over = [dim] if options.over is None else pick(options.over, list(sizes), "over", "dimensions")
    pooled = [name for name in over if name != dim]
    _check_pooling(ds, state, pooled, dim in over or options.window is not None)
    if axis.times is not None and dim not in over:
        raise XretError(f"{dim!r} has no regular step to give an estimate for. Add it to over=.")
    where = None if options.where is None else aligned(options.where, record)
    if where is not None:
        sizes |= where.sizes
    cells = {name: size for name, size in sizes.items() if name != dim and name not in pooled}

    # With known equations there is no scheme and no step, and each state is a sample.
    offsets = (0,) if options.scheme is None else SCHEMES[options.scheme].stencil.offsets
    required = max(lag for _, lag in state.copies) - min(offsets)
    memory = LONGEST_MEMORY if isinstance(options.memory, str) else options.memory
    run_in = _RUN_IN if memory and pooled else 0
    reach = max(
        required + STEPS_TRIED, memory or 0, 2 * run_in, TIMES - 2 if options.observed else 0
    )
    timeline, labels = _timeline(axis, options, dim in over, reach, max(offsets))
    timeline = replace(timeline, run_in=run_in)
    members, starts = prod(sizes[name] for name in pooled), len(axis.position) - max(offsets)
    steps = starts - max(required, run_in)
    candidates = max(min(steps, timeline.width or steps), 0) * members
    expected = candidates * (_HANN_WORTH if options.taper else 1)
    is_seasonal = where is not None and _is_a_season(where, dim, options)
    if where is not None and is_seasonal and (dim in over or options.window):
        expected *= float(where.mean([dim]).min())
    return Sampling(
        dim,
        axis,
        pooled,
        dim in over,
        cells,
        where,
        is_seasonal,
        timeline,
        labels,
        offsets,
        members,
        steps,
        starts - required,
        candidates,
        expected,
    )


def _is_a_season(where: xr.DataArray, dim: Hashable, options: Options) -> bool:
    """A mask that is made from the data is no part of the metadata, since it may be lazy."""
    if not isinstance(options.where, xr.DataArray):
        return True
    return where.dims == (dim,) and follows_the_calendar(where, dim)


def _check_pooling(ds: xr.Dataset, state: State, pooled: list[Hashable], in_time: bool) -> None:
    unit_of = {name: unit for unit, members in state.units.items() for name in members}
    for name in state.names:
        lacking = [each for each in pooled if each not in ds[name].dims]
        if lacking and len(lacking) == len(pooled) and not in_time:
            raise XretError(
                f"{name!r} is the same all along {lacking}, so it is constant in each step's "
                "estimate. Leave it out of variables, or add time to over=."
            )
        if lacking and unit_of[name] in state.targets:
            others = [each for each in state.targets if each != unit_of[name]]
            raise XretError(
                f"{name!r} has no dimension {lacking[0]!r}, so pooling would count each of its "
                f"steps many times. It can still be a source: give targets={others}."
            )


def _timeline(
    axis: TimeAxis, options: Options, over_time: bool, reach: int, ahead: int
) -> tuple[Timeline, xr.Variable | None]:
    """A sample may look `reach` steps back, and needs the state `ahead` steps on."""
    last, window = int(axis.position[-1]), options.window
    stride = min(options.stride or 1, last + 1)
    if window is None and over_time:
        if options.stride not in (None, 1):
            raise XretError("stride= is the distance between windows. Give window= too.")
        return Timeline(axis.order, axis.position, reach=reach).with_short_gaps(), None
    if window is None:
        origins = np.arange(0, last + 1 - ahead, stride)
        return Timeline(axis.order, axis.position, origins, 1, reach), axis.label(origins)
    if window > last:
        raise XretError(f"window={window} is longer than the record's {last} steps. Shorten it.")
    origins = np.arange(0, last - window + 1, stride)
    # With known equations each state is a sample, the one that ends the window too.
    width = window + 1 - ahead
    timeline = Timeline(axis.order, axis.position, origins, width, reach)
    return timeline, axis.label(origins + window / 2)
