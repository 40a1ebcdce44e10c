"""Maps: one panel per link, stippled where significant."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection

from xret.errors import XretError
from xret.plot.content import notes, selection, wording
from xret.plot.earth import coastlines, geography
from xret.plot.layout import canvas, positions
from xret.results.links import season_dims

_DOT_SPACING = 0.07  # inches; closer dots would hide the colours
_NAMED_STATIONS = 12


@dataclass(frozen=True)
class _Grid:
    """The centre of every cell, in the order of the values, and the cells' shapes."""

    x: np.ndarray
    y: np.ndarray
    extent: tuple[float, float, float, float]
    edges: tuple[np.ndarray, np.ndarray] | None = None  # a rectangular grid
    outlines: np.ndarray | None = None  # a curvilinear one; with neither, stations
    scales: tuple[positions.Scale, positions.Scale] | None = None  # axes that are not geographic
    names: tuple[str, ...] = ()

    @property
    def stretch(self) -> float:
        """A degree of latitude over one of longitude, so that regions keep their shape."""
        return 1 / max(math.cos(math.radians(sum(self.extent[2:]) / 2)), 0.25)

    @property
    def shape(self) -> float:
        """The height of a panel over its width."""
        west, east, south, north = self.extent
        return 0.7 if self.scales else self.stretch * (north - south) / (east - west)


def _plane(data: xr.Dataset) -> list[Hashable]:
    """The dimensions that a map of `data` would span; empty if there are none."""
    if dims := geography.horizontal_dims(data):
        return dims
    dims = selection.other_dims(data["value"])
    if len(dims) > 2:
        dims = [dim for dim in dims if dim != data.attrs.get("xret_dim")][-2:]
    return dims if len(dims) == 2 else []


def draw(
    data: xr.Dataset, variable: Hashable, level: selection.Level, ax: Any, kwargs: dict[str, Any]
) -> list[Collection]:
    """Draw each link's map on one colour scale."""
    if not (dims := _plane(data)):
        raise XretError(
            "A map needs latitude and longitude, or two dimensions besides source and target; "
            f"this result has {selection.other_dims(data) or 'none'}. Try .series() or .matrix()."
        )
    data = selection.only(data, [*dims, "lag", *season_dims(data)], "map")
    links = selection.links(data, spanned=dims)
    canvas.check(len(links), ax)
    data, grid = _locate(selection.load(data).transpose(..., *dims), dims)
    values = selection.between_variables(data)
    style = canvas.colour_scale(values, variable, kwargs)
    where = _panels(len(links), ax, grid)
    coast = [] if grid.scales else coastlines.coastlines(grid.extent[1] - grid.extent[0])
    artists = []
    for axes, link in zip(where.axes, links, strict=True):
        part = data.isel(link.index)
        value = part["value"].values
        on_earth = {} if grid.scales else _projection(axes)
        artists.append(_paint(axes, grid, value, style | on_earth))
        _frame(axes, grid, coast, on_earth)
        _mark_doubts(axes, grid, artists[-1], notes.doubtful(part), on_earth)
        if "significant" in data:
            _stipple(axes, grid, artists[-1], value, part["significant"], on_earth)
        if np.isnan(value).all():
            canvas.say_empty(axes)
    if grid.scales:
        where.label(grid.scales[0].label, grid.scales[1].label)
    where.title([link.titled(str(link)) for link in links], geography.context(data))
    label = data.attrs["label"] + (f"\ndots: {level.rule}" if "significant" in data else "")
    size = canvas.bar_size(where, 0)
    canvas.colour_bar(where, artists[0], data["value"].values, label, location="bottom", **size)
    where.note(data, level, "Hatched", selection.lag_note(data))
    return artists


