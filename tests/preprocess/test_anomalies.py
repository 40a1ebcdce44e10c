import dask
import numpy as np
import pytest
import xarray as xr

from xret import XretError, XretWarning
from xret.preprocess.anomalies import seasonal_share
from xret.series.record import Record


def anomalies(ds, *arguments, **options):
    return ds.ret.anomalies(*arguments, **options)


def dataset(freq="MS", n=125, cells=5, calendar="standard"):
    time = xr.date_range("1990-03-01", periods=n, freq=freq, calendar=calendar)
    values = np.random.default_rng(0).normal(size=(n, cells))
    return xr.Dataset({"x": (("time", "cell"), values)}, {"time": time})


def with_gaps(ds):
    ds = ds.copy(deep=True)
    values = ds.x.values
    values[np.random.default_rng(1).random(len(values)) < 0.2, 1] = np.nan
    values[: len(values) // 3, 2] = np.nan
    values[:, 3] = np.nan
    values[ds.time.dt.month.isin([6, 7, 8]), 4] = np.inf
    return ds


def least_squares(values, columns):
    out = np.full(values.shape, np.nan)
    for cell, series in enumerate(values.T):
        ok = np.isfinite(series)
        out[ok, cell] = series[ok] - columns[ok] @ np.linalg.lstsq(columns[ok], series[ok])[0]
    return out


def powers(n, degree):
    return np.vander(np.linspace(-1, 1, n), degree + 1)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("freq", ["MS", "ME", "QS-DEC", "YS"])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_months_and_trend_are_one_joint_fit(calendar, freq, degree):
    ds = with_gaps(dataset(freq, calendar=calendar))
    months = ds.time.dt.month.values[:, None] == np.arange(1, 13)
    expected = least_squares(ds.x.values, np.hstack([months, powers(125, degree)]))
    np.testing.assert_allclose(anomalies(ds, detrend=degree).x, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("calendar", "year"), [("standard", 365.2425), ("noleap", 365), ("360_day", 360)]
)
@pytest.mark.parametrize(("freq", "per_day"), [("D", 1), ("6h", 4)])
def test_short_steps_lose_harmonics_for_each_time_of_day(calendar, year, freq, per_day):
    n = 1200 * per_day
    ds = with_gaps(dataset(freq, n, calendar=calendar))
    angle = np.outer(np.arange(n) / per_day / year, 2 * np.pi * np.arange(7))
    waves = np.hstack([np.cos(angle), np.sin(angle[:, 1:])])
    slots = [waves * (np.arange(n) % per_day == slot)[:, None] for slot in range(per_day)]
    expected = least_squares(ds.x.values, np.hstack([*slots, powers(n, 1)]))
    np.testing.assert_allclose(anomalies(ds).x, expected, atol=1e-8)


def test_standardized_equals_groupby():
    ds = dataset()
    by_month = ds.x.groupby("time.month")
    expected = (by_month - by_month.mean()).groupby("time.month") / by_month.std()
    out = anomalies(ds, detrend=0, standardize=True).x
    np.testing.assert_allclose(out, expected)
    assert out.units == "1"


def test_standardized_days_have_no_seasonal_variance():
    ds = dataset("D", 7300, cells=20)
    ds["x"] = ds.x * (2 + np.cos(2 * np.pi * ds.time.dt.dayofyear / 365))
    spread = anomalies(ds, standardize=True).x.groupby("time.month").std(...)
    np.testing.assert_allclose(spread, 1, atol=0.04)


def test_a_month_that_never_varies_is_not_magnified():
    ds = dataset()
    ds["x"] = ds.x.where(ds.time.dt.month != 9, 0)
    out = anomalies(ds, standardize=True).x
    assert (out.sel(time=ds.time.dt.month == 9) == 0).all()


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("freq", "year"), [("MS", 12), ("D", 365)])
@pytest.mark.parametrize(("offset", "scale"), [(101325.1, 0), (273.15, 9), (0, 1e-7)])
def test_constants_and_pure_cycles_become_exactly_zero(
    standardize, dtype, freq, year, offset, scale
):
    ds = dataset(freq, 5 * year + 7, calendar="noleap")
    years = np.arange(5 * year + 7)[:, None] / year
    ds.x.values[:] = offset + scale * (np.sin(2 * np.pi * years + 1) + 0.1 * years)
    ds = with_gaps(ds).astype(dtype)
    out = anomalies(ds, standardize=standardize).x
    assert out.dtype == dtype
    np.testing.assert_array_equal(out, np.where(np.isfinite(ds.x), 0, np.nan))


@pytest.mark.parametrize(("offset", "scale"), [(1e5, 1e-3), (0, 1e-20)])
def test_small_signals_survive(offset, scale):
    ds = with_gaps(dataset())
    np.testing.assert_allclose(anomalies(offset + scale * ds).x / scale, anomalies(ds).x, atol=1e-6)


def test_one_event_in_a_constant_series_survives():
    time = xr.date_range("2000", periods=192, freq="MS")
    x = xr.DataArray(np.arange(192) == 5, {"time": time}).astype(float)
    expected = x - (x.time.dt.month == 6) / 16
    np.testing.assert_allclose(x.to_dataset(name="x").ret.anomalies(detrend=0).x, expected)


def test_integers():
    ds = (dataset() * 30).astype("int8")
    np.testing.assert_allclose(anomalies(ds).x, anomalies(ds.astype(float)).x, atol=1e-4)


