"""The annotated matrix: a row per source and a column per target, as in the result itself."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, QuadMesh

from xret.plot.content import notes, selection, wording
from xret.plot.earth import geography
from xret.plot.layout import canvas
from xret.results.links import own_past, season_dims

_ANNOTATED = 20  # rows or columns; beyond that the numbers are too small to read
_BUSY = 10  # beyond that, the numbers that are not significant are faint


def draw(
    data: xr.Dataset, variable: Hashable, level: selection.Level, ax: Any, kwargs: dict[str, Any]
) -> list[QuadMesh]:
    """Draw one matrix, or one for each season and lag, on one colour scale."""
    selection.need_links(data, "matrix")
    dims = [*season_dims(data), *(["lag"] if "lag" in data.dims else [])]
    data = selection.only(data, dims, "matrix")
    canvas.check(math.prod(data.sizes[dim] for dim in dims), ax)
    data = selection.load(data).transpose(..., "source", "target")
    titles, parts = zip(*selection.slices(data, dims), strict=True)
    values = selection.between_variables(data)
    style: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.5}
    style = canvas.styled(style, canvas.colour_scale(values, variable, kwargs), QuadMesh)
    where, width = _panels(data, len(parts), ax)
    meshes = [_paint(axes, part, style) for axes, part in zip(where.axes, parts, strict=True)]
    where.label("target", "source")
    where.title(titles, geography.context(data))
    label = data.attrs["label"] + (f"\n* {level.rule}" if "significant" in data else "")
    canvas.colour_bar(where, meshes[0], values, label, **canvas.bar_size(where, 1))
    for axes, part, mesh in zip(where.axes, parts, meshes, strict=True):
        points = 72 * width if where.ours else _entry_points(axes, part)
        _name_entries(axes, part, points)
        _annotate(axes, part, mesh, points, _format(values))
    more = selection.lag_note(data)
    if (_uncoloured(data) & data["value"].notnull()).any():
        more.append("The diagonal is a variable's own past, and has no colour.")
    where.note(data, level, "Hatched", more)
    return meshes


def _panels(data: xr.Dataset, count: int, ax: Any) -> tuple[canvas.Panels, float]:
    """The panels, and the width of an entry in inches."""
    rows, columns = data.sizes["source"], data.sizes["target"]
    across = min(count, max(10 // columns, math.isqrt(count)))
    narrowest = 0.22 if columns > _ANNOTATED else 0.42
    lowest = 0.32 if "chosen_lag" in data else 0.22
    width = float(np.clip(6 / (across * columns), narrowest, 0.8))
    height = max(min(4.6 / (rows * math.ceil(count / across)), 0.9 * width), lowest)
    names = 0.075 * max(len(str(name)) for dim in ("source", "target") for name in data[dim].values)
    size = (columns * width + 0.15, max(rows * height, 2.2 * (across == count)) + 0.5)
    margin = (names + 1.6, 0.7 * names + 0.3)
    options: dict[str, Any] = {"columns": across, "margin": margin, "sharex": True, "sharey": True}
    return canvas.panels(count, ax, size, **options), width


def _uncoloured(data: xr.Dataset) -> xr.DataArray:
    """A variable's own past is on another scale than the links, unless it is all there is."""
    own = own_past(data)
    return own & ~own.all()


def _paint(ax: Axes, data: xr.Dataset, style: dict[str, Any]) -> QuadMesh:
    rows, columns = data["value"].shape
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    mesh = ax.pcolormesh(*edges, data["value"].values, **style)
    ax.set(facecolor=canvas.MISSING, ylim=(rows - 0.5, -0.5))
    diagonal = list(canvas.rectangles(*edges, _uncoloured(data).values))
    grey = PolyCollection(diagonal, facecolor=canvas.MISSING, edgecolor="white", linewidth=0.5)
    ax.add_collection(grey, autolim=False)
    canvas.hatch(ax, canvas.rectangles(*edges, notes.doubtful(data)))
    return mesh


def _entry_points(ax: Axes, data: xr.Dataset) -> float:
    """The width in points that the text of an entry may fill, on the user's axes."""
    width, height = canvas.inches(ax)
    lines = 2 if "chosen_lag" in data else 1
    return 72 * min(width / data.sizes["target"], 2.5 * height / data.sizes["source"] / lines)


def _name_entries(ax: Axes, data: xr.Dataset, points: float) -> None:
    sources, targets = ([str(name) for name in data[dim].values] for dim in ("source", "target"))
    crowded = 6.5 * max(map(len, targets)) > points
    slant = wording.SLANTED if crowded else {}
    ax.set_xticks(range(len(targets)), targets, **slant, **wording.PLAIN)
    ax.set_yticks(range(len(sources)), sources, **wording.PLAIN)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _format(values: np.ndarray) -> str:
    """The same decimals in every entry: two or three digits of the largest value."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    decimals = 1 - math.floor(math.log10(largest / 3))
    return f"z.{max(decimals, 0)}f" if -3 <= decimals <= 4 else "z.1e"


def _annotate(ax: Axes, data: xr.Dataset, mesh: QuadMesh, points: float, spec: str) -> None:
    value = data["value"].values
    marked = data["significant"].values if "significant" in data else np.zeros(value.shape, bool)
    lags = data["chosen_lag"].values if "chosen_lag" in data else None
    inks = canvas.ink(mesh, value).reshape(*value.shape, 3)
    inks[_uncoloured(data).values] = 0
    small = max(value.shape) <= _ANNOTATED
    words = {}
    for entry in map(tuple, np.argwhere(np.isfinite(value))):
        number = format(value[entry], spec).replace("-", "−") if small else ""
        words[entry] = number + ("*" if marked[entry] else "")
        if lags is not None and (small or marked[entry]):
            words[entry] += f"\nlag {lags[entry]:.0f}" if small else f"{lags[entry]:.0f}"
    longest = max((len(line) for word in words.values() for line in word.splitlines()), default=1)
    size = min(10, 1.35 * points / longest)
    for (row, column), word in words.items():
        weight = "bold" if marked[row, column] else "normal"
        style = {"color": inks[row, column], "fontsize": size, "weight": weight}
        if "significant" in data and not marked[row, column] and max(value.shape) > _BUSY:
            style["alpha"] = 0.5
        ax.text(column, row, word, ha="center", va="center", in_layout=False, **style)
    if not words:
        canvas.say_empty(ax)
