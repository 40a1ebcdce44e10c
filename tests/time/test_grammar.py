"""A date means the same in a table, in a coordinate of text and after "since"."""

import numpy as np
import pytest
import xarray as xr

import xret
from xret.time.decoding import decode_time
from xret.time.grammar import parse_date, read_date


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("1950M02", (1950, 2, 1, 0, 0)),
        ("1950Q3", (1950, 7, 1, 0, 0)),
        ("850-01-31", (850, 1, 31, 0, 0)),
        ("3 mai 1950", (1950, 5, 3, 0, 0)),
        ("1950010206", (1950, 1, 2, 6 * 3600, 0)),
        ("1950-01-02 1:30 pm", (1950, 1, 2, 13.5 * 3600, 0)),
        ("1950-01-02T00:00:01.5-05:30", (1950, 1, 2, 1.5, -5.5 * 3600)),
    ],
)
def test_a_field_and_an_origin_are_read_alike(text, fields):
    assert read_date(text)[:5] == parse_date(text)[:5] == fields


@pytest.mark.parametrize("text", ["1950.1", "12-01-05", "1950 1 2", "1950-01-01 12", "100-20-30"])
def test_what_may_be_numbers_is_no_date_in_a_table(text):
    assert read_date(text) is None


@pytest.mark.parametrize("text", ["02/03/1990", "DJF 1950", "1950-01-01 12:61", "1950M13"])
def test_an_origin_needs_one_meaning(text):
    with pytest.raises(ValueError, match="one meaning"):
        parse_date(text)


@pytest.mark.parametrize(("form", "year"), [("{}M{:02}", 1950), ("{}-{:02}-01", 850)])
def test_a_table_and_a_coordinate_of_text_get_the_same_dates(tmp_path, form, year):
    texts = [form.format(year + k // 12, k % 12 + 1) for k in range(24)]
    path = tmp_path / "index.csv"
    path.write_text(
        "date,x\n" + "".join(f"{text},{np.sin(k):.3f}\n" for k, text in enumerate(texts))
    )
    for ds in (xret.open_dataset(path), decode_time(xr.Dataset(coords={"time": texts}))):
        assert list(ds.time.dt.year * 12 + ds.time.dt.month - 1) == list(year * 12 + np.arange(24))
