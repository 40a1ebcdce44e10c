"""The network: variables on a circle, arrows as wide as the link is strong, coloured by sign."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import ArrowStyle, FancyArrowPatch, PathPatch, Wedge
from matplotlib.path import Path
from matplotlib.text import Annotation
from matplotlib.transforms import Affine2D

from xret.plot.content import notes, selection, wording
from xret.plot.earth import geography
from xret.plot.kinds import circle
from xret.plot.layout import canvas
from xret.results.links import season_dims

# Lengths are in points.
_WIDEST, _THINNEST = 5.0, 0.8
_GAP = 3.0  # between the ends of two links at a node
_NODE = 9.0  # a node's thickness
_LOOP = 9.0  # the radius of the ring that shows a variable's own past
_LETTER = 6.5  # the width of a letter of a name
_SHARED: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": (0, (3, 2))}


@dataclass(frozen=True)
class _Link:
    source: int
    target: int
    value: float
    lag: int | None
    doubtful: bool


@dataclass(frozen=True)
class _Graph:
    """What one panel shows. Variables are positions in the list of names."""

    links: list[_Link]  # between variables, strongest first
    loops: list[_Link]  # from a variable's own past
    shared: list[tuple[int, int]]  # pairs whose noise is correlated
    doubtful: set[int]  # targets
    empty: str  # what to say if there is nothing to draw

    def chords(self, strongest: float) -> list[circle.Chord]:
        widths = [_width(link, strongest) for link in self.links]
        arrows = [
            circle.Chord(link.source, link.target, width + _GAP, _head(width)[1] + _GAP / 2)
            for link, width in zip(self.links, widths, strict=True)
        ]
        return arrows + [circle.Chord(*pair, 1 + _GAP, 1 + _GAP) for pair in self.shared]


def draw(data: xr.Dataset, level: selection.Level, ax: Any, kwargs: dict[str, Any]) -> list[Artist]:
    """Draw the significant links, or all where there is no test. Return arrows, then names."""
    selection.need_links(data, "network")
    seasons = season_dims(data)
    data = selection.only(data, seasons, "network")
    count = math.prod(data.sizes[dim] for dim in seasons)
    canvas.check(count, ax)
    data = selection.load(data).transpose(..., "source", "target")
    names = list(
        dict.fromkeys(str(name) for dim in ("source", "target") for name in data[dim].values)
    )
    data["shown"] = _shown(data)
    titles, parts = zip(*selection.slices(data, seasons), strict=True)
    graphs = [_graph(part, names) for part in parts]
    strongest = max((abs(link.value) for graph in graphs for link in graph.links), default=0)

    beyond = _beyond(any(graph.loops for graph in graphs))
    margins = np.array([beyond + _LETTER * max(map(len, names)), beyond + 14])
    where = _panels(count, ax, len(names), margins)
    radii = [_frame(axes, len(names), margins) for axes in where.axes]
    # Crowded nodes make every arrow of every panel thinner, so that widths stay comparable.
    needed = max(circle.node_widths(g.chords(strongest), len(names)).max() for g in graphs)
    room = 0.9 * min(radii) * circle.room(len(names)) / max(needed, 1)
    zoom = min(room, 1)
    spacing = max(zoom, min(0.85 * room, 2))

    arrows: list[Artist] = []
    labels: list[Artist] = []
    for axes, graph, radius in zip(where.axes, graphs, radii, strict=True):
        panel = _Panel(axes, graph, names, radius, strongest, zoom, spacing)
        arrows += [*panel.links(kwargs), *panel.loops(kwargs)]
        labels += panel.nodes()
        if not (graph.links or graph.shared):
            canvas.say_empty(axes, graph.empty)
    rule = level.rule if "significant" in data else "untested, over 1% of largest"
    by_sign = not {"color", "facecolor", "fc"} & set(kwargs)
    key = _key(graphs, strongest, zoom, by_sign)
    where.legend(key, f"{data.attrs['label']}\n{rule}", outside=True)
    where.title(titles, geography.context(data))
    for axes in where.axes if seasons else ():
        axes.title.set_fontweight("bold")  # or it would pass for the name of the top node
    where.note(data, level, "Pale arrows into hatched nodes", selection.lag_note(data, "Numbers"))
    return [*arrows, *labels]


def _shown(data: xr.Dataset) -> xr.DataArray:
    size = abs(data["value"]).fillna(0)
    if "significant" in data:
        return data["significant"] & (size > 0)
    # An arrow cannot be thin enough for a link that is zero but for rounding.
    return size > 0.01 * np.abs(np.nan_to_num(selection.between_variables(data))).max()


def _graph(data: xr.Dataset, names: list[str]) -> _Graph:
    sources, targets = (
        [names.index(str(name)) for name in data[dim].values] for dim in ("source", "target")
    )
    value, doubtful = data["value"].values, notes.doubtful(data)
    lags = data["chosen_lag"].values if "chosen_lag" in data else None
    found = [
        _Link(
            sources[i],
            targets[j],
            value[i, j],
            None if lags is None else int(lags[i, j]),
            doubtful[i, j],
        )
        for i, j in np.argwhere(data["shown"].values)
    ]
    found.sort(key=lambda link: -abs(link.value))
    correlated = (
        np.argwhere(data["correlated"].values) if "correlated" in data else np.empty((0, 2))
    )
    pairs = {(min(sources[i], targets[j]), max(sources[i], targets[j])) for i, j in correlated}
    none = "no significant link" if "significant" in data else "no link"
    return _Graph(
        links=[link for link in found if link.source != link.target],
        loops=[link for link in found if link.source == link.target],
        shared=sorted(pair for pair in pairs if pair[0] != pair[1]),
        doubtful={targets[j] for j in np.flatnonzero(doubtful.any(axis=0))},
        empty="no estimate" if np.isnan(value).all() else none,
    )


def _beyond(loop: bool) -> float:
    """How far outside the circle a name begins."""
    return _NODE + 4 + 2 * _LOOP * loop


def _height(variables: int) -> float:
    """The share of the circle's height that is in use: two nodes lie side by side."""
    return 0.4 if variables == 2 else 1