def _locate(data: xr.Dataset, dims: list[Hashable]) -> tuple[xr.Dataset, _Grid]:
    """The grid, and the data in the grid's order."""
    if not geography.horizontal_dims(data):
        scales = positions.scale(data[dims[1]]), positions.scale(data[dims[0]])
        x, y = (scale.numbers for scale in scales)
        return _rectangular(data, dims, x, y, scales)
    lon, lat = (geography.find(data, which) for which in ("longitude", "latitude"))
    assert lon is not None
    assert lat is not None
    if len(dims) == 2 and lon.ndim == lat.ndim == 1:
        east = geography.gather(lon.values.astype(float))
        return _rectangular(data, dims, east, lat.values.astype(float), None)
    x, y = (c.transpose(*dims).values.astype(float) for c in xr.broadcast(lon, lat))
    placed = np.isfinite(x) & (np.abs(y) <= 90)
    if not placed.any():
        raise XretError(f"{lon.name!r} and {lat.name!r} hold no valid place, so there is no map.")
    x, y = geography.gather(np.where(placed, x, np.nan)), np.where(placed, y, np.nan)
    if len(dims) == 2:
        outlines = geography.outlines(x, y)
        # Cells at a pole reach far to the side, and must not push the frame off the others.
        middle = (np.nanmin(x) + np.nanmax(x)) / 2
        extent = _extent(outlines[..., 0].clip(middle - 180, middle + 180), outlines[..., 1])
        return data, _Grid(x, y, extent, outlines=outlines)
    names = data[dims[0]].values
    named = names.size <= _NAMED_STATIONS and isinstance(names[0], str)
    pad = max(np.ptp(x[placed]), np.ptp(y[placed]), 0.3) * (0.2 if named else 0.05)
    return data, _Grid(x, y, _extent(x, y, pad), names=tuple(names) if named else ())


def _rectangular(
    data: xr.Dataset, dims: list[Hashable], x: np.ndarray, y: np.ndarray, scales: Any
) -> tuple[xr.Dataset, _Grid]:
    data = data.isel({dims[0]: np.argsort(y), dims[1]: np.argsort(x)})
    x, y = np.sort(x), np.sort(y)
    across, up = geography.edges(x), geography.edges(y)
    up = up if scales else up.clip(-90, 90)
    extent = (across[0], across[-1], up[0], up[-1])
    centres = np.meshgrid(x, y)
    return data, _Grid(centres[0], centres[1], extent, edges=(across, up), scales=scales)


def _extent(x: np.ndarray, y: np.ndarray, pad: float = 0) -> tuple[float, float, float, float]:
    west, east = np.nanmin(x) - pad, np.nanmax(x) + pad
    excess = max(east - west - 360, 0) / 2
    return west + excess, east - excess, max(np.nanmin(y) - pad, -90), min(np.nanmax(y) + pad, 90)


def _panels(count: int, ax: Any, grid: _Grid) -> canvas.Panels:
    """Wide maps go below each other and tall ones side by side, within the width of a page."""
    wide = grid.shape < 0.6
    columns = min(
        count,
        (1 if count <= 3 else 2 if count <= 12 else 3) if wide else 2 + (count > 4) + (count > 12),
    )
    width = 6.2 if wide and columns == 1 else 4.2 if wide or columns == 1 else 3.3
    width = max(min(width, 4 / grid.shape), 2)
    size = (width + 0.15, min(width * grid.shape, 5) + 0.35)
    options: dict[str, Any] = {"margin": (0.65, 1.15), "layout": "compressed"}
    return canvas.panels(count, ax, size, columns=columns, sharex=True, sharey=True, **options)


def _projection(ax: Axes) -> dict[str, Any]:
    """What tells a cartopy axes that our numbers are longitudes and latitudes."""
    if not hasattr(ax, "projection"):
        return {}
    from cartopy import crs

    return {"transform": crs.PlateCarree()}


def _paint(ax: Axes, grid: _Grid, value: np.ndarray, style: dict[str, Any]) -> Collection:
    # Vector files of a fine grid are huge, and viewers draw hairlines between their cells.
    cells: dict[str, Any] = {"rasterized": True} | style
    if grid.edges is not None:
        ax.set_facecolor(canvas.MISSING)
        return ax.pcolormesh(*grid.edges, value, **cells)
    if grid.outlines is not None:
        ax.set_facecolor(canvas.MISSING)
        keep = np.isfinite(grid.outlines).all(axis=(1, 2)) & np.isfinite(value.ravel())
        cells = canvas.styled({"antialiased": False, "linewidth": 0}, cells, PolyCollection)
        polygons = PolyCollection(grid.outlines[keep], array=value.ravel()[keep], **cells)  # type: ignore[arg-type]
        ax.add_collection(polygons, autolim=False)
        return polygons
    area = float(np.clip(12000 / value.size, 3, 140))
    defaults = {"s": area, "edgecolor": "0.2", "linewidth": 0.5 * (area > 15), "zorder": 2.2}
    style = style | {"cmap": style["cmap"].with_extremes(bad=canvas.MISSING)}
    style = canvas.styled(defaults, style, PathCollection)
    return ax.scatter(grid.x, grid.y, c=value, plotnonfinite=True, **style)


