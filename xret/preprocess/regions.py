"""Cut a time range or a region out of a dataset, and average a field over a box."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xret.errors import XretError, warn
from xret.fills import without_fills
from xret.series.rows import as_slice
from xret.series.values import as_numbers, without_quantities
from xret.series.variables import positions
from xret.time.ages import read_age
from xret.time.conventions import year_dates
from xret.time.decoding import dates_along
from xret.time.dimension import auxiliary_time, time_dim

__all__ = ["Box", "area_weights", "box_mean", "find_grid", "select_region", "select_time"]

# Degrees. A centre stored as float32 that lies on the box's edge must count as inside.
_SLACK = 1e-4
_DATE = re.compile(r"(\d{1,5})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?)?)?")
_FIELDS = {
    "year": range(100_000),
    "month": range(1, 13),
    "day": range(1, 32),
    "hour": range(24),
    "minute": range(60),
    "second": range(60),
}
_AREA_UNITS = re.compile(r"(k|c|kilo|centi)?m(eters?|etres?)?(\^|\*\*)?2")
_AXES = {
    "latitude": (re.compile(r"degrees?_?N(orth)?", re.I), {"lat", "latitude", "nav_lat", "tlat"}),
    "longitude": (re.compile(r"degrees?_?E(ast)?", re.I), {"lon", "longitude", "nav_lon", "tlong"}),
}


@dataclass(frozen=True)
class Box:
    """Degrees north and east. It runs eastward from `west` to `east`, in either convention."""

    south: float
    north: float
    west: float
    east: float

    def __post_init__(self) -> None:
        if not -90 <= self.south <= self.north <= 90:
            raise XretError(
                f"The box has south {self.south:g} and north {self.north:g}. Give south, north, "
                "west, east, with latitudes from -90 to 90 and the southern one first."
            )
        if not (-360 <= self.west <= 360 and -360 <= self.east <= 360):
            raise XretError(
                f"The box has west {self.west:g} and east {self.east:g}. Give longitudes from "
                "-180 to 180, or from 0 to 360."
            )

    def __str__(self) -> str:
        return (
            f"latitude {self.south:g} to {self.north:g}, longitude {self.west:g} to {self.east:g}"
        )

    def eastward(self, lon: xr.Variable) -> xr.Variable:
        """Degrees from the western edge, going east."""
        return (lon.astype(float) - self.west + _SLACK) % 360 - _SLACK

    def contains(self, lat: xr.Variable, lon: xr.Variable) -> xr.Variable:
        span = self.east - self.west
        width = 360 if span >= 360 else span % 360
        between = (lat >= self.south - _SLACK) & (lat <= self.north + _SLACK)
        return between & (self.eastward(lon) <= width + _SLACK)


def select_time(ds: xr.Dataset, dim: Hashable, start: str | None, end: str | None) -> xr.Dataset:
    """Keep the steps from `start` to `end`, both included; ``"1990"`` is all of that year.

    Dates are compared field by field, so any calendar and any order of the axis will do. Of
    ages, `start` is the older.
    """
    auxiliary = auxiliary_time(ds, dim)
    axis = ds[dim] if auxiliary is None else xr.DataArray(auxiliary.variable, name=dim)
    # Years that are plain numbers can be cut at 1990.5, as dates could not.
    if year_dates(axis.variable, dim) is None and (dates := dates_along(ds, dim)) is not None:
        axis = dates
    keep = np.ones(axis.size, bool)
    if start is not None:
        keep &= _relative_to(axis, start) >= 0
    if end is not None:
        keep &= _relative_to(axis, end) <= 0
    if not keep.any():
        ends = axis.values.min(), axis.values.max()
        first, last = (str(value)[:10] for value in ends[:: _direction(axis)])
        raise XretError(
            f"No step lies between {start or 'the start'} and {end or 'the end'}: {dim!r} runs "
            f"from {first} to {last}. Choose a range within that."
        )
    return ds.isel({dim: as_slice(np.flatnonzero(keep))})


def _direction(axis: xr.DataArray) -> int:
    """-1 if the numbers fall as time goes on."""
    age = read_age(axis.name, axis.attrs) if axis.dtype.kind in "iuf" else None
    return -1 if age and not age.is_signed(axis.values) else 1


def _relative_to(axis: xr.DataArray, text: str) -> np.ndarray:
    """Negative before the period that `text` names, zero within it and positive after."""
    if axis.dtype.kind in "iuf":
        try:
            return (axis.values - float(text)) * _direction(axis)
        except ValueError:
            raise XretError(
                f"{axis.name!r} holds plain numbers, so give a number in place of {text!r}."
            ) from None
    if axis.dtype.kind == "m" or not hasattr(axis, "dt"):
        raise XretError(f"{axis.name!r} holds neither dates nor numbers, so it has no time range.")
    match = _DATE.fullmatch(text.strip())
    parts = [int(part) for part in match.groups() if part is not None] if match else []
    fields = dict(zip(_FIELDS, parts, strict=False))
    if not fields or any(part not in _FIELDS[field] for field, part in fields.items()):
        raise XretError(f"{text!r} is not a date. Write it as 1990, 1990-06 or 1990-06-30.")
    difference = np.zeros(axis.size)
    for field, part in fields.items():
        difference = 100 * difference + getattr(axis.dt, field).values - part
    return difference


def find_grid(field: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The latitude and longitude of a field, or None for a series that has no map."""
    lat, lon = (_find_axis(field, axis) for axis in _AXES)
    if lat is None or lon is None or lat.ndim + lon.ndim == 0:
        return None
    return lat, lon


