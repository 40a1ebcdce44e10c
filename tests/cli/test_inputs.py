"""The flags that say how to read each input, and what to do before the inputs are joined."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xret

RANDOM = np.random.default_rng(8)
DAYS = pd.date_range("1990", "1995-12-31", name="time")
MONTHS = pd.date_range("1990", periods=72, freq="MS", name="time")
LINEAR = "--method linear -o out.nc"


def table(file, time, *names):
    values = np.round(RANDOM.normal(size=(len(time), len(names))), 3)
    frame = pd.DataFrame(values, time, names)
    frame.to_csv(file)
    return frame.to_xarray()


def daily_field():
    grid = {"time": DAYS, "lat": [0.0, 2], "lon": [0.0]}
    field = xr.DataArray(RANDOM.normal(size=(DAYS.size, 2, 1)), grid, name="sst")
    field.to_netcdf("sst.nc")
    return field


def check(ds, **options):
    found, expected = xret.open_dataset("out.nc"), ds.ret.transfer(method="linear", **options)
    assert list(found.source.values) == list(expected.source.values)
    np.testing.assert_allclose(found.transfer.transpose(*expected.transfer.dims), expected.transfer)


@pytest.mark.parametrize("mark", ":=")
def test_columns_picks_and_renames_in_one_file(run, mark):
    first, second = table("a.csv", MONTHS, "x", "y:1", "z"), table("b.csv", MONTHS, "x")
    run(f"transfer a.csv b.csv --columns a.csv{mark}z,new=x --columns a.csv{mark}y:1 {LINEAR}")
    check(first[["z", "x", "y:1"]].rename(x="new").assign(second))


def test_columns_goes_to_the_tables_beside_a_field(run, refused):
    field, indices = daily_field(), table("a.csv", DAYS, "x", "y")
    run(f"transfer sst.nc a.csv --columns enso=y {LINEAR}")
    check(xr.Dataset({"sst": field, "enso": indices.y}))
    table("b.csv", DAYS, "z")
    message = refused("transfer a.csv b.csv --columns y -o other.nc")
    assert "b.csv" in message
    assert "put FILE: before" in message


def test_pivot(run, refused):
    ds, partner = table("wide.csv", MONTHS, "TMAX", "TMIN"), table("b.csv", MONTHS, "nao")
    ds.to_dataarray("kind").to_dataframe("value").to_csv("long.csv")
    assert "pass --pivot kind." in refused(f"transfer long.csv {LINEAR}")
    run(f"transfer long.csv b.csv --pivot long.csv=kind {LINEAR}")
    check(ds.assign(partner))


def test_time_says_that_the_numbers_are_ages(run):
    ds = table("core.csv", pd.Index(1999 - np.arange(200), name="Year"), "x", "y")
    forwards = ds.rename(Year="time").assign_coords(time=np.arange(200))
    flags = "--scheme averaged --where 'x>-1'"
    printed = run(f"transfer core.csv --time 'Year [years BP]' {flags} {LINEAR}")
    assert "old to young" in printed.err
    with pytest.warns(xret.XretWarning):
        check(forwards, scheme="averaged", where=(forwards.x > -1).shift(time=1, fill_value=False))


def test_resample_brings_a_daily_field_to_a_monthly_index(run, refused):
    field, index = daily_field(), table("a.csv", MONTHS, "nao")
    assert "--resample" in refused(f"transfer sst.nc a.csv {LINEAR}")
    assert "only one" in refused(f"transfer sst.nc --resample {LINEAR}")
    monthly = field.resample(time="MS").mean()
    run(f"transfer sst.nc a.csv --resample {LINEAR}")
    check(xr.Dataset({"sst": monthly, "nao": index.nao}))
    run(f"transfer a.csv --index box=sst.nc:-1,1,-1,1 --resample --overwrite {LINEAR}")
    check(index.assign(box=monthly.isel(lat=0, lon=0, drop=True)))


def test_start_applies_before_the_axis_is_judged(run):
    early = pd.to_datetime(np.cumsum(RANDOM.uniform(5, 40, 30)), unit="D", origin="1985")
    uneven = table("a.csv", early.round("s").append(MONTHS).rename("time"), "x")
    partner = table("b.csv", MONTHS, "y")
    run(f"transfer a.csv b.csv --start 1990-03 {LINEAR}")
    check(partner.assign(uneven)[["x", "y"]].isel(time=slice(2, None)))


def test_an_index_from_a_glob_with_a_drive_letter(run, folder):
    daily_field()
    table("a.csv", DAYS, "x")
    drive = folder if folder.drive else folder / "C:"
    drive.mkdir(exist_ok=True)
    (folder / "sst.nc").rename(drive / "sst_1.nc")
    prefix = folder.as_posix() if folder.drive else "C:"
    assert "box" in run(f"transfer a.csv --index 'box={prefix}/sst_*.nc:-1,1,-1,1' {LINEAR}").out


def test_no_cycle_removes_the_trend_alone(run, refused):
    ds = table("a.csv", MONTHS, "x", "y")
    assert "belongs to --anomalies" in refused(f"transfer a.csv --no-cycle {LINEAR}")
    run(f"transfer a.csv --anomalies --no-cycle {LINEAR}")
    check(ds.ret.anomalies(cycle=False))


def test_every_season_alone_and_with_a_test(run):
    ds = table("a.csv", DAYS, "x", "y")
    run(f"transfer a.csv --where season {LINEAR}")
    check(ds, where="season")
    run(f"transfer a.csv --where season --where 'x>0' --overwrite {LINEAR}")
    seasons = xr.DataArray(["DJF", "MAM", "JJA", "SON"], dims="season")
    check(
        ds, where=(ds.time.dt.season.drop_vars("season", errors="ignore") == seasons) & (ds.x > 0)
    )
