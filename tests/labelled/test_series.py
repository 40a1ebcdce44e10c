"""Which variables enter the state, and as which numbers."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xret
from xret import XretError, XretWarning

TIME = pd.date_range("1970", periods=200, freq="MS")


def noise(seed, *cells):
    values = np.random.default_rng(seed).normal(size=(200, *cells))
    return xr.DataArray(values, {"time": TIME}, ["time", "lat", "lon"][: values.ndim])


@pytest.fixture
def ds():
    return xr.Dataset({"x": noise(0), "y": noise(1)})


def rates(obj, *others, **options):
    return obj.ret.transfer(*others, method="linear", **options).transfer


LABELS = {
    "date": {"long_name": "current date (YYYYMMDD)"},
    "datesec": {},
    "nsteph": {},
    "mdcur": {},
    "ITIMESTEP": {},
    "average_DT": {"units": "days"},
    "year": {},
    "decimal_date": {},
    "TIMESTAMP_END": {},
    "x_QC": {},
    "station_id": {},
    "status": {"flag_values": [0, 1]},
    "x_error": {},
}


def test_labels_stay_out_unless_they_are_named(ds, tmp_path):
    ds = ds.assign({name: noise(k).assign_attrs(LABELS[name]) for k, name in enumerate(LABELS, 2)})
    ds.x.attrs["ancillary_variables"] = "x_error"
    ds.to_netcdf(tmp_path / "a.nc")
    for opened in (xr.load_dataset(tmp_path / "a.nc"), xret.open_dataset(tmp_path / "a.nc")):
        assert list(rates(opened).source) == ["x", "y"]
        assert_array_equal(opened.ret.anomalies().x_QC, ds.x_QC)
        assert list(rates(opened, variables=["x", "year"]).source) == ["x", "year"]
    assert "x_QC (flag or ID)" in ds.ret.transfer().attrs["xret_inferred"]
    assert list(rates(ds.x, ds.x_QC, ds.year).source) == ["x", "x_QC", "year"]


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("day_length", ""),
        ("onset_day", ""),
        ("ID", "days"),
        ("air_quality", ""),
        ("jet", "degrees_north"),
    ],
)
def test_series_with_doubtful_names_stay_in(ds, name, units):
    assert name in rates(ds.assign({name: noise(2).assign_attrs(units=units)})).source


WHOLE = np.rint(50 + 9 * noise(2).values)
GAPPY = np.where(np.arange(200) % 17, WHOLE, np.nan)


@pytest.mark.parametrize(
    ("values", "meant"),
    [
        (WHOLE > 50, WHOLE > 50),
        (np.array([None if np.isnan(v) else v for v in GAPPY]), GAPPY),
        (pd.to_timedelta(GAPPY, "D"), GAPPY),
        (pd.array(GAPPY, "Float64"), GAPPY),
        (pd.array(GAPPY, "Int64"), GAPPY),
        (pd.array(GAPPY, "Int64") > 50, np.where(np.isnan(GAPPY), np.nan, GAPPY > 50)),
    ],
)
def test_a_series_passed_by_hand_is_used_whatever_its_type(ds, values, meant):
    z = xr.Dataset({"z": ("time", values)}, {"time": TIME}).z
    plain = ds.assign(z=("time", meant * 1.0))
    assert_allclose(rates(ds.x, ds.y, z), rates(plain))
    assert_allclose(z.ret.anomalies(), plain.z.ret.anomalies(), atol=1e-5)
    assert_allclose(z.ret.gaussianize(), plain.z.ret.gaussianize(), atol=1e-5)


@pytest.mark.parametrize(
    "values", [WHOLE * 1j, WHOLE.astype(str), TIME, np.array(["a"] * 200, object)]
)
def test_or_refused_by_name(ds, values):
    with pytest.raises(XretError, match=r"'z' holds .* real numbers"):
        rates(ds.x, ds.y, xr.DataArray(values, {"time": TIME}, name="z"))


def test_a_series_without_time_is_named(fields):
    with pytest.warns(XretWarning, match="'z' is without time"):
        rates(fields.x, fields.y, fields.x.mean("time").rename("z"))


def test_a_frame_of_nullable_columns(ds):
    nullable = ds.to_dataframe().convert_dtypes().to_xarray()
    assert_allclose(rates(nullable, window=100, stride=50), rates(ds, window=100, stride=50))
    assert_allclose(rates(nullable.x[5:], nullable.y), rates(ds.isel(time=slice(5, None))))


def test_a_boolean_in_a_dataset_is_named_unless_it_is_the_mask(ds):
    ds["warm"] = ds.x > 0
    with pytest.warns(XretWarning, match="'warm' is boolean"):
        assert list(rates(ds).source) == ["x", "y"]
    assert list(rates(ds, where=ds.warm).source) == ["x", "y"]


@pytest.mark.parametrize(("value", "what"), [(3.0, "constant"), (np.nan, "missing throughout")])
def test_a_variable_that_never_changes_is_named(ds, value, what):
    with pytest.warns(XretWarning, match=f"'z' is {what}"):
        rates(ds.assign(z=ds.x * 0 + value))


@pytest.fixture
def fields():
    ds = xr.Dataset({"x": noise(0, 2, 3), "y": noise(1, 2, 3)})
    return ds.assign_coords(lat=("lat", [0.0, 5.0], {"units": "degree"}), lon=[0.0, 90, 270])


@pytest.mark.parametrize("lazy", [False, True])
def test_pint_quantities(fields, lazy):
    pytest.importorskip("pint_xarray")
    fields.x.attrs["units"] = "K"
    given = (fields.chunk() if lazy else fields).pint.quantify()
    assert_allclose(rates(given), rates(fields))
    assert_allclose(rates(given.x[3:], given.y), rates(fields.isel(time=slice(3, None))))
    assert_allclose(given.x.ret.anomalies(), fields.x.ret.anomalies())
    assert_allclose(given.ret.gaussianize().x, fields.ret.gaussianize().x)
    assert given.ret.fit().target_units[0] == "kelvin"


def test_stacked_cells_in_any_order(fields):
    a = fields.x.stack(cell=["lat", "lon"])
    b = fields.y.assign_coords(lon=[0, 90.001, -90])[:, ::-1].stack(cell=["lon", "lat"])
    result = a.ret.anomalies().ret.transfer(b.ret.anomalies(), method="linear")
    expected = fields.ret.anomalies().ret.transfer(method="linear")
    assert_allclose(result.transfer.unstack("cell"), expected.transfer)
    assert_array_equal(result.ret.significant(0.5).unstack("cell"), expected.ret.significant(0.5))
    with pytest.raises(XretError, match="do not match"):
        xret.merge(a[:, 1:], b[:, 1:])


def test_positions_and_the_long_grid_mapping_reach_the_result(fields, tmp_path):
    ds = fields.rename(lat="j", lon="i").assign(
        north=(("j", "i"), np.ones((2, 3)), {"units": "degrees_north"}),
        lon=(("j", "i"), np.ones((2, 3))),
        **{name: ((), 0, {"grid_mapping_name": name}) for name in ("osgb", "wgs")},
    )
    ds.x.attrs["grid_mapping"] = "osgb: i j wgs: north lon"
    ds.j.attrs.update(sorted=np.True_, each=np.array([True, False]), made=TIME[0])
    ds.ret.transfer().to_netcdf(tmp_path / "a.nc")
    result = xr.load_dataset(tmp_path / "a.nc")
    assert {"north", "lon", "osgb", "wgs"} <= set(result.coords)
    assert result.transfer.grid_mapping == "osgb: i j wgs: north lon"
    assert result.j.attrs["sorted"] == "true"


RUN = (np.arange(200) >= 50) & (np.arange(200) < 70)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("marker", "attrs"),
    [
        (-999.0, {"_FillValue": -999.0}),
        (-99.9, {"missing_value": [-9, -99.9]}),
        (500.0, {"valid_range": [-50, 50]}),
        (-999.0, {"valid_min": -50}),
        (1e20, {}),
        (np.float32(9.96921e36), {}),
        (-9.99e33, {}),
    ],
)
def test_fill_values_are_missing(ds, marker, attrs, lazy):
    marked = ds.assign(x=ds.x.where(~RUN, marker).assign_attrs(attrs))
    marked, clean = marked.chunk(time=60) if lazy else marked, ds.assign(x=ds.x.where(~RUN))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'x' holds the fill value")
        assert_allclose(marked.ret.anomalies().x, clean.ret.anomalies().x)
        assert_allclose(rates(marked), rates(clean))


def test_large_values_and_a_range_left_by_arithmetic_mask_nothing(ds):
    for x in (ds.x * 1e20, ds.x.assign_attrs(valid_min=0), ds.x.assign_attrs(valid_range=[-2, 35])):
        assert ds.assign(x=x).ret.transfer().n_samples == 199


@pytest.mark.parametrize("opener", [xret.open_dataset, xr.load_dataset])
def test_a_files_range_that_cuts_through_the_data_is_doubted(ds, tmp_path, opener):
    ds.assign(x=ds.x.assign_attrs(valid_min=-1.0)).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(XretWarning, match="valid range of 'x' cuts through"):
        masked = rates(opener(tmp_path / "a.nc")).compute(scheduler="sync")
    assert_allclose(masked, rates(ds.assign(x=ds.x.where(ds.x >= -1))))
    assert_allclose(rates(xret.open_dataset(tmp_path / "a.nc", missing="none")), rates(ds))


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (
            np.int8([1, -1, -3]),
            {"_Unsigned": "true", "missing_value": np.int8(-1)},
            [1, np.nan, 253],
        ),
        (
            np.int8([1, -3, -9]),
            {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
            [1, np.nan, 247],
        ),
        (
            np.int16([2, 101, 100]),
            {"scale_factor": 0.1, "valid_max": np.int16(100)},
            [0.2, np.nan, 10],
        ),
        (
            np.int16([2, 101, 100]),
            {"scale_factor": 0.1, "valid_range": [0.0, 10.0]},
            [0.2, np.nan, 10],
        ),
        (np.float32([0, 1.2, 0.1]), {"valid_range": [0, 0.1]}, [0, np.nan, 0.1]),
        (np.float32([1, -99.9, 3]), {"missing_value": -99.9}, [1, np.nan, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_a_files_markers_apply_however_it_is_opened(tmp_path, stored, attrs, expected):
    import netCDF4

    from xret.series.values import as_numbers

    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 3)
        file.createVariable("x", stored.dtype, "time")[:] = stored
        file["x"].setncatts(attrs)
    assert_allclose(xret.open_dataset(path).x, expected, rtol=1e-6)
    for decode in (True, False):
        opened = xr.load_dataset(path, mask_and_scale=decode)
        assert_allclose(as_numbers(opened, ["x"], "time").x, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("remark", "running"),
    [
        ("comment: over land and sea ice", False),
        ("comment: over 3 months", True),
        ("running", True),
    ],
)
def test_only_a_running_mean_is_called_one(ds, remark, running):
    ds.x.attrs["cell_methods"] = f"area: time: mean ({remark})"
    with pytest.warns(XretWarning, match="running mean" if running else "mean over each step"):
        rates(ds)
