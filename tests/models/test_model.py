"""Building a model, in Python and from a file."""

import pickle

import numpy as np
import pytest

import xret
from xret import Model, XretError
from xret.models.expression import derivative, evaluate
from xret.models.model import equations_of

POINT = {"x1": 0.3, "x2": -1.1, "x3": 0.7}


def test_variables_list_the_targets_first_and_leave_out_params():
    model = Model({"b": "k*c - b", "a": "b"}, {"a": "d**2"}, {"k": np.float32(2)})
    assert model.variables == ("b", "a", "c", "d")


def test_the_text_form_holds_everything():
    model = Model({"x": "-k*x"}, {"x": 2}, {"k": 0.5})
    expected = "Model(drift={'x': '-k*x'}, diffusivity={'x': '2.0'}, params={'k': 0.5})"
    assert repr(model) == repr(pickle.loads(pickle.dumps(model))) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({},), "at least one equation"),
        (("-x",), "drift must be a dict"),
        (({1: "0"},), "must be text"),
        (({"x": None},), "an expression or a finite number for the drift of 'x'"),
        (({"x": "-x"}, {"y": "1"}), "'y' has a diffusivity but no drift"),
        (({"x": "-x"}, {"x": "-1"}), "negative"),
        (({"x": "-x"}, None, {"x": 1}), "both a variable and a parameter"),
        (({"x": "-k*x"}, None, {"k": np.nan}), r"finite number for params\['k'\]"),
        (({"x": "-k*x"}, None, {"k": "2"}), "finite number"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(XretError, match=message):
        Model(*arguments)


def test_from_toml(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('[drift]\n"N3.4" = "-k*`N3.4`"\n[diffusivity]\n"N3.4" = 1\n[params]\nk = 2\n')
    expected = Model({"N3.4": "-k*`N3.4`"}, {"N3.4": 1}, {"k": 2})
    assert repr(Model.from_toml(path)) == repr(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read the model file"),
        (b"", r"has no \[drift\]"),
        (b'[drift]\nx = "-x"\n[diffusion]\nx = 1', "holds 'diffusion'"),
        (b"[drift]\nx = -x", "not valid TOML.*need quotes"),
        (b"\x89HDF\xff", "not valid TOML"),
        (b'[drift]\nN3.4 = "0"', "name that has a dot in quotes"),
        (b'[drift]\nx = "x^2"', r"model\.toml: Cannot use the drift"),
        (b"#" * 1_000_001, "too large"),
    ],
    ids=range(8),
)
def test_bad_files(tmp_path, content, message):
    path = tmp_path / "model.toml"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(XretError, match=message):
        Model.from_toml(path)


def test_lorenz_is_the_classical_system_standardized():
    scale = np.array([7.74, 8.76, 8.35])
    x, y, z = scale * list(POINT.values()) + [0, 0, 22.61]
    model = xret.models.lorenz63(b=2, alpha_m=3)
    found = [evaluate(node, POINT) for node in equations_of(model).drift.values()]
    np.testing.assert_allclose(found * scale, [10 * (y - x), x * (27 - z) - y, x * y - 8 / 3 * z])
    assert evaluate(equations_of(model).diffusivity["x3"], POINT) == pytest.approx(
        4 + 3 * np.exp(-0.09)
    )


@pytest.mark.parametrize("alpha_m", [0, 0.6])
def test_the_exact_density_carries_no_probability_flux(alpha_m):
    model = xret.models.potential(alpha_nl=0.7, alpha_l=0.4, alpha_m=alpha_m, b=1.3)
    for name in model.variables:
        drift, g = equations_of(model).of(name, model.variables)
        nodes = drift, g, derivative(g, name), derivative(equations_of(model).log_density, name)
        drift, g, slope, score = (evaluate(node, POINT) for node in nodes)
        assert drift == pytest.approx((slope + g * score) / 2)


def test_the_systems_refuse_negative_weights():
    with pytest.raises(XretError, match="alpha_nl must be zero or more"):
        xret.models.potential(alpha_nl=-1)
    with pytest.raises(XretError, match="alpha_m must be zero or more"):
        xret.models.lorenz63(alpha_m=-1)
