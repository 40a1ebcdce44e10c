"""Windows with Hann's weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.series import autoregression, dataset, nonlinear

LINK = {"source": "y", "target": "x"}


def test_every_mean_is_weighted_once():
    x = nonlinear(330, 2)
    x[140:150] = np.nan
    result = dataset(x).ret.transfer(method="linear", window=200, stride=120, taper="hann")
    start, end = x[120:320], x[121:321]
    kept = np.isfinite(start + end).all(axis=1)
    weights = np.hanning(401)[1::2][kept]
    columns = np.column_stack([start[kept], np.ones(kept.sum())]) * np.sqrt(weights)[:, None]
    theta = np.linalg.lstsq(columns, (end - start)[kept, 0] * np.sqrt(weights))[0]
    covariance = np.cov(start[kept].T, aweights=weights)
    assert_allclose(result.transfer.sel(LINK)[1], theta[1] * covariance[0, 1] / covariance[0, 0])
    assert result.n_samples[1] == kept.sum()


@pytest.mark.parametrize("options", [{}, {"robust": True, "method": "linear"}])
def test_errors_and_pvalues_allow_for_the_weights(options):
    ds = dataset(autoregression([[0.6, 0.3], [0, 0.6]], 401, runs=(800,)), ("time", "run"))
    result = ds.ret.transfer(window=400, taper="hann", **options).isel(time=0)
    link, reverse = result.sel(LINK), result.sel(source="x", target="y")
    assert 0.9 < np.sqrt((link.stderr**2).mean()) / link.transfer.std() < 1.2
    assert 0.03 <= (reverse.pvalue < 0.05).mean() <= 0.08
    if not options:
        assert 0.025 <= (reverse.pvalue_noise < 0.05).mean() <= 0.08


def tracking_errors(period, runs):
    """The typical errors of 300 tapered steps, and of the 200 equal ones that they are worth."""
    n, rng = 1500, np.random.default_rng(period)
    coupling = 0.3 + 0.3 * np.sin(2 * np.pi * np.arange(n) / period)
    x, c, truth = rng.standard_normal((n, runs, 2)), np.eye(2), np.zeros(n)
    for t in range(n - 1):
        step = np.array([[0.5, coupling[t]], [0, 0.7]])
        truth[t] = coupling[t] * c[0, 1] / c[0, 0]
        x[t + 1] += x[t] @ step.T
        c = step @ c @ step.T + np.eye(2)
    ret, centres = dataset(x, ("time", "run")).ret, np.arange(200, 1301, 50)
    results = (
        ret.transfer(method="linear", errors=False, stride=50, **options).transfer.sel(LINK)
        for options in ({"window": 300, "taper": "hann"}, {"window": 200})
    )
    return [np.sqrt(np.mean((r.sel(time=centres).values.T - truth[centres]) ** 2)) for r in results]


def test_the_taper_tracks_a_changing_link_better():
    tapered, equal = tracking_errors(500, 60)
    assert tapered < equal