def _panels(count: int, ax: Any, variables: int, margins: np.ndarray) -> canvas.Panels:
    radius = min(60 + 10 * variables, 300) * (1 if count == 1 else 0.8 if count <= 4 else 0.65)
    width, height = 2 * (radius * np.array([1, _height(variables)]) + margins) / 72
    columns = 2 if count <= 4 else 4
    return canvas.panels(count, ax, (width + 0.1, height + 0.3), columns=columns, margin=(0, 0.1))


def _frame(ax: Axes, variables: int, margins: np.ndarray) -> float:
    """Fit the circle and the names around it into the axes. Return its radius in points."""
    extent = np.array([1, _height(variables)])
    half = 72 * np.array(canvas.inches(ax)) / 2
    radius = float((np.maximum(half - margins, half / 2) / extent).min())
    x, y = extent + np.minimum(margins, half / 2) / radius
    ax.set(xlim=(-x, x), ylim=(-y, y), aspect="equal")
    ax.set_axis_off()
    return radius


def _width(link: _Link, strongest: float) -> float:
    return max(_WIDEST * abs(link.value) / strongest, _THINNEST)


def _head(width: float) -> tuple[float, float]:
    """The length and the width of the arrowhead on a line of `width`."""
    return 7 + 1.6 * width, 5.5 + 1.5 * width


def _colour(link: _Link) -> Any:
    colour = canvas.POSITIVE if link.value > 0 else canvas.NEGATIVE
    return tuple(0.55 + 0.45 * np.array(colors.to_rgb(colour))) if link.doubtful else colour


