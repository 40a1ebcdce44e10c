"""Seasons that six harmonics cannot follow. The truth is the cycle that each record was given."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xret  # noqa: F401


def anomalies(ds, *arguments, **options):
    return ds.ret.anomalies(*arguments, **options)


def record(years, cells, freq="D", calendar="standard", start="2001-03-10"):
    """The times, their days of the year as a column, and a generator."""
    per_day = {"D": 1, "6h": 4, "7D": 1 / 7}[freq]
    time = xr.date_range(start, periods=int(366 * years * per_day), freq=freq, calendar=calendar)
    day = xr.DataArray(time, dims="time").dt.dayofyear.values[:, None]
    return time, np.broadcast_to(day, (time.size, cells)), np.random.default_rng(5)


def taken(values, time, **options):
    ds = xr.Dataset({"x": (("time", "cell"), values)}, {"time": time})
    return anomalies(ds, **options).x.values


def wave(day):
    return np.cos(2 * np.pi * (day - 20) / 365.25)


def rain(chance, rng):
    return (rng.random(chance.shape) < chance) * rng.gamma(0.8, 10, chance.shape)


def red(shape, memory, rng):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=shape), axis=0)


def false_links(values):
    """The share of pairs of cells in which one seems to predict the other's next value.

    It is the score test of a regression, with a variance that allows for heteroskedasticity.
    """
    source, target = np.hsplit(values - values.mean(axis=0), 2)
    own = target[:-1]
    x, y = (v - own * (v * own).sum(0) / (own**2).sum(0) for v in (source[:-1], target[1:]))
    return np.mean(abs((x * y).sum(0)) > 1.96 * np.sqrt(((x * y) ** 2).sum(0)))


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    ("years", "freq", "calendar"),
    [
        (1.5, "D", "standard"),
        (2, "D", "noleap"),
        (10, "D", "standard"),
        (3, "6h", "360_day"),
        (5, "7D", "standard"),
    ],
)
def test_days_that_never_vary_have_no_anomaly(standardize, years, freq, calendar):
    time, day, rng = record(years, 6, freq, calendar)
    chance = 0.7 * wave(day).clip(0)
    values = (3.3 + rain(chance, rng) * np.linspace(1, 3, time.size)[:, None]).astype("f4")
    values[:, :2][rng.random((time.size, 2)) < 0.05] = np.nan
    out = taken(values, time, standardize=standardize, detrend=2)
    np.testing.assert_array_equal(np.isnan(out), np.isnan(values))
    assert not np.nan_to_num(out)[chance == 0].any()
    assert np.mean(out[chance > 0.5] != 0) > 0.9


def test_a_still_season_may_be_short_and_fixed_by_date():
    time, day, rng = record(12, 3)
    values = rng.normal(size=day.shape)
    values[still := (time.month == 7) & (time.day <= 3)] = 0.25
    np.testing.assert_array_equal((taken(values, time) == 0).all(axis=1), still)


def test_the_night_has_no_anomaly():
    time, day, rng = record(3, 3, "6h")
    values = (5 + wave(day) + rng.normal(size=day.shape)) * (time.hour == 12)[:, None]
    np.testing.assert_array_equal((taken(values, time) != 0).all(axis=1), time.hour == 12)
    assert not taken(values, time)[time.hour != 12].any()


@pytest.mark.filterwarnings("ignore:.*seems to be interpolated")  # It is all straight lines.
@pytest.mark.parametrize("years", [2, 5])
def test_a_sharp_cycle_and_a_trend_without_noise_leave_nothing(years):
    time, day, _ = record(years, 1, calendar="noleap", start="2001")
    values = np.where(day > 200, day, 0) + 0.01 * np.arange(time.size)[:, None]
    assert not taken(values, time).any()


@pytest.mark.parametrize(("years", "gaps"), [(3, 0), (10, 0), (10, 0.2)])
def test_an_abrupt_season_is_removed(years, gaps):
    """The harmonics leave 1.4 times the variance of the weather."""
    time, day, rng = record(years, 40)
    weather = red(day.shape, 0.5, rng)
    values = weather + 10 * ((day > 100) & (day < 250))
    values[rng.random(day.shape) < gaps] = np.nan
    error = taken(values, time) - weather
    assert np.mean(np.nanmean(error, axis=1) ** 2) < 0.03  # what all cells have left
    assert np.nanmean(error**2) < 0.5 / years  # a mean for each day would take 1/years


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", ["dry season", "nearly dry", "monsoon", "polar night"])
def test_unrelated_series_with_one_season_are_not_linked(kind, standardize):
    time, day, rng = record(6, 400)
    values = {
        "dry season": lambda: rain(0.7 * wave(day).clip(0), rng),
        "nearly dry": lambda: rain(0.7 * wave(day).clip(0) + 0.005, rng),
        "monsoon": lambda: rain(np.where((day > 160) & (day < 260), 0.8, 0.02), rng),
        "polar night": lambda: rng.normal(
            300 * wave(day).clip(0), 60 * wave(day).clip(0) + 0.3, day.shape
        ),
    }[kind]()
    assert false_links(taken(values, time, standardize=standardize)) < 0.1


def test_the_trend_of_one_season_is_not_put_into_another():
    time, day, rng = record(20, 10)
    loud = (day > 150) & (day < 300)
    weather = rng.normal(size=day.shape) * np.where(loud, 1, 0.01)
    out = taken(weather + loud * np.linspace(5, 9, time.size)[:, None], time)
    assert out[(day > 20) & (day < 80)].std() == pytest.approx(0.01, rel=0.1)
    assert np.std((out - weather)[(day > 190) & (day < 260)]) < 0.3  # the trend's own is 1.15


@pytest.mark.parametrize(("years", "degree"), [(1.02, 1), (1.5, 10)])
def test_years_that_barely_overlap_give_no_wild_trend(years, degree):
    time, day, rng = record(years, 30, start="2001-02-11")
    values = rain(0.7 * wave(day).clip(0), rng)
    assert (taken(values, time, detrend=degree).std(axis=0) < 1.1 * values.std(axis=0)).all()


def test_standardized_rain_has_unit_variance_up_to_the_dry_season():
    time, day, rng = record(10, 30)
    out = taken(rng.normal(size=day.shape) * (day > 180), time, standardize=True)
    assert out[(day > 180) & (day < 186)].std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("years", [2, 3, 10])
@pytest.mark.parametrize("kind", ["white", "persistent", "rounded", "rain"])
def test_a_smooth_cycle_keeps_its_harmonics(years, kind):
    time, day, rng = record(years, 200)
    values = 10 * wave(day) + red(day.shape, 0 if kind == "white" else 0.9, rng)
    values = {"rounded": values.round(), "rain": rain(0.4 + 0.1 * wave(day), rng)}.get(kind, values)
    steps = np.arange(time.size)
    angle = np.outer(steps / 365.2425, 2 * np.pi * np.arange(7))
    columns = np.column_stack([np.cos(angle), np.sin(angle[:, 1:]), steps])
    expected = values - columns @ np.linalg.lstsq(columns, values)[0]
    assert np.mean(abs(taken(values, time) - expected).max(axis=0) < 1e-8) >= 0.96


def test_a_cell_depends_on_neither_its_neighbours_nor_the_order_of_the_rows():
    time, day, rng = record(4, 6)
    values = rain(0.7 * wave(day).clip(0), rng)
    values[:, ::3], values[100:200, 1], values[:, 2] = red((time.size, 2), 0.5, rng), np.inf, np.nan
    ds = xr.Dataset({"x": (("time", "cell"), values)}, {"time": time})
    mixed = ds.isel(time=rng.permutation(time.size)).chunk(time=500, cell=1)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        out = anomalies(mixed, standardize=True)
    xr.testing.assert_allclose(out.sortby("time"), anomalies(ds, standardize=True), atol=1e-9)
