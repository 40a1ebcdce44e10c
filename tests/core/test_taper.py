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
