"""Model fitting and CSM against the plain transcription, and against known links."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear

BUDGET = [
    *("self_drift", "self_additive", "self_multiplicative", "single_drift", "single_noise"),
    *("synergy_drift", "synergy_noise", "entropy_rate", "joint"),
]


def assert_matches(ds, expected, **options):
    """Compare both verbs with `expected(target)`."""
    transfer, budget = ds.ret.transfer(**options), ds.ret.budget(**options)
    for i in range(transfer.sizes["target"]):
        wanted, others = expected(i), np.arange(len(ds)) != i
        for name in ("transfer", "transfer_drift", "transfer_noise", "normalized"):
            assert_allclose(transfer[name][others, i], wanted[name][others], atol=1e-9, rtol=0)
            assert np.isnan(transfer[name][i, i])
        assert_allclose(transfer.synergy[i], wanted["synergy"], atol=1e-9)
        assert_allclose([budget[k][i] for k in BUDGET], [wanted[k] for k in BUDGET], atol=1e-9)


@pytest.mark.parametrize(
    ("n_variables", "options"),
    [
        (2, {}),
        (3, {}),
        (4, {}),
        (3, {"drift": 3, "diffusion": 3, "conditional": 7}),
        (4, {"drift": 3, "diffusion": 1, "conditional": 2}),
        (2, {"drift": 1, "diffusion": 0, "conditional": 1}),
        (3, {"trim": 0.05}),
    ],
)
def test_matches_the_transcription(n_variables, options):
    x = nonlinear(700, n_variables)
    x[[5, 6, 300], [0, 1, 1]] = np.nan, np.inf, np.nan
    assert_matches(
        dataset(x, dt=0.5), lambda i: oracle.mf(*oracle.steps(x), i, 0.5, **options), **options
    )


def test_term_lists_are_in_the_variables_own_units():
    x = nonlinear(600) * [1, 2, 0.5] + [0.5, 1, 3]
    drift = [{}, {0: lambda x: x}, {0: np.tanh, 1: np.sin}, {1: np.cos, 2: np.square}]
    diffusion = [{}, {1: lambda y: np.exp(-(y**2))}, {0: np.cos, 2: lambda z: z}]
    assert_matches(
        dataset(x),
        lambda i: oracle.mf(*oracle.steps(x), i, drift=drift, diffusion=diffusion),
        drift=["1", "x", "tanh(x)*sin(y)", "cos(y)*z**2"],
        diffusion=["1", "exp(-y**2)", "cos(x)*z"],
    )


def test_known_equations_use_every_finite_state():
    """The paper's example (38), whose diffusivity has a term in all three variables."""
    x = nonlinear(500) / 2
    model = xret.Model({"x": "exp(x)*sin(y) + x*z"}, {"x": "(z - x*y)**2"})
    same = np.positive
    drift = [{0: np.exp, 1: np.sin}, {0: same, 2: same}]
    noise = [{2: np.square}, {0: np.square, 1: np.square}, {0: same, 1: same, 2: same}]
    ds = dataset(x, dt=0.1)
    assert_matches(ds, lambda i: oracle.csm(x, i, drift, [1, 1], noise, [1, 1, -2], 4), model=model)
    result = ds.ret.transfer(model=model)
    assert result.n_samples == 500
    assert "stderr" in result
    assert "pvalue" not in result


def test_a_link_through_the_noise_alone():
    """With Gaussian y and correlation r, m[y²]″ = 2r²·var(y)/var(x); only g(x) holds y."""
    rng, dt, (n, members) = np.random.default_rng(0), 0.01, (4000, 200)
    x = np.zeros((n + 500, members, 2))
    for t in range(1, len(x)):
        (a, b), noise = x[t - 1].T, rng.standard_normal((2, members)) * dt**0.5
        x[t, :, 0] = a - a * dt + np.sqrt(1 + 0.3 * b**2) * noise[0]
        x[t, :, 1] = b + 4 * (a - b) * dt + noise[1]
    ds = dataset(x[500:], ("time", "member"), dt)
    link = ds.ret.transfer(over=["time", "member"]).sel(source="y", target="x")
    a, b = x[500:].reshape(-1, 2).T
    expected = 0.3 * np.polyfit(a, b**2, 2)[0]
    assert expected > 0.15
    assert link.transfer_noise == pytest.approx(expected, rel=0.1)
    assert abs(link.transfer_drift) < 0.05
    assert link.pvalue_noise < 1e-10 < 0.001 < link.pvalue


