"""What the dimensions of a result mean: which tell links apart, which seasons, and which places."""

from collections.abc import Hashable

import xarray as xr

#: A link is one source acting on one target, at one lag if there are lags.
LINK_DIMS = ("source", "target", "lag")

#: What ``where="season"`` and ``where="month"`` add. A link may hold in one and not in another.
SEASON_DIMS = ("season", "month")


def season_dims(result: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions of seasons or months that ``result`` has. A time axis is none of them."""
    time = result.attrs.get("xret_dim")
    return [dim for dim in SEASON_DIMS if dim in result.dims and dim != time]


def map_dims(result: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions along which one link has many estimates, such as cells and windows."""
    apart = (*LINK_DIMS, *season_dims(result))
    return [dim for dim in result.dims if dim not in apart]


def own_past(result: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """True where the source is the target itself, which is a link only at a lag."""
    if "source" not in result.coords or "target" not in result.coords:
        return xr.DataArray(False)
    return result["source"] == result["target"]
