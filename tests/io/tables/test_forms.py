"""One small table, with invented numbers, for each form in which indices are published."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from xret import XretWarning
from xret.time.axis import read_axis

nan = np.nan
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]
VALUES = np.round(np.random.default_rng(1).normal(size=(3, 12)), 2)


def row(year, values, form="{:7.2f}"):
    return str(year) + "".join(form.format(value) for value in values) + "\n"


def rows(values=VALUES, form="{:7.2f}"):
    return "".join(row(1990 + i, year, form) for i, year in enumerate(values))


def header(names=MONTHS, form="{:>7}"):
    return row("Year", names, form)


def check(ds, start, freq, **series):
    assert list(ds.data_vars) == list(series)
    for name, values in series.items():
        assert_array_equal(ds[name], np.ravel(values))
    assert_array_equal(ds.time, pd.date_range(start, periods=ds.time.size, freq=freq))


def ending_in(marker, count=10):
    values = VALUES.copy()
    values[-1, -count:] = marker
    return values


@pytest.mark.parametrize("blank", ["", "\n"])
def test_psl(read, blank):
    text = f"  1990  1992\n{blank}{rows(ending_in(-9.9, 1))} -9.90\n"
    text += " An index\n 1981-2010 base period\n"
    ds = read(text, "pdo.data")
    check(ds, "1990", "MS", pdo=ending_in(nan, 1))
    assert "-9.9 (1 of 36 values) declared missing" in ds.pdo.attrs["xret_inferred"]
    assert ds.attrs["comment"] == "An index; 1981-2010 base period"


def test_ncei_with_title_and_undeclared_marker(read):
    with pytest.warns(XretWarning, match=r"99.99 \(10 of 36 values\).*does not declare"):
        ds = read(" An Index:\n" + header() + rows(ending_in(99.99)))
    check(ds, "1990", "MS", index=ending_in(nan))


def test_cpc_with_two_tables_and_touching_fields(read):
    first, second = np.round(ending_in(-999.9), 1), np.round(ending_in(-999.9)[::-1], 1)
    text = "".join(
        f"SEA LEVEL PRESS\n {title}\n\n{header(form='{:>6}')}{rows(values, '{:6.1f}')}"
        for title, values in (("ANOMALY", first), ("STANDARDIZED", second))
    )
    assert "-999.9-999.9" in text
    for number, values in ((1, first), (2, second)):
        ds = read(text, table=number, missing=-999.9)
        check(ds, "1990", "MS", index=np.where(values == -999.9, nan, values))


def test_positive_fields_that_touch(read):
    values = np.round(1000 + 20 * VALUES, 1)
    values[:, 0] = 980.5
    assert " 980.51" in rows(values, "{:6.1f}")
    check(read(rows(values, "{:6.1f}")), "1990", "MS", index=values)


@pytest.mark.parametrize("head", ["", header(), "     " + " ".join(MONTHS) + "\n"])
@pytest.mark.parametrize("months", [1, 5, 11])
def test_short_last_row(read, head, months):
    ds = read(head + rows(VALUES[:2]) + row(1992, VALUES[2, :months]))
    check(ds, "1990", "MS", index=ending_in(nan, 12 - months))


def test_blank_cells_are_placed_by_their_columns(read):
    values = VALUES.copy()
    values[0, :4] = nan
    check(read(rows(values).replace("nan", "   ")), "1990", "MS", index=values)


@pytest.mark.parametrize("marked", ["1992*", "1992**", "*1992", "1992 *", "1992p", "1992(p)"])
def test_mark_beside_the_year(read, marked):
    text = header() + rows().replace("1992", marked) + "\n** Derived from other data\n"
    check(read(text), "1990", "MS", index=VALUES)


def test_giss_with_repeated_headers_and_seasonal_columns(read):
    values = np.round(VALUES * 30)
    head = header([*MONTHS, "J-D", "D-N", "DJF", "MAM", "JJA", "SON", "Year"], "{:>5}")
    lines = [
        row(1990 + i, [*v, 1, 2, 3, 4, 5, 6, 1990 + i], "{:5.0f}") for i, v in enumerate(values)
    ]
    lines[2] = lines[2][:14] + " ****" * 16 + " 1992\n"
    title = (
        "Index in 0.01 degrees   base period: 1951-1980\n Notes: 1950 DJF = Dec 1949 - Feb 1950\n"
    )
    text = f"{title}\n{head}{lines[0]}\n{head}{lines[1]}{lines[2]}{head}\nDivide by 100.\n"
    values[2, 2:] = nan
    check(read(text), "1990", "MS", index=values)


def test_giss_csv(read):
    text = "Land-Ocean: Global Means\n" + header([*MONTHS, "J-D"], ",{}")
    text += rows(np.c_[ending_in(nan), [1, 2, nan]], ",{:.2f}").replace("nan", "***")
    check(read(text.replace("0.", ".")), "1990", "MS", index=ending_in(nan))


def test_annual_mean_with_no_header(read):
    check(read(rows(np.c_[VALUES, VALUES.mean(axis=1)])), "1990", "MS", index=VALUES)


def test_cru_with_rows_of_coverage(read):
    text = "".join(
        row(1990 + i, [*values, values.mean()]) + row(1990 + i, range(60, 72), "{:7d}")
        for i, values in enumerate(VALUES)
    )
    check(read(text), "1990", "MS", index=VALUES)


@pytest.mark.parametrize(
    "names",
    [
        range(1, 13),
        ["Jän", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"],
        [f"m{month:02}" for month in range(1, 13)],
        SEASONS,
        [a + b for a, b in zip(MONTHS[-1:] + MONTHS, MONTHS, strict=False)],
    ],
)
def test_other_names_for_the_twelve_columns(read, names):
    check(read(header(names) + rows()), "1990", "MS", index=VALUES)


def test_twelve_named_series_are_not_months(read):
    names = [f"site{letter}" for letter in "ABCDEFGHIJKL"]
    check(read(header(names) + rows()), "1990", "YS", **dict(zip(names, VALUES.T, strict=True)))


def test_running_seasons(read):
    lines = [f"  {SEASONS[i % 12]} {1990 + i // 12} 25.5 {v}\n" for i, v in enumerate(VALUES.flat)]
    ds = read(" SEAS  YR   TOTAL   ANOM\n" + "".join(lines))
    check(ds, "1990", "MS", TOTAL=[25.5] * 36, ANOM=VALUES)
    assert ds.ANOM.attrs["cell_methods"].startswith("time: mean")
    assert "3-month mean" in ds.ANOM.attrs["xret_inferred"]


def test_four_seasons_a_year(read):
    ds = read(header(["DJF", "MAM", "JJA", "SON"]) + rows(VALUES[:, :4]))
    check(ds, "1990", "3MS", index=VALUES[:, :4])


def test_year_month_value_in_fortran_notation(read):
    ds = read(" 1990   11  -0.60310E-01\n 1990   12   0.62681D+00\n 1991    1  -0.81275E+01\n")
    check(ds, "1990-11", "MS", index=[-0.06031, 0.62681, -8.1275])


def test_repeated_names_take_their_neighbours(read):
    ds = read("YR MON NINO3 ANOM NINO4 ANOM\n1990 1 25.1 0.1 28.2 0.2\n1990 2 26.3 0.3 28.4 0.4\n")
    expected = {"NINO3": [25.1, 26.3], "NINO3_ANOM": [0.1, 0.3], "NINO4": [28.2, 28.4]}
    check(ds, "1990", "MS", **expected, NINO4_ANOM=[0.2, 0.4])


def test_cpc_weekly_with_two_lines_of_names(read):
    ds = read(
        " Weekly data starts week centered on 3Jan1990\n\n"
        "                East         West\n"
        " Week          SST SSTA     SST SSTA\n"
        " 03JAN1990     21.5-0.7     27.2 0.1\n"
        " 10JAN1990     21.6 0.8     27.3-0.2\n"
    )
    east = {"East_SST": [21.5, 21.6], "East_SSTA": [-0.7, 0.8]}
    check(ds, "1990-01-03", "7D", **east, West_SST=[27.2, 27.3], West_SSTA=[0.1, -0.2])


@pytest.mark.parametrize(("offset", "digits"), [(0, 4), (0, 2), (0.5, 3), (0.5, 2)])
def test_knmi_decimal_years(read, offset, digits):
    # Truncated, not rounded: September is 1990.6666.
    years = np.floor((1990 + (np.arange(36) + offset) / 12) * 10**digits) / 10**digits
    text = "# title :: made up\n# idx [K] A made-up index\n"
    ds = read(
        text + "".join(f" {y:.{digits}f} {v}\n" for y, v in zip(years, VALUES.flat, strict=True))
    )
    check(ds, "1990", "MS", index=VALUES)
    assert (ds["index"].units, ds["index"].long_name) == ("K", "A made-up index")
    assert read_axis(ds, "time").step == "1 month"


@pytest.mark.parametrize("first", [1990, 1990.5, 850, 2290])
def test_years_only(read, first):
    ds = read("year flow\n" + "".join(f"{first + i} {i}.5\n" for i in range(4)))
    assert_array_equal(ds.time.dt.year, int(first) + np.arange(4))
    assert read_axis(ds, "time").step == "1 year"


def test_psl_csv_with_the_marker_in_the_name(read):
    text = "Date, DMI v1  missing value -9999 https://example.org/a/\n"
    ds = read(text + "1990-01-01,   -0.438\n1990-02-01,-9999.000\n")
    check(ds, "1990", "MS", **{"DMI v1": [-0.438, nan]})


def test_ncei_csv(read):
    ds = read(
        "An index\nUnits: none\nMissing: -99\nDate,Value\n199011,0.5\n199012,-99\n199101,1.5\n"
    )
    check(ds, "1990-11", "MS", index=[0.5, nan, 1.5])


def test_bom_daily_with_commas_in_the_header_only(read):
    ds = read(
        'Values up to "real time". 19740601-20131231: one method\n'
        " year, month, day, RMM1, phase.  Missing Value= 1.E36 or 999\n"
        "  1990  6  29  1.25  5  Final_value\n"
        "  1990  6  30  1.E36  999  Missing_value\n"
        "  1990  7   1  -0.5  7  Prelim_value\n"
    )
    check(ds, "1990-06-29", "D", RMM1=[1.25, nan, -0.5], phase=[5, nan, 7])


def test_bom_station_csv(read):
    ds = read(
        "Product code,Station number,Year,Month,Rain [mm],Quality\n"
        "IDC001,002012,1990,01,99.9,Y\nIDC001,002012,1990,02,120.4,N\nIDC001,002012,1990,03,,\n"
    )
    check(ds, "1990", "MS", Rain=[99.9, 120.4, nan])
    assert ds.Rain.units == "mm"


def test_nsidc_daily_with_a_line_of_units(read):
    ds = read(
        "Year, Month, Day,     Extent, Source Data\n"
        "YYYY,    MM,  DD, 10^6 sq km, Source data product\n"
        "1990,    10,  26,     10.231, \"['a.bin', 'b.bin']\"\n"
        "1990,    10,  28,     10.420, ['c.bin']\n"
    )
    check(ds, "1990-10-26", "2D", Extent=[10.231, 10.42])


def test_nsidc_one_month_of_each_year(read):
    ds = read(
        "year, mo, data-type, region, extent\n1990, 9, Goddard, N, 6.1\n1991, 9, NRT, N, 6.5\n"
    )
    check(ds, "1990-09", "12MS", extent=[6.1, 6.5])


def test_met_office_station(read):
    ds = read(
        "Estimated data is marked with a * after the value.\n"
        "Missing data (more than 2 days missing in month) is marked by  ---.\n"
        "   yyyy  mm   tmax     sun\n"
        "              degC   hours\n"
        "   1990   1    8.9     ---\n"
        "   1990   2    7.9*   55.5#\n"
        "   1990   3   14.2    60.1#  Provisional\n"
        "Site closed\n"
    )
    check(ds, "1990", "MS", tmax=[8.9, 7.9, 14.2], sun=[nan, 55.5, 60.1])


def test_a_second_column_of_time_is_not_data(read):
    ds = read(
        "# CO2\nyear,month,decimal date,average\n1990,1,1990.04,353.5\n1990,2,1990.12,354.5\n"
    )
    check(ds, "1990", "MS", average=[353.5, 354.5])


def test_a_place_is_not_data_and_a_name_like_a_date_may_be(read):
    ds = read("year,lat,mm,day\n1990,52.1,600,10.5\n1991,52.1,700,11.5\n")
    check(ds, "1990", "YS", mm=[600, 700], day=[10.5, 11.5])


def test_abbreviation_in_a_spaced_header(read):
    ds = read("yyyy mm NAO EP/NP Expl. Var.\n\n1990 1 0.5 0.1 55.0\n1990 2 0.6 0.2 61.0\n")
    check(ds, "1990", "MS", NAO=[0.5, 0.6], EP_NP=[0.1, 0.2], **{"Expl. Var.": [55, 61]})


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
@pytest.mark.parametrize("index", [False, True])
def test_what_pandas_writes(read, separator, index):
    frame = pd.DataFrame({"a b": [1013.5, 1009.25, nan], "date": pd.date_range("1990", periods=3)})
    check(read(frame.to_csv(sep=separator, index=index)), "1990", "D", **{"a b": frame["a b"]})


@pytest.mark.parametrize(
    "form",
    [
        *["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"],
        *["%d-%b-%Y", "%d %B %Y", '"%b %d, %Y"', "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M"],
        *["%Y-%m-%dT00:00:00+02:00", "%Y{0}%m{0}%d", "%d{0}%m{0}%Y"],
    ],
)
@pytest.mark.parametrize("separator", [",", " "])
def test_spellings_of_days(read, form, separator):
    days = pd.date_range("1992-02-27", periods=4).strftime(form.format(separator))
    ds = read("".join(f"{day}{separator}{i}.5\n" for i, day in enumerate(days)))
    check(ds, "1992-02-27", "D", index=[0.5, 1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m",
        "%Y%m",
        "%m/%Y",
        "%b %Y",
        "%B-%Y",
        "%YM%m",
        "%Y.%m",
        "%Y %b",
        "%Y{0}%m",
        "%Y{0}%m{0}1",
    ],
)
@pytest.mark.parametrize("separator", [",", " "])
def test_spellings_of_months(read, form, separator):
    months = pd.date_range("1990-10", periods=4, freq="MS").strftime(form.format(separator))
    ds = read("".join(f"{month}{separator}{i}.5\n" for i, month in enumerate(months)))
    check(ds, "1990-10", "MS", index=[0.5, 1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    "text",
    [
        "time,x\n1990-01-01 18:00,1\n1990-01-02 00:00,2\n",
        "time,x\n1990-01-01T19:00+01:00,1\n1990-01-02T02:00+02:00,2\n",
        "date,time,x\n1990-01-01,18:00,1\n1990-01-02,00:00,2\n",
        "date time x\n1990-01-01 18:00 1\n1990-01-02 00:00 2\n",
        "year month day hour x\n1990 1 1 18 1\n1990 1 1 24 2\n",
        "year,doy,hour,x\n1990,1,18,1\n1990,2,0,2\n",
        "date x\n1990:1:1:18 1\n1990:01:02:00:00 2\n",
        "time,x\n1990010118,1\n1990010200,2\n",
    ],
)
def test_spellings_of_hours(read, text):
    check(read(text), "1990-01-01 18:00", "6h", x=[1, 2])


@pytest.mark.parametrize(
    "text",
    [
        "Year\tDoY\tHour\tx\n-\t-\t-\tWm-2\n1990\t1\t23.5\t1\n1990\t2\t0\t2\n",
        "#YY MM DD hh mm x\n#yr mo dy hr mn m/s\n1990 01 01 23 30 1\n1990 01 02 00 00 2\n",
        "TIMESTAMP_START,TIMESTAMP_END,x\n199001012330,199001020000,1\n"
        "199001020000,199001020030,2\n",
    ],
)
def test_spellings_of_half_hours(read, text):
    check(read(text), "1990-01-01 23:30", "30min", x=[1, 2])


def test_a_failed_formula_opens_no_comment(read):
    check(read("x,year,y\n1,1990,3\n#N/A,1991,4\n"), "1990", "YS", x=[1, nan], y=[3, 4])


def test_days_of_a_360_day_model(read):
    ds = read("date,x\n1990-02-29,1\n1990-02-30,2\n1990-03-01,3\n")
    assert (ds.time.dt.calendar, read_axis(ds, "time").step) == ("360_day", "1 day")


def test_a_simulation_keeps_its_numeric_time(read):
    ds = read("t,x,y\n0,1.5,2\n0.01,2.5,3\n0.02,3.5,4\n")
    assert_array_equal(ds.time, [0, 0.01, 0.02])
    assert_array_equal(ds.x, [1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    "text",
    [
        "Jahr;Monat;x\n1990;1;0,5\n1990;2;-1234,25\n",
        "Jahr;Monat;x\n1990;1;0,5\n1990;2;-1.234,25\n",
        "year month x\n1990 1 0,5\n1990 2 -1234,25\n",
        "time x\n1990,0000 0,5\n1990,0833 -1234,25\n",
        'date,x\n1990-01,"0,5"\n1990-02,"-1234,25"\n',
        'date,x\n1990-01,0.5\n1990-02,"-1,234.25"\n',
        "date,x\n199001.0,０．５\n199002.0,-1234.25\n",
        "date\t\tx\n1990-01\t\t0.5\n1990-02\t−1234.25\n",
        "date,x\n1990-02,-1234.25\n\n# a remark\n1990-01,0.5\n1990-01,0.5\n,\nMean,7\n",
        'date,note,x\n1990-01,"two\nlines",0.5\n1990-02,one,-1234.25\n',
    ],
)
def test_spellings_of_numbers_and_untidy_rows(read, text):
    check(read(text), "1990", "MS", x=[0.5, -1234.25])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_marked_encodings_and_line_ends(read, encoding, end):
    check(
        read(f"date,Niño{end}1990-01,1{end}1990-02,2".encode(encoding)), "1990", "MS", Niño=[1, 2]
    )


def test_a_code_page_is_guessed_aloud_or_given(read):
    text = "date,Łódź\n1990-01,1\n1990-02,2\n".encode("cp1250")
    with pytest.warns(XretWarning, match="read as cp1252.*encoding="):
        assert_array_equal(read(text).to_dataarray(), [[1, 2]])
    check(read(text, encoding="cp1250"), "1990", "MS", Łódź=[1, 2])
