"""LLVM's text for one function, in which every number is a vector: one float64 for each lane."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

#: The cells that run together. LLVM maps a vector of them to the registers that the processor has.
LANES = 8

VECTOR = f"<{LANES} x double>"
_TRUTHS, _INTEGERS = f"<{LANES} x i1>", f"<{LANES} x i32>"

#: The arguments of every function. `tiles.run_tiles` says what they hold.
PARAMETERS = (
    f"{VECTOR}* noalias %work, {VECTOR}* noalias %strip, {VECTOR}* noalias %series, "
    f"i64* noalias %starts, i64* noalias %rows, {VECTOR}* noalias %given, "
    f"{VECTOR}* noalias %kept, i64 %length"
)

_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs", "log": "log"}
_EXTREMES = {"minimum": "vector.reduce.smin", "maximum": "vector.reduce.smax"}
DECLARATIONS = "\n".join(
    [f"declare {VECTOR} @llvm.{name}.v{LANES}f64({VECTOR})" for name in _INTRINSICS.values()]
    + [f"declare i32 @llvm.{name}.v{LANES}i32({_INTEGERS})" for name in _EXTREMES.values()]
)

# A product and a sum may fuse. Nothing else is relaxed, so NaN behaves as it does in NumPy.
_OPERATORS = {
    "add": "fadd contract",
    "subtract": "fsub contract",
    "multiply": "fmul contract",
    "divide": "fdiv",
}
_COMPARISONS = {
    "less": "olt",
    "less_equal": "ole",
    "greater": "ogt",
    "greater_equal": "oge",
    "equal": "oeq",
    "not_equal": "une",
}


def literal(value: float) -> str:
    bits = struct.pack(">d", value).hex()
    return f"<{', '.join([f'double 0x{bits}'] * LANES)}>"


ZERO, ONE = "zeroinitializer", literal(1.0)


@dataclass
class Loop:
    counter: str
    #: The body replaces each of these vectors by its value for the next round.
    carried: list[str]
    #: The body may set the next round's counter, which is otherwise one more.
    following: str | None = None


class Function:
    """Collects instructions. Each method returns the name of the register that holds its result."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._entry = ["entry:"]
        self._lines: list[str] = []
        self._numbers = count()
        self._label = "entry"
        #: For a register that holds 1.0 or 0.0, the comparison that it came from.
        self._truths: dict[str, str] = {}

    def text(self) -> str:
        body = "\n".join(self._entry + self._lines)
        return f"define void @{self.name}({PARAMETERS}) noinline nounwind {{\n{body}\nret void\n}}"

    def emit(self, instruction: str) -> str:
        register = f"%r{next(self._numbers)}"
        self._lines.append(f"{register} = {instruction}")
        return register

    @contextmanager
    def at_entry(self) -> Iterator[None]:
        """Instructions that run once, at the function's start, though they are used in a loop."""
        lines, self._lines = self._lines, self._entry
        yield
        self._lines = lines

    def call(self, other: "Function") -> None:
        self._lines.append(f"call void @{other.name}({PARAMETERS.replace('noalias ', '')})")

    def integer(self, operator: str, left: str | int, right: str | int) -> str:
        return self.emit(f"{operator} i64 {left}, {right}")

    def smaller(self, left: str | int, right: str | int) -> str:
        less = self.integer("icmp slt", left, right)
        return self.emit(f"select i1 {less}, i64 {left}, i64 {right}")

    def load_integer(self, table: str, index: str | int) -> str:
        address = self.emit(f"getelementptr i64, i64* {table}, i64 {index}")
        return self.emit(f"load i64, i64* {address}")

    def offset(self, base: str, index: str | int) -> str:
        return self.emit(f"getelementptr {VECTOR}, {VECTOR}* {base}, i64 {index}")

    def load(self, base: str, index: str | int) -> str:
        return self.emit(f"load {VECTOR}, {VECTOR}* {self.offset(base, index)}, align 8")

    def store(self, value: str, base: str, index: str | int) -> None:
        address = self.offset(base, index)
        self._lines.append(f"store {VECTOR} {value}, {VECTOR}* {address}, align 8")

    def spread(self, integer: str) -> str:
        """A whole number in every lane."""
        number = self.emit(f"sitofp i64 {integer} to double")
        first = self.emit(f"insertelement {VECTOR} undef, double {number}, i32 0")
        return self.emit(f"shufflevector {VECTOR} {first}, {VECTOR} undef, {_INTEGERS} {ZERO}")

    def extreme(self, which: str, vector: str) -> str:
        """The "minimum" or "maximum" of the whole numbers in a vector's lanes, as an integer."""
        whole = self.emit(f"fptosi {VECTOR} {vector} to {_INTEGERS}")
        found = self.emit(f"call i32 @llvm.{_EXTREMES[which]}.v{LANES}i32({_INTEGERS} {whole})")
        return self.emit(f"sext i32 {found} to i64")

    def _compare(self, predicate: str, left: str, right: str) -> str:
        return self.emit(f"fcmp {predicate} {VECTOR} {left}, {right}")

    def _select(self, truth: str, yes: str, no: str) -> str:
        return self.emit(f"select {_TRUTHS} {truth}, {VECTOR} {yes}, {VECTOR} {no}")

    def _as_number(self, truth: str) -> str:
        number = self._select(truth, ONE, ZERO)
        self._truths[number] = truth
        return number

    def arithmetic(self, name: str, *inputs: str) -> str:
        """One of `quantity.ARITHMETIC`, or "where"."""
        a, b = inputs[0], inputs[-1]
        if name == "multiply" and a in self._truths and b in self._truths:
            return self._as_number(self.emit(f"and {_TRUTHS} {self._truths[a]}, {self._truths[b]}"))
        if name in _OPERATORS:
            return self.emit(f"{_OPERATORS[name]} {VECTOR} {a}, {b}")
        if name in _INTRINSICS:
            return self.emit(f"call {VECTOR} @llvm.{_INTRINSICS[name]}.v{LANES}f64({VECTOR} {a})")
        if name in _COMPARISONS:
            return self._as_number(self._compare(_COMPARISONS[name], a, b))
        if name == "negative":
            return self.emit(f"fneg {VECTOR} {a}")
        if name == "isnan":
            return self._as_number(self._compare("uno", a, a))
        if name == "isfinite":
            size = self.arithmetic("absolute", a)
            return self._as_number(self._compare("olt", size, literal(float("inf"))))
        if name == "where":
            return self._select(self._truths.get(a) or self._compare("une", a, ZERO), *inputs[1:])
        # A comparison with NaN is false and picks b. That leaves a NaN in a, or for fmax in b.
        picked = self._select(self._compare("olt" if name == "minimum" else "ogt", a, b), a, b)
        doubtful = b if name == "fmax" else a
        return self._select(self._compare("uno", doubtful, doubtful), a, picked)

    @contextmanager
    def loop(
        self, start: str | int, stop: str | int, carried: Sequence[str] = ()
    ) -> Iterator[Loop]:
        """A loop that runs at least once, with some `carried` vectors' values at its start."""
        number, before = next(self._numbers), self._label
        self._label = f"loop{number}"
        self._lines += [f"br label %{self._label}", f"{self._label}:"]
        head, counter = len(self._lines), f"%counter{number}"
        names = [f"%carried{number}.{k}" for k in range(len(carried))]
        yield (loop := Loop(counter, list(names)))
        following = loop.following or self.integer("add", counter, 1)
        again = self.integer("icmp slt", following, stop)
        phis = [("i64", counter, start, following)]
        phis += [(VECTOR, *each) for each in zip(names, carried, loop.carried, strict=True)]
        self._lines[head:head] = [
            f"{name} = phi {kind} [{first}, %{before}], [{later}, %{self._label}]"
            for kind, name, first, later in phis
        ]
        self._label = f"after{number}"
        self._lines += [
            f"br i1 {again}, label %loop{number}, label %{self._label}",
            f"{self._label}:",
        ]
