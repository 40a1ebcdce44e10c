"""Seasons and months by name equal the masks that xarray's own calendar gives."""

import dask
import numpy as np
import pytest
import xarray as xr

import xret
from tests.series import autoregression, dataset, refuse_to_compute
from xret.labelled.where import calendar_mask, follows_the_calendar
from xret.series.record import Record


def dated(n=240, freq="MS", runs=(), **calendar):
    ds = dataset(autoregression(0.7 * np.eye(2), n, runs=runs), ("time", "member")[: 1 + len(runs)])
    return ds.assign_coords(time=xr.date_range("1950-03", periods=n, freq=freq, **calendar))


def linear(ds, where):
    return ds.ret.transfer(where=where, method="linear")


@pytest.mark.parametrize(
    ("where", "months"),
    [
        ("DJF", [12, 1, 2]),
        ("jjas", [6, 7, 8, 9]),
        ("ONDJFM", [10, 11, 12, 1, 2, 3]),
        ("12, 1", [12, 1]),
        ([3, 9], [3, 9]),
        (range(5, 8), [5, 6, 7]),
        (np.array([2, 4]), [2, 4]),
        (7, [7]),
    ],
)
def test_months_by_name(where, months):
    ds = dated()
    xr.testing.assert_equal(linear(ds, where), linear(ds, ds.time.dt.month.isin(months)))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_any_calendar_order_or_encoding(calendar):
    ds = dated(800, "D", calendar=calendar)
    ds = ds.isel(time=np.random.default_rng(0).permutation(800))
    winter = ds.time.dt.season == "DJF"
    np.testing.assert_array_equal(calendar_mask("DJF", Record.of(ds, "time")), winter)
    encoded = ds.assign_coords(time=xr.conventions.encode_cf_variable(ds.time.variable))
    np.testing.assert_array_equal(calendar_mask("DJF", Record.of(encoded, "time")), winter)


@pytest.mark.parametrize(
    ("word", "labels"), [("season", ["DJF", "MAM", "JJA", "SON"]), ("month", list(range(1, 13)))]
)
def test_all_seasons_or_months_at_once(word, labels):
    ds = dated()
    with dask.config.set(scheduler=refuse_to_compute):
        result = linear(ds.chunk(time=50), word)
    result = result.compute()
    assert result[word].values.tolist() == labels
    assert result.n_samples.sum() == 239
    for label in labels:
        alone = linear(ds, getattr(ds.time.dt, word) == label)
        xr.testing.assert_allclose(result.sel({word: label}, drop=True), alone)


@pytest.mark.parametrize(
    "where", ["J", "winter", "DFJ", "", [], [0], [13], [1.5], [True], True, [1, 1], ["DJF"], 2.0]
)
def test_what_names_no_months_is_refused(where):
    with pytest.raises(xret.XretError, match='a season such as "DJF"'):
        linear(dated(), where)


@pytest.mark.parametrize(
    ("ds", "where", "message"),
    [
        (dated().drop_vars("time"), "DJF", "needs dates"),
        (dated(freq="YS"), "DJF", "a year or longer"),
        (dated(60, "D"), "DJF", "no step that starts in DJF"),
        (dated().expand_dims(season=2), "season", "have one already"),
    ],
)
def test_data_without_such_months_are_refused(ds, where, message):
    with pytest.raises(xret.XretError, match=message):
        linear(ds, where)


@pytest.mark.parametrize(
    ("n", "freq", "runs"),
    [(300, "D", ()), (380, "D", ()), (500, "h", ()), (13, "MS", ()), (3, "MS", (200,))],
)
def test_a_mask_from_a_short_record_is_not_taken_for_a_season(n, freq, runs):
    assert not follows_the_calendar(dated(n, freq, runs).y > 0, "time")


def test_seasons_and_hours_of_a_short_record_follow_the_calendar():
    days, hours = dated(400, "D").time.dt, dated(100, "30min").time.dt
    for mask in (days.month.isin([4, 6, 8]), days.year > 1950, hours.hour > 11):
        assert follows_the_calendar(mask, "time")


def test_months_come_from_dates_that_are_not_the_coordinate():
    ds = dated()
    spelled = ds.assign(date=ds.time.dt.year * 100 + ds.time.dt.month).drop_vars("time")
    xr.testing.assert_equal(linear(spelled, "DJF"), linear(ds, "DJF"))


def test_a_month_coordinate_left_by_groupby_is_no_obstacle():
    ds = dated()
    ds = ds.groupby("time.month") - ds.groupby("time.month").mean()
    assert linear(ds, "month").month.values.tolist() == list(range(1, 13))
