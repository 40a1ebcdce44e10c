"""NetCDF files and Zarr stores, written raw so that xarray has no say in the expected values."""

import subprocess
import sys

import dask
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xret
from xret import XretError
from xret.io import expand, open_result
from xret.time.axis import read_axis

DAYS = {"units": "days since 2000-01-01"}


def write(path, time, attrs=DAYS, values=None, value_attrs=(), dim="time", name="x", **options):
    values = np.arange(len(time), dtype="f4") if values is None else np.asarray(values)
    with netCDF4.Dataset(path, "w", **options) as file:
        file.createDimension(dim, None)
        axis = file.createVariable(dim, np.asarray(time).dtype, dim)
        axis[:] = time
        axis.setncatts(attrs)
        variable = file.createVariable(name, values.dtype, dim)
        variable[: len(values)] = values
        variable.setncatts(dict(value_attrs))
    return path


def days(ds, dim="time"):
    return [f"{t.year:04}-{t.month:02}-{t.day:02}" for t in ds.indexes[dim]]


def refuse(*args, **kwargs):
    raise AssertionError("computed")


@pytest.mark.parametrize(
    ("units", "calendar", "time", "first", "last", "step"),
    [
        ("months since 1854-01-15", "gregorian", [0.0, 1, 2], "1854-01-15", "1854-03-15", "month"),
        ("months since 1990-01-31", None, [11, 12, 13], "1990-12-31", "1991-02-28", "month"),
        ("months since 1960-01-01", "360", [0.5, 1.5, 2.5], "1960-01-16", "1960-03-16", "month"),
        ("months since 1960-01", None, [-0.5, 0.5, 1.5], "1959-12-16", "1960-02-15", "month"),
        ("months since 1960-1-1", None, [0, 1.02, 1.97], "1960-01-01", "1960-03-01", "month"),
        ("years since 0000-07-01", "noleap", [1, 2, 3], "0001-07-01", "0003-07-01", "year"),
        ("years since 1900-1-1", None, [0, 0.0833, 0.1666], "1900-01-01", "1900-03-01", "month"),
        ("days since 2000-02-29", "360", [0, 1, 2], "2000-02-29", "2000-03-01", "day"),
        ("Days since 2000-02-28", "NO_LEAP", [0, 1, 2], "2000-02-28", "2000-03-02", "day"),
        ("days since 2500-01-01", None, [0, 1, 2], "2500-01-01", "2500-01-03", "day"),
        ("days since 0000-01-01", None, [366, 367, 368], "0001-01-01", "0001-01-03", "day"),
        # The old NCEP reanalysis counts from year 1 of the Julian calendar.
        (
            "hours since 1-1-1 00:00:0.0",
            None,
            [17067072.0, 17067096],
            "1948-01-01",
            "1948-01-02",
            "day",
        ),
        ("day as %Y%m%d.%f", None, [19901231.5, 19910101.5], "1990-12-31", "1991-01-01", "day"),
        (None, None, [199011, 199012, 199101], "1990-11-01", "1991-01-01", "month"),
        (None, None, [1948, 1949, 1950], "1948-01-01", "1950-01-01", "year"),
        ("year", None, [1948.5833, 1948.6666, 1948.75], "1948-08-01", "1948-10-01", "month"),
    ],
)
def test_time_units(tmp_path, units, calendar, time, first, last, step):
    attrs = {key: value for key, value in (("units", units), ("calendar", calendar)) if value}
    ds = xret.open_dataset(write(tmp_path / "a.nc", time, attrs))
    assert (days(ds)[0], days(ds)[-1], read_axis(ds, "time").step) == (first, last, f"1 {step}")
    ds.to_netcdf(tmp_path / "b.nc")
    assert days(xret.open_dataset(tmp_path / "b.nc")) == days(ds)


@pytest.mark.parametrize("time", [[0, 1, 2], [1000.0, 1000.01, 1000.02]])
def test_a_models_own_time_stays_numeric(tmp_path, time):
    assert_array_equal(xret.open_dataset(write(tmp_path / "a.nc", time, {})).time, time)


