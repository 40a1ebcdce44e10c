"""The trapezoid and averaged schemes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear

SYSTEM = np.array([[-1, 0.5], [0, -0.1]])


@pytest.fixture(scope="module")
def step_means():
    """300 runs of 800 means over unit steps. The transfer from y to x is 0.694."""
    fine = autoregression(expm(SYSTEM / 10), 8000, runs=(300,), spinup=500) * 0.1**0.5
    return dataset(fine.reshape(800, 10, 300, 2).mean(axis=1), ("time", "run"))


def test_trapezoid_matches_the_transcription():
    x = nonlinear(600)
    expected = oracle.transfers(x[:-1], x[1:], instruments=x[:-1])
    assert_allclose(dataset(x).ret.transfer(scheme="trapezoid").transfer, expected, atol=1e-9)


def test_averaged_drift_matches_the_transcription():
    x = autoregression([[0.8, 0.2], [0, 0.9]], 600)
    result = dataset(x).ret.transfer(scheme="averaged")
    expected = oracle.mf(x[1:-1], x[2:], 0, instruments=x[:-2])
    assert result.transfer_drift[1, 0] == pytest.approx(expected["transfer_drift"][1], abs=1e-9)
    assert result.n_samples == 598


def test_trapezoid_invents_no_link_in_lorenz():
    model = xret.models.lorenz63()
    ds = model.simulate(10_000, 0.02, seed=0)
    known = ds.ret.transfer(model=model).transfer.sel(target="x1")
    forward, trapezoid = (
        ds.ret.transfer(scheme=scheme).transfer.sel(target="x1")
        for scheme in ("forward", "trapezoid")
    )
    assert forward.sel(source="x3") < -0.7
    assert abs(trapezoid.sel(source="x3")) < 0.1
    assert trapezoid.sel(source="x2") == pytest.approx(float(known.sel(source="x2")), rel=0.01)


@pytest.mark.parametrize("method", ["linear", "mf"])
def test_averaged_is_right_on_step_means(step_means, method):
    result = step_means.ret.transfer(method=method, scheme="averaged")
    link, reverse = result.sel(source="y", target="x"), result.sel(source="x", target="y")
    assert float(link.transfer.median()) == pytest.approx(0.694, rel=0.05)
    assert abs(link.transfer_noise.median()) < 0.02
    assert (reverse.pvalue < 0.05).mean() <= 0.08
    if method == "linear":  # Its diffusivity has no term to test.
        assert link.pvalue_noise.isnull().all()
    else:
        assert (link.pvalue_noise >= 0.05).mean() >= 0.92
    assert 0.9 <= (abs(link.transfer - 0.694) < 1.96 * link.stderr).mean() <= 0.98
    forward = step_means.ret.transfer(method=method).sel(source="x", target="y")
    assert (forward.pvalue < 0.05).mean() > 0.5


def test_averaged_finds_the_diffusivity_and_its_error(step_means):
    fit = step_means.ret.fit(method="linear", scheme="averaged").sel(diffusion_term="1")
    assert_allclose(fit.diffusivity.median("run"), 1, rtol=0.1)
    assert_allclose(fit.diffusivity_stderr.mean("run"), fit.diffusivity.std("run"), rtol=0.15)


@pytest.mark.parametrize(("memory", "weak"), [(0.0, True), (0.9, False)])
def test_a_variable_without_memory_is_a_weak_instrument(memory, weak):
    ds = dataset(autoregression([[0.8, 0.2], [0, memory]], 1000, runs=(20,)), ("time", "run"))
    result = ds.ret.transfer(method="linear", scheme="averaged")
    assert ((result.flag & 64 > 0) == weak).mean() >= 0.9
    assert result.transfer.sel(source="y", target="x").notnull().all()


def test_short_records_of_means_give_no_wild_p_values():
    fine = autoregression(np.exp(-0.2 / 6) * np.eye(2), 600, runs=(3000,), spinup=300)
    ds = dataset(fine.reshape(100, 6, 3000, 2).mean(axis=1), ("time", "run"))
    result = ds.ret.transfer(scheme="averaged")
    assert result.pvalue.min() > 1e-6
    assert result.pvalue_noise.min() > 1e-6


def test_a_mask_made_from_the_means_is_warned_of(step_means):
    ds = step_means.isel(run=0).assign_coords(time=pd.date_range("1950", periods=800, freq="ME"))
    with pytest.warns(xret.XretWarning, match=r"shift\(time=1\)"):
        ds.ret.transfer(scheme="averaged", where=ds.y > 0)
    for safe in (ds.time.dt.season == "DJF", ds.time.dt.year > 1980):
        assert ds.ret.transfer(scheme="averaged", where=safe).n_samples > 150
