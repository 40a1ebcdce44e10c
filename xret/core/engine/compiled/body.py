"""Straight code: each scalar computed once, and products built from those already there."""

from collections import Counter
from collections.abc import Callable, Sequence

from xret.core.engine.compiled.instructions import ONE, Function, literal
from xret.core.engine.compiled.scalars import Number, Scalar, dependencies

Product = tuple[Scalar, ...]


class Body:
    """Straight code, which remembers the register of each scalar. `fetch` loads the others."""

    def __init__(
        self, code: Function, fetch: Callable[[Scalar], str], computed: set[Scalar] | None = None
    ) -> None:
        self._code, self._fetch, self._computed = code, fetch, computed or set()
        self._registers: dict[Scalar, str] = {}
        self._products: dict[Product, str] = {}

    def value(self, number: Number) -> str:
        if isinstance(number, float):
            return literal(number)
        if number not in self._registers:
            for each in dependencies([number], self._is_due):
                self.compute(each)
        if number not in self._registers:
            self._registers[number] = self._fetch(number)
        return self._registers[number]

    def _is_due(self, scalar: Scalar) -> bool:
        return scalar in self._computed and scalar not in self._registers

    def compute(self, scalar: Scalar) -> str:
        if scalar in self._registers:
            return self._registers[scalar]
        if scalar.operation == "product":
            value = self._product(scalar.inputs)
            if scalar.detail != 1:
                value = self._code.arithmetic("multiply", value, literal(scalar.detail))
        else:
            value = self._code.arithmetic(scalar.operation, *map(self.value, scalar.inputs))
        self._registers[scalar] = value
        return value

    def _product(self, factors: Product) -> str:
        if len(factors) < 2:
            return self.value(factors[0]) if factors else ONE
        if factors not in self._products:
            halves = map(self._product, self._halves(factors))
            self._products[factors] = self._code.arithmetic("multiply", *halves)
        return self._products[factors]

    def _halves(self, factors: Product) -> tuple[Product, Product]:
        """Two parts of a product: ones that are there already if possible, else alternate ones."""
        for known in reversed(self._products):
            if len(known) < len(factors) and not Counter(known) - Counter(factors):
                rest = tuple((Counter(factors) - Counter(known)).elements())
                if len(rest) == 1 or rest in self._products:
                    return known, rest
        return factors[::2], factors[1::2]

    def add_products(self, products: Sequence[Product], totals: list[str]) -> None:
        """Add each product to its total. The last multiplication fuses with the addition."""
        for k in sorted(range(len(products)), key=lambda k: len(products[k])):
            factors = products[k]
            if len(factors) == 1:
                value = self.value(factors[0])
            else:
                halves = map(self._product, self._halves(factors))
                value = self._code.arithmetic("multiply", *halves)
            totals[k] = self._code.arithmetic("add", totals[k], value)
