"""Standard errors and p-values, against direct calculations and over many runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests import oracle
from tests.series import autoregression, dataset, nonlinear
from xret.core.fit.pvalues.common import chi_squared_tail


def test_stderr_is_the_jackknife_over_twenty_blocks():
    x = nonlinear(401)
    start, end = x[:-1], x[1:]
    kept = (np.arange(400) // 20 != block for block in range(20))
    replicates = [oracle.transfers(start[k], end[k], diffusion=0) for k in kept]
    expected = np.sqrt(19 * np.var(replicates, axis=0))
    assert_allclose(dataset(x).ret.transfer(diffusion=0).stderr, expected, rtol=1e-8)


def test_pvalue_is_the_robust_score_test():
    x = nonlinear(300)
    x -= x[:-1].mean(axis=0)
    terms = oracle.monomials(3, 2)
    others, tested = (
        oracle.design([t for t in terms if (2 in t) == held], x[:-1]) for held in (False, True)
    )
    both = np.column_stack([np.diff(x[:, 1]), tested])
    residuals = both - others @ np.linalg.lstsq(others, both)[0]
    scores = residuals[:, 1:] * residuals[:, :1]
    scaled = (x - x[:-1].mean(axis=0)) / x[:-1].std(axis=0)
    shared = (scaled[1:] * scaled[:-1]).mean(axis=0)[1:].prod()
    correction = (1 - 6 / 299) / (1 + 3 * shared / (1 - shared) / 299)
    total, variance = scores.sum(axis=0), scores.T @ scores / correction
    together = stats.chi2.sf(total @ np.linalg.solve(variance, total), 4)
    best = 1 - stats.chi2.cdf(max(total**2 / np.diag(variance)), 1) ** 4
    expected = stats.cauchy.sf(stats.cauchy.isf([together, best]).mean())
    pvalue = dataset(x).ret.transfer().pvalue.sel(source="z", target="y")
    assert pvalue == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["mf", "linear"])
def test_two_slow_series_are_not_linked_too_often(method):
    ds = dataset(autoregression(0.93 * np.eye(5), 400, runs=(1500,), spinup=200), ("time", "run"))
    assert (
        0.03
        <= (ds.ret.transfer(method=method, sources="x", targets="y").pvalue < 0.05).mean()
        <= 0.08
    )


@pytest.fixture(scope="module")
def one_way():
    return dataset(autoregression([[0.7, 0.3], [0, 0.7]], 400, runs=(1500,)), ("time", "run"))


@pytest.mark.parametrize("options", [{}, {"method": "linear"}, {"scheme": "trapezoid"}])
def test_calibration(one_way, options):
    result = one_way.ret.transfer(**options)
    link, reverse = result.sel(source="y", target="x"), result.sel(source="x", target="y")
    assert 0.03 <= (reverse.pvalue < 0.05).mean() <= 0.08
    assert (link.pvalue < 0.05).mean() > 0.99
    assert 0.9 <= (abs(link.transfer - link.transfer.mean()) < 1.96 * link.stderr).mean() <= 0.98
    if options.get("method") != "linear":
        assert 0.03 <= (reverse.pvalue_noise < 0.05).mean() <= 0.08


def test_a_targets_own_noise_is_not_blamed_on_a_source():
    noise = np.random.default_rng(0).standard_normal((1000, 600, 2))
    x = noise.copy()
    for t in range(1, 1000):
        a, b = x[t - 1].T
        x[t, :, 0] = 0.7 * a + np.sqrt(1 + 0.2 * a**2) * noise[t, :, 0]
        x[t, :, 1] += 0.7 * b + 0.3 * a
    result = dataset(x, ("time", "run")).ret.transfer(sources="y", targets="x")
    assert 0.02 <= (result.pvalue_noise < 0.05).mean() <= 0.08
    assert 0.02 <= (result.pvalue < 0.05).mean() <= 0.08


@pytest.mark.parametrize(
    ("verb", "names", "options"),
    [
        ("transfer", ["normalized"], {"sources": "y"}),
        ("fit", ["drift", "diffusivity"], {}),
        ("budget", ["self_drift", "self_additive", "self_multiplicative", "joint"], {}),
        ("budget", ["self_drift", "self_additive", "joint"], {"scheme": "trapezoid"}),
        ("specific", ["transfer"], {"at": [-1, 0, 1], "sources": "y"}),
    ],
)
def test_the_other_verbs_errors_match_the_spread(one_way, verb, names, options):
    result = getattr(one_way.isel(run=slice(400)).ret, verb)(targets="x", **options)
    for name in names:
        error = result["stderr" if verb == "specific" else f"{name}_stderr"]
        ratio = np.sqrt((error**2).mean("run")) / result[name].std("run")
        assert 0.85 < ratio.min() <= ratio.max() < 1.35, name


def test_an_exact_fit_finds_no_link_in_rounding_error():
    t = np.arange(300)[:, None] * np.linspace(0.1, 1, 40)
    x = np.stack([np.cos(t), np.sin(t), nonlinear(300, 1, runs=(40,))[..., 0]], axis=-1)
    result = dataset(x, ("time", "run")).ret.transfer(drift=1, diffusion=1, targets="x")
    assert (result.pvalue.sel(source="z") == 1).all()
    assert (result.pvalue_noise.sel(source=["y", "z"]) == 1).all()
    assert (result.pvalue.sel(source="y") < 1e-10).all()


@pytest.mark.parametrize("verb", ["transfer", "budget", "specific", "fit"])
def test_without_errors_the_estimates_are_the_same(verb):
    ret = dataset(nonlinear(200)).ret
    full, bare = getattr(ret, verb)(), getattr(ret, verb)(errors=False)
    of_errors = {name for name in full if "stderr" in name or "pvalue" in name} | {"checksum"}
    assert set(bare) == set(full) - of_errors
    for name in bare:
        assert_allclose(bare[name], full[name], atol=1e-11)


def test_the_noise_test_always_allows_for_a_constant(one_way):
    ds = one_way.isel(run=slice(20))
    without, with_one = (
        ds.ret.transfer(diffusion=[*constant, "x**2", "y**2"]) for constant in ([], ["1"])
    )
    assert_allclose(without.pvalue_noise, with_one.pvalue_noise)


def test_pvalue_noise_takes_its_variance_from_the_shrunken_diffusivity():
    x = nonlinear(700)
    start, n, q = x[:-1], 699, 4
    terms = oracle.monomials(3, 2)
    tendency, columns = np.diff(x[:, 0]), oracle.design(terms, start)
    squares = (tendency - columns @ np.linalg.lstsq(columns, tendency)[0]) ** 2
    holds = np.array([1 in term for term in terms])
    both = np.column_stack([squares, columns[:, holds]])
    left = both - columns[:, ~holds] @ np.linalg.lstsq(columns[:, ~holds], both)[0]
    r, unique = left[:, 0], left[:, 1:]
    g = squares - r
    kept = np.sqrt(1 - 2 * 5 * r.var() / (n - 6) / g.var())
    assert 0.3 < kept < 0.95
    g = g.mean() + kept * (g - g.mean())
    weighted = unique * g[:, None] * np.sqrt(r.var() / np.mean(g**2))
    statistic = r @ unique @ np.linalg.solve(weighted.T @ weighted, r @ unique)
    leverage = n * (np.linalg.qr(unique)[0] ** 2).sum(axis=1)
    excess = stats.kurtosis(r) * (np.mean(leverage**2) - q * (q + 2)) / n
    freedom = 4 + 2 * q * (q + 2) / excess
    long_tailed = stats.f.sf(statistic / q * freedom / (freedom - 2), q, freedom)
    expected = (2 * stats.chi2.sf(statistic, q) + long_tailed) / 3
    found = dataset(x).ret.transfer().pvalue_noise.sel(source="y", target="x")
    assert found == pytest.approx(expected, rel=1e-6)


def test_heavy_tails_give_no_tiny_pvalues_for_the_noise():
    """The chi-squared law alone puts about 1 in 150 of these absent links below 1e-4."""
    ds = dataset(np.random.default_rng(1).standard_t(5, (200, 2000, 2)), ("time", "run"))
    pvalue = ds.ret.transfer(drift=1, conditional=1).pvalue_noise
    assert (pvalue < 1e-4).sum() <= 4
    assert 0.03 <= (pvalue < 0.05).sum() / 4000 <= 0.08


@pytest.mark.parametrize("q", range(1, 10))
def test_the_chi_squared_tail_is_scipy_s(q):
    statistic = np.array([0, 1e-9, 0.3, 4, 30, 900, np.inf, np.nan])
    assert_allclose(chi_squared_tail(q, statistic), stats.chi2.sf(statistic, q), rtol=1e-12)
