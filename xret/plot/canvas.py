"""Figures, panels, colours and legends, shared by every kind of picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from xret.errors import XretError
from xret.plot.wording import PLAIN

# From Okabe and Ito's palette for colour-blind readers: without yellow, and grey for black.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
NEGATIVE, POSITIVE = "#2166AC", "#B2182B"  # near the two ends of the diverging map
MISSING = "0.8"
MAX_PANELS = 24

_UNSIGNED = ("stderr", "pvalue", "pvalue_noise", "n_samples", "flag")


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
        handles, labels = zip(*entries, strict=True)
        options: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
        owner: Any = self.figure if self.ours else self.axes[0]
        options["loc"] = "outside right center" if self.ours else "best"
        if outside and not self.ours:
            options |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
        # Some versions of matplotlib drop a label that starts with "_", so fill them in afterwards.
        legend = owner.legend(handles, ["-"] * len(labels), alignment="left", **options)
        legend.set_title(title)
        legend.get_title().set(**PLAIN)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **PLAIN)
        if self.ours:
            width, height = self.figure.get_size_inches()
            box = legend.get_window_extent().transformed(self.figure.dpi_scale_trans.inverted())
            self.figure.set_size_inches(width + box.width + 0.1, max(height, box.height + 0.2))


def check(count: int, ax: Any) -> None:
    """Refuse the wrong number of axes, or too many panels, before anything is computed."""
    if ax is None:
        if count > MAX_PANELS:
            raise XretError(
                f"This picture would have {count} panels, and at most {MAX_PANELS} can be read. "
                "Choose fewer with source= and target=, or select a lag."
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
    signed = variable not in _UNSIGNED and not str(variable).endswith("_stderr")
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
