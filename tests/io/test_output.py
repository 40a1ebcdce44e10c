import errno
import os
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr

from xret import XretError, open_dataset
from xret.io import atomic_output, output, write_netcdf

DATA = xr.Dataset({"x": ("time", np.arange(6.0))})


def put(path, text="new", error=None, overwrite=False, inputs=()):
    with atomic_output(path, overwrite=overwrite, inputs=inputs) as temporary:
        temporary.write_text(text)
        if error is not None:
            raise error


def listing(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_target_appears_only_when_whole(tmp_path):
    with atomic_output(tmp_path / "a.png", overwrite=False) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path.resolve(), ".png")
        temporary.write_text("new")
        assert not (tmp_path / "a.png").exists()
    assert listing(tmp_path) == {"a.png": "new"}


def test_an_existing_file_needs_overwrite(tmp_path):
    put(tmp_path / "a", "old")
    with pytest.raises(XretError, match=r"exists already.*--overwrite"):
        put(tmp_path / "a")
    assert listing(tmp_path) == {"a": "old"}
    put(tmp_path / "a", overwrite=True)
    assert listing(tmp_path) == {"a": "new"}


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    def race():
        with atomic_output(tmp_path / "a", overwrite=False) as temporary:
            temporary.write_text("ours")
            put(tmp_path / "a", "theirs")

    with pytest.raises(XretError, match="exists already"):
        race()
    assert listing(tmp_path) == {"a": "theirs"}


@pytest.mark.parametrize("name", ["in.nc", "soft.nc", "hard.nc", "store/x/0", "store/new.nc"])
def test_an_input_is_never_overwritten(tmp_path, name):
    (tmp_path / "store/x").mkdir(parents=True)
    put(tmp_path / "store/x/0", "old")
    put(tmp_path / "in.nc", "old")
    (tmp_path / "soft.nc").symlink_to(tmp_path / "in.nc")
    (tmp_path / "hard.nc").hardlink_to(tmp_path / "in.nc")
    with pytest.raises(XretError, match="an input is never overwritten"):
        put(tmp_path / name, overwrite=True, inputs=[tmp_path / "in.nc", tmp_path / "store"])
    assert (tmp_path / "in.nc").read_text() == (tmp_path / "store/x/0").read_text() == "old"


@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
        (OSError(errno.EIO, "an input failed"), OSError, "an input failed"),
        (OSError(errno.ENOSPC, "No space"), XretError, "the disk is full"),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, error, kind, message):
    put(tmp_path / "a", "old")
    with pytest.raises(kind, match=message):
        put(tmp_path / "a", error=error, overwrite=True)
    assert listing(tmp_path) == {"a": "old"}


@pytest.mark.parametrize(
    ("name", "message"),
    [("no/a.nc", "there is no folder"), ("", "is a folder"), ("a" * 300, "long")],
)
def test_places_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(XretError, match=f"Cannot write.*{message}"):
        put(tmp_path / name, overwrite=True)


def test_an_unwritable_folder(tmp_path, monkeypatch):
    # Permissions do not bind root, who runs the tests in containers.
    def deny(*args, **kwargs):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr("pathlib.Path.touch", deny)
    with pytest.raises(XretError, match="Permission denied"):
        put(tmp_path / "a")


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_the_netcdf_library_running_out_of_room(tmp_path):
    script = """
import resource, sys, numpy as np, xarray as xr, xret.io
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    xret.io.write_netcdf(xr.Dataset({"x": ("n", np.ones(10**5))}), sys.argv[1], overwrite=False)
except xret.XretError as error:
    print(error)
"""
    run = subprocess.run(
        [sys.executable, "-B", "-c", script, tmp_path / "a.nc"], capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert "size limit" in run.stdout
    assert listing(tmp_path) == {}


@pytest.mark.parametrize("threshold", [0, 2**29])
def test_lazy_data_are_computed_and_written(tmp_path, monkeypatch, threshold):
    monkeypatch.setattr(output, "_STREAM_ABOVE_BYTES", threshold)
    write_netcdf(DATA.chunk(time=2) + 1, tmp_path / "a.nc", overwrite=False)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), DATA + 1)


def test_another_scheduler_is_never_asked_to_write(tmp_path, monkeypatch):
    def remote(graph, keys, **kwargs):
        seen.append(listing(tmp_path))
        return dask.get(graph, keys)

    seen = []
    monkeypatch.setattr(output, "_STREAM_ABOVE_BYTES", 0)
    with dask.config.set(scheduler=remote):
        write_netcdf(DATA.chunk(time=2), tmp_path / "a.nc", overwrite=False)
    assert seen == [{}]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), DATA)


def test_a_damaged_input_is_named_as_the_cause(tmp_path):
    noise = xr.Dataset({"x": ("time", np.random.default_rng(0).normal(size=20_000))})
    noise.to_netcdf(tmp_path / "in.nc", encoding={"x": {"zlib": True}})
    with (tmp_path / "in.nc").open("r+b") as file:
        file.seek(80_000)
        file.write(bytes(100))
    with pytest.raises(XretError, match=r"'x' in .*in.nc cannot be read.*damaged"):
        write_netcdf(open_dataset(tmp_path / "in.nc"), tmp_path / "out.nc", overwrite=False)
    assert not (tmp_path / "out.nc").exists()


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_overwriting_keeps_the_permissions(tmp_path, mode):
    path = tmp_path / "a.txt"
    path.touch()
    path.chmod(mode)
    with atomic_output(path, overwrite=True) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)


def test_a_name_that_netcdf_refuses_is_explained(tmp_path):
    with pytest.raises(XretError, match="Rename any series"):
        write_netcdf(xr.Dataset({"x ": 1.0}), tmp_path / "out.nc", overwrite=False)
    assert not list(tmp_path.iterdir())
