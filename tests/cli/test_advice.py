"""Each piece of advice is followed on a case that prints it, and must remove the flag."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xret
from xret.core.flags import Flag


def red(memory, n=400, seed=0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal(n))


def pair(a, b=None):
    return {"a": a, "b": red(0.5, len(a), seed=1) if b is None else b}


def skewed():
    return pair(np.exp(red(0.7, 3000)))


def red_forced():
    return pair(lfilter([1], [1, -0.6], red(0.7)))


def outlier():
    return pair(np.where(np.arange(400) == 100, 60, red(0.6)))


def showers():
    rng = np.random.default_rng(0)
    return pair(*(rng.random((2, 2400)) < 0.03) * (1 + rng.random((2, 2400))))


def filled_in():
    return pair(np.interp(np.arange(900), np.arange(0, 900, 3), red(0.5, 300)))


def trends():
    time = np.linspace(0, 1, 400)
    return pair(8 * time + red(0.5), 9 * time + red(0.5, seed=1))


def short(n):
    return {name: red(0.5, n, seed) for seed, name in enumerate("abcd")}


def gappy():
    return short(60) | {"d": np.where(np.arange(60) < 25, red(0.5, 60, 3), np.nan)}


def slow():
    return {name: red(0.8, 200, seed) for seed, name in enumerate("abcd")}


LINEAR, AVERAGED = "--method linear", "--scheme averaged"
CASES = [
    # flag, data, the command, the advice, the flags that follow it
    ("correlated_noise", red_forced(), "transfer", "Try --robust.", "--robust"),
    (
        "correlated_noise",
        red_forced(),
        "transfer --scheme trapezoid",
        "--robust in place of --scheme trapezoid",
        "--robust",
    ),
    (
        "correlated_noise",
        red_forced(),
        "transfer --select bic",
        "--robust in place of --select bic",
        "--robust",
    ),
    ("correlated_noise", red_forced(), "budget", "Try --lags 0,1.", "--lags 0,1"),
    ("negative_diffusivity", skewed(), "transfer", "--diffusion 0", "--diffusion 0"),
    ("negative_diffusivity", skewed(), "transfer", "--gaussianize if", "--gaussianize"),
    ("ill_determined", outlier(), "transfer", "--gaussianize if it has outliers", "--gaussianize"),
    ("ill_determined", short(60), "transfer", f"{LINEAR} if the record is short", LINEAR),
    (
        "ill_determined",
        short(24),
        f"transfer {LINEAR}",
        "fewer --variables if",
        f"{LINEAR} --variables a,b",
    ),
    ("too_few_samples", gappy(), "transfer", f"Try {LINEAR}.", LINEAR),
    (
        "collinear",
        short(400) | {"e": 2 * red(0.5)},
        "transfer",
        "'a' and 'e' are collinear",
        "--variables a,b,c,d",
    ),
    (
        "collinear",
        pair(1.0 * (red(0.5) > 0)),
        "transfer --scheme trapezoid",
        f"{LINEAR} if a variable takes",
        f"{LINEAR} --scheme trapezoid",
    ),
    (
        "ill_determined",
        showers(),
        f"transfer {LINEAR}",
        "mostly zero, try --robust",
        f"{LINEAR} --robust",
    ),
    ("interpolated", filled_in(), "transfer", "'a' was interpolated", "--bin 3months"),
    (
        "weak_instruments",
        pair(red(0)),
        f"transfer {AVERAGED}",
        f"--robust in place of {AVERAGED}",
        "--robust",
    ),
    (
        "weak_instruments",
        slow(),
        f"transfer {AVERAGED}",
        f"{LINEAR} if all",
        f"{AVERAGED} {LINEAR}",
    ),
    ("trending", trends(), "transfer", "Try --anomalies.", "--anomalies"),
    (
        "trending",
        trends(),
        "transfer --anomalies --detrend 0",
        "--detrend 1",
        "--anomalies --detrend 1",
    ),
    (
        "no_logarithm",
        pair(red(-0.5)),
        f"transfer {LINEAR} --scheme exponential",
        "--scheme forward",
        f"{LINEAR} --scheme forward",
    ),
]


def save(series):
    time = xr.date_range("1800", periods=len(series["a"]), freq="MS")
    xr.Dataset({k: ("time", v) for k, v in series.items()}, {"time": time}).to_netcdf("in.nc")


def flagged(flag):
    return bool((xr.load_dataset("out.nc").flag & int(Flag[flag.upper()])).any())


@pytest.mark.parametrize(("flag", "series", "command", "advice", "cure"), CASES)
def test_advice_removes_the_flag(run, flag, series, command, advice, cure):
    save(series)
    fatal = flag in ("too_few_samples", "collinear", "no_logarithm")
    printed = run(f"{command} in.nc -o first.nc", status=int(fatal))
    assert f"({flag})" in printed.out + printed.err
    assert advice in printed.out + printed.err
    run(f"{command.split()[0]} in.nc {cure} -o out.nc")
    assert not flagged(flag)


def test_a_density_that_the_grid_cannot_hold(run):
    command = "transfer coupled.csv --model coupled.toml -o out.nc"
    assert "--method csm" in run(f"{command} --method an --bins 8 --bounds 100", status=1).err
    run(f"{command} --method csm")
    assert not flagged("unresolved_density")


def test_memory_points_to_robust_which_removes_the_false_link(run):
    a = red_forced()["a"]
    save(pair(a, lfilter([0, 1], [1, -0.5], a) + red(0, seed=2)))  # b only follows a
    out = run(f"transfer in.nc {LINEAR} -o plain.nc").out
    assert "pvalue_memory is small for a" in out
    assert out.count("Try --robust.") == 1
    assert xr.load_dataset("plain.nc").pvalue.sel(source="b", target="a") < 0.001
    assert "Try" not in run(f"transfer in.nc {LINEAR} --robust -o out.nc").out
    assert xr.load_dataset("out.nc").pvalue.sel(source="b", target="a") > 0.05


def test_winters_alone_have_no_past(run):
    whole = pair(red(0.6))
    winter = np.isin(np.arange(len(whole["a"])) % 12, [11, 0, 1])
    save({name: np.where(winter, values, np.nan) for name, values in whole.items()})
    assert "use --where" in run(f"transfer in.nc {LINEAR} --robust -o first.nc").out
    save(whole)
    run(f"transfer in.nc {LINEAR} --robust --where DJF -o out.nc")
    assert not flagged("missing_past")


def test_a_link_within_the_step_is_reported_once(run):
    save(pair(red(0.5), red(0.5) + red(0.5, seed=1)))
    out = run(f"transfer in.nc {LINEAR} --robust -o out.nc").out
    _, pairs = out.split("\n\n")[2].split("correlation\n")
    first, second, size = pairs.split()
    assert {first, second} == {"a", "b"}
    assert float(size) == pytest.approx(0.5**0.5, abs=0.07)


def test_smooth_snapshots_are_sent_to_the_trapezoid_scheme_and_no_further(run):
    xret.models.lorenz63().simulate(2000, 0.02, seed=0).to_netcdf("in.nc")
    out = run("transfer in.nc -o first.nc").out
    assert "try --scheme trapezoid." in out
    assert "--robust" not in out
    out = run("transfer in.nc --scheme trapezoid -o out.nc").out
    assert "--robust" not in out
    assert "--scheme" not in out
    absent = {"source": "x3", "target": "x1"}
    before, after = (xr.load_dataset(name).transfer.sel(absent) for name in ("first.nc", "out.nc"))
    assert abs(after) < abs(before) / 10
