"""Expression trees: build, differentiate and evaluate them.

A computer algebra system would rewrite what it is given: distribute a factor over
``p - 101325``, split ``exp(x - 800)``, or work out ``9**9**9`` exactly. These trees keep the
user's brackets, hold only floats, and are bounded in size.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from xret.errors import XretError

#: The most characters that any expression may take when written out, derivatives included.
MAX_SIZE = 200_000

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "abs": np.abs,
    "sign": np.sign,
}


@dataclass(frozen=True)
class Node:
    """An expression. Two nodes are equal when they are written the same."""

    text: str
    #: "number", "symbol", "+", "*", "**" or a key of `FUNCTIONS`.
    op: str = field(compare=False, repr=False)
    args: tuple["Node", ...] = field(default=(), compare=False, repr=False)
    #: The variables that it depends on, in order of appearance.
    symbols: tuple[str, ...] = field(default=(), compare=False, repr=False)
    #: The value of a number.
    value: float = field(default=math.nan, compare=False, repr=False)


def number(value: float) -> Node:
    value = float(value) + 0.0  # no negative zero
    if not math.isfinite(value):
        raise XretError("a constant part of it is not a finite real number")
    return Node(repr(value).removesuffix(".0"), "number", value=value)


ZERO, ONE = number(0), number(1)


def quoted(name: str) -> str:
    """A variable's name as it is written in an expression."""
    return name if name.isidentifier() and name != "pi" else f"`{name}`"


def symbol(name: str) -> Node:
    return Node(quoted(name), "symbol", symbols=(name,))


def _branch(text: str, op: str, args: Iterable[Node]) -> Node:
    if len(text) > MAX_SIZE:
        raise XretError(f"written out, it or its derivative exceeds {MAX_SIZE:,} characters")
    args = tuple(args)
    return Node(text, op, args, tuple(dict.fromkeys(s for arg in args for s in arg.symbols)))


def _bracketed(node: Node, *ops: str) -> str:
    return f"({node.text})" if node.op in ops or node.text.startswith("-") else node.text


def add(*terms: Node) -> Node:
    """The sum, in the order given. A bracketed sum stays one term."""
    kept = [term for term in terms if term != ZERO]
    if not any(term.symbols for term in kept):
        return number(sum(term.value for term in kept))
    if len(kept) == 1:
        return kept[0]
    first, *rest = (f"({term.text})" if term.op == "+" else term.text for term in kept)
    text = first + "".join(f" - {t[1:]}" if t.startswith("-") else f" + {t}" for t in rest)
    return _branch(text, "+", kept)


def multiply(*factors: Node) -> Node:
    """The product: one number in front, then the factors sorted, with whole powers gathered."""
    coefficient = 1.0
    exponents: dict[Node, float] = {}
    for factor in (f for given in factors for f in (given.args if given.op == "*" else (given,))):
        if factor.op == "number":
            coefficient *= factor.value
        elif factor.op == "**" and factor.args[1].value.is_integer():
            exponents[factor.args[0]] = exponents.get(factor.args[0], 0) + factor.args[1].value
        else:
            exponents[factor] = exponents.get(factor, 0) + 1
    kept = [power(base, number(n)) for base, n in exponents.items() if n != 0]
    front = number(coefficient)
    if coefficient == 0 or not kept:
        return front
    if coefficient == 1 and len(kept) == 1:
        return kept[0]
    kept.sort(key=lambda node: node.text)
    text = "*".join(_bracketed(node, "+") for node in kept)
    if coefficient == 1:
        return _branch(text, "*", kept)
    return _branch(f"-{text}" if coefficient == -1 else f"{front.text}*{text}", "*", [front, *kept])


def negative(node: Node) -> Node:
    return multiply(number(-1), node)


def power(base: Node, exponent: Node) -> Node:
    if not base.symbols and not exponent.symbols:
        with np.errstate(all="ignore"):
            return number(np.power(base.value, exponent.value))
    if exponent == ZERO:
        return ONE
    if exponent == ONE:
        return base
    if exponent.value.is_integer():
        if base.op == "*":
            return multiply(*(power(factor, exponent) for factor in base.args))
        if base.op == "**" and base.args[1].value.is_integer():
            return power(base.args[0], multiply(base.args[1], exponent))
    text = "**".join(_bracketed(node, "+", "*", "**") for node in (base, exponent))
    return _branch(text, "**", (base, exponent))


