"""The test of a link under `memory`: against a transcription, and on systems with known links."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear
from xret.validation.systems.records import CASES

RUNS = ("time", "run")
FALSE, TRUE = {"source": "y", "target": "x"}, {"source": "x", "target": "y"}
LINEAR = {"robust": True, "method": "linear"}


def found(ds, link, level=0.05, **options):
    """The share of the runs in which the link passes."""
    result = ds.ret.transfer(sources=link["source"], targets=link["target"], **LINEAR | options)
    return (result.pvalue < level).mean("run").squeeze().values


def made(case, steps, runs):
    return CASES[case](np.random.default_rng(0), steps, runs).data


def left_by(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def transcribed_pvalue(x, degree):
    """docs/method.md, for the link from variable 1 to variable 0 with a memory of 16."""
    start, n = x[:-1], len(x) - 1
    past = (
        start[:, :, None] + oracle.past(x, [[1, 2], [1], [3, 4], [5, 6, 7, 8], range(9, 17)])[:-1]
    )
    past[:, :, :2] = past[:, :, :2] @ [[0, 2], [1, -1]]  # to steps 1 and 2
    target, source = (np.column_stack([start[:, k], past[:, k]]) for k in (0, 1))
    null, asked, weights = np.column_stack([np.ones(n), target]), source, [3, 1, 1, 0.5, 0.5, 0]
    if degree == 2:
        a, s = (start - start.mean(axis=0)).T
        twin = s - left_by(null, s)
        null = np.column_stack([null, a**2, a * twin, twin**2])
        asked, weights = np.column_stack([asked, a * s, s**2]), [*weights, 1, 1]
    e, asked = left_by(null, x[1:, 0]), left_by(null, asked)

    def unexplained(*more):
        return left_by(np.column_stack([np.ones(n), source[:, 1:], *more]), source[:, 0]).var()

    now = 1 - unexplained(target) / unexplained(target[:, 1:])
    earlier = 1 - unexplained(target) / unexplained() - now
    centred = x - start.mean(axis=0)
    persistence = (centred[1:] * centred[:-1]).mean(axis=0) / start.var(axis=0)
    shared = persistence.prod()
    allowed = [
        n * (0.14 * persistence[1]) ** 2 * now,
        n * 0.05**2 * earlier + min(10 * shared / (1 - shared) / n, 1),
    ]
    doubtful = np.column_stack([left_by(asked[:, 1:6], asked[:, 0]), asked[:, 0]])
    doubtful = doubtful / doubtful.std(axis=0) * np.sqrt(allowed)
    lean = np.linalg.solve(doubtful.T @ doubtful / n + np.eye(2), doubtful.T @ asked / n)
    recently = np.convolve(np.diff(start[:, 0], prepend=start[0, 0]) ** 2, np.ones(8))[:n]
    pvalues = []
    for u in (asked - doubtful @ lean).T:
        total, seen = (u * e).sum(), ((u * e) ** 2).sum()
        skewed = (stats.skew(u) * stats.skew(e)) ** 2
        jump = ((u * e) ** 3).sum() / seen * skewed / (1 + skewed)
        least = 0.8 * n * e.var() * max(u.var(), np.average(u**2, weights=recently))
        expected = max(seen - jump * total, least)
        deviance = 2 * (seen * np.log(seen / expected) - seen + expected)
        variance = (seen - expected) ** 2 / deviance * n / (n - null.shape[1])
        following = n * e.var() * ((u @ doubtful / n) ** 2).sum()
        tail = stats.chi2.sf(total**2 / (variance + following), 1)
        pvalues.append(tail - min(stats.chi2.sf(2 * expected / jump**2, 1), tail) / 2)
    return stats.cauchy.sf(np.average(stats.cauchy.isf(np.minimum(pvalues, 0.99)), weights=weights))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("skewed", [False, True])
def test_the_pvalue_is_the_documented_formula(degree, skewed):
    x = autoregression([[0.7, 0.05], [0.5, 0.6]], 400) @ [[1, 0.5], [0, 1]]
    x = np.exp(x / 2) if skewed else x
    result = dataset(x).ret.transfer(memory=16, drift=degree)
    assert_allclose(result.pvalue.sel(FALSE), transcribed_pvalue(x, degree), rtol=1e-4)


@pytest.mark.parametrize(
    ("case", "steps"),
    [("fast source", 280), ("delay of 3 steps", 300), ("delay of 6 steps", 600)],
)
@pytest.mark.parametrize("method", ["mf", "linear"])
def test_a_fast_or_delayed_source_is_found(case, steps, method):
    assert found(made(case, steps, 150), TRUE, method=method) >= 0.9


@pytest.mark.parametrize("noise", [0.01, 0.0001])
def test_a_link_with_almost_no_noise_is_found(noise):
    kicks = np.random.default_rng(0).standard_normal((2, 300, 20))
    inflow = lfilter([1], [1, -0.7], kicks[0], axis=0)
    store = lfilter([0, 1], [1, -0.8], inflow + noise * kicks[1], axis=0)
    assert found(dataset(np.stack([inflow, store], axis=-1), RUNS), TRUE, 1e-6, method="mf") == 1


def test_what_a_follower_reveals_of_the_step_is_no_link():
    """Without the allowance for a hidden state, this finds 40% and more."""
    assert found(made("weather and ocean", 2000, 150), FALSE) <= 0.08


def test_what_a_very_slow_follower_remembers_is_no_link():
    """Without the allowance for a hidden past, this finds 20% and more."""
    assert found(made("slow follower", 2000, 300), FALSE) <= 0.09


def test_a_short_memory_is_not_asked_about_to_its_end():
    """The next x depends on x five steps before the present, which y holds four steps before."""
    kicks = np.random.default_rng(0).standard_normal((2, 600, 200))
    x = lfilter([1], [1, 0, 0, 0, 0, 0, -0.6], kicks[0], axis=0)
    y = lfilter([0, 1], [1], x, axis=0) + kicks[1]
    assert found(dataset(np.stack([x, y], axis=-1), RUNS), FALSE, memory=4) <= 0.1


def test_two_unrelated_random_walks_are_seldom_linked():
    """Without the allowance for slowness, this finds 15%."""
    walks = np.random.default_rng(0).standard_normal((200, 1000, 2)).cumsum(axis=0)
    assert found(dataset(walks, RUNS), FALSE) <= 0.09


def test_white_noise_keeps_the_level_on_a_short_record():
    ds = dataset(np.random.default_rng(0).standard_normal((100, 3000, 2)), RUNS)
    assert 0.03 <= found(ds, FALSE, lags=[0]) <= 0.065


def test_with_lags_step_means_make_no_link_back_at_any_lag():
    ds = made("slow driver", 2000, 200)
    assert (found(ds, FALSE, lags=[0, 1, 2]) <= 0.09).all()
    assert found(ds, TRUE, lags=[0, 1, 2])[0] == 1


@pytest.mark.parametrize("lags", [[0], [0, 1], [0, 2], [0, 1, 2, 3]])
def test_each_lag_answers_for_itself_alone(lags):
    """A slow source acts at lag 2, so that all its lags correlate with the target's step."""
    kicks = np.random.default_rng(0).standard_normal((2, 400, 200))
    x = lfilter([1], [1, -0.8], kicks[0], axis=0)
    y = lfilter([1], [1, -0.5], lfilter([0, 0, 0, 0.5], [1], x, axis=0) + kicks[1], axis=0)
    shares = np.atleast_1d(found(dataset(np.stack([x, y], axis=-1), RUNS), TRUE, lags=lags))
    assert (shares[np.equal(lags, 2)] == 1).all()
    assert (shares[np.not_equal(lags, 2)] <= 0.1).all()


