"""Read an expression from text. The grammar is a whitelist, and nothing is run as Python."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from xret.errors import XretError
from xret.models import expression as ex
from xret.models.expression import Node

MAX_LENGTH = 5_000
MAX_DEPTH = 24
MAX_EXPONENT = 64

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | `(?P<quoted>[^`]+)`
      | (?P<operator>\*\*|[-+*/()])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arcsinh": "asinh"}
# `sign` serves only as the derivative of `abs`.
_CALLABLE = sorted({*ex.FUNCTIONS, "sqrt"} - {"sign"})
_BACKTICKS = "Put a name that is no identifier in backticks, as in `Nino3.4`"
_HINTS = {
    "^": "Write a power as x**2",
    ",": "Functions take one argument, and decimals take a point",
    "`": "Close the backticks around the name",
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def excerpt(text: str) -> str:
    """Text in quotes for a message, cut short if it is long."""
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


@contextmanager
def about(what: str, text: str) -> Iterator[None]:
    """Say which expression an error is about."""
    try:
        yield
    except XretError as error:
        raise XretError(f"Cannot use {what}, {excerpt(text)}: {error}.") from None


def parse(
    text: str, params: Mapping[str, float] | None = None, variables: Collection[str] = ()
) -> Node:
    """The tree of `text`, with numbers put for `params`.

    Every other name is a variable, but for ``pi`` when it is not among `variables`. Call it inside
    `about`, which completes the error messages.
    """
    if len(text) > MAX_LENGTH:
        raise XretError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise XretError("it is empty")
    return _Parser(text, params or {}, variables).whole()


class _Parser:
    """Recursive descent, with Python's precedence."""

    def __init__(self, text: str, params: Mapping[str, float], variables: Collection[str]):
        self.tokens = [
            _Token(str(match.lastgroup), match[str(match.lastgroup)], match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.params = params
        self.variables = variables
        self.cursor = 0
        self.depth = 0

    def whole(self) -> Node:
        node = self.sum()
        if self.tokens[self.cursor].kind != "end":
            raise self.unexpected()
        return node

    def take(self, *operators: str) -> str | None:
        token = self.tokens[self.cursor]
        if token.kind != "operator" or token.text not in operators:
            return None
        self.cursor += 1
        return token.text

    def sum(self) -> Node:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else ex.negative(self.product()))
        return ex.add(*terms)

    def product(self) -> Node:
        factors = [self.signed()]
        while operator := self.take("*", "/"):
            factor = self.signed()
            factors.append(factor if operator == "*" else ex.power(factor, ex.number(-1)))
        return ex.multiply(*factors)

    def signed(self) -> Node:
        # Every recursion of the grammar passes through here.
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise XretError(f"it is nested more than {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            node = self.signed() if sign == "+" else ex.negative(self.signed())
        else:
            node = self.power()
        self.depth -= 1
        return node

    def power(self) -> Node:
        base = self.atom()
        if not self.take("**"):
            return base
        node = ex.power(base, self.signed())
        # The result is what counts, since a power of a power has multiplied its exponents.
        for factor in node.args if node.op == "*" else (node,):
            if factor.op == "**" and abs(factor.args[1].value) > MAX_EXPONENT:
                found = factor.args[1].text
                raise XretError(f"the exponent {found} is beyond the limit of {MAX_EXPONENT}")
        return node

    def atom(self) -> Node:
        if self.take("("):
            return self.bracket()
        kind, text, _ = self.tokens[self.cursor]
        if kind not in ("number", "name", "quoted"):
            raise self.unexpected()
        self.cursor += 1
        if kind == "number":
            return ex.number(float(text))
        if kind == "name" and self.take("("):
            return self.function(_ALIASES.get(text, text))
        if text in self.params:
            return ex.number(self.params[text])
        if kind == "name" and text == "pi" and text not in self.variables:
            return ex.number(math.pi)
        return ex.symbol(text)

    def function(self, name: str) -> Node:
        if name not in _CALLABLE:
            raise XretError(
                f"{excerpt(name)} is not a known function. Write * for a product, or use one of "
                + ", ".join(_CALLABLE)
            )
        argument = self.bracket()
        return ex.power(argument, ex.number(0.5)) if name == "sqrt" else ex.call(name, argument)

    def bracket(self) -> Node:
        node = self.sum()
        if not self.take(")"):
            raise self.unexpected()
        return node

    def unexpected(self) -> XretError:
        kind, text, position = self.tokens[self.cursor]
        if kind == "end":
            return XretError("it ends too soon. Look for an open bracket or a last operator")
        if kind == "other":
            hint = _HINTS.get(text, f"The operators are + - * / and **. {_BACKTICKS}")
        elif kind == "operator" and text != "(":
            hint = "Check the brackets and the operators around it"
        else:
            hint = f"Write * for a product. {_BACKTICKS}"
        return XretError(f"{excerpt(text)} is unexpected at character {position + 1}. {hint}")
