"""Missing values, and tables that are ambiguous or faulty."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xret
from xret import XretError, XretWarning
from xret.io.tables.parsing import lines

NOISE = np.round(np.random.default_rng(2).normal(size=120), 2)
RAIN = np.round(np.random.default_rng(3).gamma(1, 60, size=120), 1)
YEAR = " 0.25" * 12


def monthly(values, head=""):
    return head + "".join(f"{1990 + i // 12} {i % 12 + 1} {v}\n" for i, v in enumerate(values))


def with_value(values, value, where):
    values = values.copy()
    values[where] = value
    return values


@pytest.mark.parametrize(
    ("values", "marker", "where"),
    [
        (NOISE, -999, 50),
        (NOISE, 99.99, 50),
        (NOISE, 1e20, 50),
        (NOISE, -32768, 50),
        (NOISE, -99.900002, 50),
        (NOISE, -9.99, slice(-4, None)),
        (NOISE, -9.9, [3, 40, 77]),
        (RAIN, -99.9, 50),
        (NOISE * 3 + 1010, 9999, 50),
    ],
)
def test_undeclared_marker_never_becomes_data(read, values, marker, where):
    with pytest.warns(XretWarning, match="was read as missing"):
        ds = read(monthly(with_value(values, marker, where)))
    assert_array_equal(ds["index"], with_value(values, np.nan, where))
    assert "not declared" in ds["index"].attrs["xret_inferred"]


def test_two_markers_of_which_one_is_declared(read):
    values = with_value(with_value(NOISE, -99.9, 3), -999, 9)
    with pytest.warns(XretWarning, match=r"-999\.0 \(1 of"):
        ds = read(monthly(values, "# missing value: -99.9\n"))
    assert_array_equal(ds["index"], with_value(NOISE, np.nan, [3, 9]))


@pytest.mark.parametrize(
    ("values", "real"),
    [
        (NOISE * 12, -9.9),
        (NOISE * 12, 9.99),
        (RAIN, 99.9),
        (NOISE * 8 + 1005, 999.9),
        (np.round(NOISE * 60), -99),
        (np.round(RAIN * 10), 999),
        (np.minimum(np.round(NOISE + 98, 1), 99.8), 99.9),
    ],
)
def test_real_value_never_becomes_missing(read, values, real):
    values = with_value(values, real, [7, -1])
    assert_array_equal(read(monthly(values))["index"], values)


@pytest.mark.parametrize("head", ["# Missing values: 3\n", "# missing 1950\n", "Missing data: 0\n"])
def test_a_count_or_a_year_is_no_declaration(read, head):
    assert_array_equal(read(monthly([3, 1950, 0], head))["index"], [3, 1950, 0])


@pytest.mark.parametrize(
    "head", ["missing_value = -5.5", "-5.5 indicates missing data", "VALUES SET TO MISSING (-5.5)"]
)
def test_declarations(read, head):
    assert_array_equal(read(monthly([1, -5.5, 2], f"# {head}\n"))["index"], [1, np.nan, 2])


@pytest.mark.parametrize(
    ("values", "suspect", "where"),
    [(NOISE, -9.9, 50), (NOISE * 8 + 1005, 999.9, slice(-9, None)), (NOISE, -500, [4, 9])],
)
def test_a_doubtful_value_is_settled_by_the_user(read, values, suspect, where):
    text = monthly(with_value(values, suspect, where))
    with pytest.raises(XretError, match=f"could be real.*'index': {suspect}}}.*'index': 'none'"):
        read(text)
    assert_array_equal(read(text, missing=str(suspect))["index"], with_value(values, np.nan, where))
    assert_array_equal(read(text, missing="none")["index"], with_value(values, suspect, where))


def test_missing_none_keeps_a_marker_but_says_so(read):
    with pytest.warns(XretWarning, match="kept as data"):
        assert read(monthly(with_value(NOISE, -999, 0)), missing="none")["index"][0] == -999


def test_declared_marker_among_the_real_values(read):
    with pytest.warns(XretWarning, match="lies among the real values"):
        read(monthly(with_value(NOISE * 12, -9.9, 4), "# missing: -9.9\n"))


def test_words_as_markers(read):
    ds = read("date,x\n1990-01,1\n1990-02,T\n1990-03,NA\n1990-04,3\n", missing=["T", 3])
    assert_array_equal(ds.x, [1, np.nan, np.nan, np.nan])


def test_dayfirst(read):
    text = "date,x\n01/02/1990,1\n01/03/1990,2\n"
    with pytest.raises(XretError, match=r"'01/02/1990' on line 2 can be read two ways.*dayfirst"):
        read(text)
    assert_array_equal(read(text, dayfirst=True).time.dt.month, [2, 3])
    assert_array_equal(read(text, dayfirst=False).time.dt.day, [2, 3])


def test_decimal(read):
    text = "date;x\n1990-01;1,250\n1990-02;980\n"
    with pytest.raises(XretError, match=r"'1,250'.*decimal="):
        read(text)
    assert_array_equal(read(text, decimal=",").x, [1.25, 980])
    assert_array_equal(read(text, decimal=".").x, [1250, 980])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"A\n1990{YEAR}\n1991{YEAR}\nB\n1990{YEAR}\n1991{YEAR}\n", r"2 tables.*\(B\).*table=2"),
        ("date,a\n1990-01,1\n1990-02,1\n\ndate,b\n1991-01,1\n1991-02,1\n", "2 tables"),
        ("", "is empty"),
        ("\n# nothing\n", "holds no data"),
        ("<!DOCTYPE html><html>404</html>", "web page"),
        ("a,b\n0.5,0.7\n0.1,0.2\n", "needs a column of years or dates"),
        ("date,x\n1/2/90,1\n1/3/90,2\n", "leave the century open"),
        ("date,x\n32874,1\n32875,2\n", "spreadsheet's day number"),
        ('timestamp,x\n"199,001",1.5\n"199,002",2.5\n', "'199,001' on line 2 is not a date"),
        ("date,x\n1990-02-28,1\n1990-02-29,2\n", "'1990-02-29' on line 3 is not a date"),
        ("year,month,x\n1990,12,1\n1990,13,2\n", "'13' on line 3 is no month"),
        ("date,x\n1990-01,1\n1990-01,2\n", "'1990-01' is on lines 2 and 3"),
        ("date,x\n1990-01,1\n1990-02,about 2\n1990-03,3\n", "'about 2' on line 3 is not a number"),
        ("1990 1.5\n1991 2.O\n1992 3.5\n", "'2.O' on line 2 is not a number"),
        ("1990 1.5\n199l2 2.5\n1992 3.5\n", "line 2 is inside the table"),
        ("date;x\n1990-01;1.5\n1990-02;2,5\n", "'2,5' on line 3.*decimal="),
        ("date,x\n1990-01,1,5\n1990-02,2,5\n", "header names 2 columns.*decimal commas"),
        (f"1990{YEAR}\n1991 0.5 1.5\n1992{YEAR}\n", "line 2 has 3 fields where the table has 13"),
        (f"1990{YEAR} 77\n1991{YEAR} 78\n", "13 numbers, and no header"),
        (f"Year Jul Aug Sep Oct Nov Dec Jan Feb Mar Apr May Jun\n1990{YEAR}\n", "start with Jul"),
        (f"1990 1995\n1990{YEAR}\n1991{YEAR}\n", "truncated.*up to 1995.*stops in 1991"),
        (monthly([10.25] * 20)[:-2], "truncated.*'10.2'"),
        (b"\x00\x01\x02binary" * 9, "not NetCDF, Zarr or text"),
        ("1990 1.5\n1991 2.5 a first rough guess\n1992 3.5\n", "line 2 is inside the table"),
        ("year,member,x\n1990,1,1.5\n1990,2,2.5\n1991,1,3.5\n", "is on lines 2 and 3"),
        ("1990 SON 1.5\n1990 DJF 2.5\n1991 MAM 3.5\n", "line 2 the months start over"),
        ("1 2 1990 5.5\n1 3 1990 6.5\n", "can be read two ways"),
        ("1990-91 1.5\n1991-92 2.5\n", "needs a column of years or dates"),
        ("".join(f"{1010 + 5 * v:.0f},{v}\n" for v in NOISE), "needs a column of years or dates"),
        (b"\x1f\x8b\x08", "gunzip"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(XretError, match=f"index.txt.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x,y\n1990-01,1,2\n1990-02,3\n1990-03,5,6\n", "fewer than 3 fields.*line 3"),
        ("199O1 1.5\n1991 2.5\n1992 3.5\n", "fit no row and were left out.*line 1"),
        ("year,x,y\n1990,1,(0.5)\n1991,2,(0.7)\n", r"'y' was left out.*'\(0.5\)'"),
        ("year sea level here\n1990 1 2.5\n1991 7 3.5\n", "header does not fit"),
    ],
)
def test_what_is_left_out_is_said(read, text, message):
    with pytest.warns(XretWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": 0}, "from 1"),
        ({"table": 2}, "holds 1 table"),
        ({"decimal": ";"}, "decimal must be"),
        ({"dayfirst": "yes"}, "dayfirst must be"),
        ({"encoding": "klingon"}, "is unknown"),
        ({"encoding": "ascii"}, "not ascii text"),
        ({"missing": [None]}, "numbers or words"),
        ({"overlap": "sum"}, "'first', 'last' or 'mean'"),
        ({"name": "z"}, r"only variable.*\['x', 'é'\]"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(XretError, match=message):
        read("date,x,é\n1990-01,1,2\n1990-02,2,3\n", **options)


def test_name(read):
    assert list(read(monthly([1, 2]), name="nao")) == ["nao"]


def test_table_applies_to_the_file_that_has_several(tmp_path):
    (tmp_path / "a.txt").write_text(monthly([1, 2]))
    (tmp_path / "b.txt").write_text(monthly([3, 4]) + "\nOther\n" + monthly([5, 6]))
    assert_array_equal(xret.open_dataset(tmp_path / "*", table=2).to_dataarray(), [[1, 2], [5, 6]])


def test_limits(read, tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.write(b"1990,1\n")
        file.truncate(lines.MAX_BYTES + 1)
    with pytest.raises(XretError, match=r"may have 50,000,000.*to_netcdf"):
        xret.open_dataset(tmp_path / "big.csv")
    with pytest.raises(XretError, match=r"over 1,000,000 lines.*to_netcdf"):
        read("1990,1\n" * 1_000_001)
    with pytest.raises(XretError, match=r"over 2,000 columns.*to_netcdf"):
        read("1990" + ",1" * 2_000)
    with pytest.raises(XretError, match=r"over 5,000,000 entries.*to_netcdf"):
        read(("1990" + ",1" * 99 + "\n") * 50_001)
