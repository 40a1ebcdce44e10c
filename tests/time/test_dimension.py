"""Dates that another variable holds, and forecasts with two times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xret
from xret import XretError
from xret.preprocess.regions import select_time
from xret.time.axis import read_axis
from xret.time.decoding import dates_along

DAYS = pd.date_range("1999-12-01", periods=600)
COUNTS = np.arange(600)
DATED = {
    "coordinate": {"XTIME": ("time", DAYS)},
    "undecoded": {"XTIME": ("time", COUNTS * 1440, {"units": "minutes since 1999-12-01"})},
    "bytes": {"Times": ("time", DAYS.strftime("%Y-%m-%d_%H:%M:%S").to_numpy("S19"))},
    "digits": {"date": ("time", DAYS.strftime("%Y%m%d").astype(int))},
    "hours": {"date": ("time", DAYS.strftime("%Y%m%d00").astype(int), {"units": "YYYYMMDDHH"})},
    "fields": {key: ("time", getattr(DAYS, key)) for key in ("year", "month", "day")},
    "beside a counter": {"time": COUNTS + 1000, "valid_time": ("time", DAYS)},
    "beside the start": {"init_time": ("time", DAYS[[0] * 600]), "date": ("time", DAYS)},
    "start and end": {"time_end": ("time", DAYS.shift(1)), "time_start": ("time", DAYS)},
    "text": {"time": DAYS.strftime("%d %b %Y").to_numpy(str)},
}


@pytest.mark.parametrize("variables", DATED.values(), ids=DATED)
def test_every_call_finds_the_dates(pair, variables):
    ds, plain = pair.assign(variables), pair.assign_coords(time=DAYS)
    assert_array_equal(dates_along(ds, "time"), DAYS)
    gaps = ds.isel(time=COUNTS % 8 < 5).ret.transfer(method="linear")
    assert (list(gaps.source), int(gaps.n_samples)) == (["x", "y"], 75 * 4)
    assert_allclose(ds.ret.anomalies().x, plain.ret.anomalies().x, atol=1e-12)
    twice = xret.merge(ds.drop_vars("y"), ds.drop_vars("x").isel(time=slice(3, None)))
    assert list(twice.ret.transfer(method="linear").source) == ["x", "y"]
    merged = xret.merge(ds.isel(time=slice(-3)), plain.x.rename("same")[3:])
    assert merged.sizes["time"] == 594
    assert_array_equal(merged.x, merged.same)
    assert_array_equal(select_time(ds, "time", "2000-01", "2000-01").x, pair.x[31:62])


def test_a_dimension_of_any_name_is_found_by_its_dates(pair):
    ds = pair.rename(time="record").assign_coords(date=("record", DAYS)).expand_dims(site=2)
    assert ds.ret.transfer(method="linear").attrs["xret_step"] == "1 day"


@pytest.mark.parametrize("dated", [{"time": DAYS}, {"date": ("time", DAYS)}])
def test_rows_without_dates_are_not_paired_with_dated_ones(pair, dated):
    with pytest.raises(XretError, match=r"'y'.* have no coordinate"):
        xret.merge(pair.x.assign_coords(dated), pair.y)


def test_equal_counters_do_not_hide_different_dates(pair):
    ds = pair.assign_coords(time=COUNTS)
    a, b = (ds.x.assign_coords(date=("time", DAYS.shift(k))) for k in (0, 10))
    merged = xret.merge(a, b.rename("later"))
    assert_array_equal(merged.x, ds.x[10:])
    assert_array_equal(merged.later, ds.x[:-10])


def test_periods_date_the_rows_and_a_missing_date_is_refused(pair):
    assert read_axis(pair.assign(date=("time", DAYS.to_period())), "time").step == "1 day"
    with pytest.raises(XretError, match="no valid stamp at position 5"):
        read_axis(pair.assign(date=("time", DAYS.where(COUNTS != 5))), "time")


def test_dates_of_events_are_not_the_time(pair):
    years = pair.rename(time="year").assign_coords(year=1400 + COUNTS)
    assert read_axis(years.assign(date=("year", DAYS)), "year").step == "1 year"
    assert read_axis(pair.assign(onset=("time", DAYS)), "time").unit is None


def test_two_times_that_differ_are_settled_by_the_user(pair, tmp_path):
    ds = pair.assign(obs_date=("time", DAYS), upload_date=("time", DAYS.shift(9)))
    ds.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(XretError, match=r"'obs_date' and 'upload_date'.*time="):
        xret.open_dataset(tmp_path / "a.nc")
    assert_array_equal(xret.open_dataset(tmp_path / "a.nc", time="obs_date").time, DAYS)
    with pytest.raises(XretError, match=r"time='day' is no variable.*obs_date"):
        xret.open_dataset(tmp_path / "a.nc", time="day")


def test_any_variable_can_be_named_as_the_time(pair, tmp_path):
    core = pair.rename(time="depth").assign_coords(depth=COUNTS * 0.5)
    core.assign(model=("depth", COUNTS[::-1] * 20.0, {"units": "yr BP"})).to_netcdf(
        tmp_path / "a.nc"
    )
    ds = xret.open_dataset(tmp_path / "a.nc", time="model")
    assert (read_axis(ds, "model").step, float(ds.depth[1])) == ("20 year", 0.5)
    assert ds.ret.transfer(method="linear").attrs["xret_dim"] == "model"


def test_files_whose_counters_restart_are_joined_by_their_dates(pair, tmp_path):
    for i, name in enumerate("cba"):
        part = pair.assign(DATED["bytes"]).isel(time=slice(200 * i, 200 * i + 200))
        part.assign_coords(time=COUNTS[:200]).to_netcdf(tmp_path / f"{name}.nc")
    ds = xret.open_dataset(tmp_path / "*.nc")
    assert_array_equal(ds.time, DAYS)
    assert_array_equal(ds.x, pair.x)


def hindcast(pair, start="init", lead="lead"):
    ds = pair.coarsen(time=30).construct(time=(start, lead))
    starts = pd.date_range("2000", periods=20, freq="MS")
    return ds.assign_coords({start: starts, lead: pd.to_timedelta(range(30), "D")})


@pytest.mark.parametrize("names", [("init", "lead"), ("time", "step"), ("S", "L")])
def test_a_forecast_follows_over_or_asks(pair, names):
    ds, (start, lead) = hindcast(pair, *names), names
    assert ds.ret.transfer(method="linear", over=lead).attrs["xret_dim"] == lead
    for over in (None, [start, lead]):
        with pytest.raises(XretError, match=f"dim='{lead}'"):
            ds.ret.transfer(method="linear", over=over)
    assert ds.ret.transfer(method="linear", dim=start).sizes[lead] == 30


def test_pooled_starts_do_not_settle_it(pair, tmp_path):
    with pytest.raises(XretError, match="dim='lead'"):
        hindcast(pair).ret.transfer(method="linear", over="init")
    hindcast(pair).to_netcdf(tmp_path / "a.nc")
    chosen = xret.open_dataset(tmp_path / "a.nc", time="lead")
    assert chosen.ret.transfer(method="linear").attrs["xret_dim"] == "lead"
