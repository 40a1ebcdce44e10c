"""A refusal names its true cause, and following its advice gives an estimate."""

import re

import numpy as np
import pytest
import xarray as xr

import xret

POOLED = ["time", "member"]


def members(count, times):
    values = np.random.default_rng(0).normal(size=(2, count, times))
    data = {name: (("member", "time"), each) for name, each in zip("ab", values, strict=True)}
    return xr.Dataset(data, {"time": np.arange(times)})


def refusal(ds, **options):
    with pytest.raises(xret.XretError) as caught:
        ds.ret.transfer(**options)
    return str(caught.value)


def works(ds, **options):
    return bool(ds.ret.transfer(**options).transfer.notnull().any())


@pytest.mark.parametrize(
    ("count", "times", "options", "cause", "cures"),
    [
        (100, 6, {"over": POOLED, "robust": True, "method": "linear"}, "memory", ["memory=0"]),
        (100, 6, {"over": POOLED, "robust": True}, "memory", ["memory=0"]),
        (100, 6, {"over": "member", "robust": True}, "memory", ["memory=0"]),
        (100, 5, {"over": "member", "window": 3, "memory": 2}, "memory", ["memory=0"]),
        (3, 8, {"over": POOLED, "robust": True}, "memory", ["memory=0"]),
        (2, 2, {"over": POOLED, "robust": True}, "memory", []),
        (50, 5, {"over": POOLED, "lags": [0, 5], "method": "linear"}, "lag of 5", []),
        (1, 10, {}, "9 samples", ['method="linear"']),
        (1, 5, {"method": "linear"}, "4 samples", []),
    ],
)
def test_short_series(count, times, options, cause, cures):
    ds = members(count, times)
    message = refusal(ds, **options)
    assert cause in message
    for text, change in (("memory=0", {"memory": 0}), ('method="linear"', {"method": "linear"})):
        assert (text in message) == (text in cures)
        assert text not in cures or works(ds, **options | change)
    enough = int(re.search(r"at least (\d+) times", message)[1])
    assert works(members(count, enough), **options)
    assert "samples" in refusal(members(count, enough - 1), **options)


def test_too_few_members_and_too_short_a_window():
    # A quadratic drift in two variables has 6 terms, and each needs 2 samples.
    assert "at least 12 members" in refusal(members(4, 9), over="member")
    assert works(members(12, 9), over="member")
    assert "window of at least 12 steps" in refusal(members(1, 50), window=10)
    assert works(members(1, 50), window=12)


@pytest.fixture
def modes():
    real, imaginary, index = np.random.default_rng(0).normal(size=(3, 2, 200))
    data = {"scores": (("mode", "time"), real + 1j * imaginary), "index": ("time", index[0])}
    return xr.Dataset(data, {"time": np.arange(200), "mode": [1, 2]})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"components": "mode"},
        {"components": "mode", "sources": "scores"},
        {"variables": ["scores", "index"]},
        {"groups": {"ocean": ["scores"]}},
    ],
)
def test_complex_series(modes, options):
    assert re.search(r"'scores' (is|holds) complex.*\.real.*abs", refusal(modes.chunk(), **options))
    for real in (modes.scores.real, abs(modes.scores)):
        assert works(modes.assign(scores=real), **options)


def test_complex_series_have_no_anomalies(modes):
    with pytest.raises(xret.XretError, match="'scores' holds complex"):
        modes.assign(index=modes.scores).ret.anomalies()


@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("b", lambda b: b > 0, "'b' is boolean"),
        ("b", lambda b: b.astype(str), "'b' was taken for text"),
        ("b_flag", lambda b: b, "'b_flag' was taken for flag or ID"),
        ("day", lambda b: b, "'day' was taken for time"),
    ],
)
def test_whatever_was_left_out_is_named(name, change, said):
    ds = members(1, 100).isel(member=0)
    ds = ds[["a"]].assign({name: change(ds.b), "c": ds.a.roll(time=7)})
    assert said in refusal(ds, sources=name)
    assert said not in refusal(ds, variables=["a", "c"], sources="z")
