"""Long tables, in which a column says which series or station a row belongs to."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from xret import XretError, XretWarning

TRUTH = xr.DataArray(
    np.round(np.random.default_rng(7).normal(size=(2, 2, 24)), 2),
    {
        "station": ["012", "007"],
        "element": ["TMAX", "TMIN"],
        "time": pd.date_range("1990", periods=24, freq="MS"),
    },
)
LONG = TRUTH.to_dataframe("value").reset_index()
STATIONS = TRUTH.to_dataset("element").to_dataframe().reset_index()


def csv(frame, **settings):
    return frame.to_csv(index=False, **settings)


def check(ds, expected):
    assert list(ds) == list(expected)
    for name in expected:
        xr.testing.assert_equal(ds[name].reset_coords(drop=True), expected[name])


@pytest.mark.parametrize("heading", ["element", "Entity"])
def test_labels_become_variables(read, heading):
    frame = LONG[:48].drop(columns="station").rename(columns={"element": heading})
    frame = frame.assign(unit=["K"] * 24 + ["mm"] * 24).sample(frac=1, random_state=1)
    with pytest.raises(XretError, match=f"is on lines.*pivot='{heading}'"):
        read(csv(frame))
    ds = read(csv(frame), pivot=heading)
    check(ds[["TMAX", "TMIN"]], TRUTH.isel(station=0, drop=True).to_dataset("element"))
    assert (ds.TMAX.units, ds.TMIN.units) == ("K", "mm")


def test_stations_become_a_dimension_with_their_names_and_places(read):
    frame = STATIONS.assign(NAME=["Hill, N"] * 24 + ["Dale"] * 24, Lat=[51.5] * 24 + [48.0] * 24)
    ds = read(csv(frame.sort_values("time", kind="stable")), pivot="station")
    check(ds, TRUTH.to_dataset("element"))
    assert (list(ds.name.values), list(ds.lat.values)) == (["Hill, N", "Dale"], [51.5, 48])


def test_stations_and_series_at_once(read):
    with pytest.raises(XretError, match=r"pivot=\['element', 'station'\]"):
        read(csv(LONG))
    with pytest.raises(XretError, match=r"differ in 'element'.*pivot=\['station', 'element'\]"):
        read(csv(LONG), pivot="station")
    check(read(csv(LONG), pivot=["station", "element"]), TRUTH.to_dataset("element"))


def test_without_a_header_columns_go_by_number(read):
    text = csv(LONG[:48], header=False)
    with pytest.raises(XretError, match="pivot='2'"):
        read(text)
    check(read(text, pivot=2), TRUTH.isel(station=0, drop=True).to_dataset("element"))


def test_what_a_station_lacks_is_missing(read):
    expected = TRUTH.copy()
    expected[0, :, :5] = np.nan
    check(read(csv(STATIONS[5:]), pivot="station"), expected.to_dataset("element"))


def test_columns_picks_among_the_series_that_pivoting_gives(read):
    ds = read(csv(LONG), pivot=["station", "element"], columns={"TMIN": "night"})
    check(ds, {"night": TRUTH.sel(element="TMIN", drop=True)})
    ds = read(csv(STATIONS.drop(columns="TMIN")), pivot="station", columns=["007", "012"])
    check(ds, TRUTH.sel(element="TMAX", drop=True).to_dataset("station")[["007", "012"]])


@pytest.mark.parametrize("between", ["", "\n"])
def test_numbered_members_with_years_and_months(read, between):
    blocks = [
        "".join(f"{member + 1},1990,{m + 1},{TRUTH.values[member, 0, m]}\n" for m in range(12))
        for member in range(2)
    ]
    text = "member,year,month,x\n" + between.join(blocks)
    with pytest.raises(XretError, match="pivot='member'"):
        read(text)
    ds = read(text, pivot="member")
    assert_array_equal(ds.member, [1, 2])
    assert_array_equal(ds.x, TRUTH[:, 0, :12])


def test_a_row_of_twelve_months_for_each_station_and_year(read):
    head = f"site,year,{','.join(TRUTH.indexes['time'][:12].strftime('%b'))}\n"
    rows = [
        f"{site},{1990 + year},{','.join(map(str, TRUTH.values[i, 0].reshape(2, 12)[year]))}\n"
        for i, site in enumerate(TRUTH.station.values)
        for year in range(2)
    ]
    check(read(head + "".join(rows), pivot="site"), {"index": TRUTH.isel(element=0, drop=True)})


def test_stations_that_share_no_date_are_not_joined_in_silence(read):
    with pytest.warns(XretWarning, match="2 labels in 'station' were joined.*pivot='station'"):
        read(csv(STATIONS[12:36]))


def test_one_repeated_date_is_no_reason_to_pivot(read):
    frame = STATIONS[:24].drop(columns="station").assign(sky=["clear", "overcast"] * 12)
    with pytest.raises(XretError, match="overlap='mean'"):
        read(csv(pd.concat([frame, frame[:1].assign(TMAX=5, sky="overcast")])))


def test_faulty_rows(read):
    with pytest.raises(XretError, match="one dimension twice"):
        read(csv(STATIONS.assign(site="a")), pivot=["station", "site"])
    with pytest.raises(XretError, match=r"lines 2 and 50, with different values\. For repeated"):
        read(csv(pd.concat([STATIONS, STATIONS[:1].assign(TMAX=5)])), pivot="station")
    with pytest.raises(XretError, match="line 2 has no 'station'"):
        read(csv(STATIONS).replace("012,", ",", 1), pivot="station")


def test_labels_that_differ_only_in_spelling(read):
    text = csv(LONG[:48]).replace("TMAX", "Tmax.", 1)
    with pytest.warns(XretWarning, match="'Tmax.' and 'TMAX' in 'element' were kept apart"):
        read(text, pivot="element")
