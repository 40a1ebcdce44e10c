import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xret import XretError
from xret.parallel import chunks
from xret.parallel.chunks import whole_series

DIMS = ("time", "lat", "lon")
VALUES = np.random.default_rng(0).normal(size=(24, 16, 6))


def refuse(*args, **kwargs):
    raise AssertionError("computed too early")


def lazy(shape, sizes):
    return xr.Variable(DIMS, da.zeros(shape, chunks=sizes, dtype="float32"))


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
    st.tuples(*[st.integers(size // 4, size) for size in VALUES.shape]),
    st.permutations(DIMS),
    st.sampled_from([["time"], ["time", "lon"], list(DIMS)]),
    st.sampled_from([{"time": 12, "lat": -1}, {"time": -1, "lon": 3}, {"time": -1}]),
)
def test_values_do_not_depend_on_the_route(sizes, order, dims, others):
    field = xr.Variable(DIMS, da.from_array(VALUES, sizes) + 0)
    other = (2 * field.chunk(others)).transpose(*order)
    arrays = [field, other, field.mean(["lat", "lon"]), field.mean("lon")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_BLOCK", 2000)
        with dask.config.set({"xret.slab-size": 9000, "scheduler": refuse}):
            out = whole_series(arrays, dims)
    for before, after in zip(arrays, out, strict=True):
        assert after.chunksizes == {dim: out[0].chunksizes[dim] for dim in before.dims}
        xr.testing.assert_identical(before, after)
    assert all(len(out[0].chunksizes[dim]) == 1 for dim in dims)


def test_chunks_in_memory_are_rearranged_in_memory(tmp_path):
    field = xr.Variable(DIMS, (da.from_array(VALUES, (6, -1, -1)) + 0).persist())
    with dask.config.set({"xret.slab-size": 900, "temporary-directory": str(tmp_path / "none")}):
        np.testing.assert_array_equal(whole_series([field], ["time"])[0], VALUES)


@pytest.mark.parametrize("setting", ["plenty", 0, -5, None, [1]])
def test_a_slab_size_that_is_no_size(setting):
    with dask.config.set({"xret.slab-size": setting}), pytest.raises(XretError, match="slab-size"):
        whole_series([lazy((4, 2, 2), 2)], ["time"])
