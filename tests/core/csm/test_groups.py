"""Transfer between groups of variables."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear, snapshots

PAIRS = {"a": ["x", "y"], "b": ["z", "u"]}
DRIFT = [
    [-1, 0.6, 0, 0, 0],
    [-0.6, -0.5, 0, 0, 0],
    [0.5, 0, -1, 0.3, 0.2],
    [0, -0.4, -0.3, -0.8, 0],
    [0.3, 0, 0, 0, -0.6],
]
OUTER = {"groups": {"outer": ["x1", "x3"]}, "targets": "outer", "over": ["time", "member"]}


@pytest.mark.parametrize("verb", ["transfer", "budget"])
def test_groups_of_one_change_nothing(verb):
    ret = dataset(nonlinear(300)).ret
    grouped = getattr(ret, verb)(groups={name: [name] for name in "xyz"})
    xr.testing.assert_equal(grouped, getattr(ret, verb)())


def test_the_linear_method_is_the_trace_formula():
    x = snapshots(DRIFT, 500)
    theta = np.linalg.lstsq(np.column_stack([x[:-1], np.ones(499)]), np.diff(x, axis=0))[0].T
    c = np.cov(x[:-1].T)
    result = dataset(x).ret.transfer(groups=PAIRS, method="linear")
    parts = [[0, 1], [2, 3], [4]]
    for (j, b), (i, a) in ((p, q) for p in enumerate(parts) for q in enumerate(parts) if p != q):
        trace = np.trace(theta[np.ix_(a, b)] @ c[np.ix_(b, a)] @ np.linalg.inv(c[np.ix_(a, a)]))
        assert result.transfer[j, i] == pytest.approx(trace, abs=1e-10)


def test_the_exact_linear_values():
    ds = dataset(snapshots(DRIFT, 4000, runs=(20,), dt=0.5), ("time", "run"), dt=0.5)
    options = {"method": "linear", "scheme": "exponential", "over": ["time", "run"]}
    result = ds.ret.transfer(groups=PAIRS, **options)
    exact = {("a", "b"): 0.2118, ("b", "a"): 0, ("v", "b"): 0.0522, ("a", "v"): 0.0335}
    for (source, target), value in exact.items():
        link = result.sel(source=source, target=target)
        assert abs(link.transfer - value) < 3 * link.stderr < 0.02
        assert (link.pvalue < 0.001) == (value > 0)


def test_the_nonlinear_method_matches_the_transcription():
    x = nonlinear(600, 5)
    result = dataset(x).ret.transfer(groups=PAIRS, conditional=3)
    for link, source, target in (
        ((0, 1), [0, 1], [2, 3]),
        ((2, 0), [4], [0, 1]),
        ((1, 2), [2, 3], [4]),
    ):
        found = result.transfer_drift[link], result.transfer_noise[link]
        assert_allclose(found, oracle.between_groups(x[:-1], x[1:], source, target, 3), atol=1e-9)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("transfer", {}),
        ("transfer", {"robust": True}),
        ("transfer", {"drift": "additive", "lags": [0, 1], "diffusion": 0, "memory": 4}),
        ("transfer", {"scheme": "averaged", "drift": 1}),
        ("transfer", {"scheme": "exponential", "method": "linear"}),
        ("budget", {"scheme": "trapezoid"}),
    ],
)
def test_a_linear_map_within_a_group_changes_nothing(verb, options):
    x = nonlinear(900, 5)
    mixed = x.copy()
    mixed[:, :2] = x[:, :2] @ [[2, 1], [-30, 0.5]] + 100
    mixed[:, 2:4] = x[:, 2:4] @ [[0, 1], [1, 3]]
    first, second = (
        getattr(dataset(each).ret, verb)(groups=PAIRS, **options) for each in (x, mixed)
    )
    for name in set(first) - {"flag"}:
        assert_allclose(second[name], first[name], rtol=1e-4, atol=1e-7, err_msg=name)


def test_nor_does_it_change_a_link_between_two_other_variables():
    x = nonlinear(400, 4)
    mixed = np.column_stack([x[:, :2] @ [[2, 1], [-3, 0.5]], x[:, 2:]])
    results = (dataset(each).ret.transfer(groups={"a": ["x", "y"]}) for each in (x, mixed))
    assert_allclose(*(each.pvalue for each in results), rtol=1e-6)


def test_a_link_with_no_linear_part():
    model = xret.models.potential(alpha_nl=1)
    ds = model.simulate(2500, 0.04, members=60, seed=0, substeps=8)
    known, fitted, linear = (
        ds.ret.transfer(**OUTER, **options).sel(source="x2", target="outer")
        for options in (
            {"model": model, "conditional": 8},
            {"drift": 3, "diffusion": 0},
            {"method": "linear"},
        )
    )
    assert float(known.transfer) == pytest.approx(0.1853, rel=0.04)  # by quadrature
    assert fitted.pvalue < 1e-20
    assert float(fitted.transfer) == pytest.approx(0.1853, rel=0.2)
    assert abs(linear.transfer) < 0.002
    budget = ds.ret.budget(model=model, **OUTER)
    assert abs(budget.entropy_rate) < 3 * budget.entropy_rate_stderr < 0.05 * budget.self_additive


def test_the_noise_part_has_its_exact_value():
    """Without the quartic coupling the density is Student's, and m[x2²] is a quadratic.

    With V = ½·xᵀPx, P22 = 1.25 and P21 = P23 = −0.5, x2 has the conditional mean 0.4·(x1 + x3) and
    the variance 2·(1 + α·V′)/(P22·(4 − α)), where V′ is V at that mean and has the Laplacian 2.1.
    Both diffusivities hold x2² with the coefficient α·P22/2.
    """
    alpha = 0.3
    exact = 0.5 * (0.625 * alpha) * (4 * 0.4**2 + 2 * alpha * 2.1 / (1.25 * (4 - alpha)))
    model = xret.models.potential(alpha_l=0.5, alpha_m=alpha)
    # Independent draws from that density, each followed by one short step.
    rng, n, dt = np.random.default_rng(0), 400_000, 0.001
    p, freedom = 1.75 * np.eye(3) - 0.5, 4 / alpha - 1
    start = stats.multivariate_t(shape=2 / alpha / freedom * np.linalg.inv(p), df=freedom).rvs(
        n, rng
    )
    g = 1 + alpha * ((start @ p) * start).sum(axis=1, keepdims=True) / 2
    end = start - start @ p * dt + np.sqrt(g * dt) * rng.standard_normal((n, 3))
    steps = dataset(np.stack([start, end]), ("time", "member"), dt).rename(x="x1", y="x2", z="x3")
    for options, tolerance in (({"model": model}, 0.04), ({}, 0.06)):
        result = steps.ret.transfer(conditional=2, errors=False, **OUTER, **options)
        assert result.transfer_noise.sel(source="x2").item() == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"method": "linear"}])
def test_one_pvalue_for_a_whole_group(options):
    matrix = 0.6 * np.eye(4)
    matrix[2, 0] = matrix[3, 1] = matrix[0, 1] = 0.2
    ds = dataset(autoregression(matrix, 400, runs=(300,)), ("time", "run"))
    found = (ds.ret.transfer(groups=PAIRS, conditional=1, **options).pvalue < 0.05).mean("run")
    assert found.sel(source="a", target="b") > 0.95
    assert 0.02 <= found.sel(source="b", target="a") <= 0.09


@pytest.mark.parametrize("conditional", [3, "auto"])
def test_a_target_gets_the_same_among_others_of_any_size_as_alone(conditional):
    ret = dataset(nonlinear(600, 5)).ret
    options = {"groups": {"a": ["y", "u"]}, "conditional": conditional, "diffusion": 1}
    together = ret.transfer(targets=["v", "a", "x", "z"], **options)
    for target in "vaxz":
        alone = ret.transfer(targets=target, **options).sel(target=target, drop=True)
        for name in ("transfer", "stderr", "normalized", "synergy", "flag"):
            among = together[name].sel(target=target, drop=True)
            assert_allclose(among.reindex_like(alone), alone[name], atol=1e-10, err_msg=name)
