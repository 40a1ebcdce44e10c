"""Turn a short program into one machine-code loop, which keeps its columns in registers.

That is about twice as fast as `kernels.interpret`, which passes each column through memory. But
compiling takes longer the longer the program, so long ones are left to the interpreter.
"""

import threading
from functools import lru_cache
from typing import Any

from llvmlite import ir
from numba import cfunc, types
from numba.core import cgutils

from xret.core.compiled import kernels
from xret.core.compiled.vectors import FUSE, ROW, ROW32_TYPE, ROW_TYPE, intrinsic
from xret.core.steps import LANES

_INDEX = ir.IntType(64)
_ZERO = ir.Constant(ROW_TYPE, None)
_lock = threading.Lock()


def fuse(instructions: tuple[tuple[int, ...], ...]) -> Any:
    """A C function that runs the program on a block. It lives as long as the returned object."""
    with _lock:
        return _fuse(instructions)


@lru_cache(maxsize=256)
def _fuse(instructions: tuple[tuple[int, ...], ...]) -> Any:
    signature = types.void(*[types.int64] * 7)

    @intrinsic
    def body(_typing: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Any:
        def code(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
            _Loop(builder, instructions, *args)

        return signature, code

    return cfunc(signature)(lambda a, b, c, d, e, f, g: body(a, b, c, d, e, f, g))


class _Loop:
    """Writes the loop over a block's slots, for the arguments that `sum_products` passes."""

    def __init__(
        self,
        builder: Any,
        instructions: tuple[tuple[int, ...], ...],
        *arguments: Any,
    ) -> None:
        self._builder = builder
        self._inputs, self._places, self._tile, first, last, self._constants, sums = arguments
        summed = [
            each
            for code, _, _, *pairs in instructions
            if code == kernels.SUMS
            for each in pairs[1::2]
        ]
        self._totals = {offset: cgutils.alloca_once_value(builder, _ZERO) for offset in summed}
        self._carried = {
            to: cgutils.alloca_once_value(builder, _ZERO)
            for code, to, *_ in instructions
            if code == kernels.PREVIOUS
        }
        self._sources = {
            number: builder.add(
                self._load(self._inputs, 16 * number, _INDEX),
                builder.mul(self._tile, self._load(self._inputs, 16 * number + 8, _INDEX)),
            )
            for code, _, number, *_ in instructions
            if code in (kernels.LOAD, kernels.READ)
        }
        with cgutils.for_range_slice(builder, first, last, _INDEX(1)) as (slot, _):
            columns: dict[int, Any] = {}
            for instruction in instructions:
                self._emit(instruction, slot, columns)
        for offset, total in self._totals.items():
            builder.store(builder.load(total), self._pointer(sums, offset, ROW_TYPE), align=8)

    def _pointer(self, base: Any, offset: Any, kind: Any) -> Any:
        offset = _INDEX(offset) if isinstance(offset, int) else offset
        return self._builder.inttoptr(self._builder.add(base, offset), kind.as_pointer())

    def _load(self, base: Any, offset: Any, kind: Any = ROW_TYPE) -> Any:
        return self._builder.load(self._pointer(base, offset, kind), align=4)

    def _add_product(self, total: Any, left: Any, right: Any) -> Any:
        product = self._builder.fmul(left, right, flags=FUSE)
        return product if total is None else self._builder.fadd(total, product, flags=FUSE)

    def _emit(self, instruction: tuple[int, ...], slot: Any, columns: dict[int, Any]) -> None:
        builder = self._builder
        code, first, second, *rest = instruction
        pairs = zip(rest[::2], rest[1::2], strict=False)
        if code == kernels.SUMS:
            for other, offset in pairs:
                total = self._totals[offset]
                builder.store(
                    self._add_product(builder.load(total), columns[first], columns[other]), total
                )
            return
        if code == kernels.MIX:
            value = None
            for column, weight in pairs:
                value = self._add_product(
                    value, columns[column], self._load(self._constants, weight)
                )
        elif code == kernels.PRODUCT:
            value = builder.fmul(columns[second], columns[rest[0]])
        elif code == kernels.READ:
            constant, width = rest
            place = self._load(self._places, builder.mul(slot, _INDEX(8)), _INDEX)
            place = builder.mul(place, _INDEX(LANES * width))
            read = self._load(self._sources[second], place, ROW32_TYPE if width == 4 else ROW_TYPE)
            centre, gain = (self._load(self._constants, constant + k * ROW) for k in (0, 1))
            value = builder.fsub(builder.fpext(read, ROW_TYPE), centre)
            value = builder.fmul(builder.fmul(value, gain), columns[0])
        elif code == kernels.LOAD:
            value = self._load(self._sources[second], builder.mul(slot, _INDEX(ROW)))
        elif code == kernels.NEGATIVE:
            value = builder.select(
                builder.fcmp_ordered("<", columns[second], _ZERO), columns[0], _ZERO
            )
        else:
            value = builder.load(self._carried[first])
            builder.store(columns[second], self._carried[first])
        columns[first] = _ZERO if value is None else value
