"""Figures, panels, colours and legends, shared by every kind of picture."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from xret.errors import XretError
from xret.plot.content import notes
from xret.plot.content.selection import Level
from xret.plot.content.wording import PLAIN

# Six from Okabe and Ito's palette for colour-blind readers, then a violet and a brown.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6633CC", "#665522")
NEGATIVE, POSITIVE = "#2166AC", "#B2182B"  # near the two ends of the diverging map
MISSING = "0.8"
MAX_PANELS = 24

_UNSIGNED = re.compile(r".*stderr|pvalue.*|n_samples|flag|lag")
_LETTERS_PER_INCH = 15  # in a note


def figure_of(returned: Artist | Sequence[Artist]) -> Figure:
    """The figure that holds what a plotting call returned.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> figure_of(figure.add_subplot().plot([0, 1])) is figure
    True
    """
    artist = returned[0] if isinstance(returned, Sequence) and returned else returned
    if not isinstance(artist, Artist) or artist.figure is None:
        raise XretError(f"Expected what a plotting call returned, not {returned!r}.")
    return artist.figure.figure  # the root, if the artist is in a subfigure


@dataclass(frozen=True)
class Panels:
    """The axes of one picture. We lay out only a figure that we made."""

    axes: list[Axes]
    ours: bool
    columns: int = 1

    @property
    def figure(self) -> Any:
        return self.axes[0].figure

    def label(self, x: str = "", y: str = "") -> None:
        """Label the axes that the panels share, only once in a figure of our own."""
        if x and self.ours and self.columns > 1:
            self.figure.supxlabel(x, fontsize="medium", **PLAIN)
        elif x:
            for ax in self.axes[-1:] if self.ours else self.axes:
                ax.set_xlabel(x, **PLAIN)
        if y and self.ours and len(self.axes) > self.columns:
            self.figure.supylabel(y, fontsize="medium", **PLAIN)
        elif y:
            for ax in self.axes[:1] if self.ours else self.axes:
                ax.set_ylabel(y, **PLAIN)

    def title(self, titles: Sequence[str], context: str = "") -> None:
        """Give each panel its title, and say what was selected for them all."""
        once = self.ours and len(self.axes) > 1
        for ax, title in zip(self.axes, titles, strict=True):
            if text := ", ".join(filter(None, [title, "" if once else context])):
                ax.set_title(text, fontsize="medium", **PLAIN)
        if context and once:
            self.figure.suptitle(context, fontsize="medium", **PLAIN)

    def legend(
        self, entries: Sequence[tuple[Any, str]], title: str = "", outside: bool = False
    ) -> None:
        """One legend for all panels: beside ours, inside the user's."""
        if not entries:
            return
        owner: Any = self.figure if self.ours else self.axes[0]
        options: dict[str, Any] = {"loc": "outside right upper" if self.ours else "best"}
        if outside and not self.ours:
            options = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
        legend = plain_legend(owner, entries, title, **options)
        if self.ours:
            width, height = self.figure.get_size_inches()
            box = legend.get_window_extent().transformed(self.figure.dpi_scale_trans.inverted())
            self.figure.set_size_inches(width + box.width + 0.1, max(height, box.height + 0.2))

    def note(self, data: xr.Dataset, level: Level, mark: str, more: Sequence[str] = ()) -> None:
        """Explain the picture below our figure. On the user's axes, give only the cautions.

        `mark` says in a few words how the picture shows a doubtful estimate.
        """
        sentences = notes.cautions(data, mark)
        if self.ours:
            sentences = [*more, *notes.meaning(data), *sentences]
        if not (level.notes and sentences):
            return
        first = self.axes[0]
        width = self.figure.get_figwidth() if self.ours else 1.3 * inches(first)[0]
        letters = max(int(_LETTERS_PER_INCH * width * 10 / mpl.rcParams["font.size"]), 30)
        lines = [
            line
            for each in sentences
            for line in textwrap.wrap(each, letters, break_on_hyphens=False)
        ]
        style: dict[str, Any] = {"fontsize": "small", "ha": "center", **PLAIN}
        if self.ours:
            # The layout keeps room for one text below the panels, which may label an axis already.
            label = [self.figure.get_supxlabel(), ""] if self.figure.get_supxlabel() else []
            self.figure.supxlabel("\n".join([*label, *lines]), **style)
            self.figure.set_figheight(self.figure.get_figheight() + 0.15 * len(lines) + 0.1)
        else:
            style |= {"xycoords": first.title, "textcoords": "offset points", "va": "bottom"}
            style["fontsize"] = "x-small"
            first.annotate("\n".join(lines), (0.5, 1), (0, 3), **style)


def plain_legend(
    owner: Any, entries: Sequence[tuple[Any, str]], title: str = "", **options: Any
) -> Any:
    """A legend on a figure or an axes, whose labels are shown as they are."""
    handles, labels = zip(*entries, strict=True)
    options = {"frameon": False, "fontsize": "small", "title_fontsize": "small"} | options
    # Some versions of matplotlib drop a label that starts with "_", so fill them in afterwards.
    legend = owner.legend(handles, ["-"] * len(labels), alignment="left", **options)
    legend.set_title(title)
    legend.get_title().set(**PLAIN)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)
    return legend


