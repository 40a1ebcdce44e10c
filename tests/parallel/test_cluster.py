"""Two worker processes on loopback give the threaded result, also if one of them dies."""

import os

import dask
import numpy as np
import pytest
import xarray as xr

import xret  # noqa: F401

distributed = pytest.importorskip("distributed")

SMALL_SLABS = {"xret.slab-size": "40 kB"}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def field():
    values = np.random.default_rng(0).normal(size=(120, 12, 10))
    values[:, 0, 0] = values[7, 3] = np.nan
    time = xr.date_range("2000", periods=120, freq="MS")
    return xr.DataArray(values, {"time": time}, ["time", "lat", "lon"], "x")


@pytest.fixture
def files(field, tmp_path):
    for start in range(0, 120, 40):
        field[start : start + 40].to_netcdf(tmp_path / f"x{start}.nc")
    with xr.open_mfdataset(sorted(tmp_path.glob("x*.nc"))) as ds:
        yield ds.chunk(lat=3)


def job(ds):
    ds = ds.ret.anomalies()
    result = ds.assign(index=ds.x[:, 4:8].mean(["lat", "lon"])).ret.transfer()
    return result.assign(significant=result.ret.significant())


@pytest.fixture(scope="module")
def expected(field):
    return job(field.to_dataset().chunk(lat=5)).compute(scheduler="threads")


def assert_same(result, expected):
    assert result.transfer.count() == 2 * 119
    xr.testing.assert_allclose(result, expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("settings", [{}, SMALL_SLABS], ids=["small", "large"])
@pytest.mark.parametrize("persist", [False, True], ids=["files", "persisted"])
def test_cluster_equals_threads(client, files, expected, settings, persist):
    with dask.config.set({"scheduler": client, **settings}):
        result = job(files.persist() if persist else files)
        assert_same(result.compute(), expected)


@pytest.mark.parametrize("persist", [False, True], ids=["files", "persisted"])
def test_a_result_built_without_the_cluster_runs_on_it(client, files, expected, persist):
    ds = files.persist(scheduler=client) if persist else files
    with dask.config.set(SMALL_SLABS):
        result = job(ds)
    assert_same(result.compute(scheduler=client), expected)


def test_a_worker_dies_midway(client, files, expected, tmp_path):
    client.wait_for_workers(2, timeout=120)
    workers = set(client.run(os.getpid).values())
    mark = tmp_path / "died"

    def die_once(block, block_id=None):
        """Ends the worker that first meets the last file, with whatever results it holds."""
        if block_id[:2] == (2, 3) and os.getpid() in workers and not mark.exists():
            mark.write_text(str(os.getpid()))
            os._exit(1)
        return block

    data = files.x.data.map_blocks(die_once, meta=np.empty((0, 0, 0)))
    with dask.config.set({"scheduler": client, **SMALL_SLABS}):
        result = job(files.copy(data={"x": data}))
    # The worker's successor inherits dask's settings, and cannot start with a client among them.
    assert_same(result.compute(scheduler=client), expected)
    assert int(mark.read_text()) not in client.run(os.getpid).values()
    client.wait_for_workers(2, timeout=60)  # closing a cluster in mid-restart can hang