def call(function: str, argument: Node) -> Node:
    if not argument.symbols:
        with np.errstate(all="ignore"):
            return number(FUNCTIONS[function](argument.value))
    return _branch(f"{function}({argument.text})", function, (argument,))


def split_coefficient(node: Node) -> tuple[float, Node]:
    """The number in front, and the rest."""
    if node.op == "number":
        return node.value, ONE
    if node.op == "*" and node.args[0].op == "number":
        return node.args[0].value, multiply(*node.args[1:])
    return 1.0, node


def in_terms_of(node: Node, variable: Node) -> Node:
    """Put `variable` for every symbol, and sort sums so that ``1 + x`` equals ``x + 1``."""
    if not node.args:
        return variable if node.symbols else node
    args = [in_terms_of(arg, variable) for arg in node.args]
    if node.op == "+":
        return add(*sorted(args, key=lambda arg: (not arg.symbols, arg.text)))
    if node.op == "*":
        return multiply(*args)
    return power(*args) if node.op == "**" else call(node.op, *args)


def _one_plus(sign: int, u: Node, exponent: float) -> Node:
    """(1 ± u²) to a power."""
    return power(add(ONE, multiply(number(sign), u, u)), number(exponent))


_SLOPES: dict[str, Callable[[Node], Node]] = {
    "exp": lambda u: call("exp", u),
    "log": lambda u: power(u, number(-1)),
    "sin": lambda u: call("cos", u),
    "cos": lambda u: negative(call("sin", u)),
    "tan": lambda u: _one_plus(1, call("tan", u), 1),
    "sinh": lambda u: call("cosh", u),
    "cosh": lambda u: call("sinh", u),
    "tanh": lambda u: _one_plus(-1, call("tanh", u), 1),
    "asin": lambda u: _one_plus(-1, u, -0.5),
    "acos": lambda u: negative(_one_plus(-1, u, -0.5)),
    "atan": lambda u: _one_plus(1, u, -1),
    "asinh": lambda u: _one_plus(1, u, -0.5),
    "abs": lambda u: call("sign", u),
}


def derivative(node: Node, name: str) -> Node:
    """The partial derivative with respect to one variable."""
    if name not in node.symbols:
        return ZERO
    if node.op == "symbol":
        return ONE
    if node.op == "+":
        return add(*(derivative(arg, name) for arg in node.args))
    if node.op == "*":
        return _product_rule(node.args, name)
    if node.op == "**":
        base, exponent = node.args
        if name in exponent.symbols:
            return multiply(node, derivative(multiply(exponent, call("log", base)), name))
        return multiply(exponent, power(base, add(exponent, number(-1))), derivative(base, name))
    if node.op == "sign":
        raise XretError("it has a jump, or a kink where a second derivative is needed")
    return multiply(_SLOPES[node.op](node.args[0]), derivative(node.args[0], name))


def _product_rule(factors: tuple[Node, ...], name: str) -> Node:
    # Halving keeps the result at n·log(n) factors, where the textbook rule has n².
    if len(factors) == 1:
        return derivative(factors[0], name)
    left, right = factors[: len(factors) // 2], factors[len(factors) // 2 :]
    return add(
        multiply(_product_rule(left, name), *right), multiply(*left, _product_rule(right, name))
    )


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """The value, broadcast over the variables that it uses. Outside its domain, NaN."""
    with np.errstate(all="ignore"):
        return _evaluate(node, values)


def _evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    if node.op == "number":
        return node.value
    if node.op == "symbol":
        return values[node.symbols[0]]
    args = (_evaluate(arg, values) for arg in node.args)
    if node.op in ("+", "*"):
        return reduce(np.add if node.op == "+" else np.multiply, args)
    if node.op != "**":
        return FUNCTIONS[node.op](*args)
    base, exponent = args
    if node.args[1].value in (2, 3, 4, 5, 6):  # many times faster than pow
        return reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)