def _frame(ax: Any, grid: _Grid, coast: list[np.ndarray], on_earth: dict[str, Any]) -> None:
    """Limits, ticks, coastlines and the names of stations."""
    west, east, south, north = grid.extent
    if not on_earth:
        ax.set(xlim=(west, east), ylim=(south, north))
    elif east - west < 359:
        ax.set_extent(grid.extent, crs=on_earth["transform"])
    if grid.scales:
        grid.scales[0].mark(ax.xaxis)
        grid.scales[1].mark(ax.yaxis)
        return
    if not on_earth:
        ax.set_aspect(grid.stretch)
        inches = canvas.inches(ax)
        _graticule(ax.xaxis, east - west, inches[0] / 0.7, wording.degrees_east)
        _graticule(ax.yaxis, north - south, inches[1] / 0.3, wording.degrees_north)
    turns = [0] if on_earth else range(math.floor(west / 360 + 0.5), math.ceil(east / 360 + 0.5))
    if lines := [np.add(line, [360 * turn, 0]) for turn in turns for line in coast]:
        shore = LineCollection(lines, colors="0.1", linewidths=0.4, zorder=2, **on_earth)
        ax.add_collection(shore, autolim=False)
    for name, x, y in zip(grid.names, grid.x, grid.y, strict=False):
        place = ax.projection.transform_point(x, y, on_earth["transform"]) if on_earth else (x, y)
        style = {"textcoords": "offset points", "ha": "center", "fontsize": "small"}
        halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
        ax.annotate(name, place, (0, 9.5), path_effects=halo, **style, **wording.PLAIN)


def _graticule(axis: Any, span: float, room: float, spell: Any) -> None:
    """Round degrees, no more of them than there is `room` for."""
    steps = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90)
    step = next((step for step in steps if span / step <= np.clip(room, 2, 7)), 180)
    axis.set_major_locator(ticker.MultipleLocator(step))
    axis.set_major_formatter(spell)
    axis.set_tick_params(labelsize="small")


def _mark_doubts(ax: Axes, grid: _Grid, artist: Any, doubtful: np.ndarray, on_earth: Any) -> None:
    """Hatch the cells, or the stations' discs, whose estimates are doubtful."""
    if grid.edges is not None:
        canvas.hatch(ax, canvas.rectangles(*grid.edges, doubtful), **on_earth)
    elif grid.outlines is not None:
        placed = np.isfinite(grid.outlines).all(axis=(1, 2))
        canvas.hatch(ax, grid.outlines[doubtful.ravel() & placed], **on_earth)
    elif doubtful.any():
        style: dict[str, Any] = {"hatch": notes.HATCH * 2, "facecolor": "none", "edgecolor": "0.2"}
        style |= {"linewidth": 0, "s": artist.get_sizes()[0], "zorder": 2.3, "label": "_doubtful"}
        ax.scatter(grid.x[doubtful], grid.y[doubtful], **style, **on_earth)


def _stipple(
    ax: Axes, grid: _Grid, artist: Any, value: np.ndarray, mask: xr.DataArray, on_earth: Any
) -> None:
    """A dot on each significant cell; on a fine grid, on those of every n-th row and column."""
    shown = mask.values & np.isfinite(value)
    area = 1.6
    if value.ndim == 2:
        inches = canvas.inches(ax)
        x = grid.x * inches[0] / (grid.extent[1] - grid.extent[0])
        y = grid.y * inches[1] / (grid.extent[3] - grid.extent[2])
        steps = [np.nanmedian(np.hypot(np.diff(x, axis=i), np.diff(y, axis=i))) for i in (0, 1)]
        rows, columns = (max(round(_DOT_SPACING / step), 1) if step > 0 else 1 for step in steps)
        lattice = np.zeros_like(shown)
        lattice[rows // 2 :: rows, columns // 2 :: columns] = True
        shown &= lattice
        area = float(np.clip((72 * min(steps) / 4) ** 2, area, 9))
    else:
        area = artist.get_sizes()[0] / 9
    colours = canvas.ink(artist, value[shown])
    dots: dict[str, Any] = {
        "s": area,
        "c": colours,
        "linewidths": 0,
        "zorder": 2.4,
        "label": "_significant",
    }
    ax.scatter(grid.x[shown], grid.y[shown], **dots, **on_earth)
