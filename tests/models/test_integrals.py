"""The AN method on arrays, against closed forms for Gaussian and Student laws."""

import pickle

import numpy as np
import pytest

import xret
from xret import Model, XretError
from xret.models.integrals import plan_integrals

XY = ("x", "y")
NAMES = ("x1", "x2", "x3")
NO_SAMPLES = np.empty((3, 0))
LINEAR = Model({"x": "-x + 0.5*y", "y": "-y"}, {"x": "1", "y": "1"})


def correlated(n, seed=0, size=2):
    """Unit normal variables, each pair correlated by 0.6."""
    noise = np.random.default_rng(seed).standard_normal((size + 1, n))
    return np.sqrt(0.6) * noise[0] + np.sqrt(0.4) * noise[1:]


def estimate(model, states, names=XY, **options):
    found = plan_integrals(model, names, [0], **options)(states, errors=False)
    return {key: value[0, ..., 0] for key, value in found.items()}


def test_the_whole_budget_on_gaussian_samples():
    found = estimate(Model({"x": "-x**3 + 2*y"}, {"x": "x**2 + y**2"}), correlated(200_000))
    # E(y|x) = 0.6x and E(y²|x) = 0.64 + 0.36x², and the score is −x.
    expected = {
        "single_drift": [0, 1.2],
        "single_noise": [0, 0.36],
        "single_effect": [0, 2],
        "joint_drift": 1.2,
        "joint_noise": 0.36,
        "self_drift": -3,
        "self_additive": (1.36 * 3 + 0.64) / 2,
        "self_multiplicative": -1.36 - 0.36,
    }
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, rtol=0.04, err_msg=key)


def test_specific_curves_from_samples():
    at = np.array([[-1.0, 0.0, 1.5]])
    found = plan_integrals(Model({"x": "y**2"}), XY, [0])(correlated(100_000), errors=False, at=at)
    np.testing.assert_allclose(found["curve_single_drift"][0, 1, :, 0], 0.72 * at[0], atol=0.12)


def test_a_term_that_does_not_separate():
    # For a Gaussian pair, eq. 10a is E[F·r·(y − r·x)]/(1 − r²), and so r·E[∂F/∂y] by Stein's lemma.
    x, y = states = correlated(100_000)
    found = estimate(Model({"x": "tanh(x + y)"}), states)
    assert found["single_drift"][1] == pytest.approx(0.6 * np.mean(np.cosh(x + y) ** -2), rel=0.02)


def test_four_variables_with_a_synergy_and_a_bystander():
    model = Model({"a": "a*b*c + d"})
    found = estimate(model, correlated(50_000, size=5), names="abcde")
    # a·E(c|a)·E(b|a)′ has the mean 0.36. The conditional covariance is constant, so no synergy.
    np.testing.assert_allclose(found["single_drift"], [0, 0.36, 0.36, 0.6, 0], rtol=0.05)
    assert found["joint_drift"] == pytest.approx(1.32, rel=0.03)


def test_a_pure_synergy():
    # Given x, y and z have zero means and the covariance tanh(x).
    x, y, other = np.random.default_rng(0).standard_normal((3, 50_000))
    z = np.tanh(x) * y + other / np.cosh(x)
    found = estimate(Model({"x": "y*z"}), np.array([x, y, z]), names="xyz")
    np.testing.assert_allclose(found["single_drift"], 0, atol=0.01)
    assert found["joint_drift"] == pytest.approx(np.mean(np.cosh(x) ** -2), rel=0.04)


def test_units_and_offsets_do_not_matter():
    x, y = correlated(3000)
    plain = estimate(Model({"x": "-x + y"}, {"x": "1 + y**2"}), np.array([x, y]))
    model = Model({"x": "101325 - x + 500*y/1e-6"}, {"x": "500**2*(1 + (y/1e-6)**2)"})
    scaled = estimate(model, np.array([101325 + 500 * x, 1e-6 * y]))
    assert plain["joint_drift"] == pytest.approx(0.6, abs=0.05)
    for key in plain:
        np.testing.assert_allclose(scaled[key], plain[key], rtol=1e-6, err_msg=key)


