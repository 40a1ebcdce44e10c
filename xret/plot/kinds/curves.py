"""Lines with error bands: along time or lag, and along the target's own value."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xret.errors import XretError
from xret.plot.content import notes, selection, wording
from xret.plot.earth import geography
from xret.plot.layout import canvas, positions
from xret.results.links import season_dims

_TOGETHER = 4  # links that one panel holds before each target gets its own
_DASHES = ("-", "--", ":", "-.")
_SPARSE = 15  # points on a line that can each have a marker
_CROWDED = 6  # lines in a panel; with more, only the leading ones have a colour
_LEADING = 4
_OTHER: dict[str, Any] = {"color": "0.75", "linewidth": 0.7, "markersize": 2, "zorder": 1.2}
_OWN_PAST = "own past"


@dataclass(frozen=True)
class _Curve:
    name: str
    data: xr.Dataset
    order: int  # its place among the lines that are returned
    rank: tuple[int, ...] = ()  # its place in the legend


def along(data: xr.Dataset) -> Hashable:
    """The dimension that a series runs along: time, else the one that is left, else lag."""
    dims = [dim for dim in selection.other_dims(data) if dim != "term"]
    if (time := data.attrs.get("xret_dim")) in dims:
        return time
    if data.sizes.get("lag", 1) > 1 and dims == season_dims(data):
        return "lag"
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
    data = selection.only(data, [dim, "lag", "term", *season_dims(data)], "series")
    links = selection.links(data, spanned=[dim])
    together = "term" not in data.dims and (
        len({str(link) for link in links}) <= _TOGETHER if ax is None else np.size(ax) == 1
    )
    # A variable's own past is often far stronger, and would flatten the links beside it.
    apart = ax is None and any(link.source != link.target for link in links)
    titles = [_title(link, together, apart) for link in links]
    canvas.check(len(set(titles)), ax)
    data = selection.load(data)
    if "term" in data.dims:
        data = _without_zeros(data)
    groups = _group(data, links, titles, together)
    size = (5.4, 2.9) if len(groups) == 1 else (5.4, 1.9) if len(groups) <= 3 else (3.2, 1.9)
    columns = 1 if len(groups) <= 3 else 2 if len(groups) <= 10 else 3
    where = canvas.panels(len(groups), ax, _with_key(size, groups), columns=columns, sharex=True)
    scale = positions.scale(data[dim])
    lines = _draw(where, groups, [scale] * len(groups), level, kwargs)
    where.label(scale.label, data.attrs["label"])
    where.title(list(groups), geography.context(data))
    where.note(data, level, "Crosses", selection.lag_note(data))
    return lines


def specific(
    data: xr.Dataset, level: selection.Level, ax: Any, kwargs: dict[str, Any]
) -> list[Line2D]:
    """Draw a panel per target, whose own value is the horizontal axis."""
    data = selection.only(data, ["point", "lag", *season_dims(data)], "specific")
    links = selection.links(data)
    titles = [_title(link, together=False, apart=False) for link in links]
    canvas.check(len(set(titles)), ax)
    data = selection.load(data)
    groups = _group(data, links, titles, together=False)
    size = (4.4, 3) if len(groups) == 1 else (2.8, 2.5)
    columns = 3 if len(groups) <= 12 else 4
    where = canvas.panels(len(groups), ax, _with_key(size, groups), columns=columns)
    scales = [_state(curves[0].data) for curves in groups.values()]
    lines = _draw(where, groups, scales, level, kwargs)
    for axes, scale in zip(where.axes, scales, strict=True):
        axes.set_xlabel(scale.label, **wording.PLAIN)
    where.label(y="specific " + data.attrs["label"].replace(" (", "\n("))
    seasons = dict(zip(titles, (link.season for link in links), strict=True))
    where.title([seasons[title] for title in groups], geography.context(data))
    where.note(data, level, "Crosses")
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


def _title(link: selection.Link, together: bool, apart: bool) -> str:
    """The title of the panel that a link goes into. With `apart`, own pasts have their own."""
    if apart and link.source is not None and link.source == link.target:
        return link.titled(_OWN_PAST)
    if together:
        return link.titled("")
    return link.titled(str(link) if link.source is None else f"to {link.target}")


def _group(
    data: xr.Dataset, links: list[selection.Link], titles: list[str], together: bool
) -> dict[str, list[_Curve]]:
    """The curves of each panel, under its title."""
    pairs = list(zip(links, titles, strict=True))
    if not together:
        pairs.sort(key=lambda pair: pair[0].index.get("target", 0))
    groups: dict[str, list[_Curve]] = {}
    for order, (link, title) in enumerate(pairs):
        part = data.isel(link.index)
        curves = groups.setdefault(title, [])
        if "term" in data.dims:
            names = map(wording.name_of, data["term"].values)
            curves += [_Curve(name, part.isel(term=i), order) for i, name in enumerate(names)]
        elif together or link.source is None:
            curves.append(_Curve(str(link) if together else "", part, order))
        else:
            rank = (link.index["source"], link.index.get("lag", 0))
            curves.append(_Curve(f"from {link.origin}", part, order, rank))
    return dict(sorted(groups.items(), key=lambda group: group[0].startswith(_OWN_PAST)))


def _crowded(groups: dict[str, list[_Curve]]) -> bool:
    """Whether a panel has too many links to follow each. A budget's terms are never too many."""
    return any(len(each) > _CROWDED and "term" not in each[0].data for each in groups.values())


