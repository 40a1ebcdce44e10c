"""Markers by series, repeated times, and the rules that keep a wrong reading from passing."""

import ast
import calendar
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xret
from xret import XretError, XretWarning

nan = np.nan
RANDOM = np.random.default_rng(11)
DAYS = pd.date_range("1991-12-01", periods=60, name="date")
X = np.round(RANDOM.normal(5, 1, size=60), 2)
ANGLE = np.r_[99, 99, RANDOM.integers(40, 190, size=58)]
GAPS = np.arange(60) % 7 == 3


def table(**columns):
    return pd.DataFrame(columns, DAYS).to_csv()


def advice(message, option):
    """Each value of an option that a message spells."""
    values = re.findall(rf"{option}=(\[.*?\](?=[ ,.] ?[a-zA-Z]|\.$)|\{{.*?\}}|'.*?')", str(message))
    return [{option: ast.literal_eval(value)} for value in values]


@pytest.mark.parametrize("key", ["wave", "WAVE", "wave [m]", 3, "3"])
def test_a_marker_for_one_column(read, key):
    text = table(angle=ANGLE, **{"wave [m]": np.where(GAPS, 99, X)})
    ds = read(text, missing={key: 99})
    assert_array_equal(ds.to_dataarray(), [ANGLE, np.where(GAPS, nan, X)])


def test_markers_for_all_and_for_one_and_words_for_one(read):
    text = "date,a,b\n1990-01,-1,-1\n1990-02,7,7\n1990-03,2,T\n"
    ds = read(text, missing=[7, {"b": [-1, "T"]}], columns={"a": "x", "b": "y"})
    assert_array_equal(ds.to_dataarray(), [[-1, nan, 2], [nan, nan, nan]])
    with pytest.raises(XretError, match="'T' on line 4 is not a number"):
        read(text, missing={"a": "T"})


def test_a_marker_for_a_series_that_pivoting_gives(read):
    text = "date,element,value\n1990-01,A,5\n1990-01,B,5\n1990-02,A,1\n1990-02,B,2\n"
    ds = read(text, pivot="element", missing={"B": 5})
    assert_array_equal(ds.to_dataarray(), [[5, 1], [nan, 2]])


def test_a_name_must_be_a_series_of_some_file(tmp_path):
    (tmp_path / "a.csv").write_text("date,a,note\n1990-01,1,x\n1990-02,2,y\n")
    (tmp_path / "b.csv").write_text("date,b\n1990-01,1\n1990-02,2\n")
    ds = xret.open_dataset(tmp_path / "*", missing={"b": 2})
    assert_array_equal(ds.to_dataarray(), [[1, 2], [1, nan]])
    for name in ("c", "date", "note"):
        with pytest.raises(XretError, match=f"names '{name}', which is no series.*'a' or 'b'"):
            xret.open_dataset(tmp_path / "*", missing={name: 2})
    with pytest.raises(XretError, match="takes markers for 'a'"):
        xret.open_dataset(tmp_path / "*", missing={"a": []})


@pytest.mark.parametrize("count", [1, 5])
def test_either_answer_to_a_warning_changes_only_its_own_series(read, count):
    waves = {f"wave{i}": np.where(GAPS, "99.00", X) for i in range(count)}
    text = table(angle=np.r_[[99] * 5, ANGLE[5:] + 100], other=ANGLE, **waves)
    with pytest.warns(XretWarning, match=r"99\.00 \(9 of 60 values\) in 'wave0'") as caught:
        read(text, missing={"angle": "none"})
    confirm, keep = advice(caught[0].message, "missing")
    ds = read(text, **confirm)
    assert_array_equal([ds.other, ds.wave0], [ANGLE, np.where(GAPS, nan, X)])
    assert read(text, **keep).to_dataarray().notnull().all()


