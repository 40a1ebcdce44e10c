import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xret


def noise(name, freq, start="2000-01-01", end="2002-12-31T23", **calendar):
    time = xr.date_range(start, end, freq=freq, **calendar)
    values = np.random.default_rng(0).normal(size=(2, time.size))
    return xr.DataArray(values, {"time": time}, ["site", "time"], name=name)


def refuse(*args, **kwargs):
    raise AssertionError("computed")


@pytest.mark.parametrize("chunk", [None, 7, 400])
@pytest.mark.parametrize(
    ("fine", "coarse", "rule"), [("D", "ME", "MS"), ("6h", "D", "D"), ("MS", "YE", "YS")]
)
def test_means_equal_those_of_pandas(fine, coarse, rule, chunk):
    a, b = noise("a", fine), noise("b", coarse)
    with dask.config.set(scheduler=refuse):
        ds = xret.merge(b, a.chunk(time=chunk) if chunk else a[:, ::-1], resample=True)
    assert_allclose(ds.a.T, a.T.to_pandas().resample(rule).mean())
    assert_array_equal(ds.b, b)
    assert ds.a.cell_methods == "time: mean"


def test_days_to_dekads_and_another_calendar_to_months():
    a = noise("a", "D")
    starts = a.time.dt.day.isin([1, 11, 21]).values
    ds = xret.merge(a, a[:, starts].rename("b"), resample=True)
    assert_allclose(ds.a.T, pd.DataFrame(a.values.T).groupby(starts.cumsum()).mean())
    model = noise("a", "D", end="2002-12-30", calendar="360_day", use_cftime=True)
    ds = xret.merge(model, noise("b", "MS"), resample=True)
    assert_allclose(ds.a, model.values.reshape(2, 36, 30).mean(-1))


def test_a_mean_needs_most_of_its_days_and_all_of_its_months():
    a = noise("a", "D", start="2000-01-20")
    a[0, 12:15], a[1, 12:22] = 1e20, np.nan  # 3 and 10 days of February
    with pytest.warns(xret.XretWarning, match="fill value"):
        ds = xret.merge(a, noise("b", "MS"), resample=True)
    assert_allclose(ds.a[:, :2], [[np.nan, a[0, 15:41].mean()], [np.nan, np.nan]])
    years = xret.merge(noise("a", "MS", start="2000-02-01"), noise("b", "YS"), resample=True)
    assert years.a[0].isnull().values.tolist() == [True, False, False]


def test_files_are_resampled_as_they_open(tmp_path):
    noise("a", "D").to_netcdf(tmp_path / "a.nc")
    noise("b", "MS").to_netcdf(tmp_path / "b.nc")
    assert xret.open_dataset(tmp_path / "*.nc", resample=True).sizes["time"] == 36


def test_periods_of_unknown_start_are_refused():
    with pytest.raises(xret.XretError, match="periods of 3 months begin"):
        xret.merge(noise("a", "D"), noise("b", "QS"), resample=True)


def test_hours_stamped_at_the_end_of_their_bounds_count_for_their_own_day():
    ends = pd.date_range("2000-01-01T06", periods=16, freq="6h")
    starts = ends - pd.Timedelta("6h")
    ds = xr.Dataset(
        {
            "rain": ("time", starts.day, {"cell_methods": "area: time: mean"}),
            "pressure": ("time", ends.day, {"cell_methods": "area: mean time: point"}),
            "time_bnds": (("time", "side"), np.stack([starts, ends], 1)),
        },
        {"time": ("time", ends, {"bounds": "time_bnds"})},
    )
    days = xr.DataArray(np.ones(4), {"time": pd.date_range("2000", periods=4)})
    daily = xret.merge(ds, days, resample=True)
    np.testing.assert_array_equal(daily.rain, [1, 2, 3, 4])
    np.testing.assert_array_equal(daily.pressure, [1, 2, 3, 4])
