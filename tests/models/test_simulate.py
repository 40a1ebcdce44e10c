"""The integrator."""

import numpy as np
import pytest
import xarray as xr

import xret
from xret import Model, XretError

RED_NOISE = Model({"x": "-x"}, {"x": "1"})


def test_it_is_the_papers_predictor_corrector():
    model = Model({"x": "y - x**3", "y": "-x"}, {"x": "1 + y**2", "y": "exp(-x**2)"})
    run = model.simulate(30, 0.1, seed=5, initial={"x": 1, "y": -1})

    def stage(start, at, noise):
        x, y = at
        amplitude = np.sqrt([1 + y**2, np.exp(-(x**2))])
        return start + 0.1 * np.array([y - x**3, -x]) + np.sqrt(2 * 0.1) * amplitude * noise

    rng = np.random.default_rng(5)
    rng.uniform(size=2)  # the default initial state, drawn and not used
    states = [np.array([1.0, -1.0])]
    for first, second in rng.standard_normal((29, 2, 2)):
        predicted = stage(states[-1], states[-1], first)
        states.append((predicted + stage(states[-1], predicted, second)) / 2)
    np.testing.assert_allclose(run.to_dataarray().T, states, rtol=1e-11)


def test_every_operation():
    functions = {
        **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
        **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "arcsin", "arccos")},
        **{name: getattr(np, name) for name in ("arctan", "arcsinh")},
    }
    drift = {f"{name}(u)": function(0.3) for name, function in functions.items()}
    drift |= {"abs(-u)": 0.3, "u**-3": 0.3**-3, "u**11": 0.3**11, "2**u": 2**0.3, "u": 0.3, "0": 0}
    names = {text: f"v{k}" for k, text in enumerate(drift)}
    model = Model({"u": 0} | {name: text for text, name in names.items()})
    end = model.simulate(2, 1, initial={"u": 0.3} | dict.fromkeys(names.values(), 0)).isel(time=1)
    assert {text: float(end[name]) for text, name in names.items()} == pytest.approx(drift)


def test_the_noise_is_itos():
    # Geometric Brownian motion keeps its mean under Itô's rule. Stratonovich's would give e^0.25.
    run = Model({"x": "0"}, {"x": "0.5*x**2"}).simulate(
        2, 1, members=20_000, seed=0, substeps=50, initial={"x": 1}
    )
    assert float(run.x[:, -1].mean()) == pytest.approx(1, abs=0.02)
    assert float(np.log(run.x[:, -1]).var()) == pytest.approx(0.5, abs=0.02)


def test_labels_and_netcdf(tmp_path):
    run = RED_NOISE.simulate(5, 0.25, members=3, seed=2**70)
    assert run.x.dims == ("member", "time")
    np.testing.assert_array_equal(run.time, [0, 0.25, 0.5, 0.75, 1])
    assert len(set(run.x[:, 0].values)) == 3
    assert RED_NOISE.simulate(1, 0.25).x.dims == ("time",)
    run.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), run)


def test_spinup_and_substeps_pick_from_one_seeded_path():
    # Long enough to cross the blocks in which the noise is drawn.
    whole = RED_NOISE.simulate(3001, 0.125, members=50, seed=1, spinup=0).x.values
    part = RED_NOISE.simulate(991, 0.375, members=50, seed=1, spinup=10, substeps=3).x.values
    np.testing.assert_array_equal(part, whole[:, 30::3])
    assert not np.isin(RED_NOISE.simulate(9, 0.125, members=50, seed=2, spinup=0).x, whole).any()


def test_a_run_can_go_on_from_another():
    model = xret.models.lorenz63()
    whole = model.simulate(20, 0.02, members=2, seed=0)
    rest = model.simulate(10, 0.02, members=2, initial=whole.isel(time=10))
    np.testing.assert_array_equal(rest.x3, whole.x3[:, 10:])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Model({"x": "x**2"}), {"initial": {"x": [0, 1]}, "members": 2}, r"at time 1.* member 1"),
        (Model({"x": "-30*x"}), {}, "blew up during the spin-up.*substeps"),
        (Model({"x": "log(x)"}), {"initial": {"x": 0.5}}, "undefined"),
        (Model({"x": "-1"}, {"x": "x"}), {}, "diffusivity of 'x' turned negative"),
        (Model({"x": "y"}), {}, "'y' has no equation"),
        (Model({"time": "1"}), {}, "names a dimension"),
        (RED_NOISE, {"n": 1e3}, "n must be a whole number"),
        (RED_NOISE, {"dt": 0}, "dt must be a positive number"),
        (RED_NOISE, {"members": 0}, "members must be"),
        (RED_NOISE, {"seed": -1}, "seed must be"),
        (RED_NOISE, {"initial": {"y": 0}}, "a value for each of"),
        (RED_NOISE, {"initial": {"x": [0, 1]}}, "one for each member"),
    ],
    ids=range(12),
)
def test_failures_say_so(model, options, message):
    with pytest.raises(XretError, match=message):
        model.simulate(**{"n": 100, "dt": 0.1, "seed": 0} | options)
