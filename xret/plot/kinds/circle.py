"""The geometry of a network: nodes on a circle of radius 1, and a path for each link.

Each end of a link has a stretch of its node to itself, and leaves it towards the centre. The
arrowheads lie in that straight part, in a ring that the curves between them never enter. So
nothing can hide an arrowhead, however many links there are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path

_WIDEST_NODE = math.radians(60)
_FILLED = 0.8  # of the circle; the rest keeps the nodes apart


@dataclass(frozen=True)
class Chord:
    """A link between two nodes, and the room that it needs at each of them."""

    start: int
    end: int
    start_width: float
    end_width: float


def angles(count: int) -> np.ndarray:
    """Where the nodes lie: clockwise from the top, or left and right if there are two."""
    first = math.pi if count == 2 else math.pi / 2
    return first - 2 * math.pi * np.arange(count) / count


def point(angle: float, radius: float = 1) -> np.ndarray:
    return radius * np.array([math.cos(angle), math.sin(angle)])


def node_widths(chords: Sequence[Chord], count: int) -> np.ndarray:
    """The room that the ends of the chords take at each node."""
    widths = np.zeros(count)
    for chord in chords:
        widths[chord.start] += chord.start_width
        widths[chord.end] += chord.end_width
    return widths


def room(count: int) -> float:
    """The widest angle that one of `count` nodes may span."""
    return min(_FILLED * 2 * math.pi / count, _WIDEST_NODE)


def ends(chords: Sequence[Chord], count: int, unit: float) -> np.ndarray:
    """The angles of each chord's start and end, where a width of 1 spans the angle `unit`."""
    found = np.empty((len(chords), 2))
    edges = angles(count) - unit * node_widths(chords, count) / 2
    slots = []
    for k, chord in enumerate(chords):
        pair = (
            (chord.start, chord.end, chord.start_width),
            (chord.end, chord.start, chord.end_width),
        )
        for side, (node, other, width) in enumerate(pair):
            # In the order of the other ends around the circle, chords do not cross at a node.
            slots.append(((other - node) % count, k if node < other else -k, node, k, side, width))
    for *_, node, k, side, width in sorted(slots):
        found[k, side] = edges[node] + unit * width / 2
        edges[node] += unit * width
    return found


def path(start: float, end: float, outer: float, inner: float) -> Path:
    """Straight in from the radius `outer` to `inner`, across in a curve, and straight out."""
    apart = abs((end - start + math.pi) % (2 * math.pi) - math.pi)
    # These control points make the curve nearly a circle that meets the ring at right angles.
    reach = 4 / 3 * math.tan(apart / 2 * 0.999) * math.tan((math.pi - apart * 0.999) / 4)
    control = inner * (1 - reach)
    radii = (outer, inner, control)
    vertices = [point(start, r) for r in radii] + [point(end, r) for r in radii[::-1]]
    return Path(vertices, [Path.MOVETO, Path.LINETO, *[Path.CURVE4] * 3, Path.LINETO])


def label_places(paths: Sequence[Path], size: float) -> list[np.ndarray]:
    """A point on each path for a label of diameter `size`, clear of other labels and paths."""
    t = np.linspace(0, 1, 41)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    curves = np.array([weights @ np.asarray(each.vertices)[1:5] for each in paths])
    places: list[np.ndarray] = []
    for k, curve in enumerate(curves):
        others = np.delete(curves, k, axis=0).reshape(-1, 2)
        clear = 3 * _clearance(curve, np.array(places), 1.2 * size) + _clearance(
            curve, others, size
        )
        # Other things being equal, the middle is best, and the ends are near the arrowheads.
        places.append(curve[np.argmax(clear - 4 * abs(t[:, 0] - 0.5) ** 3)])
    return places


def _clearance(points: np.ndarray, obstacles: np.ndarray, enough: float) -> np.ndarray:
    """Each point's distance from the nearest obstacle, from 0 to 1 where it is `enough`."""
    apart = np.linalg.norm(points[:, None] - obstacles.reshape(-1, 2), axis=-1)
    return apart.min(axis=1, initial=enough) / enough