def sparse(chance, steps, runs, amounts):
    rng = np.random.default_rng(0)
    wet = rng.random((steps, runs, 2)) < chance
    return dataset(wet * (rng.gamma(0.8, 10, wet.shape) if amounts else 1.0), RUNS)


@pytest.mark.parametrize(("chance", "amounts"), [(0.02, False), (0.05, True)])
def test_unrelated_rare_events_keep_the_level_and_the_plain_call_is_flagged(chance, amounts):
    ds = sparse(chance, 1500, 400, amounts)
    result = ds.ret.transfer(**LINEAR)
    pvalues = result.pvalue.values[[0, 1], [1, 0]]
    assert 0.02 <= (pvalues < 0.05).mean() <= 0.08
    assert (pvalues < 0.002).mean() <= 0.005
    assert (result.pvalue_correlation.sel(FALSE) < 0.05).mean() <= 0.08
    assert (ds.isel(run=slice(20)).ret.transfer(method="linear").flag & 32).all()


def test_one_sparse_series_alone_needs_no_flag():
    ds = sparse(0.1, 1500, 10, amounts=False)
    ds["y"] = ds.y.copy(data=np.random.default_rng(1).standard_normal(ds.y.shape))
    assert not ds.ret.transfer(method="linear").flag.any()


def test_a_wet_season_that_two_series_share_is_no_link():
    chance = 0.7 * np.cos(np.arange(1460) * 2 * np.pi / 365).clip(0)[:, None, None]
    ds = sparse(chance, 1460, 500, amounts=True) - xr.DataArray(8 * chance.ravel(), dims="time")
    assert found(ds, FALSE) <= 0.09


