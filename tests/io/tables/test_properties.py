"""Generated tables come back as they were written, and nothing else crashes the reader."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from xret import XretError, XretWarning

SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
STAMPS = {
    "iso": (["date"], lambda day: [f"{day:%Y-%m-%d}"]),
    "digits": (["date"], lambda day: [f"{day:%Y%m}"]),
    "parts": (["year", "month"], lambda day: [str(day.year), str(day.month)]),
    "named": (["month", "year"], lambda day: [MONTHS[day.month - 1], str(day.year)]),
    "decimal": (["time"], lambda day: [f"{day.year + (day.month - 0.5) / 12:.3f}"]),
}


@st.composite
def tables(draw):
    """Give a file's bytes, and the months and the values that it holds."""
    layout = draw(st.sampled_from(["wide", *STAMPS]))
    separator = draw(st.sampled_from([",", ";", "\t", " ", "   "]))
    comma = separator != "," and draw(st.booleans())
    years, count = draw(st.integers(2, 5)), 1 if layout == "wide" else draw(st.integers(1, 4))
    time = pd.date_range(str(draw(st.integers(1700, 2200))), periods=12 * years, freq="MS")
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    scale, offset = draw(st.sampled_from([(1, 0), (15, 0), (2, 26), (8, 1005), (300, 101_300)]))
    values = np.round(offset + scale * random.normal(size=(count, time.size)), 2)
    values[:, 1:][random.random((count, time.size - 1)) < draw(st.sampled_from([0, 0.2]))] = np.nan
    marker = draw(st.sampled_from(["NaN", "NA", "-999.00", "-9999", "1e20"]))

    def spell(value):
        text = marker if np.isnan(value) else f"{value:.2f}"
        return text.replace(".", ",") if comma else text

    if layout == "wide":
        names = ["Year", *MONTHS]
        by_year = zip(time.year[::12], values.reshape(-1, 12), strict=True)
        rows = [[str(year), *map(spell, months)] for year, months in by_year]
    else:
        names, stamp = STAMPS[layout]
        names = names + [f"x{i}" for i in range(count)]
        rows = [stamp(day) + list(map(spell, v)) for day, v in zip(time, values.T, strict=True)]
    rows = rows[:: draw(st.sampled_from([1, -1]))]
    lines = [
        *draw(st.sampled_from([[], ["An index, 1950 to now", ""], [f"# missing: {marker}"]])),
        *map(separator.join, [names] * draw(st.booleans()) + rows),
        *draw(st.sampled_from([[], [""], ["", "2015 values are provisional", "Source: us"]])),
    ]
    text = draw(st.sampled_from(["\n", "\r\n"])).join(lines)
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))), time, values


@SEEDED
@given(tables())
def test_round_trip(read, table):
    content, time, values = table
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*was read as missing", XretWarning)
        ds = read(content)
    assert_array_equal(ds.time, time)
    assert_array_equal(ds.to_dataarray(), values)


PIECES = st.sampled_from(
    [
        *["1990", "1991", "1990.5", "1990-01", "1990-02-30", "1/2/1990", "0000-01-01", "12", "1"],
        *["0", "-99.9", "1e999", "1e308", "-1e308", "0,5", "1.234", "DJF", "Jan", "year", "date"],
        *[
            "age",
            "(BP)",
            "station",
            "flag",
            "depth",
            "month",
            "day",
            "t",
            "time",
            "hour",
            "٣",
            "²",
            "24:61",
            "missing",
            "NaN",
            "*",
            "#",
            '"',
        ],
        *["-", ".", *" ,;\t\n" * 6, " 0.5" * 12],
    ]
)


@st.composite
def damaged_tables(draw):
    content = draw(tables())[0]
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 1, 7, 10**6]))
        content = content[:start] + draw(PIECES).encode() + content[end:]
    return content


@pytest.mark.filterwarnings("ignore::xret.XretWarning")
@settings(SEEDED, max_examples=500)
@given(
    st.binary() | st.lists(PIECES, min_size=6, max_size=60).map("".join) | damaged_tables(),
    st.sampled_from([{}, {}, {}, {"time": 2}, {"time": "1 [ka]"}, {"pivot": 2}, {"columns": [3]}]),
)
def test_any_bytes_give_a_sound_dataset_or_our_error(read, content, options):
    try:
        ds = read(content, **options)
    except XretError as error:
        sound = "index.txt" in str(error)
    else:
        time = ds.indexes["time"]
        is_age = "long_name" in ds.time.attrs
        is_ordered = time.is_monotonic_increasing or (is_age and time.is_monotonic_decreasing)
        sound = time.is_unique and is_ordered and len(ds.data_vars) > 0
    assert sound
