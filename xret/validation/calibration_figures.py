"""The picture of the calibration experiment."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xret.validation.drawing import BLUE, GREEN, RED, canvas, legend_below

#: Each measure's axis label, and the range that is aimed for.
_PANELS = {
    "false_alarms": ("False alarms of pvalue (%)", (3, 8)),
    "false_alarms_noise": ("False alarms of pvalue_noise (%)", (3, 8)),
    "power": ("Power (%)", None),
    "coverage": ("±1.96 stderr covers the truth (%)", (90, 98)),
    "bias": ("Bias of the median (%)", (-5, 5)),
}


def overview(results: xr.Dataset) -> Figure:
    title = "One mark for each number of variables and of steps; the aim is shaded"
    figure, (axes,) = canvas(title, (14, 7.5), 1, len(_PANELS), sharey=True)
    colours = dict(zip(results.scheme.values, (BLUE, GREEN, RED), strict=True))
    rows = np.arange(results.sizes["case"])
    for ax, (name, (label, aim)) in zip(axes, _PANELS.items(), strict=True):
        for k, (scheme, method) in enumerate(product(colours, results.method.values)):
            values = 100 * results[name].loc[..., method, scheme].values.reshape(len(rows), -1)
            ax.plot(
                values.ravel(),
                (rows + (k - 2.5) * 0.14).repeat(values.shape[1]),
                "o" if method == "mf" else "x",
                color=colours[scheme],
                markersize=3.5,
                label=f"{method}, {scheme}",
            )
        if aim is not None:
            ax.axvspan(*aim, color="0.9", zorder=0)
        if name.startswith("false_alarms"):
            _stretch_the_first_tenth(ax)
        ax.set_xlabel(label)
    _name_rows(axes, results.case.values)
    legend_below(figure, 6)
    return figure


def observations(results: xr.Dataset) -> Figure:
    lengths = results.length.values
    title = "False links on series like observations; the aim is shaded"
    size = (3 + 3 * len(lengths), 6.5)
    figure, (axes,) = canvas(title, size, 1, len(lengths), sharey=True)
    rows = np.arange(results.sizes["record"])
    for ax, length in zip(axes, lengths, strict=True):
        for k, call in enumerate(results.call.values):
            ax.plot(
                100 * results.false_links.sel(length=length, call=call),
                rows + (k - 1.5) * 0.18,
                "x" if "linear" in call else "o",
                color=BLUE if "robust" in call else RED,
                markersize=4.5,
                label=call,
            )
        ax.axvspan(2, 8, color="0.9", zorder=0)
        _stretch_the_first_tenth(ax)
        ax.set(title=f"{length} steps", xlabel="Runs with pvalue < 0.05 (%)")
    _name_rows(axes, results.record.values)
    legend_below(figure, 4)
    return figure


def _stretch_the_first_tenth(ax: Axes) -> None:
    """An axis of per cent that is linear up to 10, and logarithmic beyond."""
    ax.set_xscale("symlog", linthresh=10, linscale=1)
    ax.set_xticks([0, 5, 10, 30, 100], ["0", "5", "10", "30", "100"])
    ax.set_xlim(-0.5, 120)


def _name_rows(axes: Any, names: Any) -> None:
    for ax, row in product(axes, range(1, len(names))):
        ax.axhline(row - 0.5, color="0.8", linewidth=0.5)
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.5, -0.5)


FIGURES = {"overview": overview, "observations": observations}
