"""The picture of the calibration experiment."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xret.validation.drawing import BLUE, GREEN, RED, canvas, legend_below

#: Each measure's axis label, and the range that is aimed for.
_PANELS = {
    "false_alarms": ("False alarms of pvalue (%)", (3, 8)),
    "false_alarms_noise": ("False alarms of pvalue_noise (%)", (3, 8)),
    "power": ("Power (%)", None),
    "coverage": ("Coverage of ±1.96 stderr (%)", (90, 98)),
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
            ax.set_xscale("symlog", linthresh=10, linscale=1)
            ax.set_xticks([0, 5, 10, 30, 100], ["0", "5", "10", "30", "100"])
            ax.set_xlim(-0.5, 120)
        ax.set_xlabel(label)
        for row in rows[1:]:
            ax.axhline(row - 0.5, color="0.8", linewidth=0.5)
    axes[0].set_yticks(rows, results.case.values)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    legend_below(figure, 6)
    return figure


FIGURES = {"overview": overview}
