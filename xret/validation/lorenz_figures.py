"""Figures 4-7 of the paper, drawn from the Lorenz experiment's results."""

import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from xret.validation.drawing import BLUE, GREEN, RATE, RED, canvas, legend_below, with_spread

_NOISE = {"free": "no noise", "additive": "additive noise"}


def densities(results: xr.Dataset) -> Figure:
    figure, axes = canvas("Joint densities of the Lorenz system without noise", (10, 3.5), 1, 3)
    norm = LogNorm(1e-3, float(results.density.max()))
    for ax, plane in zip(axes[0], results.plane.values, strict=True):
        density = results.density.sel(plane=plane).transpose("second", "first")
        mesh = ax.pcolormesh(results["first"], results["second"], density, norm=norm)
        across, up = plane.split()
        ax.set(
            xlabel=across, ylabel=up, aspect="equal", xticks=range(-4, 5, 2), yticks=range(-4, 5, 2)
        )
    figure.colorbar(mesh, ax=axes, label="probability density", extend="min", shrink=0.85)
    return figure


def convergence(results: xr.Dataset) -> Figure:
    title = f"Convergence with the degree, on runs of {int(results.length.min())} time units"
    figure, axes = canvas(title, (9, 6), 2, 2, sharex=True)
    degrees = results.degree.values
    for row, source in zip(axes, ("x1", "x3"), strict=True):
        row[0].set_ylabel(f"{source} to x2\n({RATE})")
        for ax, scenario in zip(row, _NOISE, strict=True):
            link = results.sel(scenario=scenario, source=source)
            integrals = link.transfer_drift.sel(
                {"target": "x2", "method": "an", "length": results.length.max()}
            )
            ax.axhline(float(integrals.mean()), color="k", linestyle=":", label="AN, long runs")
            for name, shift, colour, marker in (("csm", -0.1, BLUE, "o"), ("mf", 0.1, RED, "s")):
                values = link.convergence.sel(estimator=name)
                with_spread(
                    ax, degrees + shift, values, color=colour, marker=marker, label=name.upper()
                )
    for top, bottom, noise in zip(*axes, _NOISE.values(), strict=True):
        top.set_title(noise, fontsize="medium")
        bottom.set(xlabel="degree of the conditional means", xticks=degrees)
    legend_below(figure, 3)
    return figure


def series(results: xr.Dataset) -> Figure:
    figure, [[ax]] = canvas("A nearly linear oscillation within the Lorenz system", (9, 3.5))
    for component, label, colour in (("x1^2", "x1² − 1", BLUE), ("x3", "x3", RED)):
        ax.plot(results.time, results.series.sel(component=component), color=colour, label=label)
    ax.set(xlabel="time", ylabel="value (dimensionless)", xmargin=0)
    legend_below(figure, 2)
    return figure


def specific(results: xr.Dataset) -> Figure:
    figure, [[ax]] = canvas("Specific transfers to x2 without noise", (7, 4.5))
    ax.axhline(0, color="0.7", linewidth=0.8)
    styles = {
        "x1": ("from x1", BLUE, "-"),
        "x3": ("from x3", RED, "--"),
        "synergy": ("synergy", GREEN, "-."),
    }
    for curve, (label, colour, line) in styles.items():
        values = results.specific.sel(curve=curve)
        mean, spread = values.mean("seed"), values.std("seed", ddof=1)
        ax.fill_between(
            results.state, mean - spread, mean + spread, color=colour, alpha=0.2, linewidth=0
        )
        ax.plot(results.state, mean, color=colour, linestyle=line, label=label)
    ax.set(xlabel="x2", ylabel=RATE, xmargin=0)
    legend_below(figure, 3)
    return figure


FIGURES = {"figure4": densities, "figure5": convergence, "figure6": series, "figure7": specific}
