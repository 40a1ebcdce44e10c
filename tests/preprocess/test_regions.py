import dask
import numpy as np
import pytest
import xarray as xr

from xret import XretError, XretWarning
from xret.preprocess.regions import Box, box_mean, select_region, select_time

GLOBE = Box(-90, 90, -180, 180)


def pattern(lat, lon):
    return np.sin(np.radians(lat)) ** 2 + np.cos(np.radians(lon)) + 2 * np.sin(np.radians(lon))


def exact_mean(box):
    """The integral of `pattern` over the box on the sphere, divided by its area."""
    s, n = np.sin(np.radians([box.south, box.north]))
    w = np.radians(box.west)
    e = w + np.radians((box.east - box.west) % 360 or 360)
    zonal = (np.sin(e) - np.sin(w) - 2 * (np.cos(e) - np.cos(w))) / (e - w)
    return (n**3 - s**3) / (3 * (n - s)) + zonal


def regular(lat=None, lon=None):
    lat = np.arange(-89.5, 90) if lat is None else np.asarray(lat, float)
    lon = np.arange(0.5, 360) if lon is None else np.asarray(lon, float)
    values = pattern(lat[:, None], lon)
    return xr.Dataset({"t": (("lat", "lon"), values, {"units": "K"})}, {"lat": lat, "lon": lon})


def curvilinear():
    """A sheared global grid whose rows crowd towards the equator."""
    y, x = np.meshgrid(np.linspace(-0.998, 0.998, 400), np.arange(0.25, 360, 0.5), indexing="ij")
    lat, lon = 45 * (y + y**3), (x + 20 * y) % 360
    coords = {
        "phi": (("y", "x"), lat, {"units": "degrees_north"}),
        "lam": (("y", "x"), lon, {"standard_name": "longitude"}),
    }
    return xr.Dataset({"t": (("y", "x"), pattern(lat, lon), {"units": "K"})}, coords)


GRIDS = {
    "0 to 360": regular,
    "-180 to 180": lambda: regular(lon=np.arange(-179.5, 180)),
    "descending": lambda: regular(np.arange(89.5, -90, -1), np.arange(359.5, 0, -1)),
    "curvilinear": curvilinear,
}
BOXES = [
    Box(-5, 5, 190, 240),
    Box(-5, 5, -170, -120),
    Box(10, 80, 160, -150),
    Box(-70, 20, -20, 30),
    Box(-70, 20, 340, 30),
    GLOBE,
]


@pytest.mark.parametrize("box", BOXES, ids=str)
@pytest.mark.parametrize("grid", GRIDS)
def test_box_mean_is_the_integral_on_the_sphere(grid, box):
    mean = box_mean(GRIDS[grid](), "t", box)
    assert float(mean) == pytest.approx(exact_mean(box), abs=3e-3)
    assert mean.attrs["units"] == "K"


def test_uneven_spacing_is_weighted():
    ds = regular(
        np.r_[np.arange(-89.5, -20), np.arange(-19.95, 20, 0.1), np.arange(20.5, 90)],
        np.r_[np.arange(0.05, 50, 0.1), np.arange(50.5, 360)],
    )
    assert float(box_mean(ds, "t", GLOBE)) == pytest.approx(1 / 3, abs=1e-3)


def test_regional_grid_split_at_the_dateline_has_no_wide_cell():
    ds = regular([0], [-175, -165, 165, 175])
    assert float(box_mean(ds, "t", GLOBE)) == pytest.approx(ds.t.values.mean())


def test_repeated_meridian_counts_once():
    ds = regular([0], np.arange(0, 361, 30))
    assert float(box_mean(ds, "t", GLOBE)) == pytest.approx(0, abs=1e-12)
    assert select_region(ds, Box(0, 0, -30, 30)).lon.values.tolist() == [-30, 0, 30]


def test_stated_bounds_and_areas_win():
    ds = xr.Dataset({"t": (("lat", "lon"), [[0.0], [1.0]])}, {"lat": [-10, 40], "lon": [0]})
    ds["edges"] = ("lat", "two"), [[-90, 30], [30, 90]]
    ds.lat.attrs["bounds"] = "edges"
    assert float(box_mean(ds, "t", GLOBE)) == pytest.approx(0.25)
    ds.coords["TAREA"] = ("lat", "lon"), [[1], [9]], {"units": "cm^2"}
    assert float(box_mean(ds, "t", GLOBE)) == pytest.approx(0.9)
    ds["cells"] = ("lat", "lon"), [[2], [3]]
    ds.t.attrs["cell_measures"] = "area: cells"
    assert float(box_mean(ds, "t", GLOBE)) == pytest.approx(0.6)


