"""Write a function for LLVM by doing arithmetic on stand-ins for its integers and vectors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

from llvmlite import ir

#: The cells that run together. LLVM maps a vector of them to the registers that the processor has.
LANES = 8

INTEGER, INT32, FLOAT64, FLOAT32 = ir.IntType(64), ir.IntType(32), ir.DoubleType(), ir.FloatType()
VECTOR, BITS = ir.VectorType(FLOAT64, LANES), ir.VectorType(INTEGER, LANES)


@dataclass(frozen=True)
class Value:
    code: "Function"
    llvm: Any

    def _combined(self, name: str, other: "Value | float") -> "Value":
        if self.llvm.type != VECTOR:
            return self.code.emit(name, self, other)
        # A product and a sum may fuse. Nothing else is relaxed, so NaN behaves as it does in NumPy.
        return self.code.emit(f"f{name}", self, other, flags=["contract"])

    __add__, __sub__ = partialmethod(_combined, "add"), partialmethod(_combined, "sub")
    __mul__, __truediv__ = partialmethod(_combined, "mul"), partialmethod(_combined, "div")
    __and__ = partialmethod(_combined, "and_")

    def compared(self, sign: str, other: Any) -> "Value":
        """As in NumPy, NaN is unequal to all else, and neither less nor greater."""
        on_vectors = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
        name = on_vectors if self.llvm.type == VECTOR else "icmp_signed"
        return self.code.emit(name, sign, self, other)

    def choose(self, yes: "Value | float", no: "Value | float") -> "Value":
        """`yes` where this truth holds, and elsewhere `no`."""
        return self.code.emit("select", self, yes, no)

    def fails_anywhere(self) -> "Value":
        return self.converted("bitcast", ir.IntType(LANES)).compared("!=", ir.IntType(LANES)(-1))

    def converted(self, how: str, to: Any) -> "Value":
        return self.code.emit(how, self, to)

    def through(self, function: str) -> "Value":
        name, signature = f"llvm.{function}.v{LANES}f64", ir.FunctionType(VECTOR, [VECTOR])
        intrinsic = self.code.module.declare_intrinsic(name, (), signature)
        return self.code.emit("call", intrinsic, [self.llvm])

    def load(self, what: Any = VECTOR) -> "Value":
        """What lies at this address."""
        return self.code.emit("load", self.converted("inttoptr", what.as_pointer()), align=1)

    def store(self, value: "Value | float") -> None:
        """Put a value at this address."""
        pointer = self.converted("inttoptr", _in_llvm(value).type.as_pointer())
        self.code.emit("store", value, pointer, align=1)


def _in_llvm(given: Any) -> Any:
    """An int stands for itself, and a float for the same in every lane."""
    if isinstance(given, int | float):
        return INTEGER(int(given)) if isinstance(given, int) else VECTOR([given] * LANES)
    return given.llvm if isinstance(given, Value) else given


@dataclass
class Loop:
    counter: Value
    #: The body replaces each of these by its value for the next round.
    carried: list[Value]
    #: The body may say whether to go on, in place of the counter.
    goes_on: Value | None = None


class Function:
    """A function of some addresses, which are its `arguments`. It returns nothing."""

    def __init__(self, name: str, n_arguments: int) -> None:
        self.module, signature = (
            ir.Module(),
            ir.FunctionType(ir.VoidType(), [INTEGER] * n_arguments),
        )
        self.llvm = ir.Function(self.module, signature, name)
        self.builder = ir.IRBuilder(self.llvm.append_basic_block())
        self.arguments = [Value(self, each) for each in self.llvm.args]

    def emit(self, instruction: str, *operands: Any, **options: Any) -> Value:
        """Any instruction that llvmlite's builder knows."""
        return Value(self, getattr(self.builder, instruction)(*map(_in_llvm, operands), **options))

    def joined(self, lanes: Sequence[Value]) -> Value:
        """The vector of one number for each lane."""
        vector = Value(self, ir.VectorType(lanes[0].llvm.type, LANES)(ir.Undefined))
        for k, each in enumerate(lanes):
            vector = self.emit("insert_element", vector, each, k)
        return vector

    def when(self, truth: Value) -> Any:
        return self.builder.if_then(truth.llvm)

    @contextmanager
    def loop(self, start: Any, stop: Any, step: Any = 1, carried: Sequence = ()) -> Iterator[Loop]:
        """A loop that runs at least once, with some `carried` values as they are at its start."""
        before, body = self.builder.block, self.builder.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)
        firsts = [_in_llvm(each) for each in (start, *carried)]
        values = [self.emit("phi", each.type) for each in firsts]
        yield (loop := Loop(values[0], values[1:]))
        following, after = loop.counter + step, self.builder.append_basic_block()
        for value, first, later in zip(values, firsts, [following, *loop.carried], strict=True):
            value.llvm.add_incoming(first, before)
            value.llvm.add_incoming(later.llvm, self.builder.block)
        self.emit("cbranch", loop.goes_on or following.compared("<", stop), body, after)
        self.builder.position_at_end(after)
