import numpy as np
import pytest
import xarray as xr

from xret import XretError
from xret.time.axis import read_axis
from xret.time.decoding import dates_along, decode_time


def counted(units, values=(0, 1)):
    return xr.Dataset(coords={"time": ("time", list(values), {"units": units})})


@pytest.mark.parametrize(
    ("units", "second"),
    [
        ("months since jan 1899", "1899-02-01"),
        ("Months Since September 1990", "1990-10-01"),
        ("months since 1870:1:16:0", "1870-02-16"),
        ("months since 1870/07/15", "1870-08-15"),
        ("months since 199007", "1990-08-01"),
        ("weeks since 2000-01-03", "2000-01-10"),
        ("days since 1870:3:16:0", "1870-03-17"),
        ("days since 15-JAN-1901 06:00:00", "1901-01-16T06"),
        ("days since March 2, 1950", "1950-03-03"),
        ("days since 01-01-1900", "1900-01-02"),
        ("days since 19500301", "1950-03-02"),
        ("hrs since 1950-3-1 6", "1950-03-01T07"),
        ("hours since 2000-01-01T00:00:00Z", "2000-01-01T01"),
        ("hours since 2000-01-01 00:00:00 -6:00", "2000-01-01T07"),
        ("hours since 2000-01-01 12:00:00+05:30", "2000-01-01T07:30"),
        ("seconds since 2020-01-01 00:00:00 0:00", "2020-01-01T00:00:01"),
        ("milliseconds since 1970-01-01 00:00:00.5 UTC", "1970-01-01T00:00:00.501"),
    ],
)
def test_origins(units, second):
    assert decode_time(counted(units)).time.values[1] == np.datetime64(second)


@pytest.mark.parametrize("unit", ["days", "months"])
@pytest.mark.parametrize(
    "origin", ["1990-01-01 or so", "02/03/1990", "1990-13-01", "1990-01-01 00:00 EST", "launch"]
)
def test_an_origin_is_read_whole_or_refused(unit, origin):
    with pytest.raises(XretError, match=r"cannot be read as dates.*is not a date"):
        decode_time(counted(f"{unit} since {origin}"))


def test_the_verbs_read_what_opening_reads():
    assert read_axis(counted("weeks since jan 2000", range(9)), "time").step == "7 day"
    digits = read_axis(xr.Dataset(coords={"time": [195011, 195012, 195101, 195103]}), "time")
    assert (digits.step, *digits.position) == ("1 month", 0, 1, 2, 4)


def test_months_are_those_of_the_bounds():
    ds = counted("days since 2001-01-01", [31, 59]).assign(
        edges=(("time", "nv"), [[0, 31], [31, 59]])
    )
    ds.time.attrs["bounds"] = "edges"
    for opened in (ds, xr.decode_cf(ds)):
        assert list(dates_along(opened, "time").dt.month) == [1, 2]
