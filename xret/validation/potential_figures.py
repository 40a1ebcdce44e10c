"""Figures 1-3 of the paper, drawn from the potential experiment's results."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xret.validation.drawing import (
    BLUE,
    GREEN,
    PURPLE,
    RATE,
    RED,
    canvas,
    legend_below,
    with_spread,
)

_STYLES = {
    "csm4": {"label": "CSM, degree 4", "color": BLUE, "marker": "o"},
    "csm8": {"label": "CSM, degree 8", "color": BLUE, "marker": "o"},
    "csm8_fine": {"label": "CSM, degree 8, with substeps", "color": RED, "marker": "s"},
    "mn": {"label": "minimal regressions", "color": PURPLE, "marker": "D"},
    "linear": {"label": "linear method", "color": GREEN, "marker": "^"},
}
_AXES = {"alpha_nl": r"nonlinearity $\alpha_{nl}$", "alpha_m": r"multiplicative noise $\alpha_m$"}
_BOTH_PARTS = [("x2", "x1", "drift"), ("x2", "x1", "noise")]


def _sweep(
    results: xr.Dataset,
    title: str,
    along: str,
    rows: Sequence[tuple[str, str, str]],
    methods: Sequence[str],
) -> Figure:
    """A row for each (source, target, part), and a column for each length."""
    results = results.sortby(along)
    x = results[along].values
    shifts = 0.008 * (np.arange(len(methods)) - (len(methods) - 1) / 2)  # to part the bars
    figure, axes = canvas(
        title, (9, 6.4), len(rows), results.sizes["length"], sharex=True, sharey="row"
    )
    for row, (source, target, part) in zip(axes, rows, strict=True):
        link = results.sel(source=source, target=target)
        row[0].set_ylabel(f"{source} to {target}, {part} part\n({RATE})")
        for ax, length in zip(row, results.length.values, strict=True):
            values = link[f"transfer_{part}"].sel(length=length)
            ax.plot(x, link[f"exact_{part}"], color="0.7", linewidth=4, label="exact")
            integrals = values.sel({"method": "an"}).isel(seed=0)
            ax.plot(x, integrals, "k:", label="AN, exact density", zorder=3)
            for method, shift in zip(methods, shifts, strict=True):
                if (method, part) != ("linear", "noise"):
                    with_spread(ax, x + shift, values.sel({"method": method}), **_STYLES[method])
    for top, bottom, length in zip(axes[0], axes[-1], results.length.values, strict=True):
        top.set_title(f"{length} time units", fontsize="medium")
        bottom.set_xlabel(_AXES[along])
    legend_below(figure, 3)
    return figure


def additive(results: xr.Dataset) -> Figure:
    return _sweep(
        results.isel(scenario=results.alpha_l == 0),
        r"Potential model with additive noise ($\alpha_l = \alpha_m = 0$)",
        "alpha_nl",
        [("x2", "x1", "drift"), ("x1", "x2", "drift")],
        ["csm4", "csm8_fine", "mn", "linear"],
    )


def linear(results: xr.Dataset) -> Figure:
    return _sweep(
        results.isel(scenario=(results.alpha_l > 0) & (results.alpha_nl == 0)),
        r"Linear potential model with multiplicative noise ($\alpha_{nl} = 0$, $\alpha_l = 0.5$)",
        "alpha_m",
        _BOTH_PARTS,
        ["csm4", "csm8_fine", "mn", "linear"],
    )


def mixed(results: xr.Dataset) -> Figure:
    return _sweep(
        results.isel(scenario=results.alpha_m == 0.3),
        r"Nonlinear potential model with multiplicative noise ($\alpha_l = 0.5$, $\alpha_m = 0.3$)",
        "alpha_nl",
        _BOTH_PARTS,
        ["csm8", "csm8_fine", "mn", "linear"],
    )


FIGURES = {"figure1": additive, "figure2": linear, "figure3": mixed}
