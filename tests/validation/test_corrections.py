"""Each place where the preprint is wrong, as listed in docs/differences.md."""

import numpy as np
import pytest
import xarray as xr

import xret
from xret.validation.lorenz import minimal_regressions
from xret.validation.quadrature import exact_transfers


@pytest.fixture(scope="module")
def lorenz():
    return xret.models.lorenz63().simulate(20_000, 0.02, seed=0, spinup=5000)


def link(result, source, target, name="transfer"):
    return float(result[name].sel(source=source, target=target).mean())


def test_eq_16a_is_twice_too_large_for_noise_that_depends_on_the_target():
    # dx = −x dt + √(1 + 0.2x²) dW has Student's law with 11 degrees of freedom. Its other terms are
    # −1 and ½E[g·s²] = 1.2, so the budget closes with −½g″ = −0.2 and not with −g″.
    model = xret.Model({"x": "-x", "y": "-y"}, {"x": "1 + 0.2*x**2", "y": "1"})
    x = np.random.default_rng(0).standard_t(11, 100_000) * np.sqrt(5 / 11)
    run = xr.Dataset({"x": ("time", x), "y": ("time", np.roll(x, 1))}, {"time": np.arange(x.size)})
    budget = run.ret.budget(model=model, conditional=8, errors=False).sel(target="x")
    assert float(budget.self_multiplicative) == pytest.approx(-0.2)
    assert float(budget.self_additive) == pytest.approx(1.2, abs=0.02)
    assert float(budget.entropy_rate) == pytest.approx(0, abs=0.02)


def test_table_3_prints_twice_the_multiplicative_term_of_x1():
    model = xret.models.lorenz63(alpha_m=1)
    run = model.simulate(40_000, 0.02, seed=0)
    budget = run.ret.budget(model=model, targets=["x1"], conditional=10, errors=False)
    mean_bend = float(((4 * run.x1**2 - 2) * np.exp(-(run.x1**2))).mean())
    assert budget.self_multiplicative.item() == pytest.approx(-mean_bend / 2, abs=0.003)
    assert budget.self_multiplicative.item() == pytest.approx(0.05 / 2, abs=0.01)


def test_theorem_6_with_itos_term_keeps_the_total_and_moves_the_split():
    # u = asinh(x) has the drift F/cosh(u) − ½g·sinh(u)/cosh(u)³ and the diffusivity g/cosh(u)².
    drift, g = "(-{x} + y)", "(0.2 + y**2)"
    plain = xret.Model({"x": drift.format(x="x"), "y": "-y"}, {"x": g, "y": "2"})
    printed = f"{drift.format(x='sinh(x)')}/cosh(x)"
    run = plain.simulate(50_000, 0.2, seed=0, substeps=5)

    def transfer(data, model):
        found = data.ret.transfer(model=model, targets=["x"], conditional=10, errors=False)
        return np.array([link(found, "y", "x", f"transfer{p}") for p in ("", "_drift", "_noise")])

    before = transfer(run, plain)
    after, without = (
        transfer(run.assign(x=np.arcsinh(run.x)), xret.Model({"x": f}, {"x": f"{g}/cosh(x)**2"}))
        for f in (f"{printed} - {g}*sinh(x)/cosh(x)**3/2", printed)
    )
    assert after[0] == pytest.approx(before[0], abs=0.01)
    assert after[2] - before[2] > 0.05
    assert without[1] == pytest.approx(before[1], abs=0.01)
    assert without[0] - before[0] > 0.05


def test_eq_38b_lost_a_factor_x3():
    names = ["x1", "x2", "x3"]
    x1, e2, e3 = np.random.default_rng(0).standard_normal((3, 50_000))
    run = xr.Dataset(
        {
            name: ("time", x)
            for name, x in zip(names, [x1, x1**2 + e2 / 10, x1 + e3 / 10], strict=True)
        },
        {"time": np.arange(x1.size)},
    )

    def noise(g):
        found = run.ret.transfer(
            model=xret.Model({"x1": 0}, {"x1": g}), targets=["x1"], errors=False
        )
        return link(found, "x2", "x1", "transfer_noise")

    square = noise("(x3 - x1*x2)**2")
    assert square == pytest.approx(noise("x3**2 + x1**2*x2**2 - 2*x1*x2*x3"))
    # The cross term gives −E[x1·E(x3|x1)·E(x2|x1)″] = −2, and without x3 it would give 0.
    assert square - noise("x3**2 + x1**2*x2**2 - 2*x1*x2") == pytest.approx(-2, abs=0.05)


