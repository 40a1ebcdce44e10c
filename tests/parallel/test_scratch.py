"""The temporary copy is gone after every kind of end, and a disk that fails is explained."""

import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pytest

from xret import XretError
from xret.parallel import scratch
from xret.parallel.chunks import whole_series

pytestmark = pytest.mark.usefixtures("small_slabs")
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads open files from /proc")


@pytest.fixture
def folder(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        yield tmp_path


def open_in(folder, process="self"):
    """The size of each file of the folder that a process has open, named or not."""
    sizes = []
    for link in Path(f"/proc/{process}/fd").iterdir():
        with suppress(FileNotFoundError):
            if link.readlink().parent == folder:
                sizes.append(link.stat().st_size)
    return sizes


def blocks(field):
    return whole_series([(field.chunk(time=12) + 0).variable], ["time"])[0].data


def watching(folder, data, seen):
    def look(block):
        seen.append((open_in(folder), list(folder.iterdir())))
        return block

    return data.map_blocks(look, meta=data._meta)


@linux
def test_one_nameless_copy_lasts_as_long_as_the_computation(field, folder):
    seen = []
    data = watching(folder, blocks(field), seen)
    assert open_in(folder) == []
    for _ in range(2):
        seen.clear()
        data.compute(scheduler="synchronous")
        assert seen[0] == ([field.nbytes], [])
        assert open_in(folder) == []


@linux
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_the_copy_goes_with_the_error(error, field, folder):
    def fail(block):
        assert open_in(folder)
        raise error

    data = blocks(field)
    with pytest.raises(error):
        data.map_blocks(fail, meta=data._meta).compute(scheduler="synchronous")
    gc.collect()
    assert open_in(folder) == []
    np.testing.assert_array_equal(data, field)


@linux
def test_a_process_that_is_terminated_leaves_nothing(folder):
    script = """if True:
        import dask, dask.array as da, xarray as xr
        from xret.parallel.chunks import whole_series
        dask.config.set({"xret.slab-size": 4000, "scheduler": "synchronous"})
        (out,) = whole_series([xr.Variable(["t", "x"], da.ones((40, 40), chunks=(4, -1)))], ["t"])
        out.data.map_blocks(lambda block: input("copied\\n"), meta=out.data._meta).compute()
    """
    with subprocess.Popen(
        [sys.executable, "-c", script],
        env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as process:
        assert process.stdout.readline() == b"copied\n"
        assert open_in(folder, process.pid) == [40 * 40 * 8]
        process.terminate()
        assert process.wait() == -signal.SIGTERM
    assert list(folder.iterdir()) == []


def test_too_little_room_is_found_at_the_first_chunk(field, folder, monkeypatch):
    usage = shutil.disk_usage(folder)._replace(free=field.nbytes - 1)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(XretError, match=r"no room.*GB are free.*DASK_TEMPORARY_DIRECTORY"):
        blocks(field).compute()


def test_room_that_runs_out_midway(field, folder):
    resource = pytest.importorskip("resource")
    data, limits = blocks(field), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (field.nbytes - 1, limits[1]))
    try:
        with pytest.raises(XretError, match="no room for a temporary copy") as caught:
            data.compute(scheduler="synchronous")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert str(folder) in str(caught.value)


def test_a_folder_that_is_not_there(field, folder):
    with dask.config.set({"temporary-directory": str(folder / "absent")}):
        data = blocks(field)
    with pytest.raises(XretError, match=r"Cannot write a temporary copy.*absent"):
        data.compute()


def test_without_positioned_reads_and_writes_as_on_windows(field, monkeypatch):
    monkeypatch.delattr(os, "pwrite", raising=False)
    monkeypatch.delattr(os, "preadv", raising=False)
    np.testing.assert_array_equal(blocks(field), field)


def test_a_file_that_cannot_reach_a_worker_is_never_read_as_empty(monkeypatch):
    monkeypatch.delattr(scratch.reduction, "DupFd", raising=False)
    with scratch.Scratch("name", None, 0).writing() as file:
        sent = pickle.dumps(file)
    del file
    with pytest.raises(XretError, match="Client before calling xret"):
        pickle.loads(sent).read(0, np.empty(1))
