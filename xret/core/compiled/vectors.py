"""Explicit vector instructions for numba kernels.

A *row* is one float64 for each of `LANES` cells, and a *panel* is `ROWS` rows. LLVM maps both to
the registers that the processor has. Its own vectoriser cannot be relied on for loops this short,
and it is also what makes numba slow to compile. Memory is addressed in bytes, unchecked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from xret.core.steps import LANES, ROWS

# Callers leave out an intrinsic's first argument, which its declared type does not know.
intrinsic: Any = extending.intrinsic

ROW = 8 * LANES
PANEL = ROW * ROWS


class _Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        self.llvm = ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"xret_vector{width}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_row, _panel = _Vector(LANES), _Vector(LANES * ROWS)
ROW_TYPE, ROW32_TYPE = _row.llvm, ir.VectorType(ir.FloatType(), LANES)

# A product and a sum may fuse. Nothing else is relaxed, so NaN behaves as it does in NumPy.
FUSE = ("contract",)


def _pick(builder: Any, vector: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    return builder.shuffle_vector(vector, vector, mask)


def _loader(kind: _Vector, stored: Any) -> Any:
    """Loads what memory holds as the LLVM type `stored`, widened to float64."""

    @intrinsic
    def load(_typing: Any, address: Any) -> Any:
        def code(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            value = builder.load(builder.inttoptr(args[0], stored.as_pointer()), align=4)
            return builder.fpext(value, kind.llvm)

        return kind(types.intp), code

    return load


row, row32, panel = _loader(_row, ROW_TYPE), _loader(_row, ROW32_TYPE), _loader(_panel, _panel.llvm)


def _copier(size: int) -> Any:
    @intrinsic
    def copy(_typing: Any, to: Any, source: Any) -> Any:
        def code(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
            pointer = ir.VectorType(ir.IntType(32), size // 4).as_pointer()
            value = builder.load(builder.inttoptr(args[1], pointer), align=1)
            builder.store(value, builder.inttoptr(args[0], pointer), align=4)

        return types.void(types.intp, types.intp), code

    return copy


copy_number, copy_number32, copy_row, copy_row32 = map(_copier, (8, 4, ROW, ROW // 2))


@intrinsic
def store(_typing: Any, address: Any, value: Any) -> Any:
    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        builder.store(args[1], builder.inttoptr(args[0], args[1].type.as_pointer()), align=8)

    return types.void(types.intp, value), code


@intrinsic
def filled(_typing: Any, value: Any) -> Any:
    """A row of one number."""

    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_row.llvm, None), args[0], ir.IntType(32)(0))
        return _pick(builder, first, [0] * LANES)

    return _row(types.float64), code


@intrinsic
def spread(_typing: Any, vector: Any) -> Any:
    """A panel of one row."""

    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _pick(builder, args[0], list(range(LANES)) * ROWS)

    return _panel(_row), code


@intrinsic
def fold(_typing: Any, vector: Any) -> Any:
    """The sum of a panel's rows."""

    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value, width = args[0], _panel.width
        while width > LANES:
            width //= 2
            halves = (_pick(builder, value, list(range(k, k + width))) for k in (0, width))
            value = builder.fadd(*halves, flags=FUSE)
        return value

    return _row(_panel), code


@intrinsic
def where_above(_typing: Any, left: Any, right: Any, value: Any) -> Any:
    """`value` where left > right, and 0 elsewhere."""

    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], args[1])
        return builder.select(above, args[2], ir.Constant(value.llvm, None))

    return value(left, right, value), code


@intrinsic
def call(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of integers."""

    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.intp, arguments), code


def _define(operators: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def code(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=FUSE)

        return left(left, right), code

    def select(left: Any, right: Any) -> Any:
        if isinstance(left, _Vector) and left == right:
            return lambda left, right: apply(left, right)
        return None

    for each in operators:
        overload(each, strict=False, jit_options={"forceinline": True})(select)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