@pytest.mark.parametrize("alpha_m", [0.1, 0.6, 1.0])
def test_eq_67_is_an_approximation(alpha_m):
    noise = exact_transfers(0, 0.5, alpha_m)[1, 1, 0]
    closed_form = 0.625 * alpha_m * (4 / 9 + 5 / 9 * alpha_m / (4 - 2 * alpha_m))
    assert noise == pytest.approx(closed_form, rel=1e-3)
    assert noise != pytest.approx(0.325 * alpha_m, rel=0.05)


def test_eq_79b_prints_the_value_before_its_last_factor(lorenz):
    assert pytest.approx(3.88, abs=0.005) == 7.74 / 8.76 * (27 - 22.61)
    found = minimal_regressions(lorenz.expand_dims(seed=[0]))
    assert link(found, "x1", "x2", "transfer_drift") == pytest.approx(3.88 * 0.88, rel=0.02)


def test_table_2_misprints_the_csm_value_from_x2_to_x3():
    model = xret.models.lorenz63(alpha_m=1)
    run = model.simulate(4000, 0.02, members=8, seed=0)
    found = run.ret.transfer(model=model, targets=["x3"], conditional=10, errors=False)
    assert abs(link(found, "x2", "x3", "transfer_drift")) < 0.1  # printed: 2.53 ± 0.051


def test_table_2_fits_fewer_than_ten_terms_for_x3(lorenz):
    full = lorenz.ret.transfer(drift=2, diffusion=0, conditional=10, errors=False)
    assert link(full, "x3", "x1") == pytest.approx(-0.86, abs=0.03)
    assert link(full, "x1", "x3") == pytest.approx(0.38, abs=0.1)
    assert link(full, "x2", "x3") == pytest.approx(0.30, abs=0.1)
    own = lorenz.ret.transfer(drift=["1", "x3", "x1*x2"], diffusion=0, conditional=10, errors=False)
    assert link(own, "x1", "x3") == pytest.approx(0.008, abs=0.05)
    assert link(own, "x2", "x3") == pytest.approx(-0.002, abs=0.09)


def test_the_tables_need_the_papers_own_time_step(lorenz):
    # Without noise the budget of x1 makes this link exactly σ = 10. Table 2 has 9.96 ± 0.002.
    model = xret.models.lorenz63()
    fine = model.simulate(20_000, 0.02, seed=0, substeps=10)
    for run, expected in ((lorenz, 9.96), (fine, 10)):
        found = run.ret.transfer(model=model, targets=["x1"], conditional=10, errors=False)
        assert link(found, "x2", "x1") == pytest.approx(expected, abs=0.01)


def test_the_diffusivity_of_x1_gives_table_2s_noise_part():
    model = xret.models.lorenz63(alpha_m=1)
    run = model.simulate(20_000, 0.02, members=6, seed=0)
    fit = run.ret.fit(diffusion=["1", "exp(-x1**2)"], errors=False)
    of_x1, of_x2, _ = fit.diffusivity.isel(diffusion_term=1).mean("member").values
    # The corrector damps the predictor's half of the noise by 1 + dt·∂F/∂x.
    assert of_x1 == pytest.approx((1 + (1 - 10 * 0.02) ** 2) / 2, abs=0.02)
    assert of_x2 == pytest.approx((1 + (1 - 0.02) ** 2) / 2, abs=0.03)
    found = run.ret.transfer(model=model, targets=["x2"], conditional=10, errors=False)
    assert of_x1 * link(found, "x1", "x2", "transfer_noise") == pytest.approx(-0.09, abs=0.008)
