"""The network: variables on a circle, arrows as wide as the link is strong, coloured by sign."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import ArrowStyle, Circle, FancyArrowPatch
from matplotlib.path import Path
from matplotlib.text import Annotation
from matplotlib.transforms import Affine2D

from xret.plot import canvas, geography, selection, wording

_WIDEST, _THINNEST = 6.0, 0.4  # points
_RING = 0.11  # the radius of a loop, where the circle of nodes has 1


def draw(data: xr.Dataset, level: selection.Level, ax: Any, kwargs: dict[str, Any]) -> list[Artist]:
    """Draw the significant links, or all where there is no test. Return arrows, then names."""
    selection.need_links(data, "network")
    data = selection.only(data, [], "network")
    canvas.check(1, ax)
    data = selection.load(data).transpose("source", "target")
    sources, targets = ([str(name) for name in data[dim].values] for dim in ("source", "target"))
    value = data["value"].values
    size = np.abs(np.nan_to_num(value))
    if "significant" in data:
        shown, rule = data["significant"].values & (size > 0), level.test
    else:  # an arrow cannot be thin enough for a link that is zero but for rounding
        shown, rule = size > 0.01 * size.max(), "untested, over 1% of largest"
    links = {(sources[i], targets[j]): float(value[i, j]) for i, j in np.argwhere(shown)}
    names = list(dict.fromkeys(sources + targets))
    side = float(np.clip(2.9 + 0.22 * len(names), 3, 9))
    beside = 0.16 * max(map(len, names))
    where = canvas.panels(1, ax, (side + beside, side if len(names) > 2 else 1.8))
    axes = where.axes[0]
    loops = {source for source, target in links if source == target}
    nodes, labels = _nodes(axes, names, loops)
    strongest = max(map(abs, links.values()), default=0)
    arrows = []
    for (source, target), strength in sorted(links.items(), key=lambda link: -abs(link[1])):
        arrow = _arrow(nodes[source], nodes[target], strength / strongest, kwargs)
        arrow.set_label(f"{source} → {target}")
        arrows.append(axes.add_patch(arrow))
    if not links:
        none = "no significant link" if "significant" in data else "no link"
        canvas.say_empty(axes, "no estimate" if np.isnan(value).all() else none)
    else:
        by_sign = not {"color", "facecolor", "fc"} & set(kwargs)
        key = _key(list(links.values()), by_sign)
        where.legend(key, f"{data.attrs['label']}\n{rule}", outside=True)
    where.title([f"lag {int(data['lag'])}" if "lag" in data else ""], geography.context(data))
    return [*arrows, *labels]


def _nodes(
    ax: Axes, names: list[str], loops: set[str]
) -> tuple[dict[str, Circle], list[Annotation]]:
    """Discs clockwise from the top, with the names outside the circle, where no arrow runs."""
    radius = min(0.085, 1.2 / len(names))
    first = math.pi if len(names) == 2 else math.pi / 2
    nodes, labels = {}, []
    for i, name in enumerate(names):
        angle = first - 2 * math.pi * i / len(names)
        x, y = math.cos(angle), math.sin(angle)
        nodes[name] = Circle((x, y), radius, facecolor="0.9", edgecolor="0.25", zorder=3)
        ax.add_patch(nodes[name])
        out = 1 + radius + (0.24 if name in loops else 0.04)
        across = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
        up = "center" if abs(y) < 0.7 else "bottom" if y > 0 else "top"
        style: dict[str, Any] = {"ha": across, "va": up, "annotation_clip": False} | wording.PLAIN
        labels.append(ax.annotate(name, (out * x, out * y), **style))
    reach = 0.25 + 0.2 * bool(loops)
    centres = np.array([node.center for node in nodes.values()])
    low, high = centres.min(axis=0) - reach, centres.max(axis=0) + reach
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return nodes, labels


def _arrow(start: Circle, end: Circle, share: float, kwargs: dict[str, Any]) -> FancyArrowPatch:
    width = max(_WIDEST * abs(share), _THINNEST)
    head = {"head_length": 6 + width, "head_width": 4.5 + 1.4 * width}
    style: dict[str, Any] = {
        "arrowstyle": ArrowStyle("simple", tail_width=width, **head),
        "facecolor": canvas.POSITIVE if share > 0 else canvas.NEGATIVE,
        "linewidth": 0,
        "clip_on": False,
    }
    if "color" in kwargs:
        del style["facecolor"]
    if start is end:
        return _loop(start, width, style, kwargs)
    # The same bend both ways puts a link and its reverse on opposite sides.
    style |= {"connectionstyle": "arc3,rad=0.13", "patchA": start, "patchB": end, "shrinkB": 4}
    style = canvas.styled(style, kwargs, FancyArrowPatch)
    return FancyArrowPatch(start.center, end.center, **style)


def _loop(
    node: Circle, width: float, style: dict[str, Any], kwargs: dict[str, Any]
) -> FancyArrowPatch:
    """A variable's own past: a ring on the outer side of its node."""
    outwards = math.degrees(math.atan2(node.center[1], node.center[0]))
    centre = np.multiply(node.center, 1 + node.radius + 0.4 * _RING)
    ring = Path.arc(outwards - 150, outwards + 150).transformed(
        Affine2D().scale(_RING).translate(*centre)
    )
    style = style | {"arrowstyle": "-", "linewidth": width, "capstyle": "butt", "fill": False}
    if "facecolor" in style:
        style["color"] = style.pop("facecolor")
    return FancyArrowPatch(path=ring, **canvas.styled(style, kwargs, FancyArrowPatch))


def _key(strengths: list[float], by_sign: bool) -> list[tuple[Line2D, str]]:
    """Round widths to compare the arrows with, and the colours of the signs that occur."""
    strongest = max(map(abs, strengths))
    decade = 10.0 ** math.floor(math.log10(strongest))
    rounded = [m * decade for m in (5, 2, 1, 0.5, 0.2) if m * decade <= strongest][:3]
    key = [(_WIDEST * size / strongest, "0.35", wording.number(size)) for size in rounded]
    if by_sign and max(strengths) > 0:
        key.append((3, canvas.POSITIVE, "positive"))
    if by_sign and min(strengths) < 0:
        key.append((3, canvas.NEGATIVE, "negative"))
    return [(Line2D([], [], lw=w, color=c, solid_capstyle="butt"), word) for w, c, word in key]