@pytest.mark.parametrize("dim", ["valid_time", "T", "time_counter"])
def test_other_names_for_time(tmp_path, dim):
    write(tmp_path / "a.nc", [0, 1], dim=dim)
    write(tmp_path / "b.nc", [2], dim=dim)
    assert days(xret.open_dataset(tmp_path / "*.nc"), dim)[-1] == "2000-01-03"


@pytest.mark.parametrize(
    ("time", "attrs", "message"),
    [
        ([0, 1], DAYS | {"calendar": "lunar"}, "'lunar' is none of"),
        ([0, 1], {"units": "fortnights since 2000-01-01"}, "not understood"),
        ([0, 9.969209968386869e36], DAYS, "values are missing"),
    ],
)
def test_unreadable_time(tmp_path, time, attrs, message):
    with pytest.raises(XretError, match=f"a.nc.*{message}.*decode_times=False"):
        xret.open_dataset(write(tmp_path / "a.nc", time, attrs))


def test_a_mean_stamped_at_its_end_belongs_to_its_own_month(tmp_path):
    attrs = DAYS | {"calendar": "noleap", "bounds": "time_bound"}
    bounds = (("time", "d2"), [[0, 31], [31, 59]])
    raw = xr.Dataset(
        {"x": ("time", [1, 2]), "time_bound": bounds}, {"time": ("time", [31, 59], attrs)}
    )
    raw.to_netcdf(tmp_path / "a.nc")
    assert days(xret.open_dataset(tmp_path / "a.nc")) == ["2000-01-16", "2000-02-15"]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("values", "attrs", "expected"),
    [
        (np.float32([1, 2]), {}, [1, 2, np.nan]),  # the third was never written
        (np.int16([10, -20]), {"scale_factor": 0.5, "add_offset": 273.0}, [278, 263, np.nan]),
        (np.int16([32766, 4]), {"scale_factor": 0.5, "missing_value": 32766}, [np.nan, 2, np.nan]),
        (np.float32([1e20, 2, 3]), {"missing_value": 1e20}, [np.nan, 2, 3]),
        (np.float32([-99.9, 2, 3]), {"missing_value": "-99.9"}, [np.nan, 2, 3]),
        (np.int8([-127, 2, 3]), {}, [-127, 2, 3]),
    ],
)
def test_packing_and_fill_values(tmp_path, form, values, attrs, expected):
    ds = xret.open_dataset(write(tmp_path / "a.nc", [0.0, 1, 2], DAYS, values, attrs, format=form))
    assert_array_equal(ds.x, expected)
    ds.to_netcdf(tmp_path / "b.nc")
    assert_array_equal(xret.open_dataset(tmp_path / "b.nc").x, expected)


def test_options_on_a_gridded_file(tmp_path):
    path = write(tmp_path / "a.nc", [0, 1], values=np.float32([-99.9, 2]))
    plain, masked = xret.open_dataset(path), xret.open_dataset(path, missing=-99.9, name="y")
    assert_allclose(dask.compute(plain.x.data, masked.y.data), [[-99.9, 2], [np.nan, 2]])
    assert xret.open_dataset(path, chunks=None).x.chunks is None
    assert xret.open_dataset(path, chunks={"time": 1}).x.chunks == ((1, 1),)
    with pytest.raises(XretError, match="dayfirst= applies to text tables"):
        xret.open_dataset(path, dayfirst=True)
    for chunks in ("large", {"tme": 1}):
        with pytest.raises(XretError, match="chunks"):
            xret.open_dataset(path, chunks=chunks)


def field(start="2000", periods=12, freq="MS"):
    values = np.random.default_rng(0).normal(size=(periods, 4, 5))
    time = pd.date_range(start, periods=periods, freq=freq)
    coords = {"time": time, "lat": np.arange(4.0), "lon": np.arange(5.0)}
    return xr.Dataset({"sst": (tuple(coords), values)}, coords)


