"""`memory`, `debias` and `robust`: against a transcription, and on systems with known links."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear, refuse_to_compute, snapshots

TWO = [[1, 2], [1], [3, 4], [5, 6, 7, 8]]
MORE = [[1, 2], [1], [3], [4], [5], [6], [7], [8]]
RUNS = ("time", "run")
FALSE, TRUE = {"source": "y", "target": "x"}, {"source": "x", "target": "y"}


@pytest.fixture(scope="module")
def means():
    """Step means of a slow x that drives y, on which the plain call finds a link back."""
    fine = snapshots([[-0.1, 0], [0.5, -1]], 400 * 5, runs=(400,), dt=0.2)
    return dataset(fine.reshape(400, 5, 400, 2).mean(axis=1), RUNS)


@pytest.mark.parametrize(("n", "spans"), [(2, TWO), (3, MORE)])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("holes", [False, True])
def test_each_link_is_the_fit_beside_its_controls(n, spans, degree, holes):
    x = nonlinear(400, n)
    if holes:
        x[np.random.default_rng(1).random(x.shape) < 0.08] = np.nan
        x[200:212] = np.nan
    rows = np.flatnonzero(np.isfinite(x[:-1] + x[1:]).all(axis=1))
    x -= x[rows].mean(axis=0)
    result = dataset(x).dropna("time", how="all").ret.transfer(memory=8, drift=degree)
    assert result.n_samples == len(rows)
    terms = oracle.monomials(n, degree)
    for source, target in ((0, 1), (n - 1, 0)):
        theta = oracle.link_with_memory(x, source, target, terms, spans, rows)
        expected = oracle.csm(x[rows], target, terms, theta, [{}], [0], 4)["transfer_drift"]
        assert_allclose(result.transfer_drift[source, target], expected[source], rtol=1e-5)


def test_with_lags_the_controls_cover_only_the_rest():
    x = nonlinear(300, 2)
    history = oracle.past(x, [[2], [3, 4]])[1:-1, 0]
    columns = np.column_stack([np.ones(298), x[1:-1], x[:-2], history])
    theta = np.linalg.lstsq(columns, np.diff(x[1:, 0]))[0]
    covariance = np.cov(columns[:, 1:5].T)[0]
    result = dataset(x).ret.transfer(method="linear", memory=4, lags=[0, 1]).transfer.sel(FALSE)
    assert_allclose(result, theta[[2, 4]] * covariance[[1, 3]] / covariance[0], rtol=1e-6)


@pytest.mark.parametrize("method", ["mf", "linear"])
@pytest.mark.parametrize("missing", [0, 0.05])
def test_robust_removes_the_false_link_and_keeps_the_true(means, method, missing):
    ds = means.where(np.random.default_rng(0).random(means.x.shape) >= missing)
    plain, robust = (ds.ret.transfer(method=method, robust=each) for each in (False, True))
    assert (plain.pvalue.sel(FALSE) < 0.05).mean() > 0.3
    assert (plain.pvalue_memory.sel(target="x") < 0.05).mean() > 0.9
    assert 0.02 <= (robust.pvalue.sel(FALSE) < 0.05).mean() <= 0.09
    assert (robust.pvalue.sel(TRUE) < 0.05).mean() > 0.99
    assert (robust.flag > 0).mean() < 0.02


def test_a_window_and_a_season_look_back_beyond_themselves():
    x = nonlinear(400, 2)
    kept = np.arange(400) % 12 < 5
    rows = np.flatnonzero(kept[:399] & (np.arange(399) >= 150) & (np.arange(399) < 390))
    terms = oracle.monomials(2, 1)
    theta = oracle.link_with_memory(x, 1, 0, terms, TWO, rows)
    expected = oracle.csm(x[rows], 0, terms, theta, [{}], [0], 1)["transfer"][1]
    options = {"where": xr.DataArray(kept, dims="time"), "window": 240, "stride": 150}
    for ds in (dataset(x), dataset(x).chunk(time=70)):
        result = ds.ret.transfer(method="linear", memory=8, **options)
        assert_allclose(result.transfer.sel(FALSE)[1], expected, rtol=1e-6)


def test_a_member_has_no_past_in_another():
    x = nonlinear(120, 2, runs=(3,))
    apart = np.concatenate(
        [np.pad(x[:, k], ((20, 0), (0, 0)), constant_values=np.nan) for k in range(3)]
    )
    pooled = dataset(x, ("time", "member")).ret.transfer(robust=True, over=["time", "member"])
    run_in = xr.DataArray(np.arange(420) % 140 < 26, dims="time")
    single = dataset(apart).ret.transfer(memory=16, debias=True, where=~run_in)
    for name in single:
        assert_allclose(pooled[name], single[name], atol=1e-9, err_msg=name)


def test_robust_is_lazy_and_independent_of_chunks_and_of_what_is_reported():

    ds = dataset(nonlinear(450, 3, runs=(5,)), RUNS)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = ds.chunk(time=100, run=2).ret.transfer(robust=True, sources="z", targets="x")
    whole = ds.ret.transfer(robust=True).sel(source=["z"], target=["x"])
    xr.testing.assert_allclose(lazy.compute(), whole, atol=1e-9)


def test_a_sine_as_source_whose_past_repeats_itself():
    force = np.sin(0.3 * np.arange(400))
    x = lfilter([0, 1], [1, -0.5], force + np.random.default_rng(0).standard_normal(400))
    result = dataset(np.column_stack([x, force])).ret.transfer(robust=True, targets="x")
    assert result.flag == 0
    assert result.pvalue.sel(source="y") < 1e-4


def test_debias_is_the_jackknife_s_correction():
    x = nonlinear(401, 2)
    start, end = x[:-1], x[1:]
    kept = (np.arange(400) // 20 != block for block in range(20))
    replicates = [oracle.transfers(start[k], end[k], diffusion=0) for k in kept]
    expected = 20 * oracle.transfers(start, end, diffusion=0) - 19 * np.mean(replicates, axis=0)
    for errors in (True, False):
        result = dataset(x).ret.transfer(diffusion=0, debias=True, errors=errors)
        assert_allclose(result.transfer, expected, atol=1e-9)


def test_debias_brings_a_damping_to_its_true_value():
    ds = dataset(autoregression([[0.8]], 200, runs=(1500,)), RUNS)
    for verb, name in (("fit", "drift"), ("budget", "self_drift")):
        plain, debiased = (
            float(
                getattr(ds.ret, verb)(method="linear", debias=each)[name]
                .mean("run")
                .values.flat[-1]
            )
            for each in (False, True)
        )
        assert plain < -0.212
        assert debiased == pytest.approx(-0.2, abs=0.005)


@pytest.mark.parametrize(
    "options", [{}, {"method": "linear", "lags": [0, 1]}, {"scheme": "trapezoid"}]
)
def test_the_memory_test_is_calibrated_where_there_is_none(options):
    ds = dataset(autoregression([[0.7, 0.3], [0, 0.7]], 400, runs=(400,)), RUNS)
    assert 0.025 <= (ds.ret.transfer(**options).pvalue_memory < 0.05).mean() <= 0.08


def test_step_means_are_no_memory_to_their_own_scheme(means):
    result = means.ret.transfer(method="linear", scheme="averaged", targets="x")
    assert (result.pvalue_memory < 0.05).mean() <= 0.08


def test_noise_correlation_shows_what_is_shared_within_a_step():
    root = np.linalg.cholesky([[1, -0.6, 0], [-0.6, 1, 0], [0, 0, 1]])
    x = autoregression(np.linalg.solve(root, np.diag([0.8, 0.3, 0.5]) @ root), 400, runs=(400,))
    result = dataset(x @ root.T, RUNS).ret.transfer(method="linear", memory=2, lags=[0, 1])
    assert result.noise_correlation.dims == ("source", "target", "run")
    expected = [[np.nan, -0.6, 0], [-0.6, np.nan, 0], [0, 0, np.nan]]
    assert_allclose(result.noise_correlation.mean("run"), expected, atol=0.01)
    found = (result.pvalue_correlation < 0.05).mean("run")
    assert found[0, 1] == 1
    assert 0.025 <= found[2, :2].mean() <= 0.08


def test_many_short_members_make_no_false_link():
    """An oscillation x, h of which h is hidden, in 50 members of 12 steps."""
    enso = [[-0.09, 0, 0.13], [0.25, -0.25, 0], [-0.13, 0, 0]]
    ds = dataset(snapshots(enso, 13, runs=(50, 300))[..., :2], ("time", "member", "run"))
    result = ds.ret.transfer(robust=True, method="linear", over=["time", "member"])
    assert (result.n_samples == 50 * 6).all()
    assert not (result.flag & 4096).any()
    assert (result.pvalue.sel(FALSE) < 0.05).mean() <= 0.1


def test_a_record_of_winters_alone_is_flagged(means):
    winter = np.arange(400) % 12 < 5
    ds = means.isel(run=0)
    assert (ds.isel(time=winter).ret.transfer(robust=True).flag & 4096).all()
    assert not ds.ret.transfer(robust=True, where=xr.DataArray(winter, dims="time")).flag.any()


def test_padding_members_with_nan_changes_nothing():
    x = nonlinear(9, 2, runs=(150,))
    padded = np.pad(x, ((10, 6), (0, 0), (0, 0)), constant_values=np.nan)
    first, second = (
        dataset(each, ("time", "member")).ret.transfer(memory=4, over=["time", "member"])
        for each in (x, padded)
    )
    assert first.n_samples == 300
    xr.testing.assert_allclose(first, second, atol=1e-9)


@pytest.mark.parametrize("offset", [0, 300])
def test_listed_terms_equal_a_degree_whatever_the_offset(offset):
    ds = dataset(nonlinear(600, 2))
    listed = (ds + offset).ret.transfer(drift=["1", "x", "y", "x**2", "x*y", "y**2"], memory=8)
    assert_allclose(listed.transfer_drift, ds.ret.transfer(memory=8).transfer_drift, rtol=1e-3)


def test_a_twin_stays_where_its_terms_are_defined():
    ds = dataset(nonlinear(600, 2))
    options = {"drift": ["1", "x", "log(y)"], "diffusion": 0, "targets": "x", "memory": 4}
    assert ds.assign(y=np.exp(ds.y)).ret.transfer(**options).pvalue.sel(source="y") < 0.001


def test_debias_restores_the_noise_that_a_fit_absorbs():
    ds = dataset(autoregression(0.5 * np.eye(3), 61, runs=(500,)), RUNS)
    plain, debiased = (ds.ret.fit(method="linear", debias=each) for each in (False, True))
    assert plain.diffusivity.mean() < 0.95
    assert float(debiased.diffusivity.mean()) == pytest.approx(1, rel=0.015)


def test_an_angle_remembers_the_same_wherever_it_is_wrapped():
    x = 0.3 * nonlinear(300, 2)
    options = {"conditional": xret.Fourier(2, 2 * np.pi), "targets": "x", "diffusion": 0}
    options["drift"] = ["1", "sin(x)", "cos(x)", "y"]
    ds = dataset(x)
    wrapped = ds.assign(x=ds.x % (2 * np.pi))
    assert_allclose(*(each.ret.transfer(**options).pvalue_memory for each in (ds, wrapped)))
    with pytest.raises(xret.XretError, match="nothing for an angle"):
        wrapped.ret.transfer(memory=4, **options)
