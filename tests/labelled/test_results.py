"""Results go to NetCDF as they are, come back whole, and follow CF."""

import json

import numpy as np
import pytest
import xarray as xr
from cf_units import Unit
from compliance_checker.runner import CheckSuite, ComplianceChecker

import xret
from tests.series import dataset, nonlinear

CALLS = [
    ("transfer", {}),
    ("transfer", {"lags": [0, 1], "window": 150, "stride": 40, "conditional": "auto"}),
    ("budget", {}),
    ("specific", {}),
    ("fit", {}),
]


@pytest.fixture
def ds():
    ds = dataset(nonlinear(240, 2, runs=(2, 3)), ("time", "lat", "lon"))
    time = xr.date_range("2000", periods=240, freq="MS", calendar="noleap")
    ds = ds.assign_coords(
        time=("time", time, {"standard_name": "time"}),
        lat=(
            "lat",
            [0.0, 5],
            {"standard_name": "latitude", "units": "degrees_north", "bounds": "lat_bnds"},
        ),
        lon=("lon", [0.0, 5, 10], {"standard_name": "longitude", "units": "degrees_east"}),
        area=(("lat", "lon"), np.ones((2, 3)), {"long_name": "area", "units": "m2"}),
        expver=("time", ["0001"] * 240),
    )
    ds["lat_bnds"] = (("lat", "nv"), [[-2.5, 2.5], [2.5, 7.5]])
    ds["time_bnds"] = (("time", "nv"), np.zeros((240, 2)))
    ds.x.attrs["units"], ds.y.attrs["units"] = "K", "Pa"
    return ds.assign_attrs(history="downloaded")


@pytest.mark.parametrize(("verb", "options"), CALLS)
def test_round_trip_and_metadata(ds, tmp_path, verb, options):
    result = getattr(ds.chunk(lat=1).ret, verb)(**options)
    result.to_netcdf(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as reopened:
        xr.testing.assert_identical(reopened.sel(target="x"), result.sel(target="x").compute())
    for variable in result.values():
        assert variable.long_name
        assert Unit(variable.units).is_udunits()
    assert result.area.attrs == ds.area.attrs
    assert result.xret_format == 1
    assert result.xret_step == "1 month"
    assert result.history.startswith(f"downloaded\nxret {xret.__version__}: {verb}(")


@pytest.mark.parametrize(("verb", "options"), CALLS)
def test_the_cf_checker_objects_only_to_the_text_labels(ds, tmp_path, verb, options):
    getattr(ds.ret, verb)(**options).to_netcdf(tmp_path / "result.nc")
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.json"
    ComplianceChecker.run_checker(
        str(tmp_path / "result.nc"),
        ["cf:1.11"],
        0,
        "normal",
        output_filename=str(report),
        output_format="json",
    )
    found = json.loads(report.read_text())["cf:1.11"]
    messages = [
        m
        for kind in ("high", "medium")
        for each in found[f"{kind}_priorities"]
        for m in each["msgs"]
    ]
    assert found["scored_points"] > 50
    assert messages == []


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ((0, 7), [0, 7]),
        (("Niño 3.4", "a/b"), ["Niño 3.4", "a/b"]),
        (("source", ("t", 850)), ["source", "('t', 850)"]),
    ],
)
def test_any_names(tmp_path, names, labels):
    x = nonlinear(100, 2)
    ds = xr.Dataset({name: ("time", values) for name, values in zip(names, x.T, strict=True)})
    ds.ret.transfer(targets=names[1]).to_netcdf(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as result:
        expected = dataset(x).ret.transfer().transfer[0, 1]
        assert result.transfer.sel(source=labels[0], target=labels[1]) == pytest.approx(
            float(expected)
        )


def test_a_grid_mapping_comes_along(ds):
    ds["pole"] = ((), 0, {"grid_mapping_name": "rotated_latitude_longitude"})
    ds.x.attrs["grid_mapping"] = "pole"
    result = ds.ret.transfer()
    assert result[result.transfer.grid_mapping].grid_mapping_name == "rotated_latitude_longitude"


def test_the_input_is_left_alone(ds):
    before = ds.copy(deep=True)
    ds.ret.transfer(trim=0.1, conditional=xret.Spline(2))
    xr.testing.assert_identical(ds, before)