def test_only_data_are_data_variables(tmp_path):
    ds = field().assign(
        lat_bnds=(("lat", "nv"), np.zeros((4, 2))),
        edges=(("lon", "nv"), np.zeros((5, 2))),
        crs=((), 0),
        expver=("time", ["0001"] * 12),
    )
    ds.lon.attrs["bounds"], ds.sst.attrs["grid_mapping"] = "edges", "crs"
    ds.to_netcdf(tmp_path / "a.nc")
    assert list(xret.open_dataset(tmp_path / "a.nc")) == ["sst"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr(tmp_path, zarr_format):
    pytest.importorskip("zarr", minversion=str(zarr_format))
    field().to_zarr(tmp_path / "a.zarr", zarr_format=zarr_format, consolidated=zarr_format == 2)
    with dask.config.set(scheduler=refuse):
        ds = xret.open_dataset(tmp_path / "a.zarr")
    assert ds.sst.chunks is not None
    xr.testing.assert_equal(ds, field())


def test_split_files_join_lazily_in_time_order_with_a_chunk_each(tmp_path):
    whole = field(periods=36)
    for name, start in zip("cab", (0, 12, 24), strict=True):
        whole.isel(time=slice(start, start + 12)).to_netcdf(tmp_path / f"{name}.nc")
    with dask.config.set(scheduler=refuse):
        ds = xret.open_dataset(f"{tmp_path}/*.nc")
    assert ds.sst.chunks == ((12, 12, 12), (4,), (5,))
    xr.testing.assert_equal(ds, whole)


def test_large_files_are_cut_along_time(tmp_path):
    field(periods=100).to_netcdf(tmp_path / "a.nc")
    with dask.config.set({"array.chunk-size": 25 * 4 * 5 * 8}):
        assert xret.open_dataset(tmp_path / "a.nc").sst.chunks == ((25,) * 4, (4,), (5,))


def test_files_split_by_variable_and_by_time_with_a_mask(tmp_path):
    whole = field(periods=24).assign(wind=lambda ds: ds.sst * 2)
    for name in whole:
        for year, part in whole[[name]].groupby("time.year"):
            part.to_netcdf(tmp_path / f"{name}_{year}.nc")
    whole["z"] = whole.sst.isel(time=0, drop=True)
    whole[["z"]].to_netcdf(tmp_path / "z.nc")
    xr.testing.assert_equal(xret.open_dataset(tmp_path / "*.nc"), whole)


def test_files_of_one_step_each(tmp_path):
    for step in range(3):
        field(periods=3).isel(time=step).to_netcdf(tmp_path / f"{step}.nc")
    xr.testing.assert_equal(xret.open_dataset(tmp_path / "*.nc"), field(periods=3))


def test_identical_overlap_collapses(tmp_path):
    write(tmp_path / "a.nc", [0, 1, 2], values=[0, np.nan, 2])
    write(tmp_path / "b.nc", [1, 2, 3], values=[np.nan, 2, 3])
    ds = xret.open_dataset(tmp_path / "*.nc")
    assert_array_equal(ds.x, [0, np.nan, 2, 3])
    assert "2 repeated steps" in ds.time.attrs["xret_inferred"]


def test_differing_overlap_raises_with_the_date_and_the_cure(tmp_path):
    files = [
        write(tmp_path / "b.nc", [1, 2, 3], values=[1, 7, 3]),
        write(tmp_path / "a.nc", [0, 1, 2]),
    ]
    with pytest.raises(
        XretError, match=r"2000-01-03 is in both .*a.nc and .*b.nc.*overlap='first'"
    ):
        xret.open_dataset(files)
    assert_array_equal(xret.open_dataset(files, overlap="first").x, [0, 1, 2, 3])
    assert_array_equal(xret.open_dataset(files, overlap="last").x, [0, 1, 7, 3])


def test_a_record_that_outlasts_datetime64(tmp_path):
    attrs = {"units": "days since 2262-04-09"}
    ds = xret.open_dataset([write(tmp_path / f"{i}.nc", [i, i + 1], attrs) for i in (0, 2, 4)])
    assert days(ds) == [f"2262-04-{day:02}" for day in range(9, 15)]


def test_pieces_packed_differently_survive_a_rewrite(tmp_path):
    for i, scale in enumerate((0.001, 100.0)):
        write(tmp_path / f"{i}.nc", [i], DAYS, np.int16([30000]), {"scale_factor": scale})
    xret.open_dataset(tmp_path / "?.nc").to_netcdf(tmp_path / "joined.nc")
    assert_allclose(xr.load_dataset(tmp_path / "joined.nc").x, [30, 3e6])


@pytest.mark.parametrize(
    ("attrs", "units", "message"),
    [(DAYS, "degC", "units 'K' in .* but 'degC'"), (DAYS | {"calendar": "360"}, "K", "calendar")],
)
def test_pieces_that_disagree(tmp_path, attrs, units, message):
    write(tmp_path / "a.nc", [0, 1], value_attrs={"units": "K"})
    write(tmp_path / "b.nc", [2, 3], attrs, value_attrs={"units": units})
    with pytest.raises(XretError, match=message):
        xret.open_dataset(tmp_path / "*.nc")


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("unlimited", [False, True])
def test_a_file_cut_anywhere_is_refused(tmp_path, form, unlimited):
    path = tmp_path / "whole.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "odd"
        file.createDimension("time", None if unlimited else 5)
        file.createDimension("site", 3)
        file.createVariable("x", "i2", ("time", "site"))[:] = np.ones((5, 3))
        file.createVariable("time", "f8", "time")[:] = np.arange(5)
    assert xret.open_dataset(path).x.sum() == 15
    content = path.read_bytes()
    for size in {*range(1, len(content), len(content) // 20), len(content) - 1}:
        (tmp_path / "cut.nc").write_bytes(content[:size])
        with pytest.raises(XretError, match=r"cut.nc.*(truncated|incomplete)"):
            xret.open_dataset(tmp_path / "cut.nc")


def test_a_lone_record_variable_has_no_padding(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("time", None)
        file.createVariable("x", "i2", "time")[:] = np.arange(7)
    assert_array_equal(xret.open_dataset(tmp_path / "a.nc").x, np.arange(7))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.nc", "There is no file"),
        ("absent*.nc", "No file matches"),
        ("empty.nc", "is empty"),
        ("page.nc", "is not NetCDF.*<html>"),
        ("", "is a folder, but no Zarr store"),
    ],
)
def test_files_that_are_not_there(tmp_path, name, message):
    (tmp_path / "empty.nc").touch()
    (tmp_path / "page.nc").write_text("<html>Please log in")
    with pytest.raises(XretError, match=message):
        xret.open_dataset(tmp_path / name)


def test_expand(tmp_path):
    b, a, odd = (tmp_path / name for name in ("b.nc", "a.nc", "[a].txt"))
    for path in (b, a, odd):
        path.touch()
    assert expand([odd, f"{tmp_path}/*.nc", a]) == [odd, a, b]
    for paths, message in (([], "empty"), (3, "not int"), ("https://example.org/a.nc", "address")):
        with pytest.raises(XretError, match=message):
            expand(paths)


def result(version):
    coords = {"target": ["a", "b"], "time": [1950, 1951]}
    variables = {"flag": (("target", "time"), np.int16([[0, 1], [2, 0]]))}
    return xr.Dataset(variables, coords, {"xret_format": version})


@pytest.mark.parametrize("opener", [open_result, xret.open_dataset])
def test_results_come_back_whole(tmp_path, opener):
    result(1).to_netcdf(tmp_path / "a.nc")
    opened = opener(tmp_path / "a.nc")
    result(2).to_netcdf(tmp_path / "a.nc")  # so it was closed
    xr.testing.assert_identical(opened, result(1))
    assert opened.flag.dtype == "int16"
    with pytest.raises(XretError, match="newer xret, in format 2"):
        opener(tmp_path / "a.nc")


def test_data_are_not_a_result(tmp_path):
    with pytest.raises(XretError, match="not an xret result"):
        open_result(write(tmp_path / "a.nc", [0, 1]))


def test_a_file_with_strings_can_be_opened_again_and_again(tmp_path):
    """HDF5 would crash the process, so this runs in one of its own."""
    path = tmp_path / "stations.nc"
    xr.Dataset({"x": (("station", "time"), np.ones((2, 9)))}, {"station": ["a", "bc"]}).to_netcdf(
        path
    )
    script = """
import sys, xarray, xret
for also in (xret, xarray):
    held = also.open_dataset(sys.argv[1])
    for _ in range(4):
        ds = xret.open_dataset(sys.argv[1])
        assert ds.x.sum().compute() == 18
"""
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 0
