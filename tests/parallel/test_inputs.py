"""Chunks that suit neither the files nor the memory."""

import numpy as np
import pytest
import xarray as xr

import xret
from xret import XretWarning
from xret.parallel.chunks import whole_series

pytestmark = [
    pytest.mark.usefixtures("small_slabs"),
    pytest.mark.filterwarnings("ignore:The specified chunks separate"),
]


@pytest.mark.parametrize(
    "opened",
    [
        lambda paths: xr.open_mfdataset(paths),
        lambda paths: xr.open_mfdataset(paths, chunks={"time": -1, "lat": 2}),
        lambda paths: xr.open_mfdataset(paths).chunk(time=-1, lat=1),
        lambda paths: xr.open_mfdataset(paths).chunk(-1),
        lambda paths: xret.open_dataset(paths).chunk(time=-1, lat=1),
    ],
    ids=["a map to a chunk", "across the maps", "rechunked by hand", "one chunk", "xret's"],
)
def test_files_are_read_once_whatever_their_chunks(opened, field, paths, maps_read, most_held):
    with opened(paths) as ds:
        (out,) = whole_series([ds.x.variable], ["time"])
        assert most_held(out.sum("time")) < field.nbytes / 2
        assert sum(maps_read) == 96
        np.testing.assert_array_equal(out, field)


def test_a_large_uncompressed_file_is_read_in_parts(field, tmp_path, maps_read):
    field.to_netcdf(tmp_path / "x.nc", encoding={"x": {"contiguous": True}})
    with xr.open_dataset(tmp_path / "x.nc", chunks={}) as ds:
        assert ds.x.data.npartitions == 1
        np.testing.assert_array_equal(whole_series([ds.x.variable], ["time"])[0], field)
    assert sum(maps_read) == 96
    assert max(maps_read) <= 96 / 6


@pytest.mark.parametrize("dim", ["time", "lat"])
def test_files_keep_their_order_and_their_repeats(dim, paths):
    order = [paths[k] for k in (5, 0, 0, 7, 2, 5)]
    opened = [xr.open_dataset(path, chunks={}).x.variable for path in order]
    joined = xr.Variable.concat(opened, dim)
    (out,) = whole_series([joined.chunk(-1)], ["time"])
    np.testing.assert_array_equal(out, joined)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda x: x - x.mean("time"),
        lambda x: (x + 1).chunk(time=-1, lat=1),
        lambda x: x[::-1].chunk(time=-1, lat=1),
    ],
)
def test_a_calculation_that_holds_everything_is_announced(prepare, field, paths, maps_read):
    with xr.open_mfdataset(paths) as ds:
        with pytest.warns(XretWarning, match="may hold in memory"):
            (out,) = whole_series([prepare(ds.x).variable], ["time"])
        np.testing.assert_allclose(out, prepare(field), atol=1e-6)
    assert sum(maps_read) == 96


def test_reads_that_an_index_shares_are_not_made_again(paths, maps_read):
    with xr.open_mfdataset(paths, chunks={"time": -1}) as ds:
        field = ds.x.chunk(time=24).variable
        field, index = whole_series([field, field.mean(["lat", "lon"])], ["time"])
        (field * index).compute()
    assert sum(maps_read) == 96
