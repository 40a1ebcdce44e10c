"""Made-up series that resemble a real one and drive nothing, for negative controls."""

import math
import secrets
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xret.arguments import whole
from xret.errors import XretError
from xret.fills import without_fills
from xret.history import add_history
from xret.labelled.state import pick
from xret.parallel.chunks import whole_series
from xret.parallel.threads import one_blas_thread
from xret.preprocess import driven, phases
from xret.series.record import Record
from xret.series.values import as_numbers
from xret.series.variables import PICKED
from xret.text import counted

_DIM = "surrogate"
_KINDS = ("driven", "phase")
_BATCH = 2**17  # values of the inputs that are fitted at a time
_CHUNK = 2**22  # values in a chunk of surrogates, unless one surrogate of a block has more
_STILL_TRUE = ("units", "cell_methods", "grid_mapping")  # of a surrogate, among the attributes


def surrogates(record: Record, name: Hashable, n: int, kind: str, seed: int | None) -> xr.Dataset:
    """The Dataset with the variable ``name`` replaced by ``n`` lazy surrogates along ``surrogate``.

    ``"driven"`` surrogates follow the other series, and gain any dimension that those have.
    ``"phase"`` surrogates keep the spectrum. Both are missing wherever the real series is.

    >>> ds = xr.Dataset({"x": ("time", np.sin(np.arange(50) ** 2))})
    >>> made = ds.ret.surrogates("x", 3, "phase", seed=0).x
    >>> made.dims, np.allclose(made.std("time"), ds.x.std())
    (('surrogate', 'time'), True)
    """
    ds, dim = record.ds, record.dim
    _check_arguments(ds, n, kind, seed)
    along = [each for each in ds.data_vars if dim in ds[each].dims]
    name, *more = pick(name, along, "surrogates", f"variables along {dim!r},")
    if more:
        raise XretError(f"surrogates replaces one variable, not {[name, *more]}. Name one.")
    others = [each for each in record.series if each != name] if kind == "driven" else []
    numbers = as_numbers(ds, [name, *others], dim)
    inputs = [numbers.variables[each] for each in (name, *others)]
    # Drawn now, so that the result is the same each time that it is computed.
    seed = secrets.randbits(32) if seed is None else whole(seed, "seed", 0)
    dtype = np.result_type(inputs[0].dtype, np.float32)
    recipe = _Recipe(kind, seed, _steps(record, kind, len(others)), dtype)
    made = _lazily(recipe, inputs, dim, int(n))
    old = inputs[0]
    made.attrs = {key: old.attrs[key] for key in _STILL_TRUE if key in old.attrs}
    made.attrs["long_name"] = f"{kind} surrogate of {old.attrs.get('long_name', name)}"
    made.encoding = {k: v for k, v in old.encoding.items() if k == "grid_mapping"} | {PICKED: True}
    number = xr.Variable(_DIM, np.arange(n, dtype="int32"), {"long_name": "surrogate number"})
    out = ds.assign({name: made}).assign_coords({_DIM: number})
    call = f"surrogates({name!r}, {int(n)}, kind={kind!r}, seed={seed}, dim={dim!r})"
    out.attrs = add_history(ds.attrs, call + (f", following {others}" if others else ""))
    return out


def _check_arguments(ds: xr.Dataset, n: Any, kind: Any, seed: Any) -> None:
    whole(n, "n, the number of surrogates,", 1)
    if not isinstance(kind, str) or kind not in _KINDS:
        raise XretError(f"kind={kind!r} is no kind of surrogate. Choose one of {list(_KINDS)}.")
    if _DIM in ds.dims or _DIM in ds.variables:
        raise XretError(
            f"The Dataset has {_DIM!r} already. Start from the real data, or rename it first."
        )


def _steps(record: Record, kind: str, others: int) -> np.ndarray:
    """The place of each row among evenly spaced steps. The rows keep the order that they have."""
    ds, dim = record.ds, record.dim
    fewest = driven.fewest_steps(others) if kind == "driven" else phases.FEWEST_STEPS
    if ds.sizes[dim] < fewest:
        raise XretError(
            f"{dim!r} has {ds.sizes[dim]} steps, and {kind} surrogates need {fewest}"
            + f" to follow {counted(others, 'other variable')}" * bool(others)
            + (". Keep fewer, or use" if others else ". Use")
            + " a longer period."
        )
    # Giving a step takes the rows of an irregular axis as consecutive, as the verbs then must.
    axis = record.time.axis(dt=1)
    position = axis.position
    if kind == "driven":
        position = np.cumsum(np.minimum(np.diff(position, prepend=0), driven.SPIN_UP))
    elif (share := position.size / (position[-1] + 1)) < phases.LEAST_SHARE:
        raise XretError(
            f"{dim!r} has only {share:.0%} of the steps between its ends, too few for a spectrum. "
            'Make the surrogates before selecting a season, or use kind="driven".'
        )
    steps = np.empty_like(position)
    steps[axis.order] = position
    return steps