def test_settling_one_series_does_not_settle_another(read):
    counts = np.where(np.arange(60) % 20 == 3, -1, ANGLE)
    text = table(a=counts, b=counts)
    with pytest.raises(XretError, match="in 'b' could be real") as refusal:
        read(text, missing={"a": -1})
    ds = read(text, **advice(refusal.value, "missing")[1])
    assert_array_equal(ds.to_dataarray(), [np.where(counts < 0, nan, counts), counts])


@pytest.mark.parametrize("marker", ["99.0", "99", "-9.9", "999.0"])
def test_a_column_of_nothing_but_a_marker(read, marker):
    with pytest.warns(XretWarning, match=rf"{marker} \(60 of 60 values\) in 'gust' was read as"):
        assert read(table(x=X, gust=marker)).gust.isnull().all()


def test_a_marker_of_many_digits(read):
    with pytest.warns(XretWarning, match=r"-99999\.999 \(9 of.*'x': -99999\.999\}"):
        assert_array_equal(read(table(x=np.where(GAPS, -99999.999, X))).x.isnull(), GAPS)


REPEATS = "Age [ka BP],a,b\n1.50,4,1\n2.00,2,5\n2.00,-999,\n2.00,7,\n2.50,3,2\n3.00,1,1\n3.50,1,2\n"


@pytest.mark.parametrize(
    ("overlap", "expected"), [("mean", [4.5, 5]), ("first", [2, 5]), ("last", [7, nan])]
)
def test_overlap_settles_a_repeated_row_and_no_marker_enters_a_mean(read, overlap, expected):
    with pytest.raises(XretError, match=f"'2.00' is on lines 3 and 4.*overlap=.*'{overlap}'"):
        read(REPEATS)
    ds = read(REPEATS, overlap=overlap, missing=-999)
    assert_array_equal(ds.time, [3.5, 3, 2.5, 2, 1.5])
    assert_array_equal(ds.to_dataarray().sel(time=2), expected)
    assert_array_equal(ds.a.drop_sel(time=2), [1, 1, 3, 4])


def test_the_mean_stays_within_a_station_and_warns_if_it_joins_them(read):
    text = "site,year,x\nA,1990,1\nA,1991,2\nB,1990,5\nB,1991,6\n"
    ds = read(text + "B,1990,8\n", pivot="site", overlap="mean")
    assert_array_equal(ds.x, [[1, 2], [6.5, 6]])
    with pytest.warns(XretWarning, match="site"):
        assert_array_equal(read(text, overlap="mean").x, [3, 4])


@pytest.mark.parametrize(
    ("heading", "years", "expected"),
    [
        ("YY", ["94", "95"], [1994, 1995]),
        ("Jahr", ["99", "00", "01"], [1999, 2000, 2001]),
        ("year", ["99", "0", "1"], [1999, 2000, 2001]),
        ("year", ["01", "02"], [2001, 2002]),
        ("yr", ["98", "1999"], [1998, 1999]),
        ("year", ["94.5", "95.5"], [1994, 1995]),
    ],
)
def test_a_two_digit_year_needs_its_century(read, heading, years, expected):
    text = f"{heading},x\n" + "".join(f"{year},0.5\n" for year in years)
    with pytest.raises(XretError, match=f"'{years[0]}' leave the century open") as refusal:
        read(text)
    recent, as_written = advice(refusal.value, "time")
    assert_array_equal(read(text, **recent).time.dt.year, expected)
    assert_array_equal(read(text, **as_written).time.dt.year, sorted(int(float(y)) for y in years))


@pytest.mark.parametrize("years", [["1", "2", "3"], ["0094", "0095"], ["99", "100"]])
def test_the_years_of_a_model_pass(read, years):
    ds = read("year,x\n" + "".join(f"{year},0.5\n" for year in years))
    assert_array_equal(ds.time.dt.year, list(map(int, years)))


