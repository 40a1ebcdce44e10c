import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from xret import XretError, XretWarning, merge


def series(name, start="2000-01-01", periods=6, freq="MS", calendar=None, dim="time", shift="0D"):
    """Each value spells its own date, so that a wrong pairing shows."""
    options = {"calendar": calendar, "use_cftime": True} if calendar else {}
    time = xr.date_range(start, periods=periods, freq=freq, **options)
    time = time + pd.Timedelta(shift).to_pytimedelta()
    values = [t.year * 100 + t.month + (t.day / 100 if freq == "D" else 0) for t in time]
    return xr.DataArray(values, {dim: time}, name=name)


def grid(name, lat=(-0.1, 0.1), lon=(0.0, 90.0, 270.0), dims=("lat", "lon"), dtype=float):
    lat, lon = np.array(lat, dtype), np.array(lon, dtype)
    cells = xr.DataArray(
        np.sign(lat)[:, None] + lon % 360, dict(zip(dims, (lat, lon), strict=True))
    )
    return (series(name) * cells).rename(name)


@pytest.mark.parametrize(
    "other",
    [
        series("b", "2000-03-01", freq="ME"),
        series("b", "2000-03-01", shift="15D6h", dim="valid_time"),
        series("b", "2000-03-01", calendar="360_day", shift="15D"),
        series("b", "2000-03-01", calendar="noleap")[::-1],
        series("b", "2000-03-01").assign_coords(time=2000 + np.arange(2.5, 8) / 12),
    ],
)
def test_january_is_january(other):
    ds = merge(series("a"), other)
    assert_array_equal(ds.to_dataarray(), [[200003, 200004, 200005, 200006]] * 2)
    assert_array_equal(ds.time, series("a").time[2:])


