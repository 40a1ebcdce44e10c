"""Which columns are series, what they are called, and how to choose among them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from xret import XretError, XretWarning

DAYS = pd.date_range("1991-12-01", periods=60)
MONTHS = pd.date_range("1990", periods=60, freq="MS")
X = np.round(np.random.default_rng(5).normal(size=60), 2)
COUNTS = np.random.default_rng(6).integers(15, 90, size=60)


def beside_x(heading, values, time=DAYS):
    return pd.DataFrame({"date": time, "x": X, heading: values}).to_csv(index=False)


def yearly(head, separator=",", count=2):
    """Three years, in which the k-th series is k.1, k.3, k.2."""
    rows = ([f"199{i}", *(f"{k}.{d}" for k in range(count))] for i, d in enumerate((1, 3, 2)))
    return head + "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("frac", np.round(1991 + (334 + np.arange(60)) / 365, 4)),
        ("Excel", 33573 + np.arange(60)),
        ("BIS", (DAYS + pd.Timedelta("1D")).strftime("%Y%m%d")),
        ("unix_time", 691545600 + 86400 * np.arange(60)),
        ("MJD", 48591 + np.arange(60)),
        ("week", DAYS.isocalendar().week.values),
        ("DOY", DAYS.day_of_year + 0.5),
        ("SOUID", np.repeat([501, 90502, 501], 20)),
        ("Station no", [7] * 60),
        ("RECORD", 100 + np.arange(60)),
        ("x_QC", np.abs(X) / 4),
        ("QN_3", np.repeat([10, 3, 1], 20)),
        ("Q_x", [0, 0, 1, 9] * 15),
        ("MFLAG", [0] * 60),
        ("Sensor height (m)", np.repeat([2, -9.9, 10], 20)),
        ("Notes", [""] * 60),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_series_stays_out(read, heading, values):
    ds = read(beside_x(heading, values))
    assert list(ds) == ["x"]
    assert_array_equal(ds.x, X)
    assert heading == "Notes" or repr(heading) in ds.x.attrs["xret_inferred"]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Sunspot number", COUNTS),
        ("humid", COUNTS),
        ("Q_obs", COUNTS),
        ("air quality", COUNTS),
        ("residence time", COUNTS),
        ("level", COUNTS),
        ("snow depth (cm)", [0] * 57 + [1, 2, 3]),
        ("CO2 (Gt per yr)", np.arange(60) ** 2),
        ("ramp", np.arange(60)),
        ("discharge", 1991 + COUNTS),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_series_that_resembles_them_stays_in(read, heading, values):
    assert_array_equal(read(beside_x(heading, values))[heading], values)


def test_unnamed_series_keep_their_numbers_when_a_column_is_left_out(read):
    rows = zip(MONTHS, X, COUNTS, strict=True)
    text = "".join(
        f"{m.year};{m.month};{1990.04 + i / 12:.2f};{x};{n};{int(i < 55)}\n"
        for i, (m, x, n) in enumerate(rows)
    )
    ds = read(text)
    assert list(ds) == ["index_2", "index_3"]
    assert_array_equal(ds.to_dataarray(), [X, COUNTS])


@pytest.mark.parametrize(
    "prose",
    [
        "Example team,\n2011, Journal of Examples, 7\n\n",
        "/* About:\n1980,1.5,2.5\n1981,1.5,2.5\n*/\n",
        "Station,Oxford,UK\n",
        "Latitude:,51.7,51.8\n",
    ],
)
def test_prose_gives_neither_a_row_nor_a_name(read, prose):
    ds = read(yearly(prose + "year,a,b\n"))
    assert (list(ds), list(ds.time.dt.year)) == (["a", "b"], [1990, 1991, 1992])


def test_a_citation_is_no_table_where_the_rows_have_no_time(read):
    text = "See Example, 2011, Journal, 7, 101\nd18O\tdust\n" + "".join(f"{x}\t{x}\n" for x in X)
    with pytest.raises(XretError, match=r"begins 'd18O dust'.*time="):
        read(text)


@pytest.mark.parametrize(
    ("head", "names", "units"),
    [
        ("Year,Max,Min\n,temp,temp\n", ["Max temp", "Min temp"], None),
        (",Max,Min\nYear,temp,temp\n,°C,°C\n", ["Max temp", "Min temp"], "°C"),
        (",sea,sea\n,ice,ice\nYear,area,extent\n", ["sea ice area", "sea ice extent"], None),
        ("Year,T,P\nyear,air temperature,rain\n", ["T", "P"], None),
        ("Year,T,P\n-,degC,mm\n,Avg,Tot\n", ["T", "P"], "degC"),
        ("Campaign,T,P\n,(K),(hPa)\n", ["T", "P"], "K"),
        ("model,A,B\nvariable,t,t\ntime,,\n", ["A t", "B t"], None),
        ("Year,Oslo,,Bergen,\n,T,P,T,P\n", ["Oslo_T", "Oslo_P", "Bergen_T", "Bergen_P"], None),
    ],
)
def test_stacked_headers_between_commas(read, head, names, units):
    ds = read(yearly(head, count=len(names)), time=1)
    assert (list(ds), ds[names[0]].attrs.get("units")) == (names, units)
    assert_array_equal(ds[names[1]], [1.1, 1.3, 1.2])


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (
            "                   24N      90S\nYear     All      -90N     -24S\n",
            "All,24N-90N,90S-24S",
        ),
        ("Year     Max      Min      Sun\n        temp     temp\n", "Max temp,Min temp,Sun"),
        ("#     monthly   st.dev   number\n#        mean           of days\n", None),
        ("A title  that runs over columns\nYear     Max      Min      Sun\n", "Max,Min,Sun"),
        ("                 ANOMALY\nYear     Max      Min      Sun\n", "Max,Min,Sun"),
        ("       NORTH    INDEX\n", "index_1,index_2,index_3"),
    ],
)
def test_stacked_headers_between_spaces(read, head, names):
    names = names or "monthly mean,st.dev,number of days"
    assert list(read(yearly(head, " " * 6, count=3))) == names.split(",")


def test_columns_picks_in_order_and_renames(read):
    text = yearly("year,a [K],b,c_flag\n", count=3)
    assert list(read(text, columns=["b", "a"])) == ["b", "a"]
    assert list(read(text, columns="B")) == ["b"]
    ds = read(text, columns={"a": "b", 3: "a", "c_flag": "c"})
    assert (list(ds), ds.b.units) == (["b", "a", "c"], "K")
    assert_array_equal(ds.to_dataarray()[:, 0], [0.1, 1.1, 2.1])


def test_faults_in_other_columns_do_not_matter(read):
    values = [*X[:30], "2.O", -9.9, *X[32:]]
    assert_array_equal(read(beside_x("y", values), columns=["x"]).x, X)


def test_columns_in_a_table_of_months(read):
    text = yearly(f"Year,{','.join(MONTHS[:12].strftime('%b'))},J-D\n", count=13)
    assert read(text, columns={"index": "nao"}).nao.size == 36
    assert_array_equal(read(text, columns=["J-D"])["J-D"], [12.1, 12.3, 12.2])


def test_time_chooses_between_columns(read):
    text = "start,end,x\n1990-01-01,1990-01-31,1.5\n1990-02-01,1990-02-28,2.5\n"
    assert_array_equal(read(text).time.dt.day, [1, 1])
    assert_array_equal(read(text, time="end").time.dt.day, [31, 28])
    assert_array_equal(read("x n\n1.5 20\n2.5 10\n", time="n").time, [10, 20])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["z"]}, r"names 'z'.*\['a', 'b'\]"),
        ({"columns": ["year"]}, r"names 'year'.*\['a', 'b'\]"),
        ({"columns": {"a": "c", "b": "c"}}, "'c', which is taken"),
        ({"columns": {"a": "time"}}, "'time', which is taken"),
        ({"columns": {"a": "x/y"}}, "no slash"),
        ({"columns": []}, "names or numbers"),
        ({"time": "when"}, "time='when' is no column.*'year,a,b'"),
        ({"time": ["year"]}, "one column"),
        ({"pivot": "site"}, r"pivot='site' is no column.*\['a', 'b'\]"),
    ],
)
def test_a_wrong_name_is_answered_with_the_right_ones(read, options, message):
    with pytest.raises(XretError, match=message):
        read(yearly("year,a,b\n"), **options)


@pytest.mark.parametrize("marker", [-1, -0.99])
def test_a_run_of_a_small_negative_marker_among_counts(read, marker):
    values = np.where((np.arange(60) // 10) == 2, marker, COUNTS)
    with pytest.warns(XretWarning, match=rf"{marker} \(10 of 60 values\) in 'n' was read as miss"):
        ds = read(beside_x("n", values))
    assert_array_equal(ds.n, np.where(values < 0, np.nan, COUNTS))


def test_a_real_minus_one(read):
    values = np.tile([-1, 0, 1, 1, 2, 3, 4, 5, 6, 7], 6)
    assert_array_equal(read(beside_x("t", values)).t, values)


def test_all_doubts_are_asked_at_once_and_none_is_dropped_in_silence(read):
    a, b = COUNTS * 1.0, COUNTS * 1.0
    a[[3, 30]], b[[5, 50]] = -1, -2
    text = pd.DataFrame({"date": DAYS, "a": a, "b": b}).to_csv(index=False)
    with pytest.raises(XretError, match=r"in 'a' and -2.0 .* in 'b' could be.*'a': -1, 'b': -2"):
        read(text)
    with pytest.warns(XretWarning, match=r"-2.0 .*missing=\[-1, {'b': 'none'}\].*kept as data"):
        read(text, missing=-1)
    assert_array_equal(read(text, missing=[-1, "none"]).b, b)
    assert read(text, missing=[-1, -2]).to_dataarray().isnull().sum() == 4


def test_one_warning_serves_all_series(read):
    values = np.where(np.arange(60) == 7, -9999, X)
    text = pd.DataFrame({"date": DAYS} | dict.fromkeys("abc", values)).to_csv(index=False)
    with pytest.warns(XretWarning, match="in 'a' and in 2 more series") as caught:
        read(text)
    assert len(caught) == 1


def test_a_declaration_may_run_over_two_lines(read):
    head = '" Missing values are   "\n" denoted by -5.5 "\n'
    assert_array_equal(read(head + "date,x\n1990-01,-5.5\n1990-02,2\n").x, [np.nan, 2])
