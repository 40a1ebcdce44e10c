"""--region and --sel are made in each file, so the grids need only agree in what is kept."""

import numpy as np
import pytest
import xarray as xr

import xret

LINEAR = "--method linear -o out.nc"


@pytest.fixture
def fields():
    """A global x and y on two levels. The files hold different parts of them."""
    rng = np.random.default_rng(0)
    coords = {
        "time": xr.date_range("2000", periods=60, freq="MS"),
        "level": [500, 850],
        "lat": [-20.0, 0.0, 20.0, 40.0],
        "lon": np.arange(0.0, 360, 60),
    }
    ds = xr.Dataset({name: (list(coords), rng.normal(size=(60, 2, 4, 6))) for name in "xy"}, coords)
    ds.x.to_netcdf("x.nc")
    y = ds.y.sel(level=[850], lat=[20, 0], lon=[120, 180, 240])
    y.assign_coords(lon=[120.0, -180, -120]).rename(lat="latitude", lon="longitude").to_netcdf(
        "y.nc"
    )
    return ds


def assert_result_is_of(ds, **options):
    expected = ds.ret.transfer(method="linear", **options).transfer
    found = xret.open_dataset("out.nc").transfer.transpose(*expected.dims)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_region_and_sel_before_the_grids_are_compared(run, refused, fields):
    assert "--region" in refused(f"transfer x.nc y.nc --sel level=850 {LINEAR}")
    run(f"transfer x.nc y.nc --sel level=850 --region 0,20N,170E,110W {LINEAR}")
    assert_result_is_of(fields.sel(level=850, lat=[0, 20], lon=[180, 240]))


@pytest.mark.parametrize("point", ["lat=20 --sel lon=240", "latitude=20 --sel longitude=-120"])
def test_a_point_is_found_in_each_files_names_and_convention(run, fields, point):
    run(f"transfer x.nc y.nc --sel level=850 --sel {point} {LINEAR}")
    assert_result_is_of(fields.sel(level=850, lat=20, lon=240))


@pytest.mark.parametrize("source", ["x", "x.nc"])
def test_an_index_from_outside_the_region_and_the_other_file(run, fields, source):
    cut = "--sel level=850 --region 0,20,170,250"
    run(f"transfer x.nc y.nc {cut} --index i={source}:40,40,0,60 {LINEAR}")
    ds = fields.sel(level=850)
    index = ds.x.sel(lat=40, lon=[0, 60], drop=True).mean("lon")
    assert_result_is_of(ds.sel(lat=[0, 20], lon=[180, 240]).assign(i=index))


def test_pieces_of_one_record_with_different_extents(run, fields):
    fields.x[:30].to_netcdf("early.nc")
    fields.x[30:, 1:, 1:].to_netcdf("late.nc")
    run(
        f"transfer early.nc late.nc --sel level=850 --region 0,0,0,60 --index i=40,40,0,60 {LINEAR}"
    )
    x = fields.x.sel(level=850, lon=[0, 60])
    assert_result_is_of(
        xr.Dataset({"x": x.sel(lat=[0]), "i": x.sel(lat=40, drop=True).mean("lon")})
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sel level=500", "y.nc: --sel: 'level' has no value 500"),
        ("--sel level=850 --region 40,40,0,60", "y.nc: No cell of 'y'"),
        ("--sel level=850 --region 0,20,170,250 --sel depth=1", "'depth' is not among"),
    ],
)
def test_a_selection_that_a_file_lacks(refused, fields, flags, message):
    assert message in refused(f"transfer x.nc y.nc {flags} {LINEAR}")


def test_a_label_in_one_file_is_never_a_position_in_another(refused, fields):
    fields.x.assign_coords(level=[1, 2]).to_netcdf("x.nc")
    fields.y[:, :, 1:].drop_vars("level").to_netcdf("y.nc")
    flags = "--sel level=1 --region 0,20,0,60"
    assert "labels in only some" in refused(f"transfer x.nc y.nc {flags} {LINEAR}")
