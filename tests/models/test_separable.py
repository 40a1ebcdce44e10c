"""Equations as sums of products of functions of single variables."""

import pickle

import numpy as np
import pytest

from xret import Model, XretError
from xret.core.terms import Term
from xret.models.separable import equation_of, parse_terms

NAMES = ("z", "x", "y")
STATE = Z, X, Y = np.random.default_rng(0).uniform(0.5, 2, (3, 7))


def value(term):
    return np.prod([factor(STATE[variable]) for variable, factor in term.factors], axis=0)


def drift(text, names=NAMES):
    return equation_of(Model({"x": text}), "x", names).drift


@pytest.mark.parametrize(
    ("text", "count", "expected"),
    [
        ("0", 0, 0),
        ("3", 1, 3),
        ("exp(x)*sin(y) + x*z", 2, np.exp(X) * np.sin(Y) + X * Z),
        ("(z - x*y)**2", 3, (Z - X * Y) ** 2),
        ("(x + y)*(x - y)", 2, X**2 - Y**2),
        ("(x*y - y*x)**3 + z", 1, Z),
        ("exp(x + y)", 1, np.exp(X + Y)),
        ("exp(1 - ((x - 1)**2 + y**2)/2)", 1, np.exp(1 - ((X - 1) ** 2 + Y**2) / 2)),
        ("2**(x - y)", 1, 2 ** (X - Y)),
        ("sin(x - y)", 2, np.sin(X - Y)),
        ("cos(2*(x + y) - z + 1)", 4, np.cos(2 * (X + Y) - Z + 1)),
        ("sinh(x + y) + cosh(y - z)", 4, np.sinh(X + Y) + np.cosh(Y - Z)),
        ("x/(2*y*(1 + z**2))", 1, X / (2 * Y * (1 + Z**2))),
        ("1/exp(x + y)", 1, np.exp(-X - Y)),
        ("sqrt(4*x*y)", 1, np.sqrt(4 * X * Y)),
        ("log(2*x/y)", 3, np.log(2 * X / Y)),
        ("abs(-2*(x - 1)*y)", 1, np.abs(2 * (X - 1) * Y)),
    ],
    ids=lambda v: v if isinstance(v, str) else "",
)
def test_the_terms_add_up_to_the_expression(text, count, expected):
    terms = drift(text)
    assert len(terms) == count
    np.testing.assert_allclose(sum(c * value(term) for c, term in terms), expected, rtol=1e-12)
    assert all(list(term.variables) == sorted(set(term.variables)) for _, term in terms)


def test_an_offset_stays_inside_its_factor():
    [(coefficient, term)] = drift("2*x*(y - 101325)**4")
    factor = dict(term.factors)[2]
    # Multiplied out, this would lose every digit.
    assert coefficient * factor(np.array([101325.5])) == 2 * 0.5**4
    assert factor.derivative()(np.array([101325.5])) == 4 * 0.5**3


def test_an_offset_stays_with_its_variable_in_an_exponent():
    [(coefficient, term)] = drift("exp(x + y - 101325)")
    assert coefficient * dict(term.factors)[2](np.array([101325.0])) == 1


def test_equal_functions_are_equal_and_survive_pickling():
    first, second = parse_terms(["(1 + x)*exp(-y*y)", "exp(-z**2)*(y + 1)"], NAMES)
    assert {f for _, f in first.factors} == {f for _, f in second.factors}
    copy = pickle.loads(pickle.dumps(first))
    assert {copy} == {first}
    np.testing.assert_allclose(value(copy), (1 + X) * np.exp(-(Y**2)))


def test_a_factor_returns_a_new_array_of_the_same_shape():
    [(_, factor)] = parse_terms(["x"], NAMES)[0].factors
    assert not np.shares_memory(factor(STATE), STATE)
    np.testing.assert_array_equal(factor.derivative()(STATE), np.ones((3, 7)), strict=True)


@pytest.mark.parametrize("part", ["sin(x*y)", "tanh(x + y)", "x**y", "(x + y)**0.5", "exp(x*y)"])
def test_a_term_that_does_not_separate_is_named(part):
    with pytest.raises(XretError, match=r'does not separate.*method="an"') as caught:
        drift(f"-x + z*{part}")
    assert f": '{part}' does not" in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "(a + b + c + d)**60",
        "((a + b)**30 + c)**30",
        f"sin({' + '.join('abcdefghijklmnopqrstuvw')})",
        " + ".join(f"(a + {k}*b + c)**20" for k in range(100)),
    ],
    ids=lambda text: text[:20],
)
def test_a_huge_expansion_is_refused(text):
    with pytest.raises(XretError, match=r'(more than 1,000|too large).*method="an"'):
        drift(text, "abcdefghijklmnopqrstuvwx")


def test_missing_equations_and_variables():
    model = Model({"x": "-x + k*y"})
    with pytest.raises(XretError, match=r"no equation for 'y'.*targets=\['x'\]"):
        equation_of(model, "y", NAMES)
    with pytest.raises(XretError, match=r"uses 'k'.*params"):
        equation_of(model, "x", NAMES)


def test_term_lists():
    terms = parse_terms(["1", "-2*x*y", "x - x**3", "exp(y + z)"], NAMES)
    assert terms[0] == Term()
    assert [term.variables for term in terms] == [(), (1, 2), (1,), (0, 2)]
    expected = [-2 * X * Y, X - X**3, np.exp(Y + Z)]
    np.testing.assert_allclose([value(term) for term in terms[1:]], expected)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["x + y"], "List them one by one: 'x', 'y'"),
        (["x*y", "2*y*x"], r"repeats 'x\*y'"),
        (["w"], "'w' is not among the variables"),
        (["0*x"], "it is zero"),
        (["2"], "constant term as '1'"),
        (["sin(x*y)"], "does not separate"),
        ([1], "must be text"),
        ("x*y", "as a list"),
    ],
)
def test_bad_term_lists(texts, message):
    with pytest.raises(XretError, match=message):
        parse_terms(texts, NAMES)
