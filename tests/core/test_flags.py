"""Cells that cannot be estimated, and doubtful ones. Warnings are errors in these tests."""

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear


def meanings(flag):
    pairs = zip(flag.flag_masks, flag.flag_meanings.split(), strict=True)
    return {meaning for mask, meaning in pairs if int(flag) & mask}


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize("verb", ["transfer", "budget", "specific", "fit"])
def test_a_bad_cell_is_nan_with_its_cause_and_spoils_no_neighbour(verb, engine):
    x = nonlinear(300, 2, runs=(9,))
    clean = dataset(x.copy(), ("time", "cell"))
    x[:, 1, 0] = np.nan
    x[8:, 2, 1] = np.nan
    x[:, 3, 0] = 271.35
    x[:, 4, 1] = (x[:, 4, 0] * 1.8 + 32).astype(np.float32)
    x[::2, 5, 0] = np.nan
    x[:, 6, 1] = x[:, 6, 0] ** 2
    x[:, 7, 0] = 0.3 + (np.arange(300) % 3) * np.spacing(0.3) / 2
    with dask.config.set({"xret.engine": engine}):
        result = getattr(dataset(x, ("time", "cell")).ret, verb)()
    causes = [
        "no_data",
        "too_few_samples",
        "constant",
        "collinear",
        "no_data",
        "collinear",
        "constant",
    ]
    assert [meanings(result.flag[0, cell]) for cell in range(1, 8)] == [{each} for each in causes]
    assert result.n_samples.values.tolist() == [299, 0, 7, 299, 299, 0, 299, 299, 299]
    expected = getattr(clean.ret, verb)()
    for name in set(result) - {"flag", "n_samples"}:
        assert result[name].isel(cell=slice(1, 8)).isnull().all(), name
        assert_allclose(result[name][..., [0, 8]], expected[name][..., [0, 8]], atol=1e-9)


def test_each_cell_uses_its_own_samples():
    x = nonlinear(200, 2, runs=(12,))
    x[np.random.default_rng(0).random(x.shape) < np.linspace(0, 0.2, 12)[:, None]] = np.nan
    result = dataset(x, ("time", "cell")).ret.transfer()
    for cell in range(12):
        start, end = oracle.steps(x[:, cell])
        assert result.n_samples[cell] == len(start)
        assert_allclose(result.transfer[..., cell], oracle.transfers(start, end), atol=1e-9)
        assert_allclose(result.stderr[..., cell], dataset(x[:, cell]).ret.transfer().stderr)


def test_doubtful_cells_keep_their_values():
    x = autoregression([[0.6, 0.3], [0, 0.6]], 300)
    assert not dataset(x).ret.transfer().flag.any()
    short = dataset(x[:25]).ret.transfer()
    close = dataset(x @ [[1, 1], [0, 0.01]]).ret.transfer()
    still = x.copy()
    still[12:, 0] = 0
    assert "ill_determined" in meanings(dataset(still).ret.transfer(method="linear").flag[0])
    negative = dataset(x).ret.transfer(model=xret.Model({"x": "y"}, {"x": "y"}))
    for result, doubt in (
        (short, "ill_determined"),
        (close, "ill_determined"),
        (negative, "negative_diffusivity"),
    ):
        assert doubt in meanings(result.flag[0])
        assert result.transfer[1, 0].notnull()


@pytest.mark.parametrize("verb", ["transfer", "budget", "specific"])
@pytest.mark.parametrize(
    "options",
    [
        {"drift": ["1", "x", "log(y)"]},
        {"model": xret.Model({"x": "log(y)"})},
        {"model": xret.Model({"x": "y*sqrt(x)"})},
    ],
)
def test_a_term_outside_its_domain(verb, options):
    x = nonlinear(200, 2, runs=(2,))
    x[:, 0] = np.exp(x[:, 0] / 3)
    result = getattr(dataset(x, ("time", "cell")).ret, verb)(targets="x", **options)
    assert not result.flag[0, 0] & 128
    assert meanings(result.flag[0, 1]) == {"undefined_term"}
    assert result["joint" if verb == "budget" else "synergy"][..., 1].isnull().all()


def test_a_density_that_the_grid_misses():
    ds = dataset(nonlinear(500, 2))
    result = ds.ret.transfer(model=xret.Model({"x": "y"}), method="an", bounds=1, errors=False)
    assert meanings(result.flag[0]) == {"unresolved_density"}
    assert result.transfer.isnull().all()


def test_memory_beyond_one_step_is_flagged_until_lags_hold_it():
    second_order = lfilter([1], [1, -1.5, 0.6], np.random.default_rng(0).normal(size=(480, 2)), 0)
    ds = dataset(second_order)
    assert meanings(ds.ret.transfer(method="linear").flag[0]) == {"correlated_noise"}
    assert not ds.ret.transfer(method="linear", lags=[0, 1]).flag.any()


def test_an_outlier_that_only_ends_a_step():
    x = autoregression([[0.6, 0.3], [0, 0.6]], 300)
    x[-1, 0] = -999
    assert meanings(dataset(x).ret.transfer(method="linear").flag[0]) == {"ill_determined"}


def share(result, flag):
    return float((result.flag & flag > 0).mean())


def test_a_diffusivity_is_negative_only_beyond_chance():
    rng = np.random.default_rng(0)
    white = dataset(rng.standard_normal((400, 40, 6)), ("time", "run"))
    assert share(white.ret.transfer(errors=False), 16) <= 0.02
    # The noise is all but absent below y = 0.5, and the best parabola dips below zero there.
    y = rng.standard_normal((3000, 10))
    x = np.roll(np.maximum(y - 0.5, 0.01), 1, axis=0) * rng.standard_normal(y.shape)
    steep = dataset(np.stack([x, y], axis=-1), ("time", "run"))
    assert share(steep.ret.transfer(targets="x"), 16) == 1


def test_only_adjacent_steps_show_correlated_noise():
    def monthly(x):
        time = pd.date_range("1800", periods=len(x), freq="MS")
        return dataset(x, ("time", "run")).assign_coords(time=time)

    noise = np.random.default_rng(0).standard_normal((2400, 40, 2))
    red_forced = monthly(lfilter([1], [1, -1.4, 0.48], noise, axis=0))
    assert share(red_forced.ret.transfer(method="linear", where="DJF"), 512) > 0.9
    fine = autoregression(0.97 * np.eye(2), 2400 * 6, runs=(40,))
    means = monthly(fine.reshape(2400, 6, 40, 2).mean(axis=1))
    for where in ([1], "DJF"):
        assert share(means.ret.transfer(method="linear", scheme="averaged", where=where), 512) == 0


def test_two_trending_series_are_flagged_and_one_is_not():
    x = autoregression(0.6 * np.eye(3), 400)
    t = np.linspace(0, 1, 400)
    x[:, 0] += 10 * t
    assert not dataset(x).ret.transfer().flag.any()
    x[:, 1] += 12 * t**3
    for options in ({}, {"robust": True}):
        assert dataset(x).ret.transfer(**options).flag.values.tolist() == [1024, 1024, 0]
    assert not dataset(x).ret.anomalies(3, cycle=False).ret.transfer().flag.any()


def test_a_trend_across_missing_rows_is_the_one_across_nan():
    time = np.r_[0:30, 2000:2300]
    ds = dataset(autoregression(0.3 * np.eye(2), 330) + 6 * (time > 30)[:, None])
    ds = ds.assign_coords(time=time)
    for each in (ds, ds.reindex(time=np.arange(2300))):
        assert (each.ret.transfer().flag & 1024).all()
