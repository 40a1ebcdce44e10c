"""What numba's kernels cannot say in Python: reading, prefetching and calling at an address."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from xret.core.engine.compiled.instructions import LANES

#: `add_vectors` makes the sums for so many rows, since its loop is slow for a single one.
ROWS_AT_ONCE = 4

_NARROW, _WIDE = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.DoubleType(), LANES)


def _reader(number: Any) -> Any:
    """Reads a number at an address. One kernel then serves arrays of every type and layout."""

    def read(_typing: Any, address: Any) -> Any:
        def code(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(types.CPointer(number))
            return builder.load(builder.inttoptr(arguments[0], pointer), align=1)

        return number(types.intp), code

    return extending.intrinsic(read)


float32_at, float64_at = _reader(types.float32), _reader(types.float64)


def _widen(_typing: Any, source: Any, to: Any) -> Any:
    """Copy a vector of float32 at one address to a vector of float64 at another."""

    def code(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        values = builder.load(builder.inttoptr(arguments[0], _NARROW.as_pointer()), align=1)
        to = builder.inttoptr(arguments[1], _WIDE.as_pointer())
        builder.store(builder.fpext(values, _WIDE), to, align=8)

    return types.void(types.intp, types.intp), code


def _add_vectors(_typing: Any, first: Any, count: Any, to: Any) -> Any:
    """Store the sums of `count` consecutive vectors of float64, for `ROWS_AT_ONCE` starts."""

    def code(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        several = ir.VectorType(ir.DoubleType(), ROWS_AT_ONCE * LANES)
        first = builder.inttoptr(arguments[0], _WIDE.as_pointer())
        total = cgutils.alloca_once_value(builder, several(None))
        with cgutils.for_range(builder, arguments[1]) as loop:
            place = builder.bitcast(builder.gep(first, [loop.index]), several.as_pointer())
            values = builder.load(place, align=8)
            builder.store(builder.fadd(builder.load(total), values), total)
        to = builder.inttoptr(arguments[2], several.as_pointer())
        builder.store(builder.load(total), to, align=8)

    return types.void(types.intp, types.intp, types.intp), code


def _copy_one(_typing: Any, source: Any, to: Any) -> Any:
    """Copy one float64.

    An atomic load keeps LLVM from turning a loop of these into vector gathers and scatters, which
    are several times slower.
    """

    def code(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        source, to = (builder.inttoptr(each, ir.IntType(64).as_pointer()) for each in arguments)
        builder.store(builder.load_atomic(source, "unordered", 8), to)

    return types.void(types.intp, types.intp), code


def _prefetch(_typing: Any, address: Any) -> Any:
    """Ask for an address to be brought into the second cache. A wrong one does no harm."""

    def code(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, integer = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        for_reading, second_cache, of_data = map(integer, (0, 2, 1))
        place = builder.inttoptr(arguments[0], pointer)
        builder.call(function, [place, for_reading, second_cache, of_data])

    return types.void(types.intp), code


def _call(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call the function at an address with a tuple of integers."""

    def code(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.intp, arguments), code


widen: Any = extending.intrinsic(_widen)
add_vectors: Any = extending.intrinsic(_add_vectors)
copy_one: Any = extending.intrinsic(_copy_one)
prefetch: Any = extending.intrinsic(_prefetch)
call: Any = extending.intrinsic(_call)
