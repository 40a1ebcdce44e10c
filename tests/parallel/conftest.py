import dask
import numpy as np
import pytest
import xarray as xr
from xarray.core import indexing

from xret.parallel import chunks


@pytest.fixture
def field():
    """Eight years of months, on a grid of 32 rows."""
    values = np.random.default_rng(0).normal(size=(96, 32, 6)).astype("float32")
    coords = {
        "time": xr.date_range("2000", periods=96, freq="MS"),
        "lat": np.arange(32.0),
        "lon": np.arange(6.0),
    }
    return xr.DataArray(values, coords, name="x")


@pytest.fixture
def small_slabs(field, monkeypatch):
    """Makes the field large: a block is one of its rows, and a slab is a sixth of it."""
    row = field[:, 0].nbytes
    monkeypatch.setattr(chunks, "_BLOCK", row)
    monkeypatch.setattr(chunks, "_LARGEST_BLOCK", row)
    with dask.config.set({"xret.slab-size": field.nbytes // 6, "num_workers": 2}):
        yield


@pytest.fixture
def paths(field, tmp_path):
    """The field in yearly files, with one compressed map to a stored chunk."""
    storage = {"x": {"zlib": True, "chunksizes": (1, 32, 6)}}
    for year, part in field.groupby("time.year"):
        part.to_netcdf(tmp_path / f"x{year}.nc", encoding=storage)
    return sorted(tmp_path.glob("x*.nc"))


@pytest.fixture
def maps_read(monkeypatch):
    """How many maps each read from NetCDF has touched, and so has had to decompress."""
    counts, read = [], indexing.explicit_indexing_adapter  # through which every backend reads

    def counted(key, shape, support, method):
        values = read(key, shape, support, method)
        if tuple(shape[1:]) == (32, 6) and values.dtype == "float32" and values.size:
            counts.append(len(values))
        return values

    monkeypatch.setattr(indexing, "explicit_indexing_adapter", counted)
    return counts


@pytest.fixture
def most_held():
    """Computes a result, and gives the most bytes of arrays that dask kept at once."""

    def measure(result, threads=2):
        held = []

        def note(key, result, graph, state, worker):
            kept = [chunk for key, chunk in state["cache"].items() if key in state["finished"]]
            held.append(sum(getattr(getattr(k, "values", k), "nbytes", 0) for k in kept))

        with dask.callbacks.Callback(posttask=note):
            result.compute(scheduler="threads", num_workers=threads)
        return max(held)

    return measure
