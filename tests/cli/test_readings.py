"""The time axis and the series are read once, and handed down."""

import sys
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

import xret
from xret.series.variables import not_series
from xret.time.dimension import find_dim
from xret.time.spacing import find_grid
from xret.time.stamps import read_stamps

WATCHED = {each.__code__: each.__name__ for each in (find_dim, read_stamps, find_grid, not_series)}


@contextmanager
def readings():
    """Count the calls, under whatever name a module has imported the functions."""
    counts = Counter()

    def watch(frame, event, _):
        name = WATCHED.get(frame.f_code) if event == "call" else None
        # To check a dimension that is named is no search for one.
        if name and not (name == "find_dim" and frame.f_locals["dim"] is not None):
            counts[name] += 1

    earlier = sys.getprofile()
    sys.setprofile(watch)
    try:
        yield counts
    finally:
        sys.setprofile(earlier)


@pytest.fixture
def ds():
    values = np.random.default_rng(0).standard_normal((3, 120))
    series = {name: ("time", each) for name, each in zip("xyz", values, strict=True)}
    return xr.Dataset(series, {"time": xr.date_range("2000", periods=120, freq="MS")})


@pytest.mark.parametrize(
    "call",
    [
        lambda ret: ret.transfer(method="linear"),
        lambda ret: ret.transfer(method="linear", where="DJF", groups={"g": ["y", "z"]}),
        lambda ret: ret.fit(drift=1, window=60, stride=30),
        lambda ret: ret.anomalies(),
        lambda ret: ret.bin(3),
        lambda ret: ret.surrogates("x", 2, seed=0),
    ],
)
def test_one_call_reads_once(ds, call):
    with readings() as counts:
        call(ds.ret)
    assert counts == {"find_dim": 1, "read_stamps": 1, "find_grid": 1, "not_series": 1}


def test_a_run_on_one_file_reads_once_for_the_verb_the_seasons_and_the_summary(ds, run):
    ds.assign(x=ds.x.cumsum() ** 2 + 99 * np.cos(ds.time.dt.month), z=0 * ds.z).to_netcdf("a.nc")
    with readings() as counts:
        printed = run("transfer a.nc --method linear -o links.nc", status=1)
    assert "seasonal or daily cycle" in printed.err
    assert "'z' is constant" in printed.err  # which takes more fits to find out
    assert (counts["read_stamps"], counts["find_grid"], counts["not_series"]) == (1, 1, 1)


@pytest.mark.parametrize(
    "flags", ["", "--anomalies --gaussianize --where DJF", "--scheme averaged --where 'x>-1'"]
)
def test_a_run_reads_once_for_each_input_and_once_for_their_merge(ds, run, flags):
    for shift, name in enumerate(ds):
        ds[[name]].isel(time=slice(shift, None)).to_netcdf(f"{name}.nc")
    with readings() as counts:
        run(f"transfer x.nc y.nc z.nc --method linear {flags} -o links.nc")
    assert (counts["read_stamps"], counts["find_grid"]) == (4, 4)
    assert xret.open_dataset("links.nc").sizes["source"] == 3
