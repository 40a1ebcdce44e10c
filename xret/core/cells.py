"""Run a plan over any number of cells and windows, a batch at a time, in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from xret.core import flags
from xret.core.estimate import Outputs, estimate
from xret.core.flags import Flag
from xret.core.plan import AUTO_DEGREES, Plan
from xret.core.steps import BLOCKS, LANES, ROWS, Steps, into_blocks, usable
from xret.core.terms import Array
from xret.core.timeline import Timeline

#: The working memory of a batch, in float64 values: enough to hide Python's cost for each batch.
_BATCH_VALUES = 18_000_000

#: Cells that differ in their samples take about this many times the memory of those that do not.
_RAGGED_COST = 4


def dtype_of(name: str) -> np.dtype:
    return np.dtype({"n_samples": np.int32, "flag": np.int16}.get(name, np.float64))


def run(
    plan: Plan, timeline: Timeline, series: Sequence[Array], keep: Array | None, pooled: int
) -> Outputs:
    """Each of `plan.outputs`, followed by an axis of windows and the axes of the cells.

    The series, and the mask `keep` of the steps' starts, broadcast to (*members, time, *cells),
    with `pooled` axes of members.
    """
    arrays = [*series] if keep is None else [*series, keep]
    shape = np.broadcast_shapes(*(each.shape for each in arrays))
    members, cells = prod(shape[:pooled]), shape[pooled + 1 :]
    fields = [_Field(each, shape[: pooled + 1], cells) for each in arrays]
    n_cells, n_windows = prod(cells), 1 if timeline.origins is None else len(timeline.origins)
    outputs = {
        name: np.full(
            (*(plan.sizes[axis] for axis in axes), n_windows * n_cells),
            np.nan if dtype_of(name).kind == "f" else 0,
            dtype_of(name),
        )
        for name, axes in plan.outputs.items()
    }
    size = _batch_size(plan, members * (timeline.width or timeline.length))
    for batch in _ranges(n_cells, max(1, size // n_windows)):
        values = [
            timeline.regular(each[batch], each.float_type, np.nan) for each in fields[: len(series)]
        ]
        valid = usable(values, plan.state, plan.offsets)
        if keep is not None:
            valid = valid & timeline.regular(fields[-1][batch], np.dtype(bool), False)
        places = np.arange(n_cells)[batch]
        valid = valid.reshape(-1, valid.shape[2])
        flat = [each.reshape(-1, each.shape[2]) for each in values]
        if timeline.origins is None:
            _Group(flat, valid, np.arange(len(places)), places).estimate(plan, outputs, size)
            continue
        valid = np.broadcast_to(valid, (len(valid), len(places)))
        rows = (np.arange(members)[:, None] * timeline.length + np.arange(timeline.width)).ravel()
        for some in _ranges(n_windows, size):
            origins = timeline.origins[some]
            group = _Group(
                flat,
                valid[rows[:, None] + origins].reshape(len(rows), -1),
                np.tile(np.arange(len(places)), len(origins)),
                (np.arange(n_windows)[some, None] * n_cells + places).ravel(),
                (rows, origins.repeat(len(places))),
            )
            group.estimate(plan, outputs, size)
    return {k: v.reshape(*v.shape[:-1], n_windows, *cells) for k, v in outputs.items()}


def _ranges(total: int, most: int) -> list[slice]:
    """Consecutive slices of about equal length."""
    length = -(-total // -(-total // most)) if total else 1
    return [slice(start, start + length) for start in range(0, total, length)]


def _batch_size(plan: Plan, candidates: int) -> int:
    """How many estimates to make at once."""
    slots = candidates + BLOCKS * ROWS
    variables, targets = len(plan.state), len(plan.targets)
    terms = max([plan.largest_basis, *(len(e.drift + e.diffusivity) for e in plan.equations or ())])
    basis = AUTO_DEGREES[-1] + 1 if plan.conditional == "auto" else plan.n_conditional
    columns = variables * (1 if plan.compiled else len(plan.offsets))
    if not plan.compiled:
        columns += 6 * terms + targets * (6 * basis + 2 * variables + 8)
    elif not plan.plain:
        columns += 3 * terms + 6 * targets * basis
    sums = 5 * terms**2 + targets * 5 * basis**2 + targets * basis * terms * 3
    if plan.verb == "specific":
        sums += plan.sizes["point"] * (6 * variables * targets + basis**2)
    size = _BATCH_VALUES // (slots * columns + sums * (BLOCKS + 1))
    # NumPy's own cost for each cell is higher, so smaller batches hide Python's as well.
    return max(size, LANES) if plan.compiled else max(size // 4, 1)


class _Field:
    """An input as (member, time, cell), without copying it to the cells that only share it."""

    def __init__(self, values: Array, samples: tuple[int, ...], cells: tuple[int, ...]) -> None:
        own = values.shape[len(samples) :]
        self._values = np.broadcast_to(values, (*samples, *own)).reshape(
            prod(samples[:-1]), samples[-1], prod(own)
        )
        self.float_type = np.dtype(np.float32 if values.dtype.str[1:] == "f4" else np.float64)
        self._columns = None
        if own != cells and prod(own) > 1:
            self._columns = np.broadcast_to(np.arange(prod(own)).reshape(own), cells).ravel()

    def __getitem__(self, batch: slice) -> Array:
        if self._values.shape[2] == 1:
            return self._values
        return self._values[:, :, batch if self._columns is None else self._columns[batch]]


@dataclass(frozen=True)
class _Group:
    """Estimates that read the same few series. Each is one cell in one window."""

    series: Sequence[Array]
    #: (candidate, estimate): whether the candidate step is a sample. One column may serve all.
    valid: Array
    #: For each estimate, its column in the series and its place in the outputs.
    columns: Array
    places: Array
    #: The candidates' rows in a window at the start, and each estimate's offset from those.
    windows: tuple[Array, Array] | None = None

    def estimate(self, plan: Plan, outputs: Outputs, size: int) -> None:
        counts = np.broadcast_to(self.valid.sum(axis=0, dtype=np.int32), self.places.shape)
        enough = counts >= flags.FEWEST_PER_TERM * plan.largest_basis
        outputs["n_samples"][self.places] = counts
        outputs["flag"][:, self.places] = np.where(counts, Flag.TOO_FEW_SAMPLES, Flag.NO_DATA)
        # Most cells have every sample that any has, and share one layout. Land is skipped.
        complete = counts == self.valid.any(axis=1).sum()
        for chosen, alike in ((enough & complete, True), (enough & ~complete, False)):
            which = np.flatnonzero(chosen)
            cheap = (alike and self.windows is None) or not plan.compiled
            for some in _ranges(which.size, size if cheap else max(size // _RAGGED_COST, LANES)):
                self._fill(which[some], alike, plan, outputs)

    def _fill(self, which: Array, alike: bool, plan: Plan, outputs: Outputs) -> None:
        for careful in (False, True):
            if which.size:
                values, again = estimate(self._steps(which, alike, plan), plan, careful)
                for name, value in values.items():
                    outputs[name][..., self.places[which]] = value[..., : which.size]
                which = which[again[: which.size]]

    def _steps(self, which: Array, alike: bool, plan: Plan) -> Steps:
        if plan.compiled:
            which = np.append(which, np.full(-which.size % LANES, which[-1]))
        valid = np.broadcast_to(self.valid, (len(self.valid), len(self.places)))
        rows, real = into_blocks(valid[:, which[:1] if alike else which])
        if self.windows is not None:
            rows = self.windows[0][rows] + self.windows[1][which]
        own, shared = self.columns[which], np.zeros(1, dtype=np.intp)
        columns = [own if each.shape[1] > 1 else shared for each in self.series]
        return Steps(self.series, columns, rows, real, which.size)
