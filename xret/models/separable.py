"""Split expressions into the separable terms that the CSM works on (eq. 37)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from xret.core.terms import Array, Equation, Term
from xret.errors import XretError
from xret.models import expression as ex
from xret.models.expression import ONE, Node
from xret.models.model import Model, equations_of
from xret.models.parser import about, excerpt, parse

MAX_TERMS = 1_000
#: Characters written while one expression is multiplied out. This bounds the time to a refusal.
_MAX_WORK = 300_000

#: The coefficient of each product of single-variable factors.
_Sum = dict[Node, float]

#: f(u + v) as a sum of sign·p(u)·q(v).
_ADDITION_THEOREMS = {
    "exp": ((1, "exp", "exp"),),
    "sin": ((1, "sin", "cos"), (1, "cos", "sin")),
    "cos": ((1, "cos", "cos"), (-1, "sin", "sin")),
    "sinh": ((1, "sinh", "cosh"), (1, "cosh", "sinh")),
    "cosh": ((1, "cosh", "cosh"), (1, "sinh", "sinh")),
}


@dataclass(frozen=True)
class Formula:
    """A `xret.core.terms.Function` given by an expression in ``x``."""

    node: Node

    def __call__(self, x: Array) -> Array:
        x = np.asarray(x, dtype=float)
        values = ex.evaluate(self.node, {"x": x})
        if self.node.args:
            return np.asarray(values)
        return np.full(x.shape, values)  # never the caller's own array

    @property
    def is_identity(self) -> bool:
        return self.node.text == "x"

    def derivative(self) -> "Formula":
        return Formula(ex.derivative(self.node, "x"))

    def __repr__(self) -> str:
        return f"Formula({self.node.text!r})"


def equation_of(model: Model, target: str, names: Sequence[str]) -> Equation:
    """One variable's drift and diffusivity as separable terms, whose positions index `names`."""
    parts = []
    for part, node in zip(
        ("drift", "diffusivity"), equations_of(model).of(target, names), strict=True
    ):
        with about(f"the {part} of {target!r}", node.text):
            try:
                products = _Separator().split(node)
            except XretError as error:
                raise XretError(f'{error}. Use method="an", which takes any equation') from None
            parts.append(tuple((c, _term(product, names)) for product, c in products.items()))
    return Equation(*parts)


def parse_terms(texts: Sequence[str], names: Sequence[str]) -> tuple[Term, ...]:
    """One term for each text, for the options `drift` and `diffusion`."""
    if isinstance(texts, str):
        raise XretError(f"Give the terms as a list, such as ['1', {excerpt(texts)}].")
    terms = []
    seen: dict[Term, str] = {}
    for text in texts:
        if not isinstance(text, str):
            raise XretError(f"A term must be text, such as '1' or 'x*y', but one is {text!r}.")
        with about("a term", text):
            coefficient, product = _single_product(text, names)
            shape = _term(product, names)
            if shape in seen:
                raise XretError(f"it repeats {excerpt(seen[shape])}. Remove one of the two")
            seen[shape] = text
            terms.append(_term(product, names, coefficient))
    return tuple(terms)


def _single_product(text: str, names: Sequence[str]) -> tuple[float, Node]:
    node = parse(text, variables=names)
    for name in node.symbols:
        if name not in names:
            known = ", ".join(ex.quoted(other) for other in names)
            raise XretError(f"{name!r} is not among the variables, which are {known}")
    products = _Separator().split(node)
    if len(products) > 1:
        listed = ", ".join(excerpt(product.text) for product in list(products)[:4])
        raise XretError(
            f"it is a sum of {len(products)} separable terms, and each needs its own coefficient. "
            f"List them one by one: {listed}{', ...' if len(products) > 4 else ''}"
        )
    if not products:
        raise XretError("it is zero. Remove it")
    [(product, coefficient)] = products.items()
    if product == ONE and coefficient != 1:
        raise XretError("write the constant term as '1'")
    return coefficient, product


def _factors(product: Node) -> tuple[Node, ...]:
    return product.args if product.op == "*" else () if product == ONE else (product,)


def _term(product: Node, names: Sequence[str], scale: float = 1.0) -> Term:
    factors = []
    for name in sorted(product.symbols, key=names.index):
        own = ex.multiply(ex.number(scale), *(f for f in _factors(product) if name in f.symbols))
        formula = Formula(ex.in_terms_of(own, ex.symbol("x")))
        formula.derivative()  # so that one too large is refused now, not in the midst of a compute
        factors.append((names.index(name), formula))
        scale = 1.0
    return Term(tuple(factors))


