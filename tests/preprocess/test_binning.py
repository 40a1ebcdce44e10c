"""Means over regular steps."""

import re

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from xret import XretError
from xret.time.axis import read_axis

nan = np.nan
RANDOM = np.random.default_rng(4)


def record(time, values=None, **attrs):
    values = RANDOM.normal(size=len(time)) if values is None else values
    return xr.Dataset({"x": ("time", values, {"units": "m"})}, {"time": ("time", time, attrs)})


def test_months_of_uneven_dates_in_any_order():
    time = pd.to_datetime(["2000-04-30", "2000-01-03", "2000-02-01", "2000-01-31", "2000-01-03"])
    binned = record(time, [7, 1, nan, 2, 6]).ret.bin("month")
    assert_array_equal(binned.x, [3, nan, nan, 7])
    assert_array_equal(binned.time, pd.date_range("2000", periods=4, freq="MS"))
    assert (binned.x.units, binned.x.cell_methods) == ("m", "time: mean")


@pytest.mark.parametrize(
    ("step", "rule"), [("day", "D"), (6, "6h"), ("12 hours", "12h"), ("3 months", "QS")]
)
def test_a_lazy_field_agrees_with_pandas(step, rule):
    time = pd.date_range("1990-02-20", periods=1500, freq="h").delete(slice(100, 200))
    frame = pd.DataFrame(RANDOM.normal(size=(time.size, 2)), time)
    field = xr.DataArray(frame.values.T, {"time": time}, ["site", "time"]).chunk(time=333)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        binned = field.ret.bin(step)
    expected = frame.resample(rule).mean()
    assert_allclose(binned.T, expected)
    assert_array_equal(binned.time, expected.index)


def test_a_model_calendar():
    time = xr.date_range("0001-01-01", periods=90, calendar="360_day", use_cftime=True)
    binned = record(time, np.arange(90)).ret.bin("month")
    assert_array_equal(binned.x, [14.5, 44.5, 74.5])
    assert_array_equal(binned.time, time[::30])


def test_a_mean_stamped_at_the_end_of_its_bounds_stays_in_its_year():
    edges = pd.date_range("1990", periods=25, freq="MS")
    ds = record(edges[1:], np.repeat([1, 2], 12), bounds="time_bnds")
    ds["time_bnds"] = ("time", "side"), np.c_[edges[:-1], edges[1:]]
    assert_array_equal(ds.ret.bin("year").x, [1, 2])


def test_uneven_decimal_years_become_months():
    years = [2009.04, 2009.12, 2009.21, 2009.24, 2009.38]
    binned = record(years, [1, 2, 3, 5, 6], units="year").ret.bin("month")
    assert_array_equal(binned.x, [1, 2, 4, nan, 6])
    assert_array_equal(binned.time, pd.date_range("2009", periods=5, freq="MS"))


@pytest.mark.parametrize("step", [0.1, "0.1", "100 years"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_ages_stay_ages_and_an_edge_belongs_to_the_step_that_it_stamps(step, dtype):
    ages = np.array([0.3, 0.35, 0.41, 0.7], dtype)
    binned = record(ages, [1, 3, 5, 7], units="ka BP").ret.bin(step)
    assert_array_equal(binned.time, [0.7, 0.6, 0.5, 0.4, 0.3])
    assert_array_equal(binned.x, [7, nan, nan, 5, 2])
    assert read_axis(binned, "time").step == "100 year"


@pytest.mark.parametrize(
    "ds",
    [
        record(np.cumsum(RANDOM.uniform(0.01, 0.05, 80))),
        record(np.cumsum(RANDOM.uniform(0.1, 0.5, 80)), units="ka BP"),
        record(1990 + np.cumsum(RANDOM.uniform(0.04, 0.12, 80)), units="year"),
        record(pd.to_datetime(np.cumsum(RANDOM.uniform(1, 9, 80)), unit="h").round("s")),
        record(pd.to_timedelta(np.cumsum(RANDOM.uniform(50, 90, 80)), unit="D").round("s")),
    ],
)
def test_the_step_that_an_uneven_axis_is_advised_gives_a_regular_one(ds):
    with pytest.raises(XretError, match="no regular step") as refusal:
        read_axis(ds, "time")
    binned = ds.ret.bin(re.search(r"ret\.bin\('?(.*?)'?\)", str(refusal.value))[1])
    assert read_axis(binned, "time").position.size >= 20
    assert binned.x.notnull().mean() > 0.8


@pytest.mark.parametrize(
    ("time", "step", "message"),
    [
        *(([0, 1, 5], step, "no step to bin by") for step in (0, -1, nan, True, "", "MS", None)),
        ([0, 1, 5], "month", "holds no dates.*from 0 to 5"),
        ([0, 1, 5], 1e-9, "nearly all of them empty"),
        (pd.date_range("1990", periods=3), "1.5 months", "whole number of months"),
        (pd.to_datetime([0, 1.3, 4.1, 5.9], unit="D"), 7, "no unit of their own.*'7 days'"),
    ],
)
def test_refusals(time, step, message):
    with pytest.raises(XretError, match=message):
        record(time).ret.bin(step)
