"""``xret inspect``, and the flags that it and the verbs advise, tried as they are printed."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xret

RANDOM = np.random.default_rng(12)
MONTHS = pd.date_range("1990", periods=72, freq="MS", name="time")
X, Y = np.round(RANDOM.normal(size=(2, 72)), 2)
COUNTS = RANDOM.integers(15, 90, size=72)
LINEAR = "--method linear -o out.nc"


def save(file="in.csv", time=MONTHS, **columns):
    pd.DataFrame(columns, time).to_csv(file)


def advised(text, flag):
    """The first run of this flag in a message, with its values."""
    return re.search(rf"(?:{flag} (?:'[^']*'|\S*[^\s.,]) ?)+", text)[0]


def test_a_refusal_is_shown_with_the_flags_that_settle_it(run):
    gaps = np.where(np.arange(72) % 30 == 5, -1, COUNTS)
    save(**{"rain, mm": gaps, "snow=new": np.where(gaps < 0, -1, np.roll(COUNTS, 9)), "t": X})
    printed = run("inspect in.csv", status=1)
    assert printed.err == ""
    flags = advised(printed.out, "--missing")
    assert run(f"inspect in.csv {flags}").out.count("(3 of 72 values)") == 2
    run(f"transfer in.csv {flags} {LINEAR}")
    assert xret.open_dataset("out.nc").n_samples == 71 - 2 * 3


def test_missing_names_a_series_of_any_input_or_is_refused(run, refused):
    save("a.csv", x=np.r_[X[:-1], 7])
    save("b.csv", y=np.r_[7, Y[1:]])
    run(f"transfer a.csv z=b.csv --missing x=7 {LINEAR}")
    assert xret.open_dataset("out.nc").n_samples == 70
    assert "--missing names 'w'" in refused("transfer a.csv z=b.csv --missing w=7 -o other.nc")


def test_overlap_mean(run, refused):
    save(time=MONTHS.append(MONTHS[:1]), x=np.r_[X[0] - 1, X[1:], X[0] + 1], y=np.r_[Y, Y[0]])
    message = refused(f"transfer in.csv {LINEAR}")
    assert "'xret inspect'" in message
    run(f"transfer in.csv {advised(message, '--overlap')} {LINEAR}")
    expected = xr.Dataset({"x": ("time", X), "y": ("time", Y)}).ret.transfer(method="linear")
    np.testing.assert_allclose(xret.open_dataset("out.nc").transfer, expected.transfer)


def test_bin_brings_uneven_years_to_the_months_of_an_index(run, refused):
    years = 1990 + (np.arange(72) + RANDOM.uniform(0.2, 0.8, 72)) / 12
    Path("mass.txt").write_text("".join(f"{t:.3f} {x}\n" for t, x in zip(years, X, strict=True)))
    save(y=Y)
    flag = advised(run("inspect mass.txt").out, "--bin")
    assert flag.strip() == "--bin month"
    assert flag.strip() in refused(f"transfer mass.txt in.csv {LINEAR}")
    assert "72 times from 1990-01-01" in run(f"inspect mass.txt in.csv {flag}").out.split("Tog")[1]
    assert "no regular step" not in run(f"inspect mass.txt {flag}").out
    run(f"transfer mass.txt in.csv {flag} {LINEAR}")
    expected = xr.Dataset({"x": ("time", X), "y": ("time", Y)}).ret.transfer(method="linear")
    np.testing.assert_allclose(xret.open_dataset("out.nc").transfer, expected.transfer)
    assert "no step to bin by" in refused("transfer in.csv --bin MS -o other.nc", status=2)


@pytest.mark.parametrize(
    ("third", "reason"),
    [
        (("time", X * np.nan), "'z' is missing throughout"),
        ((("time", "history"), np.empty((72, 0))), "'z' has no values, since 'history' has length"),
        (("time", np.where(np.arange(72) % 2, np.nan, COUNTS)), "'z' has the fewest, 50%"),
        (("time", 2 * X + 1), "'x' and 'z' are collinear"),
        (("time", X * 0), "'z' is constant"),
    ],
)
def test_no_estimate_names_the_variable_and_a_cure(run, refused, third, reason):
    xr.Dataset({"x": ("time", X), "y": ("time", Y), "z": third}, {"time": MONTHS}).to_netcdf("a.nc")
    message = refused(f"transfer a.nc {LINEAR}")
    assert reason in message
    run(f"transfer a.nc {advised(message, '--variables')} {LINEAR}")
