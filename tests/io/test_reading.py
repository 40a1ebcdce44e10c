"""Files that change, handles, threads, and the formats that need unpacking."""

import gzip
import os
import pickle
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xret
from xret import XretError


def data(value=1.0):
    fields = {name: (("time", "site"), np.full((40, 3), value)) for name in "xy"}
    return xr.Dataset(fields, {"time": pd.date_range("2000", periods=40), "site": ["a", "b", "c"]})


@pytest.mark.parametrize("chunks", ["auto", None])
@pytest.mark.parametrize("how", ["in place", "renamed", "removed"])
def test_a_changed_file_gives_new_values_or_an_error(tmp_path, how, chunks):
    path = tmp_path / "a.nc"
    data(1).to_netcdf(path)
    os.utime(path, (0, 0))
    with xret.open_dataset(path, chunks=chunks) as old:
        assert old.x.sum() == 120
    data(2).to_netcdf(path if how == "in place" else tmp_path / "b.nc")
    if how == "renamed":
        (tmp_path / "b.nc").replace(path)
    if how == "removed":
        path.unlink()
    else:
        assert xret.open_dataset(path, chunks=chunks).x.sum() == 240
    with pytest.raises(XretError, match=r"a.nc has changed.*Open it again"):
        old.y.load()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_rewritten_store_is_noticed(tmp_path):
    pytest.importorskip("zarr")
    data(1).drop_vars("site").to_zarr(tmp_path / "a.zarr")
    for file in (tmp_path / "a.zarr").iterdir():
        os.utime(file, (0, 0))
    old = xret.open_dataset(tmp_path / "a.zarr")
    data(2).drop_vars("site").to_zarr(tmp_path / "a.zarr", mode="w")
    assert xret.open_dataset(tmp_path / "a.zarr").x.sum() == 240
    with pytest.raises(XretError, match="has changed"):
        old.load()


def test_lazy_arrays_survive_pickling_and_any_indexing(tmp_path, monkeypatch):
    whole = data() * np.arange(120).reshape(40, 3)
    whole.to_netcdf(tmp_path / "a.nc")
    monkeypatch.chdir(tmp_path)
    ds = pickle.loads(pickle.dumps(xret.open_dataset("a.nc", chunks=None)))
    monkeypatch.chdir(tmp_path.parent)
    for key in (([5, 2, 2], [2, 0]), (3, 1), (slice(None, None, -3), 0), (slice(0), 1), ([], 1)):
        key = tuple(np.array(each, int) if isinstance(each, list) else each for each in key)
        assert_array_equal(ds.x[key], whole.x[key], strict=True)


def test_threads_and_other_handles_never_crash(tmp_path):
    """A crash would end the process, so this runs in one of its own."""
    noisy = data() * np.random.default_rng(0).normal(size=(40, 3))
    noisy.assign(y=noisy.x[::-1].variable).to_netcdf(tmp_path / "a.nc")
    script = """
from concurrent.futures import ThreadPoolExecutor
import xarray, xret
result = xret.open_dataset("a.nc").ret.fit(method="linear").compute()
result.to_netcdf("characters.nc")
result.drop_encoding().to_netcdf("strings.nc")
names = ["a.nc", "characters.nc", "strings.nc"]
held = [xarray.open_dataset(name) for name in names]
with ThreadPoolExecutor(4) as pool:
    opened = list(pool.map(lambda name: xret.open_dataset(name).load(), names * 8))
for ours, theirs in zip(opened, held * 8):
    xarray.testing.assert_equal(ours, theirs)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode == 0


def test_a_results_labels_are_characters_in_the_file_and_text_to_xarray(tmp_path):
    ds = (data() * np.random.default_rng(0).normal(size=(40, 3))).rename(x="Niño")
    result = ds.assign(y=ds.y[::-1].variable).ret.transfer(method="linear")
    result.to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert {file[name].dtype for name in ("source", "target", "site")} == {np.dtype("S1")}
    with xr.open_dataset(tmp_path / "a.nc", chunks="auto") as plain:
        assert plain.transfer.sel(source="Niño", target="y", site="b") == result.transfer[0, 1, 1]
    assert xret.open_dataset(tmp_path / "a.nc").source.dtype == result.source.dtype


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_gzipped_netcdf(tmp_path, form):
    packed = tmp_path / "b.nc.gz"
    for value in (1, 22.5):
        data(value).to_netcdf(tmp_path / "a.nc", format=form)
        packed.write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
        os.utime(packed, (value, value))
        xr.testing.assert_equal(xret.open_dataset(packed), data(value))
    packed.write_bytes(packed.read_bytes()[:-20])
    with pytest.raises(XretError, match=r"b.nc.gz.*(truncated|damaged)"):
        xret.open_dataset(packed)


def write_grib(path, messages, edition=2):
    """Each message is (parameter, start, lead in hours), and its values spell its valid time."""
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for parameter, start, lead in messages:
            message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            keys = {"paramId": parameter, "dataDate": int(f"{start:%Y%m%d}")}
            for key, value in (keys | {"dataTime": start.hour * 100, "step": lead}).items():
                eccodes.codes_set(message, key, value)
            hours = (start - pd.Timestamp("2000")) / pd.Timedelta("1h") + lead
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, hours))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


@pytest.mark.parametrize("edition", [1, 2])
def test_grib_analyses_and_forecasts_meet_at_their_valid_times(tmp_path, edition):
    times = pd.date_range("2000", periods=8, freq="6h")
    forecasts = [(151, start, lead) for start in times[::2] for lead in (6, 12)]
    path = write_grib(tmp_path / "era", [(167, t, 0) for t in times] + forecasts, edition)
    ds = xret.open_dataset(path)
    assert_array_equal(ds.time, times[1:])
    assert ds.t2m.chunks is not None
    for name in ("t2m", "msl"):
        assert_allclose(ds[name][:, 0, 0], np.arange(6, 48, 6))
    assert list(tmp_path.iterdir()) == [path]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(XretError, match="cannot be read as GRIB"):
        xret.open_dataset(path)


def test_grib_forecasts_that_overlap_keep_start_and_lead(tmp_path):
    starts = pd.date_range("2000", periods=3)
    path = write_grib(tmp_path / "a.grib", [(167, t, h) for t in starts for h in (0, 24, 48)])
    assert_allclose(xret.open_dataset(path).t2m[..., 0, 0], np.add.outer([0, 24, 48], [0, 24, 48]))


def test_grib_without_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    (tmp_path / "a.grb").write_bytes(b"GRIB\0\0\0\x02")
    with pytest.raises(XretError, match=r"xret\[grib\]"):
        xret.open_dataset(tmp_path / "a.grb")


def test_columns_pick_and_rename_variables(tmp_path):
    ds = data().assign(x=data(2).x, year=("time", np.arange(40.0) ** 2))
    ds.to_netcdf(tmp_path / "a.nc")
    swapped = xret.open_dataset(tmp_path / "a.nc", columns={"x": "y", "y": "x"})
    assert (list(swapped), swapped.y.max(), swapped.x.max()) == (["y", "x"], 2, 1)
    assert list(xret.open_dataset(tmp_path / "a.nc", columns=["year", "x"])) == ["year", "x"]
    for columns, message in (
        (["z"], "'z' is not among"),
        ({"x": "site"}, "'site', which is taken"),
    ):
        with pytest.raises(XretError, match=message):
            xret.open_dataset(tmp_path / "a.nc", columns=columns)