def test_a_lone_january_has_no_anomaly():
    ds = dataset()
    january = np.flatnonzero(ds.time.dt.month == 1)
    ds.x[january[1:], 0] = np.nan
    np.testing.assert_array_equal(np.flatnonzero(anomalies(ds).x[:, 0].isnull()), january)


@pytest.mark.parametrize(("freq", "n"), [("MS", 125), ("12h", 2000)])
def test_missing_rows_in_any_order_equal_missing_values(freq, n):
    ds = dataset(freq, n)
    rows = np.random.default_rng(2).permutation(n)[: n * 9 // 10]
    expected = anomalies(ds.where(np.isin(np.arange(n), rows)[:, None])).isel(time=rows)
    xr.testing.assert_allclose(anomalies(ds.isel(time=rows)), expected, atol=1e-9)


def test_irregular_numbers_lose_their_trend():
    time = np.random.default_rng(3).random(50).cumsum()
    assert (anomalies(xr.Dataset({"x": ("time", 3 * time)}, {"time": time})).x == 0).all()


@pytest.mark.parametrize("sizes", [{"time": 7}, {"cell": 2}, {"time": 50, "cell": 1}])
def test_lazy_and_independent_of_chunks(sizes):
    ds = with_gaps(dataset()).transpose()
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        out = anomalies(ds.chunk(sizes))
    assert out.x.chunks is not None
    xr.testing.assert_allclose(out, anomalies(ds), atol=1e-12)


def test_metadata_stay_true_and_the_input_is_untouched(tmp_path):
    ds = dataset().assign(area=("cell", np.arange(5)), label=("time", ["a"] * 125))
    ds.attrs["history"] = "made"
    kept = {"units": "K", "cell_methods": "time: mean"}
    ds.x.attrs = {**kept, "standard_name": "air_temperature", "valid_range": [200, 400]}
    ds.x.encoding = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 300.0}
    before = ds.copy(deep=True)
    anomalies(ds).to_netcdf(tmp_path / "a.nc")
    out = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_identical(ds, before)
    xr.testing.assert_equal(out, ds.assign(x=anomalies(ds).x))
    assert out.x.attrs == {**kept, "long_name": "anomaly of air_temperature"}
    assert out.history.startswith("made\nxret ")


def test_less_than_a_year_loses_only_the_daily_cycle():
    ds = dataset("h", 240)
    ds["x"] = ds.time.dt.hour**2
    with pytest.warns(XretWarning, match="less than a year"):
        assert (anomalies(ds).x == 0).all()


@pytest.mark.parametrize(
    ("ds", "options", "message"),
    [
        (dataset(n=23), {}, "two years"),
        (dataset("YS", 2), {}, "pass through all 2 rows"),
        (dataset(), {"detrend": -1}, "degree of the trend"),
        (dataset(), {"detrend": "linear"}, "degree of the trend"),
        (dataset().astype(str), {}, "holds numbers"),
        (dataset().isel(time=[0, 1, 1]), {}, "twice"),
    ],
)
def test_refusals(ds, options, message):
    with pytest.raises(XretError, match=message):
        anomalies(ds, **options)


@pytest.mark.parametrize(
    ("freq", "n", "period"), [("MS", 240, 12), ("D", 1461, 365.25), ("6h", 400, 4)]
)
@pytest.mark.parametrize("share", [0, 0.5])
def test_seasonal_share_of_red_noise_with_a_cycle(freq, n, period, share):
    from scipy.signal import lfilter

    ds = dataset(freq, n, cells=300)
    red = lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], ds.x.values, axis=0)
    cycle = np.sqrt(2) * np.cos(2 * np.pi * np.arange(n) / period)[:, None]
    ds.x.values[:] = np.sqrt(1 - share) * red + np.sqrt(share) * cycle
    ds.x.values[:, :30] = np.nan
    assert seasonal_share(Record.of(ds.chunk(time=100)), "x") == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("x", [dataset("YS").x, dataset(n=12).x, dataset().x * 0, dataset(n=1).x])
def test_no_share_where_no_cycle_can_be_seen(x):
    assert seasonal_share(Record.of(x.to_dataset()), "x") == 0


@pytest.mark.parametrize(("freq", "n"), [("MS", 120), ("MS", 14), ("6h", 200)])
def test_without_the_cycle_only_the_trend_goes(freq, n):
    steps = np.arange(n)
    values = 3 * np.cos(steps * np.pi / 6) + 0.02 * steps + np.random.default_rng(0).normal(size=n)
    values[5] = np.nan
    x = xr.DataArray(values, {"time": xr.date_range("2000", periods=n, freq=freq)})
    valid = np.isfinite(values)
    expected = values - np.polyval(np.polyfit(steps[valid], values[valid], 1), steps)
    np.testing.assert_allclose(x.ret.anomalies(cycle=False), expected, atol=1e-9)
    scaled = x.ret.anomalies(standardize=True, cycle=False)
    np.testing.assert_allclose(scaled, expected / np.nanstd(expected), atol=1e-9)


def test_dekads_keep_in_step_with_the_year():
    months = xr.date_range("1950", periods=12 * 60, freq="MS").values
    time = np.add.outer(months, np.array([0, 10, 20], "m8[D]")).ravel()
    x = xr.DataArray(np.cos(2 * np.pi * np.arange(time.size) / 36), {"time": time})
    assert abs(x.ret.anomalies()).max() < 1e-3