def test_curves_are_the_integrand_and_average_to_the_transfer():
    x = nonlinear(400)
    ds = dataset(x)
    curves = ds.ret.specific(targets="y", at=x[:-1, 1])
    expected = oracle.mf(*oracle.steps(x), 1)
    assert_allclose(curves.transfer[[0, 2], 0], expected["curve"][[0, 2]], atol=1e-9)
    for name in ("synergy", "joint"):
        assert_allclose(curves[name].mean("point"), expected[name], atol=1e-9)
    default, transfer = ds.ret.specific(), ds.ret.transfer()
    assert_allclose(default.state.sel(target="y"), np.quantile(x[:-1, 1], default["quantile"]))
    assert_allclose(default.transfer.mean("point"), transfer.transfer, atol=0.005)
    assert_allclose(default.pvalue, transfer.pvalue)


def test_curves_do_not_extrapolate():
    curves = dataset(nonlinear(300, 2)).ret.specific(at={"x": [0, 99], "y": [-99, 0]})
    assert_allclose(curves.state, [[0, 99], [-99, 0]])
    assert curves.transfer.sel(source="y", target="x").isnull().values.tolist() == [False, True]
    assert curves.joint.sel(target="y").isnull().values.tolist() == [True, False]
    assert not (curves.flag & 128).any()


def test_fit_is_in_the_variables_own_units():
    x = nonlinear(500, 2) * [3, 0.2] + [10, -1]
    result = dataset(x, dt=0.5).ret.fit()
    assert result.drift_term.values.tolist() == ["1", "x", "y", "x**2", "x*y", "y**2"]
    a, b = x[:-1].T
    terms = np.column_stack([a**0, a, b, a * a, a * b, b * b])
    response = np.diff(x, axis=0) / 0.5
    for name in ("drift", "diffusivity"):
        theta = np.linalg.lstsq(terms, response)[0]
        residual = response - terms @ theta
        assert_allclose(result[name], theta.T, rtol=1e-7)
        explained = 1 - residual.var(axis=0) / response.var(axis=0)
        assert_allclose(result[f"{name}_explained_variance"], explained, rtol=1e-7)
        response = 0.5 * residual**2


def test_listed_terms_survive_a_large_offset():
    x = nonlinear(500, 2)
    listed = dataset(x * 500 + 1e5).ret.transfer(drift=["1", "x", "y", "x*y", "x**2", "y**2"])
    assert_allclose(listed.transfer, oracle.transfers(*oracle.steps(x)), atol=1e-8)


def test_the_budget_of_a_stationary_series_closes():
    x = autoregression([[0.99, 0.01], [0, 0.99]], 2000, runs=(100,), spinup=400)
    budget = dataset(x, ("time", "member")).ret.budget(over=["time", "member"])
    assert (abs(budget.entropy_rate) < 0.02 * abs(budget.self_drift)).all()


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_selection_equals_a_plain_stepwise_search(criterion):
    x = nonlinear(150, runs=(6,))
    x = (x - x[:-1].mean(axis=0)) / x[:-1].std(axis=0)
    result = dataset(x, ("time", "run")).ret.fit(targets="x", select=criterion, errors=False)
    for run in range(6):
        values = dict(zip("xyz", x[:-1, run].T, strict=True)) | {"1": np.ones(149)}
        labels = [label.replace("**2", f"*{label[0]}") for label in result.drift_term.values]
        terms = np.column_stack([np.prod([values[v] for v in t.split("*")], 0) for t in labels])
        tendency = np.diff(x[:, run, 0])

        def score(kept, terms=terms, tendency=tendency):
            error = np.linalg.lstsq(terms[:, sorted(kept)], tendency)[1][0]
            return 149 * np.log(error) + len(kept) * (2 if criterion == "aic" else np.log(149))

        kept = set(range(10))
        while score(best := min((kept ^ {k} for k in range(1, 10)), key=score)) < score(kept):
            kept = best
        expected = np.zeros(10)
        expected[sorted(kept)] = np.linalg.lstsq(terms[:, sorted(kept)], tendency)[0]
        assert len(kept) < 10
        assert_allclose(result.drift[0, :, run], expected, atol=1e-9)


def test_errors_after_selection_come_from_the_full_basis():
    ds = dataset(autoregression([[0.6, 0.4], [0, 0.7]], 300))
    full, chosen = ds.ret.transfer(), ds.ret.transfer(select="bic")
    assert (
        chosen.transfer.sel(source="x", target="y")
        == 0
        != full.transfer.sel(source="x", target="y")
    )
    for name in ("stderr", "pvalue", "pvalue_noise"):
        assert_allclose(chosen[name], full[name])