def test_years():
    years = xr.DataArray([1999, 2000, 2001], {"year": [1999, 2000, 2001]}, name="b")
    ds = merge(series("a", freq="YE"), years)
    assert_array_equal(ds.a // 100, [2000, 2001])
    assert_array_equal(ds.b, [2000, 2001])


def test_days_across_calendars_leave_the_leap_day_as_a_gap():
    model = series("a", "2000-02-27", 4, "D", "noleap", shift="12h")
    ds = merge(model, series("b", "2000-02-27", 5, "D"))
    assert_array_equal(ds.a, ds.b)
    assert_array_equal(
        ds.time, np.array(["2000-02-27", "2000-02-28", "2000-03-01", "2000-03-02"], "M8[D]")
    )


def test_hours_and_gaps():
    time = pd.date_range("2000", periods=12, freq="6h")
    a = xr.DataArray(np.arange(12), {"time": time}, name="a")
    ds = merge(a.drop_isel(time=5), a[2:].rename("b"))
    assert_array_equal(ds.to_dataarray(), [[2, 3, 4, 6, 7, 8, 9, 10, 11]] * 2)


def test_numeric_times_match_despite_rounding():
    a = xr.DataArray(np.arange(10), {"t": np.arange(10) * 0.1}, name="a")
    b = xr.DataArray(np.arange(3, 13), {"t": np.float32(np.arange(3, 13) / 10)}, name="b")
    assert_array_equal(merge(a, b).to_dataarray(), [np.arange(3, 10)] * 2)


@pytest.mark.parametrize(
    ("coords", "dim"),
    [
        ({}, "sample"),
        ({}, "time"),
        ({"depth": [3, 1, 1]}, "depth"),
        ({"time": [1950, 1951, 1953]}, "time"),
    ],
)
@pytest.mark.parametrize("named", [False, True])
def test_a_shared_axis_of_any_kind_is_left_alone(coords, dim, named):
    a = xr.DataArray(np.ones((2, 3)), coords, ("member", dim))
    ds = merge(a.rename("z"), a[0], a, dim=dim if named else None)
    expected = xr.Dataset({"z": a, "series2": a[0], "series3": a})
    xr.testing.assert_identical(ds, expected)
    assert list(ds) == list(expected)


def test_dim_names_an_axis_that_is_not_time():
    a = xr.DataArray(np.arange(5), {"depth": np.arange(5) * 10}, name="a")
    assert_array_equal(merge(a[:4], a[1:].rename("b"), dim="depth").b, [1, 2, 3])
    with pytest.raises(XretError, match="'height' is not a dimension"):
        merge(a, dim="height")


def test_lazy_and_with_metadata():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    a = grid("a").assign_attrs(cell_methods="time: mean").to_dataset()
    a = a.assign_coords(area=a.a[0].drop_vars("time")).assign_attrs(
        history="one", title="A", by="us"
    )
    b = series("b", "2000-02-01").to_dataset().assign_attrs(history="two", title="B")
    before = a.copy(deep=True)
    with dask.config.set(scheduler=refuse):
        ds = merge(a.chunk(time=2), b.chunk(), a.chunk(time=2).rename(a="c"))
    assert ds.a.chunksizes["time"] == (1, 2, 2)
    assert ds.b.dims == ("time",)
    assert ds.a.cell_methods == "time: mean"
    assert ds.attrs == {"history": "one\ntwo", "by": "us"}
    xr.testing.assert_identical(a, before)


def test_clashing_names_are_resolved_aloud():
    sst = grid("sst")
    with pytest.warns(XretWarning, match="'sst' of input 2.* is now 'sst_3'"):
        ds = merge(sst, sst.sel(lat=0.1, lon=90), series("sst_2"))
    assert list(ds) == ["sst", "sst_3", "sst_2"]
    assert ds.sst_3.dims == ("time",)
    assert ds.sst.dims == sst.dims


def test_labels_that_disagree_are_dropped():
    a, b = series("a").assign_coords(height=2, run=1), series("b").assign_coords(height=10, run=1)
    assert set(merge(a, b).coords) == {"time", "run"}


@pytest.mark.parametrize(
    "other",
    [
        grid("b", dtype="f4"),
        grid("b", lat=(0.1, -0.1)),
        grid("b", lon=(-90, 0, 90)),
        grid("b", dims=("latitude", "longitude")),
    ],
)
def test_the_same_points_in_another_spelling(other):
    ds = merge(grid("a"), other)
    assert dict(ds.sizes) == {"time": 6, "lat": 2, "lon": 3}
    assert_array_equal(ds.a, ds.b)


def curvilinear(name, offset=0.0):
    lat = (("y", "x"), np.arange(6.0).reshape(2, 3) + offset, {"units": "degrees_north"})
    return grid(name, dims=("y", "x")).drop_vars(["y", "x"]).assign_coords(TLAT=lat)


def test_a_point_of_a_curvilinear_grid_leaves_the_grids_positions():
    assert merge(curvilinear("a")[:, 0, 0], curvilinear("b")).TLAT.dims == ("y", "x")


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (series("a"), series("b", freq="D"), r"1 month.*1 day.*resample\(time='1MS'\)"),
        (series("a"), series("b", "2010"), "do not overlap.*2000-01.*2010-01"),
        (series("a", freq="6h"), series("b", freq="6h", shift="3h"), "never coincide"),
        (series("a", freq="D"), series("b", freq="D", calendar="360_day"), "convert_calendar"),
        (series("a"), series("b").assign_coords(time=range(6)), "dates.*plain numbers"),
        (series("a"), series("b")[:4].drop_vars("time"), "no coordinate"),
        (series("a"), series("b")[[0, 1, 1, 2]], "input 2.*twice"),
        (series("a"), xr.DataArray(np.ones(6)), "dim_0.*Rename"),
        (series("a"), np.ones(6), "ndarray, not a Dataset"),
        (grid("a"), grid("b", lat=(0, 1)), "grids.*do not match.*'lat'.*interp_like"),
        (grid("a"), grid("b", lat=(0, 1, 2), dims=("latitude", "lon")), "2 points.*3 points"),
        (grid("a"), curvilinear("b"), "'lat' on.*'TLAT' on"),
        (curvilinear("a"), curvilinear("b", 0.5), "'TLAT' differs by up to 0.5"),
    ],
)
def test_refusals(a, b, message):
    with pytest.raises(XretError, match=message):
        merge(a, b)


@pytest.mark.parametrize(("shift", "matches"), [(0.0024, True), (-0.0024, True), (0.003, False)])
def test_grids_agree_to_a_thousandth_of_their_spacing(shift, matches):
    lon = np.array([0, 2.5, 5])
    a, b = grid("a", lon=lon), grid("b", lon=lon + shift)
    if matches:
        assert_array_equal(merge(a, b).lon, lon)
    else:
        with pytest.raises(XretError, match="do not match"):
            merge(a, b)
