"""What `xret.inspect` shows of tables and of gridded files."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xret
from xret.io import reading

MONTHS = pd.date_range("1990", periods=24, freq="MS")


@pytest.fixture
def inspect(tmp_path):
    def inspect(content, **options):
        path = tmp_path / "in.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return xret.inspect(path, **options)

    return inspect


def shown(report):
    """The report's lines, without their alignment."""
    return [" ".join(line.split()) for line in str(report).splitlines()]


def field(values, time=MONTHS, **attrs):
    coords = {"time": time[: len(values)], "lat": np.arange(values.shape[1]) * 2.5}
    return xr.Dataset({"sst": (("time", "lat"), values, attrs)}, coords)


def test_a_table(inspect):
    report = inspect(
        "Made up\nyear,month,rain,rain_qc\n,,mm,\n1990,1,2.50,0\n# moved\n1990,2,-999.0,1\n"
        "1990,4,7.25,0\nThe end\n"
    )
    assert not report.refused
    assert set(shown(report)) >= {
        "from columns 1-2 ('year', 'month'); the first row has '1990 1'",
        "3 times from 1990-01-01 to 1990-04-01",
        "dates in the standard calendar",
        "a step of 1 month, with 1 absent",
        "rain 3 mm 2.5 2.5 7.25 1 of 3",
        "-999.0 (1 of 3 values) in 'rain': missing, though not declared",
        "column 4 ('rain_qc'), with '0', '1': it holds quality flags",
        *("line 1: text above the table", "1 | Made up"),
        *("line 5: comments among the rows", "line 8: text below the table"),
    }
    assert "missing={'rain': -999}" in str(report)
    assert "xret.inspect" not in str(report)


@pytest.mark.parametrize(
    ("text", "known", "refusal"),
    [
        ("just\nwords\n", "2 | words", "No row has a date"),
        ("date,x\n01/02/1990,1\n01/03/1990,2\n", "column 2 ('x'), with '1', '2'", "dayfirst=True"),
        ("date,x\n1990-01,1\n1990-02,2\n1990-02,3\n", "dates in the standard calendar", "overlap="),
    ],
)
def test_a_refused_table_shows_what_is_known(inspect, text, known, refusal):
    report = inspect(text)
    assert report.refused
    assert known in shown(report)
    assert refusal in shown(report)[-1]


def test_the_options_are_those_of_open_dataset(inspect):
    text = "date,a\n1990-01,1\n1990-02,3\n\ndate,b,c\n1991-01,5,1\n1991-02,6,2\n"
    lines = shown(inspect(text, table=2, columns="b", name="z", missing={"z": 6}, chunks=None))
    assert {"z 2 5 5 5 1 of 2", "lines 1-3: another table"} <= set(lines)
    assert "column 3 ('c'), with '1', '2': it was not asked for" in lines
    assert inspect(text, table=2, missing={"a": 1}).refused
    with pytest.raises(TypeError, match="tabel"):
        inspect(text, tabel=2)


def test_an_unknown_encoding_is_shown_in_the_likely_ones(inspect):
    report = inspect("date,気温\n1990-01,1\n1990-02,2\n".encode("cp932"))
    assert "encoding='cp932', line 1 has 'date,気温'" in str(report)


def test_uneven_times(inspect):
    report = inspect("2009.04 1\n2009.12 2\n2009.21 3\n2009.24 4\n2009.38 5\n2009.46 6\n")
    assert re.search(
        r"bin\('month'\).* 6 steps, 1 of them empty.*2009-03-18 and 2009-03-29", str(report)
    )


def test_control_characters_stay_text(inspect, tmp_path):
    report = inspect("A \x1b[2J title\ndate,a\x07b,c\n1990-01,1,\x9bx\n1990-02,1,y\n")
    assert all(map(str.isprintable, str(report).split("\n")))
    assert r"A \x1b[2J title" in str(report)
    field(np.ones((2, 2)), units="K\nRefused").to_netcdf(tmp_path / "a.nc")
    assert r"K\nRefused" in str(xret.inspect(tmp_path / "a.nc"))


def test_a_grid(tmp_path):
    time = xr.date_range("2000", periods=24, freq="MS", calendar="360_day", use_cftime=True)
    values = np.arange(48.0).reshape(24, 2)
    values[3] = np.nan
    ds = field(values, time, units="K").assign(sst_qc=("time", [0] * 24), area=("lat", [1, 2]))
    ds.to_netcdf(tmp_path / "a.nc", encoding={"sst": {"_FillValue": -5.0}})
    assert set(shown(xret.inspect(tmp_path / "a.nc"))) >= {
        "24 times from 2000-01-01 to 2001-12-01",
        "dates in the 360_day calendar",
        "lat: 2, from 0 to 2.5",
        "sst time, lat K 0 47 2 of 48",
        "in 'sst': _FillValue -5.0",
        "'sst_qc': it holds flags or identifiers",
        "'area': it does not change with time",
    }


