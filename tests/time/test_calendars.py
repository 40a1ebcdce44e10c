"""The calendars of CF that count leap seconds, or leave them out on purpose."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xret


@pytest.fixture
def dates_of(tmp_path):
    def dates_of(counts, since, **attrs):
        time = ("time", np.array(counts, float), {"units": f"seconds since {since}", **attrs})
        xr.Dataset({"x": ("time", np.ones(len(counts)))}, {"time": time}).to_netcdf(
            tmp_path / "a.nc"
        )
        return xret.open_dataset(tmp_path / "a.nc").time

    return dates_of


def seconds(start, end):
    return (pd.Timestamp(end) - pd.Timestamp(start)).total_seconds()


@pytest.mark.parametrize(
    ("calendar", "since", "date", "leap_seconds"),
    [
        ("utc", "1972-01-01", "2020-01-01", 27),  # TAI - UTC went from 10 s to 37 s
        ("UTC", "1980-01-06", "2010-06-01", 15),  # GPS time's lead then
        ("utc", "2016-12-31 23:59:58", "2017-01-01", 1),
        ("utc", "2017-01-01", "2016-12-31", -1),
        ("utc", "2017-01-01", "2020-01-01", 0),
        ("tai", "1958-01-01", "2020-01-01", 0),
    ],
)
def test_leap_seconds_since_the_origin(dates_of, calendar, since, date, leap_seconds):
    time = dates_of([seconds(since, date) + leap_seconds], since, calendar=calendar)
    assert time.values[0] == np.datetime64(date)


@pytest.mark.parametrize("counted", [True, False])
def test_midnights_stay_on_their_days_across_a_leap_second(dates_of, counted):
    days = pd.date_range("2016-12-29", periods=6)
    counts = [seconds("2010-01-01", day) + counted * (2 + (day.year > 2016)) for day in days]
    time = dates_of(counts, "2010-01-01", calendar="utc")
    np.testing.assert_array_equal(time, days)
    assert ("not counted" in time.attrs.get("xret_inferred", "")) != counted


def test_a_sample_in_the_leap_second_keeps_its_own_step(dates_of):
    time = dates_of(range(5), "2016-12-31 23:59:58", calendar="utc")
    np.testing.assert_array_equal(time, pd.date_range("2016-12-31 23:59:58", periods=5, freq="s"))


def test_a_calendar_of_the_files_own_is_not_taken_for_the_standard_one(dates_of):
    with pytest.raises(xret.XretError, match="month_lengths"):
        dates_of(
            [0, 60], "2000-01-01", month_lengths=[34, 31, 32, 30, 29, 27, 28, 28, 28, 32, 32, 34]
        )
