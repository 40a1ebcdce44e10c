"""Write a function in LLVM's language by doing arithmetic on stand-ins for its values."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count

#: The cells that run together. LLVM maps a vector of them to the registers that the processor has.
LANES = 8

#: The types of a whole number or an address, and of one float64 or one whole number in each lane.
INTEGER, VECTOR, BITS = "i64", f"<{LANES} x double>", f"<{LANES} x i64>"

DECLARATIONS = [
    *(f"declare {VECTOR} @llvm.{name}.v{LANES}f64({VECTOR})" for name in ("sqrt", "fabs", "log")),
    "declare void @llvm.prefetch.p0i8(i8*, i32, i32, i32)",
]


@dataclass(frozen=True)
class Value:
    code: "Function"
    type: str
    name: str

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def _combined(self, operator: str, other: "Value | int") -> "Value":
        # A product and a sum may fuse. Nothing else is relaxed, so NaN behaves as it does in NumPy.
        operator = f"f{operator} contract" if self.type == VECTOR else operator
        return self.code.emit(self.type, f"{operator} {self}, {self.code.value(other).name}")

    def __add__(self, other: "Value | int") -> "Value":
        return self._combined("add", other)

    def __sub__(self, other: "Value | int") -> "Value":
        return self._combined("sub", other)

    def __mul__(self, other: "Value | int") -> "Value":
        return self._combined("mul", other)

    def __truediv__(self, other: "Value") -> "Value":
        return self._combined("div", other)

    def __and__(self, other: "Value | int") -> "Value":
        return self._combined("and", other)

    def compared(self, predicate: str, other: "Value | int") -> "Value":
        """By one of the predicates of LLVM's `fcmp` for vectors, or of its `icmp`."""
        kind, truth = ("fcmp", f"<{LANES} x i1>") if self.type == VECTOR else ("icmp", "i1")
        return self.code.emit(truth, f"{kind} {predicate} {self}, {self.code.value(other).name}")

    def choose(self, yes: "Value | int", no: "Value | int") -> "Value":
        """`yes` where this truth holds, and elsewhere `no`."""
        yes, no = self.code.value(yes), self.code.value(no)
        return self.code.emit(yes.type, f"select {self}, {yes}, {no}")

    def converted(self, how: str, to: str) -> "Value":
        return self.code.emit(to, f"{how} {self} to {to}")

    def through(self, function: str) -> "Value":
        return self.code.emit(VECTOR, f"call {VECTOR} @llvm.{function}.v{LANES}f64({self})")

    def load(self, what: str = VECTOR) -> "Value":
        """What lies at this address."""
        return self.code.emit(
            what, f"load {what}, {self.converted('inttoptr', f'{what}*')}, align 1"
        )

    def store(self, value: "Value | int") -> None:
        """Put a value at this address."""
        value = self.code.value(value)
        self.code.do(f"store {value}, {self.converted('inttoptr', f'{value.type}*')}, align 1")

    def prefetch(self) -> None:
        address = self.converted("inttoptr", "i8*")
        self.code.do(f"call void @llvm.prefetch.p0i8({address}, i32 0, i32 2, i32 1)")


@dataclass
class Loop:
    counter: Value
    #: The body replaces each of these by its value for the next round.
    carried: list[Value]
    #: The body may change the step too, and say whether to go on in place of the counter's stop.
    step: Value | int
    goes_on: Value | None = None


class Function:
    """A function of some addresses, which are its `arguments`. It returns nothing."""

    def __init__(self, name: str, n_arguments: int) -> None:
        self.arguments = [Value(self, INTEGER, f"%argument{k}") for k in range(n_arguments)]
        listed = ", ".join(map(str, self.arguments))
        self._lines = [f"define void @{name}({listed}) nounwind {{", "entry:"]
        self._numbers, self._label = count(), "entry"

    def text(self) -> str:
        return "\n".join([*self._lines, "ret void", "}"])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, kind: str, instruction: str) -> Value:
        result = Value(self, kind, f"%r{next(self._numbers)}")
        self.do(f"{result.name} = {instruction}")
        return result

    def value(self, given: Value | int) -> Value:
        return given if isinstance(given, Value) else Value(self, INTEGER, str(given))

    def everywhere(self, number: float) -> Value:
        """A constant in every lane."""
        bits = struct.pack(">d", number).hex()
        return Value(self, VECTOR, f"<{', '.join([f'double 0x{bits}'] * LANES)}>")

    def joined(self, lanes: Sequence[Value]) -> Value:
        """The vector of one number for each lane."""
        vector = Value(self, f"<{LANES} x {lanes[0].type}>", "undef")
        for k, each in enumerate(lanes):
            vector = self.emit(vector.type, f"insertelement {vector}, {each}, i32 {k}")
        return vector

    def _start(self, label: str) -> None:
        self._label = label
        self.do(f"{label}:")

    def switch(self, number: Value, cases: Sequence[Callable[[], Value]]) -> Value:
        """What the case of that `number` gives. If there is none, the function returns."""
        labels = " ".join(f"{INTEGER} {k}, label %case{k}" for k in range(len(cases)))
        self.do(f"switch {number}, label %return [{labels}]")
        found = []
        for k, case in enumerate(cases):
            self._start(f"case{k}")
            found.append(f"[{case().name}, %{self._label}]")
            self.do("br label %switched")
        self.do("return: ret void")
        self._start("switched")
        return self.emit(INTEGER, f"phi {INTEGER} {', '.join(found)}")

    @contextmanager
    def when(self, truth: Value) -> Iterator[None]:
        number = next(self._numbers)
        self.do(f"br {truth}, label %then{number}, label %after{number}")
        self._start(f"then{number}")
        yield
        self.do(f"br label %after{number}")
        self._start(f"after{number}")

    @contextmanager
    def loop(
        self,
        start: Value | int,
        stop: Value | int,
        step: Value | int,
        carried: Sequence[Value] = (),
    ) -> Iterator[Loop]:
        """A loop that runs at least once, with some `carried` values as they are at its start."""
        number, before, firsts = next(self._numbers), self._label, [self.value(start), *carried]
        self.do(f"br label %loop{number}")
        self._start(f"loop{number}")
        head = len(self._lines)
        names = [Value(self, each.type, f"%loop{number}.{k}") for k, each in enumerate(firsts)]
        yield (loop := Loop(names[0], names[1:], step))
        following = names[0] + loop.step
        self._lines[head:head] = [
            f"{name.name} = phi {name.type} "
            f"[{first.name}, %{before}], [{later.name}, %{self._label}]"
            for name, first, later in zip(names, firsts, [following, *loop.carried], strict=True)
        ]
        goes_on = loop.goes_on or following.compared("slt", stop)
        self.do(f"br {goes_on}, label %loop{number}, label %after{number}")
        self._start(f"after{number}")