def test_a_wild_outlier_does_not_coarsen_the_grid():
    states = correlated(5000)
    states[:, 17] = 1e9
    assert estimate(LINEAR, states)["joint_drift"] == pytest.approx(0.3, abs=0.02)


def test_the_jackknife_matches_the_spread_between_samples():
    plan = pickle.loads(pickle.dumps(plan_integrals(LINEAR, XY, [0])))
    runs = np.array([plan(correlated(2000, s), errors=True)["joint_drift"][0] for s in range(40)])
    errors = np.sqrt((runs.shape[1] - 2) * runs[:, 1:].var(axis=1))
    assert errors.mean() == pytest.approx(runs[:, 0].std(ddof=1), rel=0.3)
    assert runs[:, 0].mean() == pytest.approx(0.3, rel=0.03)


def test_the_exact_density_gives_flat_curves_for_a_student_law():
    plan = plan_integrals(
        xret.models.potential(0, 0.5, 0.3), NAMES, [2], density="exact", bins=90, bounds=12
    )
    found = plan(NO_SAMPLES, errors=True, at=np.array([[-1.0, 0.3, 2.0, 13.0]]))
    noise = 0.625 * 0.3 * (4 / 9 + 5 / 9 * 0.3 / 3.4)
    assert found["curve_single_drift"].shape == (1, 3, 4, 1)
    for key, value in {"drift": 1 / 3, "noise": noise}.items():
        curves = found[f"curve_single_{key}"][0, ..., 0]
        np.testing.assert_allclose(curves[:, :3], [[value] * 3, [value] * 3, [0] * 3], rtol=1e-3)
        assert np.isnan(curves[:, 3]).all()
    total = sum(value for key, value in found.items() if key.startswith(("joint", "self")))
    assert total == pytest.approx(0, abs=0.005)  # eq. 20


@pytest.mark.parametrize(
    ("model", "states", "options"),
    [
        (LINEAR, np.empty((2, 0)), {}),
        (LINEAR, correlated(50), {}),
        (LINEAR, correlated(500) * [[1], [0]], {}),
        (LINEAR, correlated(500) + 100, {"bounds": 4}),
        (LINEAR, correlated(500), {"bounds": {"y": (0, 4)}}),
        (LINEAR, correlated(500), {"bounds": 100}),
        (Model({"x": "log(y)"}), correlated(500), {}),
    ],
    ids=["empty", "few", "constant", "outside", "half outside", "coarse", "undefined"],
)
def test_no_estimate_is_nan(model, states, options):
    assert np.isnan(estimate(model, states, **options)["joint_drift"])


def test_the_grid_stays_within_the_domain_of_the_samples():
    x, y = correlated(20_000)
    found = estimate(Model({"x": "log(y)"}), np.array([x, np.exp(0.3 * y)]))
    assert found["joint_drift"] == pytest.approx(0.3 * 0.6, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 1000}, 'method="csm".*bins=322 at most'),
        ({"bins": 2.5}, "bins must be a whole number"),
        ({"density": "kde"}, "'samples' or 'exact'"),
        ({"density": "exact"}, "no exact density"),
        ({"bounds": -1}, "positive half-width"),
        ({"bounds": (1, 0)}, "positive half-width"),
        ({"bounds": "wide"}, "positive half-width"),
        ({"bounds": {"x4": 1}}, "'x4', which is not among"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(XretError, match=message):
        plan_integrals(xret.models.lorenz63(), NAMES, [0, 1], **options)


def test_an_equation_in_many_variables_is_refused():
    names = [f"v{k}" for k in range(300)]
    with pytest.raises(XretError, match=r'300 variables in the equation of .v0.*method="csm"'):
        plan_integrals(Model({"v0": "+".join(names)}), names, [0])
