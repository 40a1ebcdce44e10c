"""A table reads the same from a workbook or from gzip as from plain text."""

import datetime
import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from xret import XretError
from xret.io.tables.parsing import lines

TEXT = "1990 1 0.5\n1990 2 1.5\n"
ROWS = [["year", "x"], [1990, 1.234], [1991, 2.345]]


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def test_gzip(read):
    assert read(gzip.compress(TEXT.encode()), "nao.txt.gz").identical(read(TEXT, "nao.txt"))


def test_gzip_that_is_cut_short_or_too_large(read, monkeypatch):
    packed = gzip.compress(TEXT.encode() * 2000)
    with pytest.raises(XretError, match=r"nao\.gz.*(damaged|cut short)"):
        read(packed[:-6], "nao.gz")
    monkeypatch.setattr(lines, "MAX_BYTES", 1000)
    with pytest.raises(XretError, match="unpacks to over 1,000 bytes"):
        read(packed, "nao.gz")


def test_a_sheet_as_people_lay_it_out(read):
    hours = pd.date_range("1990", periods=4, freq="h")
    stored = [hour.to_pydatetime() - datetime.timedelta(milliseconds=2) for hour in hours]
    values = [1 / 3, "#DIV/0!", None, 1e-7]
    rows = [[None, "Station 7; 1990"], [], [None, "Date", "T, mean", "Rain\n[mm]"]]
    rows += [[None, hour, value, 2] for hour, value in zip(stored, values, strict=True)]
    rows += [[], [None, "Mean", 0.2, 2]]
    ds = read(workbook(Notes=[["See Example, 2011, 7"]], Data=rows, Empty=[]), "a.xlsx")
    assert_array_equal(ds.time, hours)
    assert_array_equal(ds["T, mean"], [1 / 3, np.nan, np.nan, 1e-7])
    assert (list(ds), ds.Rain.units) == (["T, mean", "Rain"], "mm")


def test_sheets_are_chosen_by_name_or_number(read):
    book = workbook(A=ROWS, B=[["year", "y"], [1990, 5], [1991, 6]])
    with pytest.raises(XretError, match=r"2 tables.*sheet 'A'.*sheet 'B'.*table=2"):
        read(book, "a.xlsx")
    assert_array_equal(read(book, "a.xlsx", table="A").x, [1.234, 2.345])
    assert_array_equal(read(book, "a.xlsx", table=2).y, [5, 6])
    with pytest.raises(XretError, match=r"no sheet 'C'.*\['A', 'B'\]"):
        read(book, "a.xlsx", table="C")


def test_tables_are_numbered_through_the_whole_workbook(read):
    book = workbook(A=ROWS, B=[*ROWS, [], ["year", "y"], [1990, 5], [1991, 6]])
    with pytest.raises(XretError, match="3 on lines 6-7 of sheet 'B'"):
        read(book, "a.xlsx", table="B")
    assert_array_equal(read(book, "a.xlsx", table=3).y, [5, 6])


def test_a_fault_is_placed_by_its_row(read):
    with pytest.raises(XretError, match="'2,O' on line 6 is not a number"):
        read(workbook(A=[[], [], *ROWS, [1992, "2,O"]]), "a.xlsx")


def test_a_formula_without_its_value_is_not_taken_for_missing(read):
    with pytest.raises(XretError, match="formula in A!B4 was saved without its value"):
        read(workbook(A=[*ROWS, [1992, "=B2+B3"]]), "a.xlsx")


def test_without_openpyxl(read, monkeypatch):
    book = workbook(A=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(XretError, match=r"pip install 'xret\[excel\]'"):
        read(book, "a.xlsx")


def test_a_workbook_that_unpacks_past_the_limit_is_never_loaded(read, monkeypatch):
    book = io.BytesIO(workbook(A=ROWS))
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", "a" * 100_000)
    monkeypatch.setattr(lines, "MAX_BYTES", 100_000)
    monkeypatch.delattr("openpyxl.load_workbook")
    with pytest.raises(XretError, match=r"unpacks to over 100,000 bytes.*as CSV"):
        read(book.getvalue(), "a.xlsx")


def test_the_limit_on_text_holds_for_all_sheets_together(read, monkeypatch):
    sparse = [[*[None] * 300, 1], *[[]] * 198, [1]]  # 60,000 cells, few of them stored
    monkeypatch.setattr(lines, "MAX_BYTES", 100_000)
    monkeypatch.setattr(lines, "MAX_LINES", 300)
    with pytest.raises(XretError, match=r"unpacks to over [\d,]+ characters"):
        read(workbook(A=[[*[None] * 300, 1], *[[1]] * 199], B=sparse), "a.xlsx")
    with pytest.raises(XretError, match="unpacks to over 300 rows"):
        read(workbook(A=[*ROWS, *[[]] * 300, [1]]), "a.xlsx")
