"""Put datasets on one grid where they hold the same points, and refuse where they do not."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError
from xret.series.rows import as_slice

_NAMES = {
    "north": ("lat", "latitude", "lats", "nav_lat", "tlat"),
    "east": ("lon", "longitude", "lons", "nav_lon", "tlong"),
}
_AGREEMENT = 1e-3  # of the spacing
_CURE = (
    "xret never interpolates. Put one on the other's grid first (ds.interp_like, or xESMF), "
    "select the same points in both (--region, --sel), or average one to an index."
)


class GridError(XretError):
    """The grids differ, which a selection from each may mend."""


def conform(
    datasets: Sequence[xr.Dataset], labels: Sequence[str], dim: Hashable | None
) -> list[xr.Dataset]:
    """Give every shared dimension but `dim` the name, order and values of its first holder."""
    done: list[xr.Dataset] = []
    seen: set[Hashable] = set()
    references: list[tuple[xr.Dataset, str]] = []
    for ds, label in zip(datasets, labels, strict=True):
        for reference, earlier in references:
            pair = f"The grids of {earlier} and {label} do not match"
            ds = _same_names(ds, reference, dim, pair)
            for shared in [name for name in ds.dims if name in reference.dims and name != dim]:
                ds = _same_points(ds, reference, shared, pair)
            _check_positions(ds, reference, dim, pair)
        done.append(ds)
        # A dataset that brings nothing new is no reference, or a thousand files would be slow.
        if new := {*ds.dims, *(("coordinate", name) for name in ds.coords)} - seen:
            references.append((ds, label))
            seen |= new
    return done


def _geographic(ds: xr.Dataset, towards: str, dim: Hashable | None) -> list[Hashable]:
    """Name the latitudes ("north") or longitudes ("east") of a grid."""
    return [
        name
        for name, variable in ds.coords.variables.items()
        if variable.ndim
        and dim not in variable.dims
        and variable.dtype.kind in "iuf"
        and (
            str(name).lower() in _NAMES[towards]
            or str(variable.attrs.get("units")) in (f"degrees_{towards}", f"degree_{towards}")
        )
    ]


def direction_of(ds: xr.Dataset, name: Hashable) -> str | None:
    """Say "north" of a latitude and "east" of a longitude, by its units or its name alone."""
    for towards, names in _NAMES.items():
        if str(name).lower() in names or name in _geographic(ds, towards, None):
            return towards
    return None


def _same_names(
    ds: xr.Dataset, reference: xr.Dataset, dim: Hashable | None, pair: str
) -> xr.Dataset:
    """Treat `latitude` as `lat`: left apart, they would pair every cell with every other."""
    for towards in _NAMES:
        ours, theirs = (_geographic(side, towards, dim) for side in (ds, reference))
        if not ours or not theirs:
            continue
        if any(set(ds[a].dims) == set(reference[b].dims) for a in ours for b in theirs):
            continue
        own, other = ours[0], theirs[0]
        if own not in ds.dims or other not in reference.dims or other in ds.variables:
            raise GridError(
                f"{pair}: one has {other!r} on {reference[other].dims}, the other {own!r} on "
                f"{ds[own].dims}. {_CURE}"
            )
        ds = ds.rename({own: other})
    return ds


def _same_points(ds: xr.Dataset, reference: xr.Dataset, name: Hashable, pair: str) -> xr.Dataset:
    if ds.sizes[name] == reference.sizes[name]:
        if name not in ds.indexes or name not in reference.indexes:
            return ds
        if ds.indexes[name].equals(reference.indexes[name]):
            return ds
        circular = name in _geographic(ds, "east", None)
        order = _matching_order(ds.indexes[name], reference.indexes[name], circular)
        if order is not None:
            labels = list(ds.xindexes.get_all_coords(name))  # stacked cells have several
            theirs = reference[name].coords.to_dataset().reset_coords(drop=True).coords
            return ds.isel({name: as_slice(order)}).drop_vars(labels).assign_coords(theirs)
    raise GridError(
        f"{pair}: {name!r} has {_extent(reference, name)} in the first and "
        f"{_extent(ds, name)} in the second. {_CURE}"
    )


def _matching_order(own: pd.Index, other: pd.Index, circular: bool) -> NDArray[Any] | None:
    """Find the order that makes `own` equal `other`, if there is one."""
    if own.nlevels != other.nlevels or (own.nlevels > 1 and set(own.names) != set(other.names)):
        return None
    ours, theirs = [], []
    for level in other.names if other.nlevels > 1 else [0]:
        values = [index.get_level_values(level).to_numpy() for index in (own, other)]
        ranks = _ranks(values[0], values[1], circular or str(level).lower() in _NAMES["east"])
        if ranks is None:
            return None
        ours.append(ranks[0])
        theirs.append(ranks[1])
    order = np.empty(len(own), dtype=int)
    order[np.lexsort(theirs)] = np.lexsort(ours)
    return order if np.array_equal(np.array(ours)[:, order], theirs) else None


def _ranks(own: NDArray[Any], other: NDArray[Any], circular: bool) -> list[NDArray[Any]] | None:
    """Each value's rank among the distinct ones, if both arrays have the same distinct values."""
    numeric = own.dtype.kind in "iuf" and other.dtype.kind in "iuf"
    if not numeric:
        own, other = own.astype(str), other.astype(str)
    slack = _slack(other, np.diff(np.unique(other * 1.0)).min(initial=np.inf)) if numeric else 0
    if numeric and circular:
        # From 0 to 360, with a rounding error below 0 left at 0.
        own, other = ((each.astype(float) + 2 * slack) % 360 for each in (own, other))
    (ours, own), (theirs, other) = (np.unique(each, return_inverse=True) for each in (own, other))
    if ours.size != theirs.size:
        return None
    same = np.abs(ours - theirs.astype(float)) <= slack if numeric else ours == theirs
    return [own, other] if same.all() else None


def _slack(values: NDArray[Any], spacing: float) -> float:
    """A thousandth of the spacing, or float32's rounding, but never so much that a shift passes."""
    rounding = 1e-6 * float(np.abs(values).max())
    return min(max(rounding, _AGREEMENT * spacing), 0.1 * spacing) if spacing < np.inf else rounding


def _check_positions(
    ds: xr.Dataset, reference: xr.Dataset, dim: Hashable | None, pair: str
) -> None:
    """Compare the positions of curvilinear cells and stations, which no index holds."""
    for towards in _NAMES:
        for name in set(_geographic(ds, towards, dim)) & set(_geographic(reference, towards, dim)):
            own, other = ds.variables[name], reference.variables[name]
            if name in ds.dims or set(own.dims) != set(other.dims) or own.equals(other):
                continue
            apart = np.abs(((own - other).values + 180) % 360 - 180)
            # Stations have no spacing. On a grid, take that of the direction in which it changes.
            steps = [np.abs(np.diff(other.values, axis=k)) for k in range(other.ndim)]
            spacing = max(np.nanmedian(each) if each.size else 0 for each in steps) * (
                other.ndim > 1
            )
            if (apart > max(1e-3, _AGREEMENT * spacing)).any():
                raise GridError(
                    f"{pair}: {name!r} differs by up to {np.nanmax(apart):.3g} degrees. {_CURE}"
                )


def _extent(ds: xr.Dataset, name: Hashable) -> str:
    size = ds.sizes[name]
    if name not in ds.indexes or not size:
        return f"{size} points"
    values = [str(value) for value in ds[name].values[[0, min(1, size - 1), -1]]]
    shown = ", ".join(values[:size]) if size <= 3 else "{}, {} ... {}".format(*values)
    return f"{size} points ({shown})"