@pytest.mark.parametrize("packing", [{}, {"dtype": "i2", "scale_factor": 0.5, "_FillValue": 1}])
def test_the_advice_on_an_undeclared_marker_masks_that_variable_alone(tmp_path, packing):
    values = np.arange(10.0, 58).reshape(24, 2)
    values[5] = -999 * packing.get("scale_factor", 1)
    ds = field(values).assign(depth=lambda ds: ds.sst * 0 - 999 + np.array([0, 30]))
    ds.to_netcdf(tmp_path / "a.nc", encoding={"sst": packing})
    assert "pass missing={'sst': -999}" in str(xret.inspect(tmp_path / "a.nc"))
    opened = xret.open_dataset(tmp_path / "a.nc", missing={"sst": -999})
    assert_array_equal(opened.sst, np.where(values < 0, np.nan, values))
    assert opened.depth.notnull().all()
    with pytest.raises(xret.XretError, match="names 'SST', which is no series"):
        xret.open_dataset(tmp_path / "a.nc", missing={"SST": -999})


def test_a_refused_grid_shows_its_variables(tmp_path):
    ds = field(np.ones((3, 2)), [0, 1, 2])
    ds.time.attrs["units"] = "days since 02/03/1990"
    ds.to_netcdf(tmp_path / "a.nc")
    report = xret.inspect(tmp_path / "a.nc")
    assert report.refused
    assert {"sst (time: 3, lat: 2)", "time (time: 3), units 'days since 02/03/1990'"} <= set(
        shown(report)
    )


@pytest.mark.parametrize("storage", [{}, {"chunksizes": (24, 1000)}])
def test_of_a_large_record_only_a_sample_of_one_file_is_read(tmp_path, monkeypatch, storage):
    for i in range(2):
        ds = field(np.ones((24, 400_000), "f4"), MONTHS.shift(24 * i))
        ds.to_netcdf(tmp_path / f"{i}.nc", encoding={"sst": storage})
    sizes, read = [], reading._Array._read

    def counted(array, key):
        sizes.append((values := read(array, key)).size)
        return values

    monkeypatch.setattr(reading._Array, "_read", counted)
    lines = shown(xret.inspect(tmp_path / "*.nc"))
    assert 0 < sum(sizes) < 24 * 400_000 / 4
    assert f"sst time, lat 1 1 0 of {sum(sizes):,} read" in lines
    assert "48 times from 1990-01-01 to 1993-12-01" in lines[lines.index("Together") :]


def test_files_that_overlap_are_refused_together_until_averaged(tmp_path):
    field(np.array([[1.0], [2], [np.nan]])).to_netcdf(tmp_path / "a.nc")
    field(np.array([[5.0], [6], [7]]), MONTHS[1:]).to_netcdf(tmp_path / "b.nc")
    report = xret.inspect(tmp_path / "*.nc")
    assert shown(report)[-3:-1] == ["Together", "Refused"]
    assert "overlap='mean'" in shown(report)[-1]
    ds = xret.open_dataset(tmp_path / "*.nc", overlap="mean")
    assert ds.sst.chunks
    assert_array_equal(ds.sst[:, 0], [1, 3.5, 6, 7])
    assert_array_equal(ds.time, MONTHS[:4])


def test_the_step_of_a_file_that_repeats_a_time(tmp_path):
    field(np.arange(4.0)[:, None], [0, 2, 2, 4]).to_netcdf(tmp_path / "a.nc")
    lines = shown(xret.inspect(tmp_path / "a.nc"))
    assert "a step of 2, with none absent" in lines
    assert "overlap='mean'" in lines[-1]
    assert_array_equal(xret.open_dataset(tmp_path / "a.nc", overlap="mean").sst[:, 0], [0, 1.5, 3])


def test_a_slash_in_a_heading_and_a_step_of_several_days(inspect):
    lines = shown(inspect("date,wind(m/s)\n2000-01-01,1\n2000-01-08,2\n2000-01-15,4\n"))
    assert "a step of 7 days, with none absent" in lines
    assert any(line.startswith("'/' in a heading written as '_'") for line in lines)


def test_no_advice_spells_names_before_the_encoding_is_known(inspect):
    content = "date,気温,風速\n2000-01,1.5,8.5\n2000-02,2.5,8.5\n".encode("cp932")
    assert "columns=" not in str(inspect(content))
    assert "pass columns=['気温']" in str(inspect(content, encoding="cp932"))