def _find_axis(field: xr.DataArray, axis: str) -> xr.DataArray | None:
    units, names = _AXES[axis]
    found = [
        coord
        for name, coord in field.coords.items()
        if coord.attrs.get("standard_name") == axis
        or units.fullmatch(str(coord.attrs.get("units")))
        or str(name).lower() in names
    ]
    # A staggered grid has several. The field's own `coordinates` attribute says which is its.
    own = str(field.encoding.get("coordinates", "")).split()
    return max(found, key=lambda coord: (coord.name in own, coord.ndim), default=None)


def select_region(ds: xr.Dataset, box: Box) -> xr.Dataset:
    """Keep the cells whose centres lie in the box. Series that have no map stay as they are.

    A regular grid cut across its seam comes back in one piece, with rising longitudes. A
    curvilinear grid keeps the rows and columns that touch the box, with NaN outside it.
    """
    ds = _with_positions(ds, time_dim(ds))
    for name in list(ds.data_vars):
        grid = find_grid(ds[name])
        if grid is None:
            continue
        lat, lon = grid
        inside = _inside(name, lat, lon, box)
        cut = _cut(inside, lon, box)
        ds, inside = ds.isel(cut), inside.isel(cut)
        if not inside.all():
            masked = ds[name].where(xr.DataArray(inside))
            ds = ds.assign({name: masked.assign_attrs(ds[name].attrs)})
        if _is_regular(lat, lon):
            ds = _without_seam(ds, lon.name, box)
    return ds