def _collect(pairs: Iterable[tuple[float, Node]]) -> _Sum:
    total: _Sum = {}
    for weight, node in pairs:
        coefficient, product = ex.split_coefficient(node)
        total[product] = total.get(product, 0.0) + weight * coefficient
        if len(total) > MAX_TERMS:
            raise XretError(f"it expands to more than {MAX_TERMS:,} separable terms")
    return {product: ex.number(c).value for product, c in total.items() if c != 0}


def _grouped(terms: Iterable[Node]) -> list[Node]:
    """Gather the summands that share their one variable.

    A constant stays with the summand before it, so that ``p - 101325 + q`` keeps its offset.
    """
    groups: dict[tuple[str, ...], list[Node]] = {}
    mixed = []
    last: tuple[str, ...] = ()
    for term in terms:
        if len(term.symbols) > 1:
            mixed.append(term)
        else:
            last = term.symbols or last
            groups.setdefault(last, []).append(term)
    return [ex.add(*group) for group in groups.values()] + mixed


class _Separator:
    """Multiplies one expression out, as far as is needed to part its variables and no further."""

    def __init__(self) -> None:
        self.work = 0

    def split(self, node: Node) -> _Sum:
        if len(node.symbols) <= 1:
            return _collect([(1.0, node)])
        if node.op == "+":
            parts = (self.split(term) for term in _grouped(node.args))
            return _collect((c, product) for part in parts for product, c in part.items())
        if node.op == "*":
            return self.product(self.split(factor) for factor in node.args)
        if node.op == "**":
            return self.power(node)
        if node.op in _ADDITION_THEOREMS:
            return self.of_sum(node.op, self.summands(node.args[0], node))
        if node.op == "abs":
            coefficient, factors = self.one_product(node.args[0], node)
            sizes = (ex.call("abs", factor) for factor in factors)
            return _collect([(abs(coefficient), ex.multiply(*sizes))])
        if node.op == "log":
            return _collect((1.0, ex.call("log", f)) for f in self.positive(node.args[0], node))
        raise _inseparable(node)

    def product(self, sums: Iterable[_Sum]) -> _Sum:
        total: _Sum = {ONE: 1.0}
        for other in sums:
            self.work += len(other) * sum(len(product.text) for product in total)
            self.work += len(total) * sum(len(product.text) for product in other)
            if self.work > _MAX_WORK:
                raise XretError("it is too large to multiply out into separable terms")
            total = _collect(
                (c * d, ex.multiply(p, q)) for p, c in total.items() for q, d in other.items()
            )
        return total

    def power(self, node: Node) -> _Sum:
        base, exponent = node.args
        if exponent.symbols:
            if not base.value > 0:
                raise _inseparable(node)
            logarithm = ex.multiply(ex.call("log", base), exponent)
            return self.of_sum("exp", self.summands(logarithm, node))
        if not exponent.value.is_integer():
            roots = (ex.power(factor, exponent) for factor in self.positive(base, node))
            return _collect([(1.0, ex.multiply(*roots))])
        if exponent.value > 0:
            expanded = self.split(base)
            return expanded and self.product(expanded for _ in range(int(exponent.value)))
        coefficient, factors = self.one_product(base, node)
        return _collect([(1.0, ex.power(ex.multiply(ex.number(coefficient), *factors), exponent))])

    def one_product(self, inner: Node, whole: Node) -> tuple[float, tuple[Node, ...]]:
        products = self.split(inner)
        if len(products) != 1:
            raise _inseparable(whole)
        [(product, coefficient)] = products.items()
        return coefficient, _factors(product)

    def positive(self, inner: Node, whole: Node) -> list[Node]:
        """The factors under a root or a logarithm. Where one is negative, the term will be NaN."""
        coefficient, factors = self.one_product(inner, whole)
        if coefficient < 0:
            raise _inseparable(whole)
        return [ex.number(coefficient), *factors]

    def summands(self, inner: Node, whole: Node) -> list[Node]:
        """A function's argument as a sum with one summand for each variable."""
        products = self.split(inner)
        if any(len(product.symbols) > 1 for product in products):
            raise _inseparable(whole)
        return _grouped(ex.multiply(ex.number(c), p) for p, c in products.items()) or [ex.ZERO]

    def of_sum(self, function: str, summands: list[Node]) -> _Sum:
        if len(summands) == 1:
            return _collect([(1.0, ex.call(function, summands[0]))])
        left, right = summands[: len(summands) // 2], summands[len(summands) // 2 :]
        return _collect(
            (sign * c, product)
            for sign, p, q in _ADDITION_THEOREMS[function]
            for product, c in self.product([self.of_sum(p, left), self.of_sum(q, right)]).items()
        )


def _inseparable(node: Node) -> XretError:
    return XretError(
        f"{excerpt(node.text)} does not separate into products of functions of single variables"
    )
