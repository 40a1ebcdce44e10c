"""The continuous model and its two likelihoods, against dense Gaussian formulas and SciPy."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal

from xret.core.continuous.events import events_of, stacked
from xret.core.continuous.kalman import kalman_likelihood
from xret.core.continuous.model import Prior, model_of, stationary_covariance
from xret.core.continuous.scoring import Likelihood, maximize
from xret.core.continuous.step_likelihood import autocovariances, step_likelihood
from xret.core.continuous.tables import DEPTHS, TIMES, tables_of

# A, b, c, the upper half of G, r and s.
PARAMETERS = np.array([-0.4, 0.3, 0.5, -1.8, 0.3, 0.5, 0.1, -0.05, 1, 0.2, 2, 0.1, 0.05, 0.2, 0.1])
DRIFT = np.array([[-0.4, 0.3, 1, 0], [0.5, -1.8, 0, 1], [-0.1, 0, -0.3, 0], [0, 0.05, 0, -0.5]])
NOISE = np.array([[1, 0.2, 0, 0], [0.2, 2, 0, 0], [0, 0, 0.2, 0], [0, 0, 0, 0.1]])
ERRORS = np.array([0.1, 0.05])
KINDS = [(True, True), (False, False), (True, False), (False, True)]


def covariance_of(observations):
    """Of (variable, start, end): means over those intervals, by the midpoint rule."""
    variable, start, end = np.array(observations).T
    variable, points = variable.astype(int), 60
    times = (start[:, None] + (end - start)[:, None] * (np.arange(points) + 0.5) / points).ravel()
    own, lags = variable.repeat(points), times[:, None] - times
    rates, vectors = np.linalg.eig(DRIFT)
    right = np.linalg.solve(vectors, solve_continuous_lyapunov(DRIFT, -NOISE))
    later = np.einsum(
        "ak,abk,kb->ab", vectors[own], np.exp(rates * abs(lags[..., None])), right[:, own]
    )
    at_points = np.where(lags >= 0, later, later.T).real
    means = at_points.reshape(len(start), points, -1, points).mean(axis=(1, 3))
    return means + np.diag(ERRORS[variable])


def slopes_of(log):
    nudges = 1e-5 * np.eye(len(PARAMETERS))
    return [(log(PARAMETERS + each) - log(PARAMETERS - each)) / 2e-5 for each in nudges]


def test_snapshots_have_the_autocovariances_of_scipys_matrix_functions():
    model = model_of(PARAMETERS[None], 2)
    now, lagged = autocovariances(model, stationary_covariance(model)[0], np.array([False, False]))
    exact = solve_continuous_lyapunov(DRIFT, -NOISE)
    np.testing.assert_allclose(now.value[0], exact[:2, :2] + np.diag(ERRORS), rtol=1e-10)
    expected = np.vstack([(expm(k * DRIFT) @ exact)[:2, :2] for k in range(1, TIMES)])
    np.testing.assert_allclose(lagged.value[0], expected, atol=1e-7)


@pytest.mark.parametrize("is_mean", KINDS)
def test_means_have_the_autocovariances_of_an_integral(is_mean):
    model = model_of(PARAMETERS[None], 2)
    now, lagged = autocovariances(model, stationary_covariance(model)[0], np.array(is_mean))
    exact = covariance_of([(k, t - is_mean[k], t) for t in range(4) for k in range(2)])
    found = np.vstack([now.value[0], lagged.value[0, :6]])
    np.testing.assert_allclose(found, exact[:, :2], atol=2e-4)


def test_a_drift_that_grows_is_not_stable():
    growing = np.r_[0.4, PARAMETERS[1:]]
    _, is_stable = stationary_covariance(model_of(np.stack([PARAMETERS, growing]), 2))
    assert is_stable.tolist() == [True, False]


@pytest.mark.parametrize("is_mean", KINDS[::2])
def test_the_step_likelihood_has_the_score_of_its_own_logarithm(is_mean):
    rng = np.random.default_rng(0)
    weights = rng.integers(len(DEPTHS), size=200) == np.arange(len(DEPTHS))[:, None]
    tables = tables_of(rng.standard_normal((1, 2, 200, TIMES)), 1.0 * weights[None])

    def at(parameters):
        return step_likelihood(parameters[None], np.array([0]), tables, np.array(is_mean))

    expected = slopes_of(lambda parameters: at(parameters).log[0])
    np.testing.assert_allclose(at(PARAMETERS).score[0], expected, rtol=1e-5, atol=1e-5)


def test_the_step_likelihood_is_the_gaussian_density_of_the_end_given_the_start():
    values = np.random.default_rng(0).standard_normal((1, 2, 50, TIMES))
    values -= values.mean(axis=2, keepdims=True)
    tables = tables_of(values, np.outer([1.0, 0, 0, 0], np.ones(50))[None])
    both = covariance_of([(k, t - 1, t) for t in range(2) for k in range(2)])
    pairs = values[0, :, :, -2:].transpose(1, 2, 0).reshape(50, 4)
    exact = multivariate_normal(cov=both).logpdf(pairs).sum() + 50 * np.log(2 * np.pi)
    exact -= multivariate_normal(cov=both[:2, :2]).logpdf(pairs[:, :2]).sum()
    variances = np.diag(both)[:2]  # One typical first value counts too.
    exact -= (np.log(variances) + 1 / variances).sum() / 2
    found = step_likelihood(PARAMETERS[None], np.array([0]), tables, np.array([True, True]))
    assert found.log[0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("is_mean", KINDS[:3])
def test_the_filter_gives_the_gaussian_density_of_all_the_values(is_mean):
    rng = np.random.default_rng(0)
    own_times = [0.3 + 0.9 * np.arange(7), 1.4 * np.arange(5)]
    times, seen = np.sort(np.concatenate(own_times)), []
    values = np.full((2, 1, len(times)), np.nan)
    for k, own in enumerate(own_times):
        values[k, 0, np.isin(times, own)] = rng.standard_normal(len(own))
        reach = is_mean[k] * (own[1] - own[0]) / 2
        seen += [(k, t - reach, t + reach) for t in own]
    events = stacked([events_of(np.stack([times, times]), values, np.array(is_mean))])

    def at(parameters):
        return kalman_likelihood(parameters[None], events, np.array(is_mean))

    exact = multivariate_normal(cov=covariance_of(seen)).logpdf(values[np.isfinite(values)])
    # The filter leaves out the constant, and takes a mean as its integral.
    exact += sum(np.log(2 * np.pi) / 2 - np.log(end - start or 1) for _, start, end in seen)
    assert at(PARAMETERS).log[0] == pytest.approx(exact, rel=2e-3)
    expected = slopes_of(lambda parameters: at(parameters).log[0])
    np.testing.assert_allclose(at(PARAMETERS).score[0], expected, rtol=1e-2, atol=1e-2)


def test_regular_means_do_not_reach_into_a_gap():
    times = np.delete(np.arange(12.0), 5)
    events = events_of(times[None], np.ones((1, 1, 11)), np.array([True]))
    assert events.width[events.is_seen == 1].tolist() == [1] * 11


def test_scoring_finds_a_gaussian_posterior_and_keeps_to_its_bounds():
    best = np.array([[1.0, 2.0], [1.0, -2.0], [np.nan, 0]])

    def likelihood(parameters, which):
        off = parameters - best[which]
        information = np.tile(100 * np.eye(2), (len(which), 1, 1))
        return Likelihood(-50 * (off**2).sum(axis=1), -100 * off, information)

    ones = np.ones((3, 2))
    fit = maximize(likelihood, Prior(0 * ones, 0.2 * ones, 0 * ones, ones))
    # The precisions of 100 and 25 add up, and weigh the two means.
    np.testing.assert_allclose(fit.parameters[:2], [[0.8, 1.6], [0.8, 0]], atol=125**-0.5 / 3)
    np.testing.assert_allclose(fit.covariance[0], np.eye(2) / 125)
    assert fit.converged.tolist() == [True, True, False]
