"""The exponential scheme, which is exact on snapshots of a linear system."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import logm

from tests.series import autoregression, dataset, snapshots

OPTIONS = {"method": "linear", "scheme": "exponential"}
RUNS = ("time", "run")


def test_the_drift_is_the_logarithm_of_the_propagator():
    x = snapshots([[-0.3, 0.9, 0], [-0.8, -0.2, 0.3], [0, 0, -0.5]], 500) * [1, 5, 0.1] + 7
    columns = np.column_stack([np.ones(500), x])
    rates = logm(np.linalg.lstsq(columns[:-1], columns[1:])[0].T)[1:]
    ds = dataset(x, dt=0.5)
    assert_allclose(ds.ret.fit(**OPTIONS).drift, rates / 0.5, atol=1e-9)
    covariance = np.cov(x[:-1].T)
    expected = rates[0, 1:] * covariance[0] / covariance[0, 0] / 0.5
    assert_allclose(ds.ret.transfer(targets="x", **OPTIONS).transfer[1:, 0], expected[1:])


def test_it_is_right_where_the_trapezoid_falls_short():
    ds = dataset(snapshots([[-1, 0.5], [0, -0.1]], 2000, runs=(200,)), RUNS)
    link = {"source": "y", "target": "x"}
    result = ds.ret.transfer(**OPTIONS).sel(link)
    assert float(result.transfer.median()) == pytest.approx(0.694, rel=0.03)
    assert (abs(result.transfer - 0.694) < 1.96 * result.stderr).mean() > 0.88
    trapezoid = ds.ret.transfer(method="linear", scheme="trapezoid").transfer.sel(link)
    assert trapezoid.median() < 0.93 * 0.694
    assert_allclose(ds.ret.fit(**OPTIONS).diffusivity.median("run"), 1, rtol=0.03)
    assert abs(ds.ret.budget(**OPTIONS).entropy_rate).max() < 0.02


def test_a_chain_shows_no_direct_link():
    chain = [[-0.5, 0.6, 0], [0, -0.5, 0.6], [0, 0, -0.3]]
    ds = dataset(snapshots(chain, 600, runs=(500,)), RUNS)
    found = (ds.ret.transfer(targets="x", **OPTIONS).pvalue < 0.05).mean("run")
    assert found.sel(source="y") > 0.99
    assert 0.025 <= found.sel(source="z") <= 0.08
    assert (ds.ret.transfer(method="linear").pvalue[2, 0] < 0.05).mean() > 0.5


def test_without_a_real_logarithm_the_cell_is_flagged():
    x = np.stack([autoregression(np.diag([a, 0.7]), 400) for a in (0.6, -0.6)], axis=1)
    result = dataset(x, ("time", "cell")).ret.transfer(**OPTIONS)
    assert result.flag.values.tolist() == [[0, 2048], [0, 2048]]
    assert result.transfer[0, 1].isnull().values.tolist() == [False, True]