def test_missing_cells_are_skipped_step_by_step():
    values = [[[1, 3]], [[np.nan, 3]], [[np.nan, np.nan]]]
    ds = xr.Dataset({"t": (("time", "lat", "lon"), values)}, {"lat": [0], "lon": [0, 10]})
    np.testing.assert_allclose(box_mean(ds, "t", GLOBE), [2, 3, np.nan])


def test_stations_are_selected_and_weighted_equally():
    coords = {"lat": ("station", [0, 60, 70]), "lon": ("station", [10, -10, 100])}
    ds = xr.Dataset({"t": ("station", [1.0, 3.0, 9.0])}, coords)
    box = Box(0, 90, 340, 20)
    assert select_region(ds, box).t.values.tolist() == [1, 3]
    with pytest.warns(XretWarning, match="weights them equally"):
        assert float(box_mean(ds, "t", box)) == 2


@pytest.mark.parametrize("grid", GRIDS)
def test_nothing_is_computed(grid):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    ds = GRIDS[grid]()
    ds["t"] = ds.t.variable.chunk(100)
    with dask.config.set(scheduler=refuse):
        assert box_mean(ds, "t", BOXES[3]).chunks is not None
        assert select_region(ds, BOXES[3]).t.chunks is not None


@pytest.mark.parametrize("grid", ["0 to 360", "-180 to 180", "descending"])
@pytest.mark.parametrize(
    ("west", "east", "first"), [(-2, 2, -1.5), (358, 2, -1.5), (178, -178, 178.5)]
)
def test_region_across_a_seam_is_in_one_piece(grid, west, east, first):
    ds = GRIDS[grid]().assign(index=("time", [1.0, 2.0]), u=lambda ds: -ds.t)
    cut = select_region(ds, Box(10, 12, west, east))
    assert cut.lon.values.tolist() == [first + i for i in range(4)]
    assert sorted(cut.lat.values) == [10.5, 11.5]
    np.testing.assert_allclose(cut.t, pattern(cut.lat, cut.lon))
    np.testing.assert_allclose(cut.u, -cut.t)
    xr.testing.assert_identical(cut["index"], ds["index"])


def test_curvilinear_region_keeps_exactly_the_cells_inside():
    ds = curvilinear()
    cut = select_region(ds, Box(-10, 10, -20, 30))
    inside = (abs(ds.phi) <= 10) & ((ds.lam >= 340) | (ds.lam <= 30))
    np.testing.assert_array_equal(
        np.sort(cut.t.values[cut.t.notnull()]), np.sort(ds.t.values[inside])
    )
    assert cut.t.size < 2 * inside.sum()
    np.testing.assert_allclose(cut.lam.diff("x") % 360, 0.5)
    assert cut.t.attrs == {"units": "K"}


def test_float32_centres_on_the_edge_are_inside():
    ds = regular(np.float32([0.1, 0.2, 0.3]), np.float32([350.3, 350.4]))
    assert select_region(ds, Box(0.1, 0.3, -9.7, -9.6)).t.shape == (3, 2)


def test_box_mistakes():
    with pytest.raises(XretError, match="southern one first"):
        Box(190, 240, -5, 5)
    with pytest.raises(XretError, match="Give longitudes"):
        Box(0, 1, 0, np.nan)
    with pytest.raises(XretError, match="cover latitude 0 to 10, longitude 20 to 30"):
        select_region(regular([0, 10], [20, 30]), Box(40, 50, 20, 30))
    with pytest.raises(XretError, match="no latitude and longitude"):
        box_mean(xr.Dataset({"t": ("time", [1.0])}), "t", GLOBE)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("calendar", "start", "end", "days"),
    [
        ("standard", "2000", "2000", 366),
        ("noleap", "2000", "2000", 365),
        ("360_day", "2000-02", "2000-02-30", 30),
        ("360_day", "2000-12-01", "2000-12-31", 30),
        ("standard", None, "1999-02", 59),
        ("standard", "1999-01-01T13", "1999-01-03", 2),
    ],
)
def test_time_range_includes_whole_periods(calendar, start, end, days, order):
    time = xr.date_range("1999-01-01T12", periods=1000, calendar=calendar)[::order]
    assert select_time(xr.Dataset(coords={"t": time}), "t", start, end).t.size == days


def test_time_range_on_numbers():
    ds = xr.Dataset(coords={"t": np.arange(10) / 2})
    assert select_time(ds, "t", "3.5", None).t.values.tolist() == [3.5, 4, 4.5]
    with pytest.raises(XretError, match="plain numbers"):
        select_time(ds, "t", "1990-01", None)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("2010", "runs from 2000-01-01 to 2000-01-05"),
        ("2000-13", "not a date"),
        ("May", "not a date"),
    ],
)
def test_time_range_mistakes(start, message):
    ds = xr.Dataset(coords={"t": xr.date_range("2000", periods=5)})
    with pytest.raises(XretError, match=message):
        select_time(ds, "t", start, None)
