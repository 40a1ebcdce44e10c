import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xret import XretError
from xret.series.variables import find_series
from xret.time.axis import read_axis
from xret.time.dimension import find_dim

CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def along(values, dim="time", **attrs):
    ds = xr.Dataset(coords={dim: values})
    ds[dim].attrs = attrs
    return ds


def axis_of(values, dt=None, per=None, **attrs):
    return read_axis(along(values, **attrs), "time", dt=dt, per=per)


def dates(freq, n=60, calendar=None, start="1999-01-01"):
    if calendar is None:
        return pd.date_range(start, periods=n, freq=freq).values
    return xr.date_range(start, periods=n, freq=freq, calendar=calendar, use_cftime=True).values


def middles(edges):
    return edges[:-1] + (edges[1:] - edges[:-1]) / 2


@pytest.mark.parametrize("calendar", [None, *CALENDARS])
@pytest.mark.parametrize(
    ("freq", "step"),
    [
        ("30s", "30 second"),
        ("90min", "90 minute"),
        ("6h", "6 hour"),
        ("D", "1 day"),
        ("7D", "7 day"),
        ("MS", "1 month"),
        ("ME", "1 month"),
        ("QS-DEC", "3 month"),
        ("YS", "1 year"),
        ("YE", "1 year"),
        ("2YS", "2 year"),
    ],
)
def test_step_gaps_and_labels_of_missing_rows(calendar, freq, step):
    full = dates(freq, calendar=calendar)
    kept = np.delete(np.arange(60), [1, 13, 14, 40])
    axis = axis_of(full[kept])
    assert axis.step == step == f"{axis.dt:g} {axis.unit}"
    assert axis.order == slice(None)
    np.testing.assert_array_equal(axis.position, kept)
    np.testing.assert_array_equal(axis.label(np.arange(60)), full)
    np.testing.assert_array_equal(axis.label(np.arange(59) + 0.5), middles(full))


@pytest.mark.parametrize("calendar", [None, "noleap", "julian"])
@pytest.mark.parametrize(
    ("freq", "step"), [("MS", "1 month"), ("QS-DEC", "3 month"), ("YS", "1 year")]
)
def test_periods_stamped_in_the_middle(calendar, freq, step):
    axis = axis_of(middles(dates(freq, calendar=calendar)))
    assert axis.step == step
    np.testing.assert_array_equal(axis.position, np.arange(59))


def test_missing_mid_month_is_labelled_mid_month():
    full = middles(dates("MS"))
    assert axis_of(np.delete(full, 13)).label([13]).values[0] == full[13]


def test_month_starts_jittered_across_midnight():
    jitter = np.random.default_rng(0).integers(-300, 300, 60).astype("m8[s]")
    stamps = dates("MS") + jitter
    axis = axis_of(stamps)
    assert axis.step == "1 month"
    np.testing.assert_array_equal(axis.label(np.arange(60)), stamps)


def test_hours_decoded_from_float32_days():
    days = (60000 + np.arange(500) / 24).astype("float32")
    encoded = along(days, units="days since 1850-01-01")
    assert read_axis(encoded, "time").step == "1 hour"
    assert read_axis(xr.decode_cf(encoded), "time").step == "1 hour"


@pytest.mark.parametrize("n", [6, 200])
@pytest.mark.parametrize("days", [28, 30])
def test_fixed_steps_near_a_month_are_days(days, n):
    assert axis_of(dates(f"{days}D", n)).step == f"{days} day"


@pytest.mark.parametrize("resolution", ["s", "ms", "us", "ns"])
def test_resolutions_over_five_centuries(resolution):
    stamps = np.arange("1700", "2200", dtype="M8[M]").astype(f"M8[{resolution}]")
    axis = axis_of(stamps)
    assert axis.step == "1 month"
    assert axis.label([0.5, 5999]).dtype == along(stamps).time.dtype  # older xarray has only ns


def test_half_steps_get_a_finer_type_when_they_need_it():
    label = axis_of(dates("s").astype("M8[s]")).label([0.5])
    assert label.values[0] == np.datetime64("1999-01-01T00:00:00.5")
    assert axis_of(np.arange(5)).label([1, 2]).dtype.kind == "i"
    assert axis_of(np.arange(5)).label([1.5]).values[0] == 1.5


def test_the_gregorian_reform_and_year_one():
    days = cftime.num2date(np.arange(60), "days since 1582-09-20", "standard")
    axis = axis_of(np.delete(days, 20))
    assert axis.position[-1] == 59
    assert axis.label([20]).values[0] == days[20]
    assert axis_of(dates("MS", calendar="noleap", start="0000-01-01")).step == "1 month"


@pytest.mark.parametrize("freq", ["D", "6h"])
def test_dropped_leap_days_are_no_gaps(freq):
    full = pd.date_range("1999-01-01", "2009-01-01", freq=freq)
    full = full[(full.month != 2) | (full.day != 29)]
    axis = axis_of(full.delete(slice(420, 430)), per="year")
    assert axis.position[-1] == full.size - 1
    assert axis.dt == pytest.approx({"D": 1, "6h": 0.25}[freq] / 365)
    np.testing.assert_array_equal(axis.label(np.arange(full.size)), full)


