"""Arrange scalars into passes over the samples and loops over the blocks, as LLVM text.

All that outlives one function lies in a single array of vectors, `work`: one place for a number
of the estimate, and a run of places for one that differs by block.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.instructions import DECLARATIONS, ONE, ZERO, Function, literal
from xret.core.engine.compiled.scalars import Number, Scalar, dependencies
from xret.core.engine.quantity import Kind

#: The running sums of one loop: as many as leave registers for their factors.
_SUMS_AT_ONCE = 16

#: The vectors that a pass keeps between its loops: about as many as stay in the first cache.
_STRIP_VECTORS = 800

#: LLVM's time grows faster than a function's length, so long ones are cut into parts.
_LONGEST = 400

#: A value that takes no more operations than this is made again, and not read from memory.
_CHEAP = 8

_ACROSS_BLOCKS = ("all_blocks", "other_blocks")

Product = tuple[Scalar, ...]


class Assembly:
    """The code that makes `outputs` from `inputs`, whose places come first in `work`.

    Before them lie the sizes of the blocks. The code's entry is the function ``run``.
    """

    def __init__(self, inputs: Sequence[Scalar], outputs: Sequence[Number]) -> None:
        self._functions: list[Function] = []
        self._main = Function("run")
        self._places: dict[Number, int] = {}
        #: The places in `work`, and the (series, shift) of each value that a sample reads.
        self.size = BLOCKS
        self.reads: dict[tuple[int, int], int] = {}
        for each in inputs:
            self._allot(each)
        self._made: set[Scalar] = set(inputs)

        everything = dependencies(outputs, lambda _: True)
        self._users: dict[Number, list[Scalar]] = defaultdict(list)
        depth: dict[Number, int] = {}
        passes: dict[int, list[Scalar]] = defaultdict(list)
        for scalar in everything:
            for used in scalar.inputs:
                self._users[used].append(scalar)
            depth[scalar] = max((depth.get(used, 0) for used in scalar.inputs), default=0)
            if scalar.operation == "block_sum" and not scalar.inputs:
                self._places[scalar] = 0  # the sum of 1 is the size of the block
                self._made.add(scalar)
            elif scalar.operation == "block_sum":
                depth[scalar] += 1
                passes[depth[scalar]].append(scalar)
        self._outputs = set(outputs)
        in_order = [sorted(passes[k], key=lambda each: each.serial) for k in sorted(passes)]
        #: The values at the samples that one pass keeps for later ones, and those kept so far.
        self.kept = {each: k for k, each in enumerate(_worth_keeping(in_order))}
        self._in_store: set[Scalar] = set()
        for sums in in_order:
            self._sum(sums)
        self._make(outputs)
        for constant in self._outputs - self._places.keys():
            assert isinstance(constant, float)
            self._main.store(literal(constant), "%work", self._allot(constant))

    def text(self) -> str:
        return "\n".join([DECLARATIONS, *(each.text() for each in (*self._functions, self._main))])

    def place(self, number: Number, block: int = 0) -> int:
        return self._places[number] + block * _by_block(number)

    def _reserve(self, places: int) -> int:
        self.size += places
        return self.size - places

    def _allot(self, number: Number) -> int:
        # An odd distance spreads the values of one block over all the sets of the cache.
        self._places[number] = self._reserve(BLOCKS + 1 if _by_block(number) else 1)
        return self._places[number]

    def _function(self) -> Function:
        """A new function, which `run` calls next."""
        self._functions.append(Function(f"part{len(self._functions)}"))
        self._main.call(self._functions[-1])
        return self._functions[-1]

    def _body(self, code: Function, block: str | None) -> "_Body":
        frame = "%work" if block is None else code.offset("%work", block)
        return _Body(
            code, lambda each: code.load(frame if _by_block(each) else "%work", self._places[each])
        )

    def _make(self, numbers: Sequence[Number]) -> None:
        """Compute whatever these numbers need, but for values at the samples."""
        found = dependencies(numbers, lambda each: each not in self._made)
        # In each round come the sums across blocks, then the estimate's own numbers, then a loop
        # over the blocks. A sum across the blocks has to wait for the round after its input's.
        rounds: dict[tuple[int, int], list[Scalar]] = defaultdict(list)
        when: dict[Number, int] = {}
        for scalar in found:
            when[scalar] = max((when.get(used, -1) for used in scalar.inputs), default=0)
            across = scalar.operation in _ACROSS_BLOCKS
            when[scalar] = max(when[scalar] + across, 0)
            if scalar.kind is not Kind.SAMPLE:
                rounds[when[scalar], 0 if across else 1 + scalar.kind].append(scalar)
        for (_, phase), scalars in sorted(rounds.items()):
            if phase == 0:
                self._across_blocks(scalars)
            else:
                for start in range(0, len(scalars), _LONGEST):
                    self._straight(scalars[start : start + _LONGEST])
            self._made.update(scalars)

    def _straight(self, scalars: list[Scalar]) -> None:
        code, members = self._function(), set(scalars)

        def emit(block: str | None) -> None:
            body = self._body(code, block)
            frame = "%work" if block is None else code.offset("%work", block)
            for scalar in scalars:
                value = body.compute(scalar)
                if scalar in self._outputs or not members.issuperset(self._users[scalar]):
                    code.store(value, frame, self._allot(scalar))

        if _by_block(scalars[0]):
            with code.loop(0, BLOCKS) as (block, _):
                emit(block)
        else:
            emit(None)

    def _across_blocks(self, scalars: list[Scalar]) -> None:
        for operation in _ACROSS_BLOCKS:
            chosen = [each for each in scalars if each.operation == operation]
            for start in range(0, len(chosen), _SUMS_AT_ONCE):
                self._add_blocks(chosen[start : start + _SUMS_AT_ONCE])

    def _add_blocks(self, scalars: list[Scalar]) -> None:
        """The total of all blocks, or for each block those before it plus those after it."""
        code, others = self._function(), _by_block(scalars[0])
        places = [self._allot(each) for each in scalars]
        for backwards in (False, True) if others else (False,):
            with code.loop(0, BLOCKS, carried=[ZERO] * len(scalars)) as (counter, totals):
                block = code.integer("sub", BLOCKS - 1, counter) if backwards else counter
                body, frame = self._body(code, block), code.offset("%work", block)
                for k, (scalar, place) in enumerate(zip(scalars, places, strict=True)):
                    if backwards:
                        both = code.arithmetic("add", code.load(frame, place), totals[k])
                        code.store(both, frame, place)
                    elif others:
                        code.store(totals[k], frame, place)
                    totals[k] = code.arithmetic("add", totals[k], body.value(scalar.inputs[0]))
        if not others:
            for total, place in zip(totals, places, strict=True):
                code.store(total, "%work", place)

    def _sum(self, sums: list[Scalar]) -> None:
        """One pass. For each strip of samples one loop makes the factors, and others sum them."""
        factors = list(dict.fromkeys(factor for each in sums for factor in each.inputs))
        self._make(factors)
        strip = min(max(_STRIP_VECTORS // len(factors), 16), 64)
        stored = {factor: k for k, factor in enumerate(factors)}
        buffer = self._reserve(strip * len(factors))
        needed = _at_samples(factors, self._in_store)
        to_keep = [each for each in needed if each in self.kept]
        carried = {each: self._reserve(1) for each in needed if each.operation == "previous"}
        places = [self._allot(each) for each in sums]
        code = self._function()

        def row_of(position: str, first: str) -> str:
            row = code.integer("mul", code.integer("sub", position, first), len(factors))
            return code.offset(code.offset("%work", buffer), row)

        with code.loop(0, BLOCKS) as (block, _):
            frame = code.offset("%work", block)
            for place in places:
                code.store(ZERO, frame, place)
            for place in carried.values():
                code.store(ZERO, "%work", place)
            with code.loop(0, "%length", strip) as (first, _):
                last = code.smaller(code.integer("add", first, strip), "%length")
                with code.loop(first, last) as (position, _):
                    sample = code.integer("add", code.integer("mul", block, "%length"), position)
                    body = self._at_sample(code, sample, needed, carried)
                    is_sample = code.arithmetic("less", code.spread(position), code.load(frame, 0))
                    row = row_of(position, first)
                    for factor, k in stored.items():
                        value = code.arithmetic("where", is_sample, body.value(factor), ZERO)
                        code.store(value, row, k)
                    for each in to_keep:
                        code.store(
                            body.value(each), "%kept", self._along(code, self.kept[each], sample)
                        )
                loops = -(-len(sums) // _SUMS_AT_ONCE)
                for k in range(loops):
                    part = slice(k * len(sums) // loops, (k + 1) * len(sums) // loops)
                    so_far = [code.load(frame, place) for place in places[part]]
                    with code.loop(first, last, carried=so_far) as (position, totals):
                        row = row_of(position, first)
                        body = _Body(code, lambda each, row=row: code.load(row, stored[each]))  # type: ignore[misc]
                        body.add_products([each.inputs for each in sums[part]], totals)
                    for total, place in zip(totals, places[part], strict=True):
                        code.store(total, frame, place)
        self._made.update(sums)
        self._in_store.update(to_keep)

    @staticmethod
    def _along(code: Function, number: int, sample: str) -> str:
        """The place of a sample in the given one of some arrays that lie end to end."""
        # The odd extra length keeps the arrays from sharing the same sets of the cache.
        length = code.integer("add", code.integer("mul", "%length", BLOCKS), 1)
        return code.integer("add", code.integer("mul", length, number), sample)

    def _at_sample(
        self, code: Function, sample: str, needed: list[Scalar], carried: dict[Scalar, int]
    ) -> "_Body":
        """A body that computes each value at one sample when it is first asked for."""
        row = code.offset("%series", code.load_integer("%rows", sample))

        def fetch(scalar: Scalar) -> str:
            if scalar in self._in_store:
                return code.load("%kept", self._along(code, self.kept[scalar], sample))
            if scalar.operation == "read":
                number = self.reads.setdefault(scalar.detail, len(self.reads))
                return code.load(row, code.load_integer("%starts", number))
            if scalar.operation == "given":
                first = code.integer("mul", "%length", BLOCKS * scalar.detail)
                return code.load("%given", code.integer("add", first, sample))
            if scalar.operation == "previous":
                before = code.load("%work", carried[scalar])
                code.store(body.value(scalar.inputs[0]), "%work", carried[scalar])
                return before
            return code.load("%work", self._places[scalar])

        body = _Body(
            code, fetch, computed={each for each in needed if each.inputs} - carried.keys()
        )
        return body


def _at_samples(numbers: Sequence[Number], known: Collection[Scalar]) -> list[Scalar]:
    """The values at the samples that must be computed for some numbers, besides the `known`."""
    return dependencies(numbers, lambda each: each.kind is Kind.SAMPLE and each not in known)


def _worth_keeping(passes: Sequence[Sequence[Scalar]]) -> list[Scalar]:
    """The values that a pass takes over from an earlier one, if making them again costs more."""
    kept: dict[Scalar, None] = {}
    earlier: set[Scalar] = set()
    for sums in passes:
        factors = [factor for each in sums for factor in each.inputs]
        new = _at_samples(factors, earlier)
        inherited = earlier.intersection(
            [*factors, *(used for each in new for used in each.inputs)]
        )
        again: set[Scalar] = set()
        for each in sorted(inherited, key=lambda each: each.serial):
            work = _at_samples([each], again | kept.keys())
            if len(work) > _CHEAP:
                kept[each] = None
            else:
                again.update(work)
        earlier.update(new)
    return list(kept)


def _by_block(number: Number) -> bool:
    return isinstance(number, Scalar) and number.kind is Kind.BLOCK


class _Body:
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
