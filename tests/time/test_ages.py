import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xret
from xret.preprocess.regions import select_time
from xret.time.axis import read_axis

COUNTDOWN = np.arange(600)[::-1]


def rates(ds, **options):
    return ds.ret.transfer(method="linear", **options).transfer.values


@pytest.mark.parametrize(
    ("name", "attrs", "step", "dt"),
    [
        ("time", {"units": "years BP"}, 10, 10),
        ("time", {"units": "cal. yr B.P."}, 10, 10),
        ("time", {"units": "ka"}, 0.05, 50),
        ("time", {"units": "kyr b2k"}, np.float32(0.02), 20),
        ("time", {"units": "Ma"}, 0.001, 1000),
        ("time", {"units": "years before 1950 AD"}, 1, 1),
        ("time", {"units": "years", "long_name": "Age"}, 5, 5),
        ("time", {"long_name": "thousands of years ago"}, 2, 2000),
        ("year", {"units": "years BCE"}, 1, 1),
        ("age", {}, 25, 25),
        ("GasAge_yrBP", {}, 25, 25),
    ],
)
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
def test_ages_step_from_old_to_young(pair, name, attrs, step, dt, rows):
    aged = pair.rename(time=name).assign_coords({name: (name, step * COUNTDOWN, attrs)})
    result = aged.isel({name: rows}).ret.transfer(method="linear")
    assert_allclose(result.transfer, rates(pair) / dt, rtol=1e-6)
    assert "old to young" in result.attrs["xret_inferred"]


@pytest.mark.parametrize(
    ("attrs", "values"),
    [
        ({"long_name": "Age (yr CE)"}, 1000 + np.arange(600)),
        ({"long_name": "average stage", "units": "kyr"}, np.arange(600)),
        ({"units": "years since 1950", "long_name": "age"}, np.arange(600)),
        ({"units": "ka BP"}, -22 + np.arange(600) / 1000),  # as TraCE-21ka counts
    ],
)
def test_axes_that_only_resemble_ages_run_forwards(pair, attrs, values):
    assert_allclose(rates(pair.assign_coords(time=("time", values, attrs))), rates(pair))


def test_ages_after_1950_are_negative_and_still_count_backwards():
    coral = xr.Dataset(coords={"time": ("time", np.arange(-60, 5), {"units": "years BP"})})
    assert read_axis(coral, "time").order == slice(None, None, -1)


def test_windows_keep_the_users_labels(pair):
    aged = pair.assign_coords(time=("time", COUNTDOWN / 10, {"units": "ka BP"}))
    result = aged.ret.transfer(method="linear", window=199, stride=200)
    assert_allclose(result.time, [49.95, 29.95, 9.95])
    assert result.time.units == "ka BP"
    assert result.transfer.units == "year-1"


def test_an_age_beside_the_depth_gives_the_direction(pair):
    core = pair.rename(time="depth").assign_coords(depth=COUNTDOWN * 0.55)
    core["age"] = ("depth", COUNTDOWN * 20, {"units": "yr BP"})
    assert_allclose(rates(core), rates(pair) / 20)


def test_the_age_of_sea_ice_is_a_series(pair):
    ds = pair.assign(age=pair.x**2)
    assert list(ds.ret.transfer(method="linear").source) == ["x", "y", "age"]


def test_merge_allows_for_the_unit_and_the_origin_of_ages():
    year_ce = 1900 - 50 * np.arange(8)
    a = xr.DataArray(year_ce, {"age": ("age", (1950 - year_ce) / 1000, {"units": "ka"})}, name="a")
    b = xr.DataArray(year_ce, {"time": ("time", 2000 - year_ce, {"units": "yr b2k"})}, name="b")
    ds = xret.merge(a[1:], b[:-1])
    assert_array_equal(ds.to_dataarray(), [year_ce[-2:0:-1]] * 2)
    assert_array_equal(ds.a[read_axis(ds, "time").order], ds.a)
    with pytest.raises(xret.XretError, match=r"ages and .* has plain numbers"):
        xret.merge(b, b.rename("c").assign_coords(time=b.time.values))


def test_a_files_ages_are_not_dated_and_start_with_the_older(pair, tmp_path):
    ages = ("time", 1000 + COUNTDOWN, {"units": "years", "long_name": "age"})
    pair.assign_coords(time=ages).to_netcdf(tmp_path / "core.nc")
    ds = xret.open_dataset(tmp_path / "core.nc")
    assert "old to young" in ds.time.attrs["xret_inferred"]
    assert_array_equal(select_time(ds, "time", "1500", "1498").time, [1500, 1499, 1498])
