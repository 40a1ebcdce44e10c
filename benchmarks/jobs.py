"""The large inputs, and the library calls on them. Each runs in a process of its own.

Usage: ``python -m benchmarks.jobs JOB OPTIONS_AS_JSON``
"""

import json
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr

import xret  # noqa: F401


def lazy_field(years: int, rows: int) -> xr.Dataset:
    """Daily float32 noise on a global grid, in one chunk a year."""
    time = xr.date_range("2001", periods=365 * years, freq="D", calendar="noleap")
    shape = (time.size, rows, 2 * rows)
    values = da.random.default_rng(0).random(shape, np.float32, chunks=(365, -1, -1))
    coords = {
        "time": time,
        "lat": ("lat", (np.arange(rows) + 0.5) * 180 / rows - 90, {"units": "degrees_north"}),
        "lon": ("lon", (np.arange(2 * rows) + 0.5) * 180 / rows, {"units": "degrees_east"}),
    }
    return xr.Dataset({"field": (("time", "lat", "lon"), values)}, coords)


def write(folder: str, years: int, rows: int, compress: bool = False) -> None:
    """The field as yearly NetCDF files, and an index beside them."""
    ds = lazy_field(years, rows)
    storage = {"zlib": True, "complevel": 1, "chunksizes": (1, rows, 2 * rows)} if compress else {}
    for year, part in ds.groupby("time.year"):
        part.to_netcdf(Path(folder) / f"field_{year}.nc", encoding={"field": storage})
    index = np.random.default_rng(1).normal(size=ds.sizes["time"])
    xr.Dataset({"index": ("time", index)}, {"time": ds.time}).to_netcdf(Path(folder) / "index.nc")


def transfer(folder: str, years: int, rows: int, files: bool, method: str, anomalies: bool) -> None:
    """The main job. Its index is the hardest kind: the mean of the whole field."""
    if files:
        ds = xr.open_mfdataset(sorted(Path(folder).glob("field_*.nc")))
    else:
        ds = lazy_field(years, rows)
    if anomalies:
        ds = ds.ret.anomalies()
    ds["index"] = ds.field.mean(["lat", "lon"])
    ds.ret.transfer(method=method).to_netcdf(Path(folder) / "result.nc")


if __name__ == "__main__":
    with dask.config.set(num_workers=2):
        {"write": write, "transfer": transfer}[sys.argv[1]](**json.loads(sys.argv[2]))
