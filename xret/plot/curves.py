"""Lines with error bands: along time or lag, and along the target's own value."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xret.errors import XretError
from xret.plot import canvas, geography, positions, selection, wording

_TOGETHER = 4  # links that one panel holds before each target gets its own
_DASHES = ("-", "--", ":", "-.")
_SPARSE = 15  # points on a line that can each have a marker


@dataclass(frozen=True)
class _Curve:
    name: str
    data: xr.Dataset
    rank: tuple[int, ...] = ()  # its place in the legend


def along(data: xr.Dataset) -> Hashable:
    """The dimension that a series runs along: time, else the one that is left, else lag."""
    dims = [dim for dim in selection.other_dims(data) if dim != "term"]
    if (time := data.attrs.get("xret_dim")) in dims:
        return time
    if len(dims) == 1 and (data.sizes.get("lag", 1) == 1 or not geography.horizontal_dims(data)):
        return dims[0]
    if "lag" in data.dims:
        return "lag"
    if dims:
        return dims[0]
    if time in data.dims:
        return time
    raise XretError(
        "A series needs a dimension to run along, and this result has none. Compute it with "
        "window=, lags= or over=, or draw it with .matrix(), .network() or .budget()."
    )


def series(
    data: xr.Dataset, level: selection.Level, ax: Any, kwargs: dict[str, Any]
) -> list[Line2D]:
    """Draw every link, or every term of a budget, along one dimension."""
    dim = along(data)
    data = selection.only(data, [dim, "lag", *(["term"] if "term" in data.dims else [])], "series")
    links = selection.links(data, along=dim)
    together = "term" not in data.dims and (
        len(links) <= _TOGETHER if ax is None else np.size(ax) == 1
    )
    canvas.check(1 if together else len({link.target for link in links}), ax)
    data = selection.load(data)
    if "term" in data.dims:
        data = _without_zeros(data)
    groups = _group(data, links, together)
    size = (5.4, 2.9) if len(groups) == 1 else (5.4, 1.9) if len(groups) <= 3 else (3.2, 1.9)
    columns = 1 if len(groups) <= 3 else 2 if len(groups) <= 10 else 3
    where = canvas.panels(len(groups), ax, size, columns=columns, sharex=True, sharey=True)
    scale = positions.scale(data[dim])
    lines = _draw(where, groups, [scale] * len(groups), level, kwargs)
    where.label(scale.label, data.attrs["label"])
    where.title(list(groups), geography.context(data))
    return lines


def specific(
    data: xr.Dataset, level: selection.Level, ax: Any, kwargs: dict[str, Any]
) -> list[Line2D]:
    """Draw a panel per target, whose own value is the horizontal axis."""
    data = selection.only(data, ["point", "lag"], "specific")
    links = selection.links(data)
    canvas.check(len({link.target for link in links}), ax)
    data = selection.load(data)
    groups = _group(data, links, together=False)
    size = (4.4, 3) if len(groups) == 1 else (2.8, 2.5)
    where = canvas.panels(len(groups), ax, size, sharey=True)
    scales = [_state(curves[0].data) for curves in groups.values()]
    lines = _draw(where, groups, scales, level, kwargs)
    for axes, scale in zip(where.axes, scales, strict=True):
        axes.set_xlabel(scale.label, **wording.PLAIN)
    where.label(y="specific " + data.attrs["label"].replace(" (", "\n("))
    where.title([""] * len(groups), geography.context(data))
    return lines


def _without_zeros(data: xr.Dataset) -> xr.Dataset:
    """Leave out the terms that the method sets to zero: they would only hide each other."""
    size = abs(data["value"]).fillna(0).max([dim for dim in data["value"].dims if dim != "term"])
    return data.isel(term=(size >= 1e-9 * size.max()).values)


def _state(data: xr.Dataset) -> positions.Scale:
    name = str(data["target"].values) if "target" in data.coords else "state"
    state = data["state"]
    if "target_units" in data.coords:  # one attribute cannot hold the units of several targets
        state = state.assign_attrs(units=data["target_units"].item())
    units = wording.units(state)
    return positions.Scale(state.values, f"{name} ({units})" if units else name)


def _group(
    data: xr.Dataset, links: list[selection.Link], together: bool
) -> dict[str, list[_Curve]]:
    """The curves of each panel, under its title."""
    if together:
        return {"": [_Curve(str(link), data.isel(link.index)) for link in links]}
    groups: dict[str, list[_Curve]] = {}
    for link in sorted(links, key=lambda link: link.index.get("target", 0)):
        part = data.isel(link.index)
        if "term" in data.dims:
            names = map(wording.name_of, data["term"].values)
            groups[str(link)] = [_Curve(name, part.isel(term=i)) for i, name in enumerate(names)]
        elif link.source is None:
            groups[str(link)] = [_Curve("", part)]
        else:
            rank = (link.index["source"], link.index.get("lag", 0))
            curve = _Curve(f"from {link.origin}", part, rank)
            groups.setdefault(f"to {link.target}", []).append(curve)
    return groups


def _draw(
    where: canvas.Panels,
    groups: dict[str, list[_Curve]],
    scales: list[positions.Scale],
    level: selection.Level,
    kwargs: dict[str, Any],
) -> list[Line2D]:
    """Draw the curves and their legend. A name has the same colour in every panel."""
    every = [curve for curves in groups.values() for curve in curves]
    ordered = sorted(every, key=lambda curve: curve.rank)
    styles = _styles(list(dict.fromkeys(curve.name for curve in ordered)), kwargs)
    lines = []
    for ax, curves, scale in zip(where.axes, groups.values(), scales, strict=True):
        ax.axhline(0, color="0.5", linewidth=0.6, zorder=1)
        for i, curve in enumerate(curves):
            shift = 0.4 * ((i + 0.5) / len(curves) - 0.5)
            lines.append(_line(ax, scale, curve, styles[curve.name], shift))
        scale.mark(ax.xaxis)
        ax.margins(x=0.03)
        ax.spines[["top", "right"]].set_visible(False)
        if all(curve.data["value"].isnull().all() for curve in curves):
            canvas.say_empty(ax)
    sample: dict[str, Any] = {"marker": "s", "linestyle": ""} if scales[0].names else {}
    key: list[tuple[Any, str]]
    key = [(Line2D([], [], **sample | style), name) for name, style in styles.items() if name]
    if "margin" in every[0].data:
        bar = Line2D([], [], color="0.3", marker="|", markersize=10, linestyle="")
        key.append((bar if scales[0].discrete else Patch(color="0.85"), level.interval))
    if "significant" in every[0].data:
        key.append((Line2D([], [], color="0.3", marker="o", markersize=4, ls=""), level.test))
    where.legend(key)
    return lines


def _styles(names: list[str], kwargs: dict[str, Any]) -> dict[str, dict[str, Any]]:
    styles = {}
    for i, name in enumerate(names):
        turn, colour = divmod(i, len(canvas.COLOURS))
        style: dict[str, Any] = {"color": canvas.COLOURS[colour], "linewidth": 1.2}
        style |= {"linestyle": _DASHES[turn % len(_DASHES)]} if turn else {}
        if name == wording.TERMS["entropy_rate"]:  # the sum of the other lines
            style = {"color": "black", "linewidth": 2.0}
        styles[name] = canvas.styled(style, kwargs, Line2D)
    return styles


def _line(
    ax: Axes, scale: positions.Scale, curve: _Curve, style: dict[str, Any], shift: float
) -> Line2D:
    """One curve, its band, and a full dot wherever the link is significant."""
    order = np.argsort(scale.positions)
    data = curve.data.isel({curve.data["value"].dims[0]: order})
    x, y, colour = scale.positions[order], data["value"].values, style["color"]
    sparse = x.size <= _SPARSE or scale.names
    defaults: dict[str, Any] = {"label": curve.name, "markersize": 4, "markeredgewidth": 0.8}
    if scale.discrete and (scale.names or "margin" in data):
        x = x + shift  # side by side, so that the error bars do not hide each other
    if scale.names:
        defaults |= {"linestyle": ""}
    if sparse or not (np.isfinite(y[1:]) & np.isfinite(y[:-1])).any():
        defaults |= {"marker": "o"}  # a line through lone points would be invisible
        defaults |= {"markerfacecolor": "white"} if "significant" in data else {}
    (line,) = ax.plot(x, y, **defaults | style)
    if "margin" in data:
        low, high = y - data["margin"].values, y + data["margin"].values
        if scale.discrete:
            ax.vlines(x, low, high, color=colour, linewidth=1, zorder=1.5)
        else:
            ax.fill_between(x, low, high, color=colour, alpha=0.17, linewidth=0)
    if "significant" in data:
        marked = data["significant"].values
        dots: dict[str, Any] = {
            "s": 18 if sparse else 8,
            "linewidths": 0,
            "zorder": 2.5,
            "label": "_significant",
        }
        ax.scatter(x[marked], y[marked], color=colour, **dots)
    return line
