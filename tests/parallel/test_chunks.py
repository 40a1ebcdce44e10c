import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xret import XretWarning
from xret.parallel import chunks
from xret.parallel.chunks import whole_series
from xret.preprocess.anomalies import anomalies

DIMS = ("time", "lat", "lon")
VALUES = np.random.default_rng(0).normal(size=(24, 16, 6))


def refuse(*args, **kwargs):
    raise AssertionError("computed too early")


def lazy(shape, sizes):
    return xr.Variable(DIMS, da.zeros(shape, chunks=sizes, dtype="float32"))


@pytest.fixture
def small_slabs(monkeypatch):
    """Blocks of one row of VALUES, and slabs of four."""
    row = VALUES[:, 0].nbytes
    monkeypatch.setattr(chunks, "_BLOCK", row // 2)
    monkeypatch.setattr(chunks, "_LARGEST_BLOCK", row)
    with dask.config.set({"xret.slab-size": 4 * row}):
        yield


class Source:
    """Stands for a file, and notes what is read from it."""

    def __init__(self, values):
        self.values, self.reads = values, []
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, key):
        self.reads.append(self.values[key].size)
        return self.values[key]


def test_numpy_stays_numpy():
    field = xr.Variable(DIMS, VALUES)
    assert whole_series([field], ["time"])[0] is field


def test_workable_chunks_are_kept_and_shared():
    field = lazy((1000, 180, 360), (100, 20, 360))
    zonal = xr.Variable(["lat", "time"], np.zeros((180, 1000)))
    index = xr.Variable("time", da.zeros(1000, chunks=7))
    out = whole_series([index, zonal, field], ["time"])
    assert [array.chunks for array in out] == [
        ((1000,),),
        ((20,) * 9, (1000,)),
        ((1000,), (20,) * 9, (360,)),
    ]


@pytest.mark.parametrize("sizes", [-1, (10, -1, -1), (-1, 2, 3)])
def test_other_chunks_become_blocks_of_a_useful_size(sizes):
    with dask.config.set(num_workers=2):
        (out,) = whole_series([lazy((1000, 180, 360), sizes)], ["time"])
    assert 8 <= out.data.npartitions <= 16
    assert 16e6 <= 4 * np.prod(out.data.chunksize) <= 64e6


def test_no_cells():
    assert whole_series([lazy((5, 0, 3), 2)], ["time"])[0].chunks == ((5,), (0,), (3,))


