"""GRIB files: their valid times, and the intervals of their means, sums and extremes."""

import gzip
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xret
from xret import XretError, XretWarning
from xret.cli.selecting import FileCut
from xret.io import open_parts

MONTHS = pd.date_range("2000", periods=14, freq="MS")
DAYS = pd.date_range("2000", periods=6)


def write_grib(path, messages, edition=2):
    """Each message is (parameter, start, lead in hours), and its values spell its valid time."""
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for parameter, start, lead in messages:
            message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            keys = {"paramId": parameter, "dataDate": int(f"{start:%Y%m%d}")}
            for key, value in (keys | {"dataTime": start.hour * 100, "step": lead}).items():
                eccodes.codes_set(message, key, value)
            hours = (start - pd.Timestamp("2000")) / pd.Timedelta("1h") + lead
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, hours))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


@pytest.mark.parametrize("edition", [1, 2])
def test_grib_analyses_and_forecasts_meet_at_their_valid_times(tmp_path, edition):
    times = pd.date_range("2000", periods=8, freq="6h")
    forecasts = [(151, start, lead) for start in times[::2] for lead in (6, 12)]
    path = write_grib(tmp_path / "era", [(167, t, 0) for t in times] + forecasts, edition)
    ds = xret.open_dataset(path)
    assert_array_equal(ds.time, times[1:])
    assert ds.t2m.chunks is not None
    for name in ("t2m", "msl"):
        assert_allclose(ds[name][:, 0, 0], np.arange(6, 48, 6))
    assert list(tmp_path.iterdir()) == [path]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(XretError, match="cannot be read as GRIB"):
        xret.open_dataset(path)


def test_grib_forecasts_that_overlap_keep_start_and_lead(tmp_path):
    starts = pd.date_range("2000", periods=3)
    path = write_grib(tmp_path / "a.grib", [(167, t, h) for t in starts for h in (0, 24, 48)])
    assert_allclose(xret.open_dataset(path).t2m[..., 0, 0], np.add.outer([0, 24, 48], [0, 24, 48]))


def test_grib_without_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    (tmp_path / "a.grb").write_bytes(b"GRIB\0\0\0\x02")
    with pytest.raises(XretError, match=r"xret\[grib\]"):
        xret.open_dataset(tmp_path / "a.grb")


def write(path, messages, edition=2):
    """Each message is its start, its one value, and any keys, which are set in their order."""
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for start, value, keys in messages:
            message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            date = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": start.hour * 100}
            for key, setting in (date | keys).items():
                eccodes.codes_set(message, key, setting)
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, float(value)))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def rain(first, last):
    return {"paramId": 228228, "stepType": "accum", "stepRange": f"{first}-{last}"}


def over_the_month(month, form):
    days = month.days_in_month
    end = month + pd.offsets.MonthBegin()
    return {
        "mean": {"stepType": "avg", "stepRange": f"0-{24 * days}"},
        "sum": rain(0, 24 * days),
        "highest": {"stepType": "max", "stepRange": f"0-{24 * days}"},
        "mean of analyses": {
            "productDefinitionTemplateNumber": 8,
            "typeOfStatisticalProcessing": 0,
            "typeOfTimeIncrement": 1,
            "lengthOfTimeRange": 24 * days,
            "yearOfEndOfOverallTimeInterval": end.year,
            "monthOfEndOfOverallTimeInterval": end.month,
            "dayOfEndOfOverallTimeInterval": 1,
            "hourOfEndOfOverallTimeInterval": 0,
        },
        "in days": {"timeRangeIndicator": 3, "unitOfTimeRange": 2, "P1": 0, "P2": days},
        "in months": {"timeRangeIndicator": 4, "unitOfTimeRange": 3, "P1": 0, "P2": 1},
        "of N forecasts": {"timeRangeIndicator": 130, "P1": 0, "P2": 24},
        "seasonal": {
            "localDefinitionNumber": 16,
            "verifyingMonth": int(f"{month:%Y%m}"),
            "timeRangeIndicator": 10,
            "P1": 24 * days // 256,
            "P2": 24 * days % 256,
        },
    }[form]


def cell(ds, name):
    return ds[name].isel(latitude=0, longitude=0).values


@pytest.mark.parametrize(
    ("edition", "form"),
    [(2, form) for form in ("mean", "sum", "highest", "mean of analyses")]
    + [(1, form) for form in ("in days", "in months", "of N forecasts", "seasonal")],
)
@pytest.mark.parametrize("per_file", [14, 1])
def test_a_statistic_of_january_meets_january(tmp_path, edition, form, per_file):
    messages = [(month, k, over_the_month(month, form)) for k, month in enumerate(MONTHS)]
    for first in range(0, 14, per_file):
        write(tmp_path / f"{first}.grib", messages[first : first + per_file], edition)
    field = xret.open_dataset(tmp_path / "*.grib", name="field")
    assert set(field.coords) <= {"time", "latitude", "longitude", "number", "surface"}
    both = xret.merge(field, xr.DataArray(np.arange(14), {"time": MONTHS}, name="index"))
    assert_array_equal(both["index"], np.arange(14))
    assert_array_equal(cell(both, "field"), np.arange(14))


