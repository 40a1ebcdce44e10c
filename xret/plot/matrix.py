"""The annotated matrix: a row per source and a column per target, as in the result itself."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from xret.plot import canvas, geography, selection, wording

_ANNOTATED = 20  # rows or columns; beyond that the numbers are too small to read


def draw(
    data: xr.Dataset, variable: Hashable, level: selection.Level, ax: Any, kwargs: dict[str, Any]
) -> list[QuadMesh]:
    """Draw one matrix, or one per lag, on one colour scale."""
    selection.need_links(data, "matrix")
    data = selection.only(data, ["lag"], "matrix")
    canvas.check(data.sizes.get("lag", 1), ax)
    data = selection.load(data).transpose(..., "source", "target")
    parts = [data.isel(lag=i) for i in range(data.sizes["lag"])] if "lag" in data.dims else [data]
    values = data["value"].values
    style: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.5}
    style = canvas.styled(style, canvas.colour_scale(values, variable, kwargs), QuadMesh)
    rows, columns = values.shape[-2:]
    across = min(len(parts), max(10 // columns, 1))
    width = float(np.clip(6 / (across * columns), 0.22 if columns > _ANNOTATED else 0.42, 0.8))
    height = float(np.clip(4.6 / (rows * math.ceil(len(parts) / across)), 0.22, 0.9 * width))
    names = 0.075 * max(len(str(name)) for dim in ("source", "target") for name in data[dim].values)
    size = (columns * width + 0.15, max(rows * height, 2.2 * (across == len(parts))) + 0.5)
    margin = (names + 1.6, 0.7 * names + 0.3)
    where = canvas.panels(len(parts), ax, size, columns=across, margin=margin, sharey=True)
    meshes = []
    for axes, part in zip(where.axes, parts, strict=True):
        corners = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
        meshes.append(axes.pcolormesh(*corners, part["value"].values, **style))
        axes.set(facecolor=canvas.MISSING, ylim=(rows - 0.5, -0.5))
    where.label("target", "source")
    titles = [f"lag {int(part['lag'])}" if "lag" in part else "" for part in parts]
    where.title(titles, geography.context(data))
    label = data.attrs["label"] + (f"\n* {level.test}" if "significant" in data else "")
    canvas.colour_bar(where, meshes[0], values, label, **canvas.bar_size(where, 1))
    for axes, part, mesh in zip(where.axes, parts, meshes, strict=True):
        points = 72 * width if where.ours else _cell_points(axes, rows, columns)
        _name_cells(axes, part, points)
        _annotate(axes, part, mesh, points, _format(values))
    return meshes


def _cell_points(ax: Axes, rows: int, columns: int) -> float:
    width, height = canvas.inches(ax)
    return 72 * min(width / columns, 2.5 * height / rows)


def _name_cells(ax: Axes, data: xr.Dataset, points: float) -> None:
    sources, targets = ([str(name) for name in data[dim].values] for dim in ("source", "target"))
    crowded = 6.5 * max(map(len, targets)) > points
    slant = wording.SLANTED if crowded else {}
    ax.set_xticks(range(len(targets)), targets, **slant, **wording.PLAIN)
    ax.set_yticks(range(len(sources)), sources, **wording.PLAIN)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _format(values: np.ndarray) -> str:
    """The same decimals in every cell: two or three digits of the largest value."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    decimals = 1 - math.floor(math.log10(largest / 3))
    return f"z.{max(decimals, 0)}f" if -3 <= decimals <= 4 else "z.1e"


def _annotate(ax: Axes, data: xr.Dataset, mesh: QuadMesh, points: float, spec: str) -> None:
    value = data["value"].values
    marked = data["significant"].values if "significant" in data else np.zeros(value.shape, bool)
    inks = canvas.ink(mesh, value).reshape(*value.shape, 3)
    words = {}
    for row, column in np.argwhere(np.isfinite(value)):
        number = format(value[row, column], spec).replace("-", "−")
        words[row, column] = number * (max(value.shape) <= _ANNOTATED) + "*" * int(
            marked[row, column]
        )
    size = min(10, 1.35 * points / max([1, *map(len, words.values())]))
    for (row, column), word in words.items():
        weight = "bold" if marked[row, column] else "normal"
        style = {"color": inks[row, column], "fontsize": size, "weight": weight}
        ax.text(column, row, word, ha="center", va="center", in_layout=False, **style)
    if not words:
        canvas.say_empty(ax)