@pytest.mark.parametrize(("date", "grade"), [("Päivä", "laatu"), ("日付", "品質")])
def test_a_stacked_header_in_any_language(read, date, grade):
    head = f"Saved: today\n\n,Hill,Hill,Hill\n{date},u(m/s),u(m/s),v(m/s)\n,,{grade},\n"
    rows = table(a=X, b=np.where(GAPS, 5, 8), c=-X).partition("\n")[2]
    with pytest.warns(XretWarning, match=f"'Hill u.m/s. {grade}' seem to hold codes"):
        ds = read(head + rows)
    assert list(ds) == ["Hill u(m_s)", "Hill v(m_s)"]
    assert_array_equal(ds.to_dataarray(), [X, -X])


def test_a_header_line_that_gives_no_names_is_announced(read):
    rows = table(a=X, b=-X).partition("\n")[2]
    with pytest.warns(XretWarning, match=r"line 1 \('Pvm air wind'\) does not fit") as caught:
        read("# Pvm,air,wind\n" + rows)
    assert_array_equal(
        read("# Pvm,air,wind\n" + rows, **advice(caught[0].message, "columns")[0])["name"], -X
    )
    ds = read("date,a,b\n-,degC,mm\n,Avg,Tot\n" + rows)
    assert "header line 3 (' Avg Tot') left out" in ds.a.attrs["xret_inferred"]


def test_counts_and_flags_with_no_header(read):
    text = table(a=X, b=np.where(GAPS, 11, 0), c=np.where(GAPS, "001", "000")).partition("\n")[2]
    with pytest.warns(XretWarning, match="'3' and '4' seem to hold codes") as caught:
        assert list(read(text)) == ["index"]
    ds = read(text, **advice(caught[0].message, "columns")[0])
    assert_array_equal(ds.to_dataarray(), [X, 11 * GAPS, GAPS])


@pytest.mark.parametrize(
    ("heading", "values"),
    [("Güte", np.repeat([10, 3, 1], 20)), ("ndays", ANGLE % 9 + 20), ("poste", [7031] * 60)],
)
def test_what_may_be_a_code_does_not_become_a_series_unannounced(read, heading, values):
    text = table(x=X, **{heading: values})
    with pytest.warns(XretWarning, match=f"'{heading}' may hold codes or counts") as caught:
        assert_array_equal(read(text)[heading], values)
    assert list(read(text, **advice(caught[0].message, "columns")[0])) == ["x"]


def test_what_is_fixed_for_each_station_is_no_series(read):
    frames = [
        pd.DataFrame({"poste": 70 + i, "nom": name, "alti": 9.5 * i, "x": X + i, "y": -X}, DAYS)
        for i, name in enumerate("AB")
    ]
    ds = read(pd.concat(frames).to_csv(), pivot="nom")
    assert list(ds) == ["x", "y"]
    assert "'poste', 'alti'" in ds.x.attrs["xret_inferred"]


@pytest.mark.parametrize("order", ["poste", "date"])
def test_the_advised_pivot_is_the_number_though_no_date_has_all_stations(read, order):
    spans = [slice(0, 30), slice(30, 60), slice(None), slice(None)]
    frames = [
        pd.DataFrame({"nom": name, "lat": lat, "poste": 70 + i, "x": X + i}, DAYS)[span]
        for i, (name, lat, span) in enumerate(zip("ABCC", [1, 2, 2, 3], spans, strict=True))
    ]
    text = pd.concat(frames).sort_values(order, kind="stable").to_csv()
    with pytest.raises(XretError, match="pass pivot='poste'"):
        read(text)
    assert dict(read(text, pivot="poste").sizes) == {"poste": 4, "time": 60}


def months_of_days(filler):
    """The first quarter of 1992, in which each value is the day of the year."""
    days = iter(range(1, 92))
    lengths = [calendar.monthrange(1992, month)[1] for month in (1, 2, 3)]
    return [[next(days) if day < length else filler for day in range(31)] for length in lengths]


