"""The bases of the conditional means."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.interpolate import make_lsq_spline

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear

#: Under this model the transfer is mean(m[y]′) through the drift and mean(m[y]″) through noise.
PROBE = xret.Model({"x": "y"}, {"x": "2*y"})


def mean_derivatives(x, y, conditional):
    result = dataset(np.column_stack([x, y])).ret.transfer(model=PROBE, conditional=conditional)
    link = result.sel(source="y", target="x")
    return float(link.transfer_drift), float(link.transfer_noise)


def exact_mean_derivatives(x, y, degree):
    """The normal equations in rational arithmetic, where conditioning does not matter."""
    x, y = ([Fraction(value) for value in each] for each in (x, y))
    moments = [sum(value**k for value in x) for k in range(2 * degree + 1)]
    gram = sympy.Matrix(degree + 1, degree + 1, lambda i, j: moments[i + j])
    right = sympy.Matrix(
        [sum(a**k * b for a, b in zip(x, y, strict=True)) for k in range(degree + 1)]
    )
    beta = gram.to_DM().lu_solve(right.to_DM().convert_to(sympy.QQ)).to_Matrix()
    slope = sum(k * beta[k] * moments[k - 1] for k in range(1, degree + 1))
    bend = sum(k * (k - 1) * beta[k] * moments[k - 2] for k in range(2, degree + 1))
    return float(slope / len(x)), float(bend / len(x))


@pytest.mark.parametrize(("degree", "outlier"), [(14, 0), (14, 60), (8, 1000), (4, 300), (4, 1e4)])
def test_polynomials_are_stable_under_heavy_tails(degree, outlier):
    rng = np.random.default_rng(1)
    x = np.round(np.append(rng.standard_t(3, 400), outlier) * 64) / 64
    y = np.round((np.tanh(x) + rng.standard_normal(401)) * 64) / 64
    expected = exact_mean_derivatives(x, y, degree)
    assert_allclose(mean_derivatives(x, y, degree), expected, rtol=1e-7)


def test_a_slope_that_one_outlier_decides_is_flagged():
    x = nonlinear(400, 2)
    assert not dataset(x).ret.transfer(conditional=8).flag.any()
    x[200, 0] = 60
    assert dataset(x).ret.transfer(conditional=8).flag.sel(target="x") & 32


@pytest.mark.parametrize("pieces", [1, 2, 7])
def test_splines_match_scipy(pieces):
    rng = np.random.default_rng(0)
    x = np.sort(rng.standard_t(4, 500)) * 3 + 20
    y = np.sin(x / 2) + rng.standard_normal(500)
    knots = np.pad(np.quantile(x, np.linspace(0, 1, pieces + 1)), 3, mode="edge")
    spline = make_lsq_spline(x, y, knots)
    expected = [spline(x, order).mean() for order in (1, 2)]
    assert_allclose(mean_derivatives(x, y, xret.Spline(pieces)), expected, atol=1e-9)


def test_splines_stay_smooth_where_values_tie():
    x = np.maximum(np.random.default_rng(0).standard_normal(500), 0)
    assert_allclose(mean_derivatives(x, x**2, xret.Spline(6)), [2 * x.mean(), 2], atol=1e-8)


def test_fourier_differentiates_harmonics_exactly():
    x = np.random.default_rng(0).vonmises(1, 1, 500) * 180 / np.pi
    k = 2 * 2 * np.pi / 360
    expected = [k * np.cos(k * x).mean(), -(k**2) * np.sin(k * x).mean()]
    assert_allclose(mean_derivatives(x, np.sin(k * x), xret.Fourier(3, 360)), expected, atol=1e-12)


def test_a_periodic_target_steps_the_short_way_round():
    x = autoregression([[1, 0.2], [0, 0.8]], 2000) * [0.3, 1]
    options = {
        "targets": "x",
        "drift": ["1", "y", "y*sin(x)"],
        "diffusion": 0,
        "conditional": xret.Fourier(2, 2 * np.pi),
    }
    unwrapped, wrapped = dataset(x), dataset(x).assign(x=lambda ds: ds.x % (2 * np.pi))
    assert np.ptp(x[:, 0]) > 4 * np.pi
    assert wrapped.ret.fit(**options).drift[0, 1] == pytest.approx(0.06, abs=0.01)
    assert_allclose(
        wrapped.ret.transfer(**options).transfer, unwrapped.ret.transfer(**options).transfer
    )


def test_auto_finds_the_degree_and_equals_it():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (3000, 2))
    y = np.column_stack([x[:, 0], np.polynomial.Chebyshev.basis(7)(x[:, 1])])
    ds = dataset(np.stack([x, y + 0.1 * rng.standard_normal(y.shape)], axis=-1), ("time", "cell"))
    result = ds.ret.transfer(model=PROBE, conditional="auto").sel(target="x")
    assert result.conditional_degree[0] <= 4
    assert 7 <= result.conditional_degree[1] <= 9
    for cell, degree in enumerate(result.conditional_degree.values.astype(int)):
        states = ds.isel(cell=cell).to_dataarray().values.T
        term = [{1: np.positive}]
        expected = oracle.csm(states, 0, term, [1], term, [2], degree)["transfer"][1]
        assert result.transfer[1, cell] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("make", [lambda: xret.Spline(0), lambda: xret.Fourier(1.5, 360)])
def test_counts_are_checked(make):
    with pytest.raises(xret.XretError, match="whole number"):
        make()


def test_the_period_is_checked():
    with pytest.raises(xret.XretError, match="positive period"):
        xret.Fourier(2, 0)
