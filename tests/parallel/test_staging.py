"""Large inputs are read once, in bounded memory, and give the numbers that they give in memory."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xret
from xret.cli import main
from xret.parallel.chunks import whole_series
from xret.parallel.scratch import ScratchFile

pytestmark = pytest.mark.usefixtures("small_slabs")


def with_mean(ds):
    return ds.assign(index=ds.x.mean(["lat", "lon"]))


def with_sine(ds):
    return ds.assign(index=("time", np.sin(np.arange(96) ** 2)))


def two_anomalies(ds):
    return ds.ret.anomalies().assign(y=np.exp(ds).ret.anomalies().x)


def masked_and_weighted(ds):
    ds = ds.ret.anomalies().where(ds.lat > 0)
    return ds.assign(index=ds.x.weighted(np.cos(ds.lat / 50)).mean(["lat", "lon"]))


PREPARATIONS = {
    "as opened": with_sine,
    "calculated": lambda ds: with_sine(ds.where(ds.x > -3) - 273.15),
    "its own mean": with_mean,
    "anomalies": lambda ds: with_sine(ds.ret.anomalies()),
    "mean of anomalies": lambda ds: with_mean(ds.ret.anomalies()),
    "anomalies of the mean": lambda ds: with_mean(ds).ret.anomalies(),
    "masked and weighted": masked_and_weighted,
    "two fields": lambda ds: ds.assign(y=np.exp(ds.x)).ret.anomalies(),
    "two fields, prepared apart": two_anomalies,
    "one of two prepared": lambda ds: ds.ret.anomalies().assign(y=np.exp(ds.x)),
}


@pytest.mark.parametrize("prepare", PREPARATIONS.values(), ids=PREPARATIONS)
def test_each_map_is_read_once(prepare, field, paths, maps_read, monkeypatch):
    monkeypatch.setattr("xret.parallel.chunks._BLOCK", field.nbytes // 4)  # fewer are quicker
    ds = xret.open_dataset(paths)
    maps_read.clear()
    result = prepare(ds).ret.transfer(method="linear", errors=False).transfer
    assert not maps_read
    first = result.compute()
    assert sum(maps_read) == 96
    xr.testing.assert_identical(result.compute(), first)
    assert sum(maps_read) == 2 * 96
    expected = prepare(field.to_dataset()).ret.transfer(method="linear", errors=False).transfer
    xr.testing.assert_allclose(first, expected, atol=1e-6)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("prepare", PREPARATIONS.values(), ids=PREPARATIONS)
def test_the_field_is_never_held_whole(prepare, threads, field, most_held):
    ds = prepare(field.to_dataset().chunk(time=4) + 0)
    first, second = whole_series([ds.variables[name] for name in ds.data_vars], ["time"])
    axes = "tyx"[: second.ndim]
    pairs = (first.data, "tyx", second.data, axes)
    both = da.blockwise(lambda a, b: a[0][0].copy(), "yx", *pairs, meta=np.empty((0, 0)))
    assert most_held(both, threads) < field.nbytes / 2


@pytest.mark.parametrize(
    "name", ["anomalies", "mean of anomalies", "anomalies of the mean", "one of two prepared"]
)
def test_anomalies_are_never_written(name, field, monkeypatch):
    written, write = [], ScratchFile.write

    def counted(file, start, values):
        written.append(values.nbytes)
        write(file, start, values)

    monkeypatch.setattr(ScratchFile, "write", counted)
    ds = PREPARATIONS[name](field.to_dataset().chunk(time=12) + 0)
    ds.ret.transfer(method="linear", errors=False).transfer.compute()
    assert sum(written) == field.nbytes * (1 + ("y" in ds))


def test_persisted_anomalies_are_not_made_again(paths, maps_read):
    ds = with_mean(xret.open_dataset(paths).ret.anomalies().persist())
    maps_read.clear()
    ds.ret.transfer(method="linear", errors=False).transfer.compute()
    assert not maps_read


def test_the_command_line_reads_once(field, paths, maps_read, tmp_path):
    with_sine(field.to_dataset()).index.to_netcdf(tmp_path / "index.nc")
    inputs = [str(tmp_path / "x*.nc"), str(tmp_path / "index.nc")]
    flags = ["--anomalies", "--method", "linear", "-o", str(tmp_path / "out.nc")]
    assert main(["transfer", *inputs, *flags]) == 0
    assert sum(maps_read) == 96


@pytest.mark.parametrize("flags", [[], ["--region", "0,25,0,4"], ["--gaussianize"]])
def test_a_box_on_the_command_line_costs_no_reading(flags, paths, maps_read, tmp_path):
    line = ["transfer", str(tmp_path / "x*.nc"), "--index", "box=3,9,1,4", "--anomalies", *flags]
    assert main([*line, "--method", "linear", "-o", str(tmp_path / "out.nc")]) == 0
    assert sum(maps_read) == 96


def test_two_results_share_one_reading(paths, maps_read):
    ds = with_sine(xret.open_dataset(paths))
    maps_read.clear()
    dask.compute(ds.ret.transfer(method="linear"), ds.ret.fit(method="linear"))
    assert sum(maps_read) == 96


@pytest.mark.parametrize(
    "prepare",
    [
        lambda x: x.isel(time=slice(-3, None, -1), lat=slice(-30, -1)),
        lambda x: x.isel(time=np.arange(96) * 37 % 96, lat=np.arange(32)[::-1]),
        lambda x: x.transpose("lon", "time", "lat").where(x > 0),
        lambda x: x.transpose("lat", "lon", "time") > 0,
        lambda x: (100 * x).astype(">i2"),
        lambda x: x.expand_dims(member=2).roll(lon=2),
        lambda x: x.rolling(time=3).mean(),
    ],
)
def test_values_survive_the_file(prepare, field):
    (out,) = whole_series([prepare(field.chunk(time=(6,) * 16)).variable], ["time"])
    xr.testing.assert_allclose(out, prepare(field).variable, atol=1e-6)


def test_empty_chunks(field):
    data = da.from_array(field.values, ((0, 12, 0, *(12,) * 7), (0, 32), (6, 0))) + 0
    np.testing.assert_array_equal(whole_series([xr.Variable(field.dims, data)], ["time"])[0], field)


def test_masked_values_become_missing(field):
    data = da.ma.masked_greater(da.from_array(field.values, (12, -1, -1)), 1)
    (out,) = whole_series([xr.Variable(field.dims, data)], ["time"])
    np.testing.assert_array_equal(out, field.where(field <= 1))


def test_chunks_of_another_type_than_declared(field):
    def widen(chunk, block_id=None):
        return chunk.astype(float) if block_id[0] % 2 else chunk

    data = da.from_array(field.values, (12, -1, -1)).map_blocks(widen, dtype="float32")
    np.testing.assert_array_equal(whole_series([xr.Variable(field.dims, data)], ["time"])[0], field)


def test_the_graph_grows_with_the_size_and_not_its_square():
    field = xr.Variable(["time", "x"], da.zeros((400, 400), chunks=(1, -1)))
    (out,) = whole_series([field], ["time"])
    assert out.data.npartitions == 400
    assert len(out.data.dask) < 5 * 400


def test_processes(field):
    field = field.astype(float)
    lazy = (field.chunk(time=12) + 0).variable
    (once,) = whole_series([lazy], ["time"])
    twice, index = whole_series([once, once.mean(["lat", "lon"])], ["time"])
    computed = (twice - index).compute(scheduler="processes", num_workers=2, chunksize=1)
    np.testing.assert_allclose(computed, field - field.mean(["lat", "lon"]), atol=1e-12)