def test_groups_of_rare_events_are_not_linked():
    rng = np.random.default_rng(0)
    ds = dataset(1.0 * (rng.random((1000, 100, 2, 2)) < 0.01), (*RUNS, "mode"))
    assert found(ds, FALSE, components="mode") <= 0.08


def test_groups_find_a_delayed_link():
    data = made("delay of 3 steps", 400, 40)
    ds = dataset(np.stack([data.x, data.y], axis=-1).reshape(401, 20, 2, 2), (*RUNS, "mode"))
    assert found(ds, TRUE, components="mode") == 1


def test_units_do_not_matter_to_listed_terms():
    ds = dataset(nonlinear(400, 2))
    listed = (7 * ds).ret.transfer(drift=["1", "x", "y"], memory=8)
    assert_allclose(listed.pvalue, ds.ret.transfer(drift=1, memory=8).pvalue, rtol=1e-5)


@pytest.mark.parametrize(("levels", "drift"), [(2, 2), (3, 3)])
@pytest.mark.parametrize("memory", [0, 4])
def test_a_variable_of_few_values_gets_the_fit_without_its_spare_powers(levels, drift, memory):
    x = nonlinear(600, 2)
    x[:, 1] = np.digitize(x[:, 1], [0, 1][: levels - 1]) * 0.3 + 0.1
    result = dataset(x).ret.transfer(drift=drift, memory=memory)
    assert np.isfinite(result.transfer.values[[0, 1], [1, 0]]).all()
    assert result.pvalue.sel(FALSE) < 0.01
    if not memory:
        terms = [
            each for each in oracle.monomials(2, drift) if 1 not in each or each[1](2) < 2**levels
        ]
        theta = np.linalg.lstsq(oracle.design(terms, x[:-1]), np.diff(x[:, 0]))[0]
        expected = oracle.csm(x[:-1], 0, terms, theta, [{}], [0], 4)["transfer_drift"][1]
        assert_allclose(result.transfer_drift.sel(FALSE), expected, rtol=1e-7)


def test_events_that_never_coincide_get_an_estimate():
    kind = np.random.default_rng(0).integers(20, size=2000)
    ds = dataset(1.0 * np.column_stack([kind == 0, kind == 1]))
    assert np.isfinite(ds.ret.transfer(robust=True).pvalue.sel(FALSE))


@pytest.mark.parametrize("every", [2, 6, 30])
def test_an_interpolated_series_is_named_and_flagged(every):
    ds = dataset(autoregression([[0.7, 0], [0.5, 0.6]], 601, runs=(3,)), RUNS)
    ds["y"] = (ds.y + 280).isel(time=slice(None, None, every)).interp(time=ds.time).astype("f4")
    with pytest.warns(xret.XretWarning, match="'y' seems to be interpolated"):
        assert (ds.ret.transfer(robust=True).flag & 8192).all()
    with pytest.warns(xret.XretWarning, match="'y' seems to be interpolated"):
        ds.ret.anomalies()
    assert (ds.chunk().ret.transfer().flag & 8192).all()


def test_a_trend_a_smooth_wave_and_dry_days_are_not_interpolated():
    steps, rng = np.arange(2000), np.random.default_rng(0)
    for series in (steps * 0.1, np.sin(steps / 300), rng.random(2000) * (rng.random(2000) < 0.2)):
        ds = dataset(np.column_stack([series, rng.standard_normal(2000)]))
        assert not (ds.ret.transfer(method="linear").flag & 8192).any()