@dataclass(frozen=True, eq=False)
class _Recipe:
    """The two stages of the work on a block. Its arrays are ``(*cells, row)``."""

    kind: str
    seed: int
    steps: np.ndarray
    dtype: np.dtype

    def fit(self, *blocks: Any) -> "_Fitted":
        blocks = np.broadcast_arrays(*map(_with_nan, blocks))
        series = [block.reshape(-1, self.steps.size) for block in blocks]
        width = max(1, _BATCH // (self.steps.max() * len(blocks)))
        with one_blas_thread():
            models = [
                self._model([self._on_steps(each[start : start + width]) for each in series])
                for start in range(0, len(series[0]), width)
            ]
        return _Fitted(models, np.isnan(blocks[0]))

    def draw(self, numbers: np.ndarray, fitted: "_Fitted") -> np.ndarray:
        """A surrogate's random numbers depend on the seed and its own number alone."""
        out = np.empty((numbers.size, *fitted.missing.shape), self.dtype)
        flat, done = out.reshape(numbers.size, -1, self.steps.size), 0
        for model in fitted.models:
            made = model.draw([np.random.default_rng([self.seed, 1, k]) for k in numbers])
            flat[:, done : done + len(made)] = made[:, :, self.steps].swapaxes(0, 1)
            done += len(made)
        out[:, fitted.missing] = np.nan
        return out

    def _on_steps(self, rows: np.ndarray) -> np.ndarray:
        values = np.full((len(rows), self.steps.max() + 1), np.nan)
        values[:, self.steps] = rows
        return values

    def _model(self, series: list[np.ndarray]) -> driven.Driven | phases.Phases:
        if self.kind == "phase":
            return phases.Phases(series[0], generator=np.random.default_rng([self.seed, 0]))
        return driven.Driven(*series)


@dataclass(frozen=True, eq=False)
class _Fitted:
    models: list[driven.Driven | phases.Phases]  # one for each batch of cells
    missing: np.ndarray


def _with_nan(block: Any) -> np.ndarray:
    """A block as floats, in which NaN is the only mark of a missing value."""
    values = block.astype(np.result_type(block.dtype, np.float32))
    values = without_fills(np.ma.filled(values, np.nan))
    return np.where(np.isfinite(values), values, np.nan)


def _lazily(recipe: _Recipe, inputs: Sequence[xr.Variable], dim: Hashable, n: int) -> xr.Variable:
    """Fit each block once, and draw from it in as many chunks as ``n`` surrogates need."""
    import dask.array as da
    from dask.base import tokenize

    dims = list(dict.fromkeys(each for variable in inputs for each in variable.dims))
    cells = [each for each in dims if each != dim]
    index = list(range(len(cells)))
    lazy = [variable.chunk() if variable.chunks is None else variable for variable in inputs]
    pairs: list[Any] = []
    for variable in whole_series(lazy, [dim]):
        pairs += [variable.set_dims([*cells, dim]).data, [*index, -1]]
    fitted = da.blockwise(
        recipe.fit,
        index,
        *pairs,
        concatenate=True,
        meta=np.empty((0,) * len(index), object),
        name=f"fit-surrogates-{tokenize(vars(recipe), pairs)}",
    )
    per_surrogate = recipe.steps.size * math.prod(fitted.chunksize)
    numbers = da.from_array(np.arange(n), max(1, _CHUNK // max(per_surrogate, 1)))
    data = da.blockwise(
        recipe.draw,
        [-2, *index, -1],
        *(numbers, [-2], fitted, index),
        new_axes={-1: recipe.steps.size},
        meta=np.empty((0,) * (len(dims) + 1), recipe.dtype),
        name=f"surrogates-{tokenize(fitted, numbers)}",
    )
    return xr.Variable([_DIM, *cells, dim], data).transpose(_DIM, *dims)
