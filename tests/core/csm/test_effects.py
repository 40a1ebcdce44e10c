"""`effect`: the mean slope of the drift in the source, in standard deviations."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xret
from xret.validation.systems.linear import red_noise

LINK = {"source": "y", "target": "x"}


@pytest.fixture(scope="module")
def ds():
    rng = np.random.default_rng(5)
    y, z = 3 + 2 * red_noise(rng, (800,), 0.6), red_noise(rng, (800,), 0.3)
    x = rng.standard_normal(800)
    for t in range(799):
        x[t + 1] += 0.5 * x[t] - 0.3 * y[t] + 0.02 * y[t] ** 2 + 0.05 * y[t] * z[t]
    return xr.Dataset({"x": ("time", x), "y": ("time", y), "z": ("time", z)})


def starts(ds):
    return (ds[name].values[:-1] for name in "xyz")


def by_least_squares(ds, kept=slice(None)):
    x, y, z = (each[kept] for each in starts(ds))
    columns = np.c_[y, y * y, x * y, y * z, x**0, x, z, x * x, z * z, x * z]
    theta = np.linalg.lstsq(columns, np.diff(ds.x)[kept])[0]
    return np.mean(theta[0] + 2 * theta[1] * y + theta[2] * x + theta[3] * z) * y.std() / x.std()


def test_the_effect_and_its_error_are_those_of_a_plain_fit(ds):
    link = ds.ret.transfer(dt=0.5).sel(LINK)
    assert_allclose(link.effect, by_least_squares(ds) / 0.5, rtol=1e-9)
    block = np.arange(799) * 20 // 799
    again = [by_least_squares(ds, block != k) / 0.5 for k in range(20)]
    assert_allclose(link.effect_stderr, np.sqrt(19 * np.var(again)), rtol=2e-3)


def test_terms_in_their_own_units_have_their_own_slopes(ds):
    x, y, _ = starts(ds)
    theta = np.linalg.lstsq(np.c_[x**0, x, x * np.sin(y)], np.diff(ds.x))[0]
    result = ds.ret.transfer(targets="x", drift=["1", "x", "x*sin(y)"], diffusion=0)
    expected = theta[2] * np.mean(x * np.cos(y)) * y.std() / x.std()
    assert_allclose(result.effect.sel(target="x"), [np.nan, expected, 0], rtol=1e-9)


def test_with_memory_it_comes_from_the_links_own_fit(ds):
    # In a linear fit the transfer is the effect times the correlation (eq. 34).
    link = ds.ret.transfer(method="linear", memory=8).sel(LINK)
    x, y, _ = starts(ds)
    assert_allclose(link.effect * np.corrcoef(x, y)[0, 1], link.transfer, rtol=1e-9)
    assert not np.isclose(link.effect, ds.ret.transfer(method="linear").effect.sel(LINK))


@pytest.mark.parametrize(("method", "rtol"), [("csm", 1e-9), ("an", 0.05)])
def test_known_equations(method, rtol):
    model = xret.Model({"x": "-x - 0.2*y**3", "y": "-y"}, {"x": "1", "y": "1"})
    run = model.simulate(4000, 0.1, seed=1)
    effect = run.ret.transfer(model=model, method=method, errors=False).effect
    expected = -0.6 * (run.y**2).mean() * run.y.std() / run.x.std()
    assert_allclose(effect.sel(LINK), expected, rtol=rtol)
    assert effect.sel(source="x", target="y") == 0


def test_only_links_between_single_variables_have_one(ds):
    more = ds.assign(w=("time", np.random.default_rng(0).standard_normal(800)))
    grouped = more.ret.transfer(groups={"g": ["z", "w"]}).effect
    assert grouped.sel(source="g").isnull().all()
    assert grouped.sel(target="g").isnull().all()
    assert_allclose(grouped.sel(LINK), more.ret.transfer().effect.sel(LINK), rtol=1e-9)


def test_a_robust_fit_points_to_the_effect(ds):
    with pytest.warns(xret.XretWarning, match="no allowance for memory.*'effect'"):
        robust = ds.ret.fit(robust=True)
    assert_allclose(robust.drift, ds.ret.fit(debias=True).drift)
