"""The linear method against eq. 34 and Liang's exact values."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.series import autoregression, dataset, nonlinear


@pytest.mark.parametrize("n_variables", [2, 3, 5])
def test_equals_equation_34(n_variables):
    x, dt = nonlinear(500, n_variables), 0.25
    covariance = np.cov(np.hstack([x[:-1], np.diff(x, axis=0) / dt]).T, bias=True)
    c, with_tendency = covariance[:n_variables, :n_variables], covariance[n_variables:]
    result = dataset(x, dt=dt).ret.transfer(method="linear")
    for i, j in np.argwhere(~np.eye(n_variables, dtype=bool)):
        cofactors = [
            (-1) ** (k + j) * np.linalg.det(np.delete(np.delete(c, k, 0), j, 1))
            for k in range(n_variables)
        ]
        expected = c[i, j] / c[i, i] * (with_tendency[i, :n_variables] @ cofactors)
        assert result.transfer[j, i] == pytest.approx(expected / np.linalg.det(c), abs=1e-12)
        assert result.transfer_noise[j, i] == 0
    assert (result.synergy == 0).all()
    assert result.pvalue_noise.isnull().all()


def test_liang_2014():
    dt = 0.01
    x = (
        0.1
        * dt**0.5
        * autoregression(expm(dt * np.array([[-1, 0.5], [0, -1]])), 20_000, 0, (40,), 500)
    )
    result = dataset(x, ("time", "member"), dt).ret.transfer(
        method="linear", over=["time", "member"]
    )
    forward, reverse = result.sel(source="y", target="x"), result.sel(source="x", target="y")
    assert forward.stderr < 0.008
    assert abs(forward.transfer - 1 / 9) < 3 * forward.stderr
    assert abs(reverse.transfer) < 3 * reverse.stderr
    assert forward.pvalue < 1e-10 < 0.001 < reverse.pvalue


def test_liang_2021():
    links = {  # (target, source): coefficient, transfer, normalized
        (1, 3): (-0.6, -0.0391, -0.0295),
        (2, 1): (-0.5, 0.0118, 0.0083),
        (2, 6): (0.8, -0.1849, -0.1303),
        (3, 2): (0.7, -0.0907, -0.0683),
        (4, 5): (0.4, 0.0461, 0.0887),
        (5, 4): (0.2, 0.0372, 0.0248),
        (5, 6): (0.7, -0.1854, -0.1234),
    }
    matrix, transfer, normalized = np.zeros((3, 6, 6))
    matrix[3, 3], matrix[5, 5] = 0.7, -0.5
    for (i, j), values in links.items():
        matrix[i - 1, j - 1], transfer[j - 1, i - 1], normalized[j - 1, i - 1] = values
    ds = dataset(autoregression(matrix, 2000, runs=(50,)), ("time", "member"))
    result = ds.ret.transfer(method="linear", over=["time", "member"])
    assert result.stderr.max() < 0.004
    assert (abs(result.transfer - transfer) / (result.stderr + 1e-5)).max() < 3.5
    assert abs(result.normalized - normalized).max() < 0.006
    np.testing.assert_array_equal(result.pvalue < 1e-4, transfer != 0)
