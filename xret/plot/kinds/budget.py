"""The entropy budget: for each target, a bar per term and one for their sum."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Rectangle

from xret.errors import XretError
from xret.plot.content import notes, selection, wording
from xret.plot.earth import geography
from xret.plot.layout import canvas
from xret.results.links import season_dims

_GROUPS = {
    "self": canvas.COLOURS[0],
    "single": canvas.COLOURS[1],
    "synergy": canvas.COLOURS[2],
    "entropy": "0.45",
}


def terms(result: xr.Dataset, names: Sequence[Hashable], level: selection.Level) -> xr.Dataset:
    """Several variables of a budget as one, along `term`."""
    parts = [selection.layers(result, name, level, marks=False, band=True) for name in names]
    if any("margin" in part for part in parts):
        parts = [p if "margin" in p else p.assign(margin=p["value"] * np.nan) for p in parts]
    data = xr.concat(parts, "term", coords="minimal", compat="override", join="override")
    data.attrs["label"] = wording.rate_label("entropy change", result[names[0]])
    return data.assign_coords(term=list(names))


def present(result: xr.Dataset) -> list[Hashable]:
    """The budget's terms that the result holds."""
    if names := [name for name in wording.TERMS if name in result]:
        return list(names)
    raise XretError("The result has no budget terms. Make one that has with ds.ret.budget().")


def draw(
    data: xr.Dataset, level: selection.Level, ax: Any, kwargs: dict[str, Any]
) -> list[Rectangle]:
    """Draw a panel per target, all on one scale."""
    data = selection.only(data, ["term", *season_dims(data)], "budget")
    links = selection.links(data)
    canvas.check(len(links), ax)
    data = selection.load(data)
    names = [str(name) for name in data["term"].values]
    # A gap between the groups, so that colour is not all that tells them apart.
    groups = [name.split("_")[0] for name in names]
    rows = np.arange(len(names)) + 0.4 * np.cumsum(
        np.r_[False, np.not_equal(groups[1:], groups[:-1])]
    )
    size = (3.6 if len(links) == 1 else 2.3, 0.26 * len(names) + 0.5)
    columns = 3 if len(links) <= 9 and not season_dims(data) else 4
    options: dict[str, Any] = {"margin": (1.9, 0.6), "sharex": True, "sharey": True}
    where = canvas.panels(len(links), ax, size, columns=columns, **options)
    style = canvas.styled({"color": [_GROUPS[group] for group in groups]}, kwargs, Rectangle)
    bars: list[Rectangle] = []
    for axes, link in zip(where.axes, links, strict=True):
        part = data.isel(link.index)
        value = part["value"].values
        hatch: dict[str, Any] = {"hatch": notes.HATCH} if notes.doubtful(part).any() else {}
        bars += axes.barh(rows, value, **canvas.styled(hatch, style, Rectangle))
        if np.isnan(value).all():
            canvas.say_empty(axes)
        elif "margin" in part:
            margin = part["margin"].values
            axes.errorbar(value, rows, xerr=margin, fmt="none", color="k", lw=0.8, capsize=2)
        axes.axvline(0, color="0.2", linewidth=0.6)
        axes.set_yticks(rows, [wording.TERMS[name] for name in names])
        axes.set_ylim(rows[-1] + 0.7, -0.7)
        axes.use_sticky_edges = False
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=4)
        axes.spines[["top", "right", "left"]].set_visible(False)
    label = data.attrs["label"] + (f", with {level.interval}" if "margin" in data else "")
    where.label(x=label)
    where.title([link.titled(str(link)) for link in links], geography.context(data))
    where.note(data, level, "Hatched")
    return bars