def check(count: int, ax: Any) -> None:
    """Refuse the wrong number of axes, or too many panels, before anything is computed."""
    if ax is None:
        if count > MAX_PANELS:
            raise XretError(
                f"This picture would have {count} panels, and at most {MAX_PANELS} can be read. "
                "Choose fewer with source= and target=, or select a lag or a season."
            )
    elif not all(isinstance(one, Axes) for one in np.ravel(ax)):
        raise XretError(f"ax= takes matplotlib axes, one per panel, not {ax!r}.")
    elif np.size(ax) != count:
        raise XretError(
            f"This picture needs {count} axes, one per panel, but ax= holds {np.size(ax)}. "
            "Pass as many, or choose the links with source= and target=."
        )


def panels(
    count: int,
    ax: Any,
    size: tuple[float, float],
    *,
    columns: int = 3,
    margin: tuple[float, float] = (0.4, 0.4),
    layout: str = "constrained",
    **share: Any,
) -> Panels:
    """The user's axes, or a new figure of `count` panels, each of `size` inches."""
    if ax is not None:
        return Panels(list(np.ravel(ax)), ours=False)
    import matplotlib.pyplot as plt

    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    total = (columns * size[0] + margin[0], rows * size[1] + margin[1])
    figure = plt.figure(figsize=total, layout=layout)
    grid = figure.subplots(rows, columns, squeeze=False, **share).ravel()
    for spare in range(count, grid.size):
        grid[spare].remove()
        grid[spare - columns].tick_params(labelbottom=True)
    return Panels(list(grid[:count]), ours=True, columns=columns)


def colour_scale(values: np.ndarray, variable: Any, kwargs: dict[str, Any]) -> dict[str, Any]:
    """`kwargs` with the `cmap` and `norm` that all panels share: centred on zero, if signed."""
    kwargs = dict(kwargs)
    signed = not _UNSIGNED.fullmatch(str(variable))
    kwargs["cmap"] = mpl.colormaps.get_cmap(kwargs.get("cmap", "RdBu_r" if signed else "viridis"))
    low, high = kwargs.pop("vmin", None), kwargs.pop("vmax", None)
    if "norm" in kwargs:
        if low is not None or high is not None or not isinstance(kwargs["norm"], Normalize):
            raise XretError("Give either vmin and vmax, or a matplotlib Normalize object as norm.")
        kwargs["norm"].autoscale_None(values[np.isfinite(values)])
        return kwargs
    if high is None:
        high = -low if signed and low is not None and low < 0 else _reach(values)
    if low is None:
        low = -high if signed else 0
    if not low < high:
        raise XretError(f"The colours would run from {low:g} to {high:g}. Give vmin below vmax.")
    return kwargs | {"norm": Normalize(low, high)}


def _reach(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.any():
        return 1.0
    # On a map, a few wild cells must not bleach all the others.
    return float(np.quantile(sizes, 0.995) if sizes.size > 500 else 0) or float(sizes.max())


def colour_bar(where: Panels, artist: Any, values: np.ndarray, label: str, **options: Any) -> None:
    """One colour bar for all panels, pointed at an end that some value lies beyond."""
    under, over = (values < artist.norm.vmin).any(), (values > artist.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
    bar = where.figure.colorbar(artist, ax=where.axes, extend=extend, **options)
    bar.set_label(label, **PLAIN)
    if type(artist.norm) is Normalize:
        bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
        bar.formatter.set_powerlimits((-4, 4))


def bar_size(where: Panels, direction: int) -> dict[str, float]:
    """A colour bar of one thickness beside any number of panels: 0 runs across, 1 upwards."""
    if not where.ours:
        return {"shrink": 0.9, "aspect": 25}
    size = where.figure.get_size_inches()
    room = size[direction] - 0.7
    length = min(room, 4.2)
    return {"shrink": length / room, "aspect": length / 0.14, "pad": 0.12 / size[1 - direction]}


def ink(artist: Any, values: np.ndarray) -> np.ndarray:
    """Black or white, whichever reads better on the colour of each value."""
    brightness = artist.to_rgba(np.ravel(values))[:, :3] @ [0.299, 0.587, 0.114]
    return np.where(brightness[:, None] < 0.42, 1.0, 0.0) * np.ones(3)


def hatch(ax: Axes, outlines: np.ndarray, **options: Any) -> None:
    """Hatch the polygons ``(polygon, corner, 2)`` that hold doubtful estimates."""
    if len(outlines):
        # One path takes one pass of hatching, where thousands would each take their own.
        path = Path.make_compound_path_from_polys(outlines)
        style = {"hatch": notes.HATCH, "facecolor": "none", "edgecolor": (0.55, 0.55, 0.55, 0.7)}
        patch = PathPatch(path, linewidth=0, label="_doubtful", zorder=1.5, **style, **options)
        ax.add_artist(patch).set_in_layout(False)


def rectangles(across: np.ndarray, up: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The corners of the `chosen` rectangles of a mesh with the edges `across` and `up`."""
    row, column = np.nonzero(chosen)
    x, y = across[np.add.outer(column, [0, 1, 1, 0])], up[np.add.outer(row, [0, 0, 1, 1])]
    return np.stack([x, y], axis=-1)


def say_empty(ax: Axes, words: str = "no estimate") -> None:
    """Tell an empty panel from a broken one."""
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", color="0.3")


def styled(
    defaults: dict[str, Any], kwargs: dict[str, Any], artist: type[Artist]
) -> dict[str, Any]:
    """Our defaults under the user's options, which may use matplotlib's short names."""
    return defaults | mpl.cbook.normalize_kwargs(kwargs, artist)


def inches(ax: Axes) -> tuple[float, float]:
    """The width and height of an axes as it stands."""
    ax.apply_aspect()
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