@dataclass(frozen=True)
class _Panel:
    ax: Axes
    graph: _Graph
    names: list[str]
    radius: float  # of the circle, in points
    strongest: float  # the value of the widest arrow
    zoom: float  # below 1 where the arrows would not fit at their full size
    spacing: float  # the same factor for the room of each arrow, and above 1 where there is plenty

    def nodes(self) -> list[Annotation]:
        """An arc for each variable, with its name outside the circle, where no arrow runs."""
        needed = circle.node_widths(self.graph.chords(self.strongest), len(self.names))
        spans = np.degrees(np.maximum(self.spacing * needed + 2, 1.5 * _NODE) / self.radius)
        thickness = _NODE / self.radius
        labels = []
        for k, angle in enumerate(circle.angles(len(self.names))):
            first, last = np.degrees(angle) + spans[k] * np.array([-0.5, 0.5])
            hatch = notes.HATCH * 2 if k in self.graph.doubtful else None
            style: dict[str, Any] = {"fc": "0.9", "ec": "0.25", "lw": 0.8, "hatch": hatch}
            self.ax.add_patch(Wedge((0, 0), 1 + thickness, first, last, width=thickness, **style))
            x, y = circle.point(angle)
            style = {
                "ha": "center" if abs(x) < 0.1 else "left" if x > 0 else "right",
                "va": "center" if abs(y) < 0.7 else "bottom" if y > 0 else "top",
                "annotation_clip": False,
            }
            beyond = _beyond(any(loop.target == k for loop in self.graph.loops))
            place = tuple(circle.point(angle, 1 + beyond / self.radius))
            labels.append(self.ax.annotate(self.names[k], place, **style, **wording.PLAIN))
        return labels

    def links(self, kwargs: dict[str, Any]) -> list[FancyArrowPatch]:
        """The arrows with their lags, and the lines of shared noise."""
        chords = self.graph.chords(self.strongest)
        inner = max(1 - self.zoom * (_head(_WIDEST)[0] + 3) / self.radius, 0.5)
        ends = circle.ends(chords, len(self.names), self.spacing / self.radius)
        paths = [circle.path(start, end, 1, inner) for start, end in ends]
        links = self.graph.links
        for (first, second), path in zip(self.graph.shared, paths[len(links) :], strict=True):
            label = f"{self.names[first]} – {self.names[second]}"
            self.ax.add_patch(PathPatch(path, fill=False, label=label, zorder=0.9, **_SHARED))
        if links and links[0].lag is not None:
            places = circle.label_places(paths, 11 / self.radius)
            for link, place in zip(links, places, strict=False):
                self._write_lag(link, place)
        return [self._arrow(link, path, kwargs) for link, path in zip(links, paths, strict=False)]

    def loops(self, kwargs: dict[str, Any]) -> list[FancyArrowPatch]:
        """A variable's own past is a ring outside its node, of one width whatever its strength."""
        rings = []
        for link in self.graph.loops:
            angle = circle.angles(len(self.names))[link.target]
            centre = circle.point(angle, 1 + (_NODE + 0.8 * _LOOP) / self.radius)
            arc = Path.arc(math.degrees(angle) - 140, math.degrees(angle) + 140)
            ring = arc.transformed(Affine2D().scale(_LOOP / self.radius).translate(*centre))
            rings.append(self._add(link, ring, {"arrowstyle": "-", "linewidth": 1.2}, kwargs))
            if link.lag is not None:
                self._write_lag(link, centre)
        return rings

    def _arrow(self, link: _Link, path: Path, kwargs: dict[str, Any]) -> FancyArrowPatch:
        width = _width(link, self.strongest)
        length, across = _head(width)
        # The line's stroke also runs round the head, so the bare triangle must be that smaller.
        inradius = length * across / (across + 2 * math.hypot(length, across / 2))
        shrink = self.zoom * (1 - width / 2 / inradius)
        head = ArrowStyle("-|>", head_length=shrink * length, head_width=shrink * across / 2)
        # A white edge shows which of two crossing arrows runs where.
        edge = patheffects.withStroke(linewidth=self.zoom * (width + 1.2), foreground="white")
        style = {"arrowstyle": head, "linewidth": self.zoom * width, "path_effects": [edge]}
        return self._add(link, path, style, kwargs)

    def _add(
        self, link: _Link, path: Path, style: dict[str, Any], kwargs: dict[str, Any]
    ) -> FancyArrowPatch:
        label = f"{self.names[link.source]} → {self.names[link.target]}"
        style = style | {"label": label, "joinstyle": "miter", "capstyle": "butt", "clip_on": False}
        style = canvas.styled(style, kwargs, FancyArrowPatch)
        # The shaft is a line, which has no face, so one colour serves both.
        colour = style.pop("color", style.pop("facecolor", _colour(link)))
        arrow = FancyArrowPatch(path=path, facecolor=colour, **{"edgecolor": colour} | style)
        self.ax.add_patch(arrow)
        return arrow

    def _write_lag(self, link: _Link, place: np.ndarray) -> None:
        edge = "none" if link.source == link.target else _colour(link)
        box = {"boxstyle": "round,pad=0.25,rounding_size=0.6", "fc": "white", "ec": edge, "lw": 0.6}
        style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": "x-small"}
        self.ax.text(*place, str(link.lag), bbox=box, in_layout=False, **style)  # type: ignore[call-arg]


def _key(
    graphs: list[_Graph], strongest: float, zoom: float, by_sign: bool
) -> list[tuple[Any, str]]:
    """Round widths to compare the arrows with, and whatever else occurs."""

    def line(width: float, colour: str) -> Line2D:
        return Line2D([], [], linewidth=width, color=colour, solid_capstyle="butt")

    key = []
    if strongest:
        decade = 10.0 ** math.floor(math.log10(strongest))
        rounded = [m * decade for m in (5, 2, 1, 0.5, 0.2) if m * decade <= strongest][:3]
        key += [(line(zoom * _WIDEST * x / strongest, "0.35"), wording.number(x)) for x in rounded]
    values = [link.value for graph in graphs for link in (*graph.links, *graph.loops)]
    if by_sign and any(value > 0 for value in values):
        key.append((line(3, canvas.POSITIVE), "positive"))
    if by_sign and any(value < 0 for value in values):
        key.append((line(3, canvas.NEGATIVE), "negative"))
    if any(graph.loops for graph in graphs):
        ring = Line2D([], [], color="0.35", marker="o", markersize=10, fillstyle="none", ls="")
        key.append((ring, "own past, not to scale"))
    if any(graph.shared for graph in graphs):
        key.append((Line2D([], [], **_SHARED), "correlated within a step"))
    return key