def test_one_lost_leap_day_among_others_is_a_gap():
    full = pd.date_range("1999-01-01", "2009-01-01")
    assert axis_of(full.drop("2004-02-29")).position[-1] == full.size - 1


def test_pentads():
    year = pd.date_range("2001-01-03", periods=73, freq="5D")
    stamps = [stamp.replace(year=y) for y in range(1998, 2006) for stamp in year]
    axis = axis_of(stamps)
    assert (axis.step, axis.position[-1]) == ("5 day", 8 * 73 - 1)


@pytest.mark.parametrize(
    ("values", "attrs", "dt", "unit"),
    [
        (np.arange(50) * 0.02, {}, 0.02, None),
        (100101 + np.arange(50) * 0.25, {}, 0.25, None),
        ((100 + np.arange(5000) * 0.01).astype("float32"), {}, 0.01, None),
        (np.arange(50, dtype="uint8")[::-1], {}, 1, None),
        (np.arange(50) * 0.25, {"units": "days"}, 0.25, "day"),
        (np.arange(50) + 0.5, {"units": "months since 1960-01-01"}, 1, "month"),
        (np.arange(50) * 24, {"units": "hours since 1800-1-1"}, 1, "day"),
        (np.arange(50) * 30, {"units": "days since 1-1-1", "calendar": "360_day"}, 1, "month"),
        (np.arange(1950, 2000), {"units": "year"}, 1, "year"),
        (np.round(1950 + np.arange(600) / 12, 2), {}, 1, "month"),
        ((1950 + (np.arange(600) + 0.5) / 12).astype("float32"), {"units": "yr"}, 1, "month"),
        (np.arange(50) * 0.1, {"units": "years"}, 0.1, "year"),
        (pd.to_timedelta(np.arange(50) * 12, "h"), {}, 12, "hour"),
        (pd.period_range("2000-01", periods=50, freq="M"), {}, 1, "month"),
        (pd.date_range("2000", periods=400, tz="Europe/Lisbon"), {}, 1, "day"),
        (pd.date_range("2000", periods=9000, freq="h", tz="Europe/Lisbon"), {}, 1, "hour"),
        ([datetime.date(2000, month, 1) for month in range(1, 13)], {}, 1, "month"),
    ],
)
def test_other_kinds_of_axis(values, attrs, dt, unit):
    axis = axis_of(values, **attrs)
    assert (axis.dt, axis.unit) == (dt, unit)
    np.testing.assert_array_equal(axis.position, np.arange(len(values)))
    assert axis.label([0, 0.5]).attrs == attrs


def test_undecoded_months_keep_their_numbers():
    days = (dates("MS") - np.datetime64("1990-01-01")) // np.timedelta64(1, "D")
    axis = axis_of(np.delete(days, 2), units="days since 1990-01-01")
    assert axis.step == "1 month"
    np.testing.assert_array_equal(axis.label(np.arange(60)), days)


def test_a_dimension_named_year_or_without_a_coordinate():
    assert read_axis(along(np.arange(1950, 1990), "year"), "year").step == "1 year"
    axis = read_axis(xr.Dataset({"x": ("time", np.zeros(4))}), "time")
    assert (axis.dt, axis.unit, axis.step) == (1, None, "1")
    assert axis.label([1.5]).values[0] == 1.5


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sampled_from(["6h", "D", "MS", "YE"]), st.integers(0, 2**32 - 1))
def test_any_order_and_scattered_gaps(freq, seed):
    rng = np.random.default_rng(seed)
    kept = rng.permutation(200)[:150]
    axis = axis_of(dates(freq, 200)[kept])
    np.testing.assert_array_equal(axis.position, kept[axis.order] - kept.min())
    assert (np.diff(axis.position) > 0).all()


def test_two_months_of_each_year_are_monthly():
    full = pd.date_range("1990", periods=240, freq="MS")
    axis = axis_of(full[full.month.isin([7, 8])])
    assert (axis.step, *axis.position[:4]) == ("1 month", 0, 1, 12, 13)


@pytest.mark.parametrize(
    ("calendar", "days"), [(None, 365.2425), ("noleap", 365), ("360_day", 360), ("julian", 365.25)]
)
def test_per_uses_the_mean_month_of_the_calendar(calendar, days):
    axis = axis_of(dates("MS", calendar=calendar), per="day")
    assert (axis.dt, axis.unit, axis.step) == (pytest.approx(days / 12), "day", "1 month")


def test_dt_overrides_the_step_but_not_the_gaps():
    axis = axis_of(np.delete(dates("D", 6), 2), dt=0.5)
    assert (axis.dt, axis.unit, *axis.position) == (0.5, None, 0, 1, 3, 4, 5)
    axis = axis_of([0, 1, 2.5, 2.7], dt=3, per="hour")
    assert (axis.step, *axis.position) == ("3 hour", 0, 1, 2, 3)
    assert list(axis_of(["b", "a", "c"], dt=1).label([0, 2]).values) == ["b", "c"]


