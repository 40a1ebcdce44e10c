import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xret
from xret.time.axis import read_axis

YEARS = range(1999, 2006)


def in_months(*days):
    months = pd.date_range("1999", "2005-12", freq="MS")
    return pd.DatetimeIndex([t.replace(day=min(d, t.days_in_month)) for t in months for d in days])


def in_years(step, first=0, count=None):
    days = pd.to_timedelta(np.arange(0, 365, step)[:count] + first, "D")
    return pd.DatetimeIndex(np.concatenate([pd.Timestamp(year, 1, 1) + days for year in YEARS]))


FORMS = {
    "dekad starts": (in_months(1, 11, 21), "1 dekad", 365.2425 / 36),
    "dekad middles": (in_months(5, 15, 25), "1 dekad", 365.2425 / 36),
    "dekad ends": (in_months(10, 20, 31), "1 dekad", 365.2425 / 36),
    "half-months": (in_months(1, 16), "1 half-month", 365.2425 / 24),
    "1st and 15th": (in_months(1, 15), "1 half-month", 365.2425 / 24),
    "15th and last": (in_months(15, 31), "1 half-month", 365.2425 / 24),
    "six pentads a month": (in_months(1, 6, 11, 16, 21, 26), "1 pentad", 365.2425 / 72),
    "73 pentads": (in_years(5), "5 day", 5),
    "52 weeks": (in_years(7, count=52), "7 day", 7),
    "8 days": (in_years(8), "8 day", 8),
    "8 days, by the last": (in_years(8, first=7), "8 day", 8),
    "16 days": (in_years(16), "16 day", 16),
    "16 days, from the 9th": (in_years(16, first=8), "16 day", 16),
}


@pytest.mark.parametrize(("time", "step", "days"), FORMS.values(), ids=FORMS)
def test_steps_gaps_and_seasons(time, step, days):
    rows = np.arange(time.size)
    for kept in (rows, np.delete(rows, [3, 40, 41, 70]), rows[time.month.isin([6, 7, 8])]):
        axis = read_axis(xr.Dataset(coords={"time": time[kept]}), "time")
        assert (axis.step, axis.unit, axis.dt) == (step, "day", pytest.approx(days))
        assert_array_equal(axis.position, kept - kept[0])


def test_a_missing_dekad_is_labelled_as_the_others_are():
    time = in_months(10, 20, 31)
    axis = read_axis(xr.Dataset(coords={"time": time.delete(5)}), "time")
    assert axis.label([5]).values[0] == np.datetime64("1999-02-28")


def numbered(name, time):
    return xr.DataArray(np.arange(time.size), {"time": time}, name=name)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (in_months(1, 11, 21), in_months(10, 20, 31)),
        (in_months(8, 23), in_months(1, 16)),
        (in_years(8), in_years(8, first=4)),
        (in_years(8), in_years(8)[:40]),
        (
            in_years(5),
            pd.DatetimeIndex([t.replace(year=y) for y in YEARS for t in in_years(5, 2)[:73]]),
        ),
    ],
)
def test_merge_pairs_periods_wherever_they_are_stamped(a, b):
    ds = xret.merge(numbered("a", a)[4:], numbered("b", b)[:-2])
    assert_array_equal(ds.to_dataarray(), [np.arange(4, b.size - 2)] * 2)


def test_merge_doubts_staggered_composites_and_refuses_different_ones():
    with pytest.warns(xret.XretWarning, match="Terra and Aqua"):
        xret.merge(numbered("a", in_years(16)), numbered("b", in_years(16, first=8)))
    with pytest.raises(xret.XretError, match=r"1 half-month.*16 day"):
        xret.merge(numbered("a", in_months(1, 16)), numbered("b", in_years(16)))


def test_a_calendar_of_a_model():
    days = xr.date_range("0001", periods=3 * 365, calendar="noleap", use_cftime=True)
    axis = read_axis(xr.Dataset(coords={"time": days[np.isin(days.day, [1, 11, 21])]}), "time")
    assert (axis.dt, axis.position[-1]) == (pytest.approx(365 / 36), 107)


@pytest.mark.parametrize(("sparse", "stride"), [(50, 2), (900, 2), (300, 3)])
def test_a_record_that_becomes_daily_has_gaps_before(sparse, stride):
    days = np.r_[0 : sparse * stride : stride, sparse * stride + np.arange(100)]
    time = pd.Timestamp("1978-10-26") + pd.to_timedelta(days, "D")
    axis = read_axis(xr.Dataset(coords={"time": time}), "time")
    assert axis.step == "1 day"
    assert_array_equal(axis.position, days)