def _with_key(size: tuple[float, float], groups: dict[str, list[_Curve]]) -> tuple[float, float]:
    """A panel's size, with room for the legend that each has if they are crowded."""
    longest = max(len(curve.name) for curves in groups.values() for curve in curves)
    return size[0] + (0.3 + 0.06 * longest) * _crowded(groups), size[1]


def _leading(curves: list[_Curve]) -> list[_Curve]:
    """The few curves that matter most: the significant ones, and then the largest."""

    def weight(curve: _Curve) -> tuple[bool, float]:
        significant = "significant" in curve.data and bool(curve.data["significant"].any())
        return significant, float(np.nan_to_num(abs(curve.data["value"].values)).mean())

    return sorted(curves, key=weight, reverse=True)[:_LEADING]


def _draw(
    where: canvas.Panels,
    groups: dict[str, list[_Curve]],
    scales: list[positions.Scale],
    level: selection.Level,
    kwargs: dict[str, Any],
) -> list[Line2D]:
    """Draw the curves and their legend. A name keeps its colour, while the colours last."""
    every = [curve for curves in groups.values() for curve in curves]
    ordered = sorted(every, key=lambda curve: curve.rank)
    styles = _styles(list(dict.fromkeys(curve.name for curve in ordered)), kwargs)
    crowded = where.ours and _crowded(groups)
    lines = []
    for ax, curves, scale in zip(where.axes, groups.values(), scales, strict=True):
        ax.axhline(0, color="0.5", linewidth=0.6, zorder=1)
        names = [curve.name for curve in (_leading(curves) if crowded else curves)]
        own = {name: styles[name] for name in names}
        if crowded and len(styles) > len(canvas.COLOURS):
            own = _styles(names, kwargs)  # the panel's own legend tells them apart
        lines += _lines(ax, scale, curves, own)
        if crowded:
            place: dict[str, Any] = {
                "loc": "upper left",
                "bbox_to_anchor": (1, 1),
                "borderaxespad": 0,
            }
            canvas.plain_legend(
                ax, _samples(own, scale), fontsize="x-small", handlelength=1.2, **place
            )
        scale.mark(ax.xaxis)
        ax.margins(x=0.03)
        ax.spines[["top", "right"]].set_visible(False)
        if all(curve.data["value"].isnull().all() for curve in curves):
            canvas.say_empty(ax)
    if where.ours:
        _share_scale(where.axes, list(groups))
    named = _samples({"other links": _OTHER} if crowded else styles, scales[0])
    where.legend([*named, *_marks(every[0].data, scales[0], level)])
    return [lines[k] for k in np.argsort([curve.order for curve in every], kind="stable")]


def _lines(
    ax: Axes, scale: positions.Scale, curves: list[_Curve], styles: dict[str, dict[str, Any]]
) -> list[Line2D]:
    """One panel's curves. Those that have no style are thin and grey, with no band."""
    lines = []
    for curve in curves:
        if curve.name in styles:
            shift = 0.4 * ((list(styles).index(curve.name) + 0.5) / len(styles) - 0.5)
            lines.append(_line(ax, scale, curve, styles[curve.name], shift))
        else:
            bare = replace(curve, data=curve.data.drop_vars(["margin", "doubts"], errors="ignore"))
            lines.append(_line(ax, scale, bare, _OTHER, 0))
    return lines


def _samples(styles: dict[str, dict[str, Any]], scale: positions.Scale) -> list[tuple[Any, str]]:
    """The legend's entries for the lines."""
    sample: dict[str, Any] = {"marker": "s", "linestyle": ""} if scale.names else {}
    return [(Line2D([], [], **sample | style), name) for name, style in styles.items() if name]


def _share_scale(axes: list[Axes], titles: list[str]) -> None:
    """One vertical scale for the links between variables, and another for own pasts."""
    first: dict[bool, Axes] = {}
    for ax, title in zip(axes, titles, strict=True):
        leader = first.setdefault(title.startswith(_OWN_PAST), ax)
        if leader is not ax:
            ax.sharey(leader)
    for ax in first.values():
        ax.autoscale(axis="y")


def _marks(
    data: xr.Dataset, scale: positions.Scale, level: selection.Level
) -> list[tuple[Any, str]]:
    """The legend's entries for the error bands and the dots."""
    key: list[tuple[Any, str]] = []
    if "margin" in data:
        bar = Line2D([], [], color="0.3", marker="|", markersize=10, linestyle="")
        key.append((bar if scale.discrete else Patch(color="0.85"), level.interval))
    if "significant" in data:
        key.append((Line2D([], [], color="0.3", marker="o", markersize=4, ls=""), level.rule))
    return key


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
    if (doubtful := notes.doubtful(data)).any():
        # A cross at every point of a long curve would bury it.
        doubtful = np.flatnonzero(doubtful)[:: max(x.size // _SPARSE, 1)]
        crosses: dict[str, Any] = {"marker": "x", "s": 40, "linewidths": 0.7, "label": "_doubtful"}
        ax.scatter(x[doubtful], y[doubtful], color=colour, zorder=2.6, **crosses)
    return line
