import csv

import pandas as pd
import pytest

from xret.io.spreadsheet import write_csv

CONVERTED = [
    *("=1+1", "+x", "-x", "@SUM(A1)", "\t1", " =1", "＝1", "1e5", "007", "1-2", "5%", "$3", "(1)"),
    *("MAR1", "Sept-2", "dec 1999", "MEI2", "März1", "TRUE", "NA", "nan", "#N/A", "'a"),
]
PLAIN = [
    "nino34",
    "Niño 3.4",
    "MAM",
    "March",
    "NAO",
    "e5",
    "_x",
    "a,b",
    'a"b',
    "a\nb",
    "x-1",
    "温度",
]


def written(frame, tmp_path, **dialect):
    write_csv(frame, tmp_path / "t.csv", overwrite=True)
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, **dialect))


def test_only_names_that_a_spreadsheet_would_convert_get_an_apostrophe(tmp_path):
    header, *rows = written(pd.DataFrame({"=name": CONVERTED + PLAIN, "value": -1 / 3}), tmp_path)
    assert header == ["'=name", "value"]
    assert [row[0] for row in rows] == [f"'{name}" for name in CONVERTED] + PLAIN
    assert {float(row[1]) for row in rows} == {-1 / 3}


@pytest.mark.parametrize("separator", [";", "\t"])
def test_another_list_separator_uncovers_no_formula(tmp_path, separator):
    frame = pd.DataFrame({"n": [1], "name": [f"a{separator}=1+1"]})
    rows = written(frame, tmp_path, delimiter=separator)
    assert not any(field.startswith("=") for row in rows for field in row)


@pytest.mark.parametrize(("name", "marked"), [("nino", False), ("Niño", True)])
def test_excel_is_told_of_utf8_where_that_matters(tmp_path, name, marked):
    written(pd.DataFrame({"source": [name]}), tmp_path)
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf") == marked
    assert pd.read_csv(tmp_path / "t.csv").source[0] == name
