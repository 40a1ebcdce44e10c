"""The answer depends on the data alone: not on units, order, storage or chunks."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.series import dataset, nonlinear, refuse_to_compute

quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)
methods = st.sampled_from([{}, {"method": "linear"}, {"scheme": "trapezoid", "conditional": 5}])


def field(seed=0):
    x = nonlinear(240, seed=seed, runs=(3, 4))
    x[:, 0, 0, 0] = x[30:40, 1, 2, 0] = np.nan
    ds = dataset(x, ("time", "lat", "lon")).assign_coords(lat=[5, 0, -5], lon=[0, 5, 10, 15])
    return ds.assign(y=ds.y[:, 0, :].drop_vars("lat"), z=ds.z[:, 0, 0].drop_vars(["lat", "lon"]))


def assert_same(result, expected, tolerance=1e-9):
    result = result.reindex_like(expected).compute()
    for name, wanted in expected.items():
        assert_allclose(result[name].transpose(*wanted.dims), wanted, atol=tolerance, err_msg=name)


def test_variables_broadcast_into_one_system_a_cell():
    ds = field()
    result = ds.ret.transfer()
    assert result.transfer.dims == ("source", "target", "lat", "lon")
    for lat, lon in [(0, 1), (1, 2), (2, 3)]:
        x = ds.isel(lat=lat, lon=lon).to_dataarray().values.T
        assert_allclose(
            result.transfer[..., lat, lon], oracle.transfers(*oracle.steps(x)), atol=1e-9
        )


@quick
@given(
    st.lists(
        st.tuples(st.integers(-12, 12), st.floats(-1e4, 1e4), st.booleans()), min_size=3, max_size=3
    ),
    methods,
)
def test_units_and_offsets(changes, options):
    ds = field()
    changed = ds.copy()
    for name, (exponent, offset, flip) in zip("xyz", changes, strict=True):
        changed[name] = (ds[name] + offset) * 10.0**exponent * (-1 if flip else 1)
    expected = ds.ret.transfer(**options)
    signs = np.array([-1 if flip else 1 for *_, flip in changes])
    expected.effect.values *= np.outer(signs, signs)[:, :, None, None]  # It alone has a direction.
    assert_same(changed.ret.transfer(**options), expected, 1e-8)


@quick
@given(st.permutations("xyz"), st.permutations(["time", "lat", "lon"]), methods)
def test_order_of_variables_and_dimensions(names, dims, options):
    ds = field()
    changed = ds[names].transpose(*dims).copy(deep=True)
    assert_same(changed.ret.transfer(**options), ds.ret.transfer(**options))


@quick
@given(
    st.fixed_dictionaries(
        {"time": st.integers(30, 240), "lat": st.integers(1, 3), "lon": st.integers(1, 4)}
    ),
    st.sampled_from(["transfer", "budget", "specific", "fit"]),
    st.sets(st.sampled_from("xyz"), min_size=1),
)
def test_chunks_and_laziness(chunks, verb, lazy):
    ds = field()
    changed = ds.assign({name: ds.chunk(chunks)[name] for name in sorted(lazy)})
    with dask.config.set(scheduler=refuse_to_compute):
        result = getattr(changed.ret, verb)()
    assert all(dask.is_dask_collection(each) for each in result.values())
    assert_same(result, getattr(ds.ret, verb)())


def test_two_lazy_results_do_not_share_tasks():
    ds = field().chunk(lon=2)
    options = [{"conditional": 2}, {"conditional": 3}, {"conditional": 3, "dt": 2}]
    together = dask.compute(*(ds.ret.transfer(**each) for each in options))
    for result, each in zip(together, options, strict=True):
        assert_same(result, field().ret.transfer(**each))


@pytest.mark.parametrize("dtype", ["f4", ">f4", "f2", "i2", "u2", "i8"])
def test_narrow_types_are_worked_in_float64(dtype):
    x = np.round(nonlinear(300, 2) * 100 + 900).astype(dtype)
    expected = oracle.transfers(*oracle.steps(x.astype(float) / 100 - 9))
    assert_allclose(dataset(x).ret.transfer().transfer, expected, atol=1e-9)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap", "julian"])
def test_months_gaps_and_reversed_rows(calendar):
    x = nonlinear(240, 2)
    time = xr.date_range("1990-01-01", periods=240, freq="ME", calendar=calendar)
    rows = np.delete(np.arange(240), [7, *range(100, 130)])
    ds = dataset(x).assign_coords(time=time).isel(time=rows[::-1])
    x[np.setdiff1d(np.arange(240), rows)] = np.nan
    expected = oracle.transfers(*oracle.steps(x))
    monthly, yearly = ds.ret.transfer(), ds.ret.transfer(per="year")
    assert (monthly.transfer.units, yearly.transfer.units) == ("month-1", "year-1")
    assert_allclose(monthly.transfer, expected, atol=1e-9)
    assert_allclose(yearly.transfer, 12 * expected, atol=1e-8)
    assert_allclose(yearly.stderr, 12 * monthly.stderr)
    assert_allclose(yearly.normalized, monthly.normalized)


def test_rates_are_per_unit_of_the_step():
    x = nonlinear(200, 2)
    ds = dataset(x).assign_coords(time=pd.date_range("2000", periods=200, freq="6h"))
    expected = oracle.transfers(*oracle.steps(x))
    assert ds.ret.transfer().transfer.units == "hour-1"
    assert_allclose(ds.ret.transfer().transfer, expected / 6, atol=1e-10)
    assert_allclose(ds.ret.transfer(dt=0.5).transfer, expected * 2, atol=1e-9)
