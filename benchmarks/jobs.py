"""The large inputs, and the library calls on them. Each runs in a process of its own.

Usage: ``python -m benchmarks.jobs JOB OPTIONS_AS_JSON``
"""

import json
import shutil
import sys
from pathlib import Path

import dask
import dask.array as da
import netCDF4
import numpy as np
import xarray as xr

import xret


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
    """The field as yearly NetCDF files, and an index beside them.

    Compressing takes far longer than any job, so only three years are made. The rest are copies
    with later dates, which cost as much to read and to estimate from. Each holds 360 days, since
    copies that fell on the same dates would pass for a sharp season.
    """
    days = 360
    ds = lazy_field(years, rows).isel(time=slice(days * years))
    storage = {"zlib": True, "complevel": 1, "chunksizes": (1, rows, 2 * rows)} if compress else {}
    encoding = {"field": storage, "time": {"units": "days since 2001-01-01"}}
    paths = [Path(folder) / f"field_{2001 + year}.nc" for year in range(years)]
    for year, path in enumerate(paths):
        if year < 3:
            ds.isel(time=slice(days * year, days * (year + 1))).to_netcdf(path, encoding=encoding)
        else:
            with netCDF4.Dataset(shutil.copy(paths[year % 3], path), "a") as file:
                file["time"][:] = days * year + np.arange(days)
    index = np.random.default_rng(1).normal(size=ds.sizes["time"])
    xr.Dataset({"index": ("time", index)}, {"time": ds.time}).to_netcdf(Path(folder) / "index.nc")


def read(folder: str) -> None:
    """Read every value once, and do next to nothing with it."""
    xret.open_dataset(f"{folder}/field_*.nc").field.data.max().compute()


def transfer(folder: str, anomalies: bool, lazy: list[int] | None = None) -> None:
    """The main job. Its index is the hardest kind: the mean of the whole field."""
    ds = lazy_field(*lazy) if lazy else xret.open_dataset(f"{folder}/field_*.nc")
    if anomalies:
        ds = ds.ret.anomalies()
    ds["index"] = ds.field.mean(["lat", "lon"])
    ds.ret.transfer().to_netcdf(Path(folder) / "result.nc")


if __name__ == "__main__":
    with dask.config.set(num_workers=2):
        {"write": write, "read": read, "transfer": transfer}[sys.argv[1]](**json.loads(sys.argv[2]))