def _with_positions(ds: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    ds = without_quantities(ds)
    return ds.set_coords(positions(ds, dim))


def _is_regular(lat: xr.DataArray, lon: xr.DataArray) -> bool:
    return lat.ndim <= 1 and lon.ndim <= 1 and lat.dims != lon.dims


def _inside(name: Hashable, lat: xr.DataArray, lon: xr.DataArray, box: Box) -> xr.Variable:
    inside = box.contains(lat.variable.to_base_variable(), lon.variable.to_base_variable())
    inside = inside.compute()
    if not inside.any():
        extent = [float(f(coord.values)) for coord in (lat, lon) for f in (np.nanmin, np.nanmax)]
        raise XretError(
            "No cell of {!r} has its centre in {}. Its centres cover latitude {:g} to {:g}, "
            "longitude {:g} to {:g}. Move or widen the box.".format(name, box, *extent)
        )
    if _is_regular(lat, lon) and lon.ndim:
        # Some global files repeat their first meridian at the end. It must count once.
        first = np.unique(np.round(lon.values % 360, 5), return_index=True)[1]
        inside = inside & xr.Variable(lon.dims, np.isin(np.arange(lon.size), first))
    return inside


def _cut(inside: xr.Variable, lon: xr.DataArray, box: Box) -> dict[Hashable, slice | np.ndarray]:
    cut = {}
    for dim in inside.dims:
        kept = np.flatnonzero(inside.any([d for d in inside.dims if d != dim]).values)
        if lon.ndim == 2:
            kept = _in_one_piece(kept, inside.sizes[dim])
        elif lon.dims == (dim,) and inside.ndim > 1:
            kept = kept[np.argsort(box.eastward(lon.variable.to_base_variable()).values[kept])]
        cut[dim] = as_slice(kept)
    return cut


def _in_one_piece(kept: np.ndarray, size: int) -> np.ndarray:
    """Join columns that lie at both ends of a periodic grid."""
    gaps = np.diff(kept)
    if kept[0] == 0 and kept[-1] == size - 1 and (gaps > 1).any():
        return np.roll(kept, -int(gaps.argmax()) - 1)
    return kept


def _without_seam(ds: xr.Dataset, name: Hashable, box: Box) -> xr.Dataset:
    lon = ds[name].variable.to_base_variable().compute()
    if lon.size < 2 or (np.diff(lon.values) > 0).all():
        return ds
    turns = np.round((box.west + box.eastward(lon) - lon) / 360)
    if (lon + 360 * turns).max() > 360:
        turns = turns - 1
    for shifted in {name, lon.attrs.get("bounds")} & set(ds.variables):
        old = ds[shifted].variable.to_base_variable()
        stale = ("actual_range", "valid_min", "valid_max", "valid_range")
        attrs = {key: value for key, value in old.attrs.items() if key not in stale}
        ds = ds.assign_coords({shifted: (old.dims, (old + 360 * turns).values, attrs)})
    return ds


def box_mean(ds: xr.Dataset, name: Hashable, box: Box) -> xr.DataArray:
    """The area-weighted mean of the cells whose centres lie in the box, skipping missing ones.

    Examples
    --------
    A cell at 60°N has half the area of one on the equator.

    >>> coords = {"lat": [0.0, 30.0, 60.0], "lon": [200.0]}
    >>> ds = xr.Dataset({"t": (("lat", "lon"), [[0.0], [np.nan], [3.0]])}, coords)
    >>> round(float(box_mean(ds, "t", Box(0, 60, -170, -120))), 6)
    1.0
    """
    dim = time_dim(ds)
    ds = _with_positions(ds, dim)
    field = (as_numbers(ds, [name], dim) if dim in ds[name].dims else ds)[name]
    grid = find_grid(field)
    if grid is None:
        raise XretError(
            f"{name!r} has no latitude and longitude to average over. Name a gridded variable."
        )
    inside = _inside(name, *grid, box)
    weights = _cell_area(ds, field, *grid).where(inside, 0).fillna(0)
    cut = _cut(inside, grid[1], box)
    part = field.isel(cut)
    part = xr.apply_ufunc(without_fills, part, dask="parallelized", output_dtypes=[part.dtype])
    mean = part.weighted(xr.DataArray(weights.isel(cut))).mean(inside.dims)
    kept = {key: field.attrs[key] for key in ("units", "cell_methods") if key in field.attrs}
    mean.attrs = {"long_name": f"mean of {name} over {box}", **kept}
    return mean.reset_coords(drop=True)


def area_weights(ds: xr.Dataset, field: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    """The weights of a mean along `dims`, for a field of which any rows or columns may be left."""
    lat, lon = (_find_axis(field, axis) for axis in _AXES)
    lon = xr.DataArray(0.0) if lon is None else lon
    if lat is None or not {*lat.dims, *lon.dims} & set(dims):
        return xr.DataArray(1.0)
    if not _is_regular(lat, lon) or _stated_area(ds, field, {*lat.dims, *lon.dims}) is not None:
        return xr.DataArray(_cell_area(ds, field, lat, lon)).fillna(0)
    degrees, width = lat.values.astype(float), _widths(lat.values)
    south, north = (np.radians(np.clip(degrees + k * width, -90, 90)) for k in (-0.5, 0.5))
    bands = xr.DataArray(np.sin(north) - np.sin(south), dims=lat.dims)
    return bands * xr.DataArray(_widths(lon.values % 360), dims=lon.dims)


def _widths(centres: np.ndarray) -> np.ndarray:
    """Halfway to each neighbour. One that is about twice as far as the other lies beyond a gap."""
    distinct, position = np.unique(centres.astype(float), return_inverse=True)
    if distinct.size == 1:
        return np.ones(centres.shape)
    steps = np.pad(np.diff(distinct), 1, "edge")
    multiples = steps / steps.min()
    if np.allclose(multiples, multiples.round(), rtol=1e-3):  # an even grid, less some rows
        return np.full(centres.shape, steps.min())
    near, far = np.sort([steps[1:], steps[:-1]], axis=0)
    return np.where(far < 1.9 * near, (near + far) / 2, near)[position].reshape(centres.shape)


def _cell_area(
    ds: xr.Dataset, field: xr.DataArray, lat: xr.DataArray, lon: xr.DataArray
) -> xr.Variable:
    """Each cell's area, up to a common factor: the file's own if it has one."""
    stated = _stated_area(ds, field, {*lat.dims, *lon.dims})
    if stated is not None:
        return stated
    if _is_regular(lat, lon):
        south, north = np.sin(np.radians(np.clip(_edges(ds, lat, periodic=False), -90, 90)))
        west, east = _edges(ds, lon, periodic=True)
        width = np.minimum((east - west) % 360, (west - east) % 360)
        return xr.Variable(lat.dims, abs(north - south)) * xr.Variable(lon.dims, width)
    if lat.ndim == 2 and lat.dims == lon.dims and min(lat.shape) > 1:
        # On the unit sphere the seam and the poles need no special care.
        phi, lam = np.radians(lat.values.astype(float)), np.radians(lon.values.astype(float))
        point = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1)
        normal = np.cross(np.gradient(point, axis=0), np.gradient(point, axis=1))
        return xr.Variable(lat.dims, np.linalg.norm(normal, axis=-1))
    warn(f"The points of {field.name!r} have no areas, so its mean weights them equally.")
    return xr.Variable(lat.dims, np.ones(lat.shape))


def _stated_area(ds: xr.Dataset, field: xr.DataArray, dims: set[Hashable]) -> xr.Variable | None:
    measures = field.attrs.get("cell_measures", field.encoding.get("cell_measures", ""))
    named = re.findall(r"area:\s*(\S+)", str(measures))
    found = {
        name: variable
        for name, variable in ds.variables.items()
        if set(variable.dims) == dims
        and (
            name in named
            or variable.attrs.get("standard_name") == "cell_area"
            or (name in field.coords and _AREA_UNITS.fullmatch(str(variable.attrs.get("units"))))
        )
    }
    best = max(found, key=lambda name: name in named, default=None)
    return None if best is None else found[best].to_base_variable().astype(float).compute()


def _edges(ds: xr.Dataset, axis: xr.DataArray, *, periodic: bool) -> np.ndarray:
    """Both edges of each cell, as (2, cell): the stated bounds, or halfway to the neighbours."""
    if axis.size == 1:
        return np.stack([np.zeros(axis.shape), np.ones(axis.shape)])
    bounds = axis.attrs.get("bounds", axis.encoding.get("bounds"))
    if bounds in ds.variables and ds[bounds].ndim == 2:
        return ds[bounds].transpose(..., *axis.dims).values.astype(float)
    values = axis.values.astype(float)
    if periodic:
        # Count from the far side of the widest gap, so that a regional grid has no seam.
        ring = np.unique(values % 360)
        origin = ring[np.diff(ring, prepend=ring[-1] - 360).argmax()]
        values = (values % 360 - origin) % 360
    centres, position = np.unique(values, return_inverse=True)
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    if periodic and 360 - centres[-1] < 1.5 * np.diff(padded).max():
        padded[[0, -1]] = centres[-1] - 360, 360  # a global grid closes on itself
    edges = (padded[1:] + padded[:-1]) / 2
    return np.stack([edges[position], edges[position + 1]])
