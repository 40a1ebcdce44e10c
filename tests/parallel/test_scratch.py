"""The temporary copy is gone after every kind of end, and a disk that fails is explained."""

import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pytest

from xret import XretError
from xret.parallel import lending, scratch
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


def test_a_tmpdir_that_is_not_there_is_not_passed_over(field, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with dask.config.set({"temporary-directory": None}):
        data = blocks(field)
    with pytest.raises(XretError, match="absent, which TMPDIR names"):
        data.compute()


def test_without_positioned_reads_and_writes_as_on_windows(field, monkeypatch):
    monkeypatch.delattr(os, "pwrite", raising=False)
    monkeypatch.delattr(os, "preadv", raising=False)
    np.testing.assert_array_equal(blocks(field), field)


def test_a_file_that_cannot_reach_a_worker_is_never_read_as_empty(monkeypatch):
    monkeypatch.delattr(lending.reduction, "sendfds", raising=False)
    with scratch.Scratch("name", None, 0).writing() as file:
        sent = pickle.dumps(file)
    del file
    with pytest.raises(XretError, match="Client before calling xret"):
        pickle.loads(sent).read(0, np.empty(1))


def eventually(condition):
    """Wait for another thread or process. The limit only keeps a failure from hanging."""
    for _ in range(600):
        gc.collect()
        if condition():
            return True
        time.sleep(0.05)
    return False


@linux
def test_a_file_sent_often_is_open_once_and_goes_though_nobody_received_it(folder, monkeypatch):
    monkeypatch.setattr(lending, "_SECONDS_KEPT", 0.1)
    with scratch.Scratch("name", str(folder), 0).writing() as file:
        sent = [pickle.dumps(file) for _ in range(300)]
    assert len(open_in(folder)) == 1
    assert pickle.loads(sent[0]) is file
    del file
    assert eventually(lambda: not open_in(folder))


@linux
def test_a_worker_keeps_the_copy_for_results_that_it_spilled_to_disk(field, folder, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(lending, "_SECONDS_KEPT", 0.1)
    data = blocks(field)
    graph = dict(data.__dask_graph__())
    (gate,) = (key for key in graph if key[0].startswith("gate-"))
    options = {"processes": False, "dashboard_address": "127.0.0.1:0", "host": "tcp://127.0.0.1"}
    options |= {"local_directory": folder / "worker", "memory_limit": "4GB"}
    with distributed.Client(n_workers=1, set_as_default=False, **options) as client:
        held = client.get(graph, gate, sync=False)
        assert held.exception() is None

        def spill(dask_worker):
            while dask_worker.data.fast:
                dask_worker.data.evict()

        client.run(spill)
        time.sleep(4 * lending._PAUSE)
        gc.collect()
        assert open_in(folder) == [field.nbytes]
        del held
        assert eventually(lambda: not open_in(folder))
