"""What the validation figures share."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers.
BLUE, RED, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
RATE = "nats per time unit"


def canvas(
    title: str, size: tuple[float, float], rows: int = 1, columns: int = 1, **share: Any
) -> tuple[Figure, Any]:
    """A figure that pyplot does not know of, and its (row, column) array of axes."""
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False, **share)


def with_spread(ax: Axes, x: Any, values: xr.DataArray, **style: Any) -> None:
    """The mean over the seeds, with bars of one standard deviation each way."""
    mean, spread = values.mean("seed"), values.std("seed", ddof=1)
    ax.errorbar(x, mean, spread, capsize=2, markersize=4, linewidth=1.2, elinewidth=0.8, **style)


def legend_below(figure: Figure, columns: int) -> None:
    """One legend for all panels, with each label once."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), list(entries), loc="outside lower center", ncols=columns, frameon=False
    )