@pytest.mark.parametrize(
    ("head", "stamp", "filler"),
    [
        ("year,month," + ",".join(map(str, range(1, 32))), "1992,{}", ""),
        ("date," + ",".join(f"VALUE{day}" for day in range(1, 32)), "1992-0{}", -9999),
        ("", "1992,{}", -99.9),
    ],
)
def test_a_row_for_each_month_and_a_column_for_each_day(read, head, stamp, filler):
    rows = enumerate(months_of_days(filler), 1)
    ds = read(
        head + "".join(f"\n{stamp.format(m)},{','.join(map(str, v))}" for m, v in rows) + "\n"
    )
    assert_array_equal(ds.time, pd.date_range("1992-01-01", "1992-03-31"))
    assert_array_equal(ds["index"], np.arange(1, 92))


@pytest.mark.parametrize("filler", [np.nan, -999])
def test_a_row_for_each_day_and_a_column_for_each_month(read, filler):
    days = pd.date_range("1991-01-01", "1992-12-31")
    values = pd.Series(np.arange(1, 732), [days.year, days.day, days.strftime("%b")])
    frame = values.unstack(fill_value=filler)[days.strftime("%b").unique()]
    frame.index.names = ["year", "day"]
    ds = read(frame.to_csv())
    assert_array_equal(ds.time, days)
    assert_array_equal(ds.to_dataarray(), [np.arange(1, 732)])
    frame.loc[(1991, 31), ["Apr", "Jun"]] = 1, 2
    with pytest.raises(XretError, match="days that do not exist"):
        read(frame.to_csv())


def test_31_members_are_no_days(read):
    months = pd.date_range("1990", periods=6, freq="MS", name="date")
    frame = pd.DataFrame(np.round(RANDOM.normal(size=(6, 31)), 2), months, range(1, 32))
    assert_array_equal(read(frame.add_prefix("m").to_csv()).to_dataarray(), frame.T)
    with pytest.raises(XretError, match="days that do not exist"):
        read(frame.add_prefix("day").to_csv())


def test_months_of_days_in_fixed_widths(read):
    lines = [
        f"XX0000000011992{month:02}{element}"
        + "".join(f"{sign * v if v else -9999:5}{'T 7' if v else '   '}" for v in values).rstrip()
        for month, values in enumerate(months_of_days(0), 1)
        for element, sign in (("TMAX", 1), ("TMIN", -1))
    ]
    ds = read("\n".join(lines) + "\n")
    assert (list(ds), ds.time[-1]) == (["TMAX", "TMIN"], np.datetime64("1992-03-31"))
    assert_array_equal(ds.to_dataarray(), [np.arange(1, 92), -np.arange(1, 92)])
    with pytest.raises(XretError, match="line 6 is not 31 days"):
        read("\n".join(lines)[:-20])


def test_warnings_and_refusals_point_to_inspect(read):
    with pytest.raises(XretError, match=r"use xret\.inspect\.$"):
        read("no table\n")
    with pytest.warns(XretWarning, match=r"use xret\.inspect\.$"):
        read(table(x=np.where(GAPS, -999, X)))


@pytest.mark.parametrize("row", [1, 2])
def test_a_row_with_no_time_is_neither_a_header_nor_dropped_in_silence(read, row):
    lines = ["Pvm,a,b", "1990-01,1,2", "1990-02,3,4"]
    lines.insert(row, "NaN,5,6")
    with pytest.warns(XretWarning, match=f"line {row + 1}: 'NaN,5,6'"):
        ds = read("\n".join(lines) + "\n")
    assert_array_equal([ds.a, ds.b], [[1, 3], [2, 4]])


@pytest.mark.parametrize("dtype", [int, float])
def test_a_code_is_known_however_it_is_spelt(read, dtype):
    with pytest.warns(XretWarning, match="'QRR' seem to hold codes"):
        assert list(read(table(RR=X, QRR=np.where(GAPS, 9, 1).astype(dtype)))) == ["RR"]
