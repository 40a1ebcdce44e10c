"""Where the cells of a result lie on the Earth."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xret.plot.content import wording

_NAMES = {
    "longitude": ("lon", "longitude", "long", "tlong", "tlon", "nav_lon", "xlong", "geolon"),
    "latitude": ("lat", "latitude", "tlat", "nav_lat", "xlat", "geolat"),
}
# CF 4.1 and 4.2 allow degrees_east, degree_east, degree_E, degrees_E, degreeE and degreesE.
_UNITS = {
    "longitude": ("degreeeast", "degreeseast", "degreee", "degreese"),
    "latitude": ("degreenorth", "degreesnorth", "degreen", "degreesn"),
}


def find(data: xr.Dataset, which: str) -> xr.DataArray | None:
    """The "longitude" or "latitude" coordinate, by its usual name or its CF attributes."""
    numeric = [data[name] for name in data.coords if data[name].dtype.kind in "fiu"]
    found = [c for c in numeric if str(c.name).lower() in _NAMES[which]] + [
        c
        for c in numeric
        if c.attrs.get("standard_name") == which
        or str(c.attrs.get("units")).lower().replace("_", "") in _UNITS[which]
    ]
    # A scalar is the place of an index; the field's own coordinate has dimensions.
    return max(found, key=lambda c: c.ndim > 0, default=None)


def horizontal_dims(data: xr.Dataset) -> list[Hashable]:
    """The dimensions that latitude and longitude span, if together they make a map."""
    lon, lat = find(data, "longitude"), find(data, "latitude")
    if lon is None or lat is None or not (lon.ndim and lat.ndim):
        return []
    dims = list(dict.fromkeys([*lat.dims, *lon.dims]))
    return dims if len(dims) <= 2 and all(data.sizes[dim] > 1 for dim in dims) else []


def context(data: xr.Dataset) -> str:
    """The place and the time that were selected, for a title."""
    words = []
    for which, spell in (("latitude", wording.degrees_north), ("longitude", wording.degrees_east)):
        if (coord := find(data, which)) is not None and coord.ndim == 0:
            words.append(spell(round(float(coord), 2)))
    if (dim := data.attrs.get("xret_dim")) in data.coords and data[dim].ndim == 0:
        words.append(f"{dim} {wording.stamp(data[dim].values[()])}")
    return ", ".join(words)


def gather(lon: np.ndarray) -> np.ndarray:
    """Longitudes moved by whole turns so that a region is in one piece, across 0° or 180°."""
    circle = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(circle, append=circle[0] + 360)
    span = np.nanmax(lon) - np.nanmin(lon)
    # Keep the file's own seam, unless a clearly wider gap lies elsewhere.
    if span <= 360 and gaps.max() <= max(1.5 * (360 - span), 10):
        return lon
    west = circle[(gaps.argmax() + 1) % circle.size] - gaps.max() / 2
    return (lon - west) % 360 + west


def edges(centres: np.ndarray) -> np.ndarray:
    """The boundaries of cells along one sorted axis."""
    middle = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middle[0], middle, 2 * centres[-1] - middle[-1]]


def outlines(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The corners of each cell of a curvilinear grid, as ``(cell, 4, 2)`` in degrees.

    Corners are means of the centres as points in space, and each cell is then unwrapped by itself.
    One mesh in longitude and latitude would smear cells across the map at its seam.
    """
    east, north = np.radians(lon), np.radians(lat)
    points = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    points = np.pad(points, [(0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    for axis in (1, 2, 1):
        points = _extend(points, axis)
    x, y, z = points[:, 1:, 1:] + points[:, 1:, :-1] + points[:, :-1, 1:] + points[:, :-1, :-1]
    mesh = np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))
    corners = np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=2)
    centre = lon[..., None]
    corners[..., 0] = centre + (corners[..., 0] - centre + 180) % 360 - 180
    return corners.reshape(-1, 4, 2)


def _extend(points: np.ndarray, axis: int) -> np.ndarray:
    """Continue grid lines by one step: past the edge, and into land that has no coordinates."""
    known = np.moveaxis(points, axis, 0)
    filled = known.copy()
    for old, new in ((known, filled), (known[::-1], filled[::-1])):
        new[2:] = np.where(np.isnan(new[2:]), 2 * old[1:-1] - old[:-2], new[2:])
    return np.moveaxis(filled, 0, axis)
