"""The expression syntax: its values, its derivatives, and what it refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xret import Model, XretError
from xret.models.expression import derivative, evaluate
from xret.models.model import equations_of
from xret.models.parser import parse

X, Y = np.array([0.2, 0.5, 0.8]), np.array([1.3, 0.4, 2.1])

CASES = {
    "1 + 2*3 - 4/8 + x": lambda x, y: 6.5 + x,
    "-x**2": lambda x, y: -(x**2),
    "2**-x": lambda x, y: 2**-x,
    "2**3**2*x": lambda x, y: 512 * x,
    "x - (y - 1) - -y": lambda x, y: x + 1,
    "x/y/2*x": lambda x, y: x * x / y / 2,
    "(-2*x*y)**3": lambda x, y: -8 * (x * y) ** 3,
    "((x - 1)**2)**0.5": lambda x, y: 1 - x,
    "x**y + y**x + x**x": lambda x, y: x**y + y**x + x**x,
    "1e-3*x + .5 + 2.E1*pi": lambda x, y: 1e-3 * x + 0.5 + 20 * np.pi,
    "exp(x*y)*log(x + y)/sqrt(x)": lambda x, y: np.exp(x * y) * np.log(x + y) / np.sqrt(x),
    "sin(x)*cos(2*x)*tan(x)*x": lambda x, y: np.sin(x) * np.cos(2 * x) * np.tan(x) * x,
    "sinh(x) + cosh(x*y) + tanh(x)": lambda x, y: np.sinh(x) + np.cosh(x * y) + np.tanh(x),
    "asin(x) + 2*acos(x)": lambda x, y: np.arcsin(x) + 2 * np.arccos(x),
    "arctan(x) + asinh(3*x)": lambda x, y: np.arctan(x) + np.arcsinh(3 * x),
    "abs(-x - y)\n + 1": lambda x, y: x + y + 1,
}


@pytest.mark.parametrize("text", CASES)
def test_values_and_derivatives(text):
    node, expected = parse(text), CASES[text]
    np.testing.assert_allclose(evaluate(node, {"x": X, "y": Y}), expected(X, Y), rtol=1e-13)
    slope = expected(X + 1e-30j, Y).imag / 1e-30  # the complex step is exact to rounding
    found = evaluate(derivative(node, "x"), {"x": X, "y": Y})
    np.testing.assert_allclose(found, slope, rtol=1e-12)


def _combine(inner):
    pairs = st.tuples(inner, st.sampled_from("+-*/"), inner)
    return pairs | st.tuples(inner, st.just("**"), st.sampled_from([-1.0, 2.0, 3.0]))


def _written_and_value(tree):
    if isinstance(tree, str):
        return tree, {"x": X, "y": Y}[tree]
    if isinstance(tree, float):
        return repr(tree), np.float64(tree)
    (a, u), (b, v) = _written_and_value(tree[0]), _written_and_value(tree[2])
    apply = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
    return f"({a}){tree[1]}({b})", apply[tree[1]](u, v)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.recursive(st.sampled_from(["x", "y", -1.0, 0.7, 3.0]), _combine, max_leaves=6))
def test_any_arithmetic_keeps_its_value_and_reads_back(tree):
    try:
        with np.errstate(all="raise"):
            text, expected = _written_and_value(tree)
    except FloatingPointError:
        return
    node = parse(text)
    for version in (node, parse(node.text)):
        found = evaluate(version, {"x": X, "y": Y})
        np.testing.assert_allclose(found + 0 * X, expected + 0 * X, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["E", "I", "S", "N", "lambda", "gamma", "exp", "pi", "θ", "_a"])
def test_any_identifier_can_name_a_variable(name):
    model = Model({name: f"-{name} + other"})
    assert model.variables == (name, "other")
    assert evaluate(equations_of(model).drift[name], {name: 2.0, "other": 7.0}) == 5


def test_backticks_quote_other_names():
    node = parse("`Nino3.4`*`sea ice` - `pi`*pi")
    assert evaluate(node, {"Nino3.4": 2, "sea ice": 3, "pi": 1}) == pytest.approx(6 - np.pi)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x^2", r"Write a power as x\*\*2"),
        ("2x", r"Write \* for a product"),
        ("Nino3.4", "backticks"),
        ("`x", "Close the backticks"),
        ("x.real", "'.' is unexpected at character 2"),
        ("x[0]", r"'\[' is unexpected"),
        ("x if y else 1", "'if' is unexpected"),
        ("lambda: 1", "':' is unexpected"),
        ("__import__('os')", "'__import__' is not a known function"),
        ("sign(x)", "not a known function"),
        ("exp(x, y)", "one argument"),
        ("(x + 1", "ends too soon"),
        ("x + * y", "Check the brackets"),
        ("  ", "empty"),
        ("x/0", "not a finite real number"),
        ("1e999*x", "not a finite real number"),
        ("(-8)**(1/3)", "not a finite real number"),
        ("9**9**9", "not a finite real number"),
        ("(a+b+c+d)**200", "exponent 200 is beyond"),
        ("((x + y)**64)**64", "exponent 4096 is beyond"),
        ("(" * 100 + "x" + ")" * 100, "nested more than"),
        ("-" * 4000 + "x", "nested more than"),
        ("x**" * 1000 + "x", "nested more than"),
        ("x+" * 5000 + "x", "10,001 characters"),
    ],
    ids=lambda value: value[:16],
)
def test_refusals(text, message):
    with pytest.raises(XretError, match=f"Cannot use the drift of 'x'.*{message}") as caught:
        Model({"x": text})
    assert len(str(caught.value)) < 400


def test_a_long_flat_sum_is_within_the_limits():
    assert evaluate(parse("x+" * 2000 + "x"), {"x": 1.0}) == 2001


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("xy12.e+-*/()` ", max_size=20) | st.text(max_size=10))
def test_any_text_parses_or_raises_our_error(text):
    try:
        outcome = repr(Model({"x": text}))
    except XretError as error:
        outcome = str(error)
    assert outcome.startswith(("Model(", "Cannot use"))