@pytest.mark.parametrize(("lead", "per_file"), [(0, 3), (24, 3), (24, 1)])
def test_a_days_sum_meets_the_instants_of_that_day_and_no_file_loses_one(tmp_path, lead, per_file):
    """Each value is the day of the month to which it belongs."""
    for first in range(0, 6, per_file):
        days = DAYS[first : first + per_file]
        sums = [(day, day.day, rain(0, 24)) for day in days]
        instants = [(day, day.day + lead // 24, {"paramId": 151, "step": lead}) for day in days]
        write(tmp_path / f"{first}.grib", sums + instants)
    ds = xret.open_dataset(tmp_path / "*.grib")
    for values in (ds.time.dt.day, cell(ds, "tp"), cell(ds, "msl")):
        assert_array_equal(values, np.arange(1 + lead // 24, 7))
    assert "middle of the interval" in ds.tp.xret_inferred


def test_the_hours_before_midnight_count_for_the_day_that_they_end(tmp_path):
    """They stay beside the instant at their end. Each value is the day to which it belongs."""
    messages = []
    for start in pd.date_range("2000", periods=24, freq="6h"):
        instant = (start + pd.Timedelta("6h")).day
        messages += [(start, start.day, rain(0, 6)), (start, instant, {"paramId": 151, "step": 6})]
    ds = xret.open_dataset(write(tmp_path / "a.grib", messages))
    assert_array_equal(ds.time, pd.date_range("2000-01-01T06", periods=24, freq="6h"))
    daily = xret.merge(ds, xr.DataArray(np.ones(6), {"time": DAYS}), resample=True)
    for name in ("tp", "msl"):
        assert_array_equal(cell(daily, name), np.arange(1, 7))


@pytest.mark.parametrize("per_file", [4, 1])
def test_totals_since_the_start_of_a_forecast_keep_their_ends(tmp_path, per_file):
    messages = [(DAYS[0], day, rain(0, 24 * day)) for day in range(1, 5)]
    for first in range(0, 4, per_file):
        write(tmp_path / f"{first}.grib", messages[first : first + per_file])
    with pytest.warns(XretWarning, match="intervals of 'tp' start together"):
        ds = xret.open_dataset(tmp_path / "*.grib")
    assert_array_equal(ds.time, DAYS[1:5])
    assert_array_equal(cell(ds, "tp"), [1, 2, 3, 4])


def test_a_single_map_beside_monthly_sums_in_a_gzipped_file(tmp_path):
    messages = [(month, k, over_the_month(month, "sum")) for k, month in enumerate(MONTHS)]
    path = write(tmp_path / "a.grib", [*messages, (MONTHS[0], 1, {"paramId": 172})])
    (tmp_path / "a.gz").write_bytes(gzip.compress(path.read_bytes()))
    ds = pickle.loads(pickle.dumps(xret.open_dataset(tmp_path / "a.gz", chunks={"time": 2})))
    assert ds.lsm.dims == ("latitude", "longitude")
    assert_array_equal(ds.time.values.astype("M8[M]"), MONTHS.values.astype("M8[M]"))
    assert_array_equal(cell(ds, "tp"), np.arange(14))


def test_variables_on_different_levels_need_agree_only_in_what_is_kept(tmp_path):
    messages = [
        (
            day,
            level + day.day,
            {"paramId": parameter, "typeOfLevel": "isobaricInhPa", "level": level},
        )
        for parameter, levels in ((131, (200, 500, 850)), (132, (500, 700)))
        for level in levels
        for day in DAYS
    ]
    path = write(tmp_path / "a.grib", messages)
    with pytest.raises(XretError, match="do not match"):
        xret.open_dataset(path)
    assert_array_equal(xret.open_dataset(path, columns=["v"]).isobaricInhPa, [700, 500])
    (ds,) = open_parts(path, cut=FileCut([("isobaricInhPa", "500")], None, None))
    for name in "uv":
        assert_array_equal(cell(ds, name), np.arange(501, 507))


def test_bins_and_inspect_follow_the_intervals(tmp_path):
    quarters = pd.date_range("2000", periods=8, freq="6h")
    path = write(tmp_path / "a.grib", [(t, t.day, rain(0, 6)) for t in quarters])
    for files in (path, [path, write(tmp_path / "b.grib", [(quarters[0], 1, rain(0, 6))])]):
        daily = xret.open_dataset(files, overlap="mean").ret.bin("day")
        assert_array_equal(daily.time, DAYS[:2])
        assert_allclose(daily.tp[:, 0, 0], [1, 2])
    path = write(tmp_path / "c.grib", [(t, 1, over_the_month(t, "sum")) for t in MONTHS[:3]])
    assert "3 times from 2000-01-16 12:00:00 to 2000-03-16" in str(xret.inspect(path))
