"""Files that change, handles, threads, and the formats that need unpacking."""

import gzip
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xret
from xret import XretError
from xret.io.reading import Source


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


def store(path, layout, value=1.0):
    """Write a Zarr store with four files of x along time, in one of the layouts that Zarr has."""
    is_old = pytest.importorskip("zarr").__version__.startswith("2.")
    if is_old and layout != "2":
        pytest.skip("needs Zarr 3")
    encoding = {"chunks": (5, 3), "shards": (10, 3)} if layout == "shards" else {"chunks": (10, 3)}
    version = {} if is_old else {"zarr_format": 2 if layout == "2" else 3}
    data(value).drop_vars("site").to_zarr(path, encoding={"x": encoding}, **version)
    for file in path.rglob("*"):
        os.utime(file, (1, 1))  # so that the next write differs, however coarse the clock is
    return path


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("layout", ["2", "3", "shards"])
@pytest.mark.parametrize(("before", "after"), [(1, 2), (1, np.nan), (np.nan, 2)])
def test_a_region_written_into_a_store_is_noticed(tmp_path, layout, before, after):
    """Zarr keeps no file for a chunk that is all NaN, so one may also come or go."""
    path = store(tmp_path / "a.zarr", layout, float(before))
    old, eager = xret.open_dataset(path), xret.open_dataset(path, chunks=None)
    part = data(float(after))[["x"]].drop_vars(["time", "site"]).isel(time=slice(10))
    part.to_zarr(path, region={"time": slice(20, 30)})
    with pytest.raises(XretError, match=r"a.zarr has changed"):
        old.x.load()
    assert_array_equal(eager.x[[3, 19, 30], 0], [before] * 3)
    new = xret.open_dataset(path)
    assert new.x.data.name != old.x.data.name
    assert_array_equal(new.x[19:21, 0], [before, after])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("layout", ["2", "3", "shards"])
@pytest.mark.parametrize("name", ["x", "time"])
def test_a_damaged_chunk_names_its_store(tmp_path, layout, name):
    path = store(tmp_path / "a.zarr", layout)
    chunk = next(f for f in (path / name).rglob("[0-9]*") if f.is_file())
    chunk.write_bytes(chunk.read_bytes()[:12])
    with pytest.raises(XretError, match=r"(?s)a.zarr cannot be read.*damaged"):
        xret.open_dataset(path).load()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.parametrize("precision", [1, 10**9])
def test_another_mount_gives_the_same_file_another_inode(tmp_path, name, precision):
    (folder := tmp_path / "data").mkdir()
    store(folder / name, "2") if name.endswith("zarr") else data().to_netcdf(folder / name)
    written = 10**18 + 123_456_789
    for file in folder.rglob("*"):
        os.utime(file, ns=(written, written))
    sent = pickle.dumps(xret.open_dataset(folder / name))
    shutil.copytree(folder.rename(tmp_path / "elsewhere"), folder)
    for file in folder.rglob("*"):
        os.utime(file, ns=(written, written - written % precision))
    assert pickle.loads(sent).x.sum() == 120


def test_another_file_of_the_same_size_and_date_is_noticed(tmp_path):
    for name, value in (("a.nc", 1.0), ("b.nc", 2.0)):
        data(value).to_netcdf(tmp_path / name)
        os.utime(tmp_path / name, (1, 1))
    old = xret.open_dataset(tmp_path / "a.nc")
    (tmp_path / "b.nc").replace(tmp_path / "a.nc")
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


def gzipped(path, content):
    path.write_bytes(gzip.compress(content))
    return path


def test_gzipped_netcdf_that_is_nearly_all_header_or_was_cut_short(tmp_path):
    ds = xr.Dataset({"x": ("step", [1.0, 2.0])}, attrs={"comment": "word " * 1000})
    ds.to_netcdf(tmp_path / "a.nc", format="NETCDF3_64BIT")
    content = (tmp_path / "a.nc").read_bytes()
    assert_array_equal(xret.open_dataset(gzipped(tmp_path / "b.nc.gz", content)).x, [1, 2])
    with pytest.raises(XretError, match=r"c.nc.gz is truncated"):
        xret.open_dataset(gzipped(tmp_path / "c.nc.gz", content[:-4]))


def test_an_unpacked_copy_ends_with_its_process_and_another_makes_its_own(tmp_path):
    """The workers of a process pool end like this, without running any of their cleanup."""
    data().to_netcdf(tmp_path / "a.nc")
    gzipped(tmp_path / "b.nc.gz", (tmp_path / "a.nc").read_bytes())
    (folder := tmp_path / "temporary").mkdir()
    script = """
import os, pathlib, pickle, xret
pathlib.Path("sent").write_bytes(pickle.dumps(xret.open_dataset("b.nc.gz")))
os._exit(0)
"""
    environment = os.environ | {"TMPDIR": str(folder)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert list(folder.iterdir()) == []
    assert pickle.loads((tmp_path / "sent").read_bytes()).x.sum() == 120


@pytest.mark.skipif(sys.platform != "linux", reason="counts open files in /proc")
def test_many_gzipped_files_are_not_all_held_open(tmp_path):
    data().to_netcdf(tmp_path / "a.nc")
    content, before = (tmp_path / "a.nc").read_bytes(), len(list(Path("/proc/self/fd").iterdir()))
    first = xret.open_dataset(gzipped(tmp_path / "first.nc.gz", content))
    for number in range(100):
        with Source.of(gzipped(tmp_path / f"{number}.nc.gz", content), "netcdf4").content():
            pass
    assert len(list(Path("/proc/self/fd").iterdir())) - before < 70
    assert first.x.sum() == 120


def test_a_gzipped_file_is_unpacked_where_tmpdir_says_or_not_at_all(tmp_path, monkeypatch):
    data().to_netcdf(tmp_path / "a.nc")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with pytest.raises(XretError, match=r"b.nc.gz in .*absent, which TMPDIR names"):
        xret.open_dataset(gzipped(tmp_path / "b.nc.gz", (tmp_path / "a.nc").read_bytes()))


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