RANDOM = np.random.default_rng(0).integers(1, 6, 200).cumsum()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (dates("MS")[[0, 1, 2, 2, 3]], {}, r"1999-03-01 twice \(positions 2 and 3\).*drop_dup"),
        ([3, 1, 2, 1], {"dt": 1}, r"1 twice \(positions 1 and 3\)"),
        (np.array(["2000", "NaT", "2002"], "M8[s]"), {}, "no valid stamp at position 1"),
        ([0, 1, np.inf], {}, "no valid stamp at position 2"),
        ([0, 1, 2, 2.5, 3, 4, 5, 6], {}, r"no regular step.*positions 2 and 3"),
        (RANDOM, {}, "no regular step"),
        (dates("D", 1000)[RANDOM], {}, "no regular step"),
        (dates("MS", 1000, start="1900")[RANDOM], {}, "no regular step"),
        (np.r_[dates("D", 365), dates("MS", 24, start="2000")], {}, "frequency between 2000-01-01"),
        (np.r_[dates("MS", 12), dates("D", 99, start="2000")], {}, "frequency between 2000-01-01"),
        (np.r_[dates("MS", 120), dates("D", 31, start="2009")], {}, "between 2009-01-01"),
        (np.r_[0:100, 100:400:12], {}, "frequency between 100 and 112"),
        (np.r_[0:100, 100:200:1.01], {}, "frequency"),
        (["a", "b"], {}, "holds text"),
        ([1], {}, "needs two rows"),
        ([1, 2], {"per": "day"}, "unit of 'time'"),
        ([1, 2], {"per": "week"}, "Choose one of"),
        ([1, 2], {"dt": 0}, "positive number"),
        ([1, 2], {"dt": "1D"}, "positive number"),
    ],
)
def test_refusals_name_the_place(values, options, message):
    with pytest.raises(XretError, match=message):
        axis_of(values, **options)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("calendar", [None, "360_day"])
def test_labels_survive_netcdf(calendar, tmp_path):
    ds = along(dates("D", calendar=calendar), axis="T", bounds="time_bnds")
    ds.time.encoding = {"units": "days since 1990-01-01", "dtype": "int32", "chunksizes": (60,)}
    label = read_axis(ds, "time").label([0.5, 3])
    xr.Dataset(coords={"time": label}).to_netcdf(tmp_path / "t.nc")
    back = xr.load_dataset(tmp_path / "t.nc").time
    np.testing.assert_array_equal(back, label)
    assert back.attrs == {"axis": "T"}


def test_find_dim():
    assert find_dim(along([1, 2], "k", axis="T").expand_dims(year=2)) == "k"
    assert find_dim(along(dates("D"), "day").expand_dims(year=2)) == "day"
    assert find_dim(along(dates("D", calendar="noleap"), "day")) == "day"
    assert find_dim(xr.DataArray(np.zeros((2, 2)), dims=["x", "T"])) == "T"
    forecast = along(pd.to_timedelta([1, 2], "D"), "ahead").expand_dims(time=dates("D", 1))
    assert find_dim(forecast) == "ahead"
    assert find_dim(forecast, "time") == "time"


@pytest.mark.parametrize(
    ("obj", "dim", "message"),
    [
        (along([1, 2], "x"), None, "None of the dimensions"),
        (along([1, 2], "x"), "y", "not a dimension"),
        (along(dates("D"), "a").expand_dims(b=dates("D")), None, "could be time"),
    ],
)
def test_find_dim_refuses(obj, dim, message):
    with pytest.raises(XretError, match=message):
        find_dim(obj, dim)


def test_data_variables():
    pair = (("time", "nv"), np.zeros((2, 2)))
    ds = xr.Dataset(
        {
            "x": ("time", [1.0, 2.0], {"grid_mapping": "crs: lat lon"}),
            7: ("time", [1, 2]),
            "edges": pair,
            "lat_bnds": pair,
            "crs": ("time", [0, 0]),
            "expver": ("time", ["a", "b"]),
            "date": ("time", dates("D", 2)),
            "raw_date": ("time", [0, 1], {"units": "days since 1999-01-01"}),
            "wave": ("time", [1j, 2j]),
            "mask": ("nv", [1, 0]),
        },
        {"time": [0, 1]},
    )
    ds.time.encoding["bounds"] = "edges"
    assert find_series(ds, "time") == ["x", 7]


@pytest.mark.parametrize(
    "rows", [[0, 1, 2, 4, 5, 6, 7], [7, 6, 4, 3, 2, 1, 0], [2, 4, 1, 3, 0, 7, 6]]
)
def test_the_first_rows_have_the_axis_that_they_would_have_alone(rows):
    ds = xr.Dataset(coords={"time": xr.date_range("2000", periods=8, freq="MS")[rows]})
    part, alone = read_axis(ds, "time").first_rows(4), read_axis(ds.isel(time=slice(4)), "time")
    np.testing.assert_array_equal(part.position, alone.position)
    np.testing.assert_array_equal(part.order, np.arange(4)[alone.order])
    np.testing.assert_array_equal(part.stamps.numbers, alone.stamps.numbers)