@settings(derandomize=True, max_examples=12, deadline=None)
@given(
    st.tuples(*[st.integers(2, size) for size in VALUES.shape]),
    st.permutations(DIMS),
    st.sampled_from([["time"], ["time", "lon"], list(DIMS)]),
)
def test_values_do_not_depend_on_the_route(sizes, order, dims):
    field = xr.Variable(DIMS, da.from_array(VALUES, sizes) + 0)
    other = (2 * field.chunk({"time": 12, "lat": -1})).transpose(*order)
    arrays = [field, other, field.mean(["lat", "lon"]), field.mean("lon")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_BLOCK", 2000)
        with dask.config.set({"xret.slab-size": 9000, "scheduler": refuse}):
            out = whole_series(arrays, dims)
    for before, after in zip(arrays, out, strict=True):
        assert after.chunksizes == {dim: out[0].chunksizes[dim] for dim in before.dims}
        xr.testing.assert_identical(before, after)
    assert all(len(out[0].chunksizes[dim]) == 1 for dim in dims)


@pytest.mark.usefixtures("small_slabs")
@pytest.mark.parametrize("part", [np.s_[:], np.s_[3:-2, 1:], np.s_[::2, :, 1:]])
def test_slabs_read_each_value_of_a_file_once(part):
    files = [Source(year) for year in np.split(VALUES, 3)]
    data = da.concatenate([da.from_array(file, chunks=-1, name=False) for file in files])
    (out,) = whole_series([xr.Variable(DIMS, data[part])], ["time"])
    np.testing.assert_array_equal(out, VALUES[part])
    reads = [size for file in files for size in file.reads]
    assert sum(reads) == VALUES[part].size
    assert max(reads) <= files[0].values.size / 2


@pytest.mark.usefixtures("small_slabs")
@pytest.mark.parametrize(
    "prepare",
    [
        lambda x: x.isel(lat=slice(None, None, -1)),
        lambda x: x.isel(time=slice(-3, None, -1), lat=slice(-14, -1, 2)),
        lambda x: x.isel(time=[5, 3, 20, 11, 9, 0], lat=np.arange(16)[::-1]),
        lambda x: x.transpose("lon", "time", "lat").where(x > 0),
        lambda x: x - x.mean("time"),
        lambda x: x.chunk(time=-1, lat=1),
        lambda x: x.expand_dims(member=2).roll(lon=2),
        lambda x: x.rolling(time=3).mean(),
    ],
)
def test_slabs_of_prepared_netcdf_files(prepare, tmp_path):
    whole = xr.DataArray(VALUES, {"time": np.arange(24)}, DIMS, "x")
    for start in (0, 8, 16):
        whole[start : start + 8].to_netcdf(tmp_path / f"{start}.nc")
    with xr.open_mfdataset(sorted(tmp_path.iterdir())) as ds:
        (out,) = whole_series([prepare(ds.x).variable], ["time"])
        xr.testing.assert_allclose(out, prepare(whole).variable)


@pytest.mark.usefixtures("small_slabs")
def test_repeated_decompression_is_announced(tmp_path):
    whole = xr.DataArray(np.tile(VALUES, (1, 2, 1)), dims=DIMS, name="x")
    whole.to_netcdf(tmp_path / "x.nc", encoding={"x": {"zlib": True, "chunksizes": (1, 32, 6)}})
    with xr.open_dataset(tmp_path / "x.nc", chunks={}) as ds:
        with pytest.warns(XretWarning, match="read 8 times"):
            (out,) = whole_series([ds.x.variable], ["time"])
        np.testing.assert_array_equal(out, whole)


@pytest.mark.usefixtures("small_slabs")
def test_persisted_chunks_are_not_copied_into_slabs():
    field = xr.Variable(DIMS, (da.from_array(VALUES, (6, -1, -1)) + 0).persist())
    (out,) = whole_series([field], ["time"])
    assert field.data.name in out.data.dask.layers
    np.testing.assert_array_equal(out, VALUES)


@pytest.mark.usefixtures("small_slabs")
def test_slabs_under_processes():
    field = xr.Variable(DIMS, da.from_array(VALUES, (12, -1, -1)) + 0)
    out, index = whole_series([field, field.mean(["lat", "lon"])], ["time"])
    computed = (out - index).compute(scheduler="processes", num_workers=1)
    np.testing.assert_allclose(computed, VALUES - VALUES.mean(axis=(1, 2), keepdims=True))


@pytest.mark.usefixtures("small_slabs")
@pytest.mark.parametrize("prepare", [lambda ds: ds, anomalies, lambda ds: ds.chunk(lat=1)])
def test_an_index_of_the_same_field_does_not_hold_the_field(prepare):
    values = np.tile(VALUES, (1, 4, 1))
    ds = xr.Dataset({"x": (DIMS, da.from_array(values, (2, -1, -1)) + 0)})
    field = prepare(ds).x.variable
    field, index = whole_series([field, field.mean(["lat", "lon"])], ["time"])
    assert most_held((field * index).sum("time")) < values.nbytes / 2


@pytest.mark.usefixtures("small_slabs")
def test_two_fields_advance_through_their_slabs_together():
    values = np.tile(VALUES, (1, 3, 1))
    fields = {f"x{n}": (DIMS, da.from_array(values, (n, -1, -1)) + n) for n in (4, 6)}
    ds = anomalies(xr.Dataset(fields))
    x, y = whole_series([ds.x4.variable, ds.x6.variable], ["time"])
    assert most_held((x * y).sum("time")) < values.nbytes / 2


def most_held(result):
    """The most bytes of finished tasks that two threads keep at once."""
    held = []

    def measure(key, result, graph, state, worker):
        arrays = [chunk for key, chunk in state["cache"].items() if key in state["finished"]]
        held.append(sum(getattr(array, "nbytes", 0) for array in arrays))

    with dask.callbacks.Callback(posttask=measure):
        result.compute(scheduler="threads", num_workers=2)
    return max(held)
