"""Threads, clusters, progress, and runs that are cut short."""

import os
import signal
import socket
import subprocess
import sys
import textwrap

import dask
import pytest
import xarray as xr

from xret.parallel import blocks

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def same_as_threads(run):
    run("transfer planted.nc --index east=0,10,200,220 --threads 1 -o threads.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), xr.load_dataset("threads.nc"), rtol=1e-9)


def test_each_block_is_estimated_once(run, monkeypatch):
    seen, apply = [], blocks.apply

    def record(block):
        seen.append(block.size)
        return block

    def counted(*args):
        arrays = apply(*args)
        return arrays | {"flag": arrays["flag"].map_blocks(record, meta=arrays["flag"]._meta)}

    monkeypatch.setattr(blocks, "apply", counted)
    run("transfer planted.nc -o out.nc")
    assert sum(seen) == 2 * 40


@pytest.mark.parametrize("file", ["planted.nc", "coupled.csv"])
def test_progress_is_drawn_only_on_a_terminal(run, monkeypatch, file):
    assert run(f"transfer {file} -o quiet.nc").err == ""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    err = run(f"transfer {file} -o out.nc").err
    assert "Estimating" in err
    assert "100%" in err


def test_local_cluster(run):
    pytest.importorskip("distributed")
    assert run("transfer planted.nc --index east=0,10,200,220 --workers 1 -o out.nc").err == ""
    same_as_threads(run)


def test_running_scheduler_does_the_work_and_stays_up(run, monkeypatch):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        address = cluster.scheduler_address
        printed = run(
            f"transfer planted.nc --index east=0,10,200,220 --scheduler {address} -o out.nc"
        )
        assert cluster.scheduler.n_tasks > 0
        assert cluster.scheduler.status.name == "running"
    assert "100% Completed" in printed.err
    same_as_threads(run)


def test_scheduler_that_does_not_answer(refused):
    pytest.importorskip("distributed")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "Cannot reach" in refused(f"transfer planted.nc --scheduler {address} -o out.nc")


def test_cluster_without_its_package(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install distributed" in refused("transfer planted.nc --workers 1 -o out.nc")


def cut_short(folder, sabotage):
    """Run in a process of its own, over an earlier result that must survive."""
    (folder / "out.nc").write_text("earlier")
    before = sorted(folder.iterdir())
    line = "transfer planted.nc -o out.nc --overwrite"
    script = f"{textwrap.dedent(sabotage)}\nimport xret.cli\nexit(xret.cli.main({line.split()}))"
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert sorted(folder.iterdir()) == before
    assert (folder / "out.nc").read_text() == "earlier"
    (message,) = done.stderr.splitlines()
    return done.returncode, message


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGINT", -signal.SIGINT), ("SIGTERM", 143)])
def test_signal_while_the_file_is_being_written(folder, name, status):
    sabotage = f"""
        import signal, xarray
        signal.signal(signal.SIGINT, signal.default_int_handler)
        write = xarray.Dataset.to_netcdf
        def interrupted(*args, **kwargs):
            write(*args, **kwargs)
            signal.raise_signal(signal.{name})
        xarray.Dataset.to_netcdf = interrupted
    """
    assert cut_short(folder, sabotage) == (
        status,
        f"Stopped by {name}. No partial output was left.",
    )


@posix
def test_no_room_for_the_file(folder):
    sabotage = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    status, message = cut_short(folder, sabotage)
    assert status == 1
    assert message.startswith("Error: Cannot write out.nc")


def test_workers_do_not_pass_over_an_unusable_tmpdir(refused, folder, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setenv("TMPDIR", str(folder / "coupled.csv" / "scratch"))
    assert "scratch, which TMPDIR names" in refused("transfer planted.nc --workers 1 -o out.nc")
