"""Translate requests for means into the instructions of `kernels.sum_products`."""

from collections.abc import Callable, Sequence

import numpy as np

from xret.core.columns import ONE, Atoms, Column, Mapped, Mixture, Negative, Read, times
from xret.core.compiled import kernels
from xret.core.compiled.vectors import PANEL, ROW
from xret.core.reference import Request
from xret.core.terms import Array


class Program:
    """One pass over the samples. Each distinct column and each distinct sum is made once.

    Columns, constants and running sums are three areas of the kernel's memory, and an operand is
    a byte offset into its own area. Input 0 is the weight: 1 at a sample and 0 in the padding.
    `input_of` gives the input that holds a recipe's output, and the bytes in one of its numbers.
    """

    def __init__(
        self,
        requests: Sequence[Request],
        atoms: Atoms,
        input_of: Callable[[Read | Mapped, int], tuple[int, int]],
    ) -> None:
        self._atoms, self._input_of = atoms, input_of
        self.instructions: list[tuple[int, ...]] = [(kernels.LOAD, 0, 0)]
        #: Arrays shaped (constant, cell), in the order of their area.
        self.constants: list[Array] = []
        self.n_constants = 0
        self.columns: dict[Column, int] = {ONE: 0}
        self.sums: dict[Column, int] = {}
        #: For each request, the number of the sum that each (row, column) is.
        self.places = [self._request(request) for request in requests]

    def _request(self, request: Request) -> Array:
        # The longer list stays in memory, while each column of the shorter waits in registers.
        swap = len(request.rows) < len(request.columns)
        many, few = (request.columns, request.rows) if swap else (request.rows, request.columns)
        places = []
        for held in few:
            operands = []
            for other in many:
                key = times(held, other)
                if key not in self.sums:
                    operands += [self._column(other), len(self.sums) * ROW]
                    self.sums[key] = len(self.sums)
                places.append(self.sums[key])
            if operands:
                offset = self._column(held)
                self.instructions.append((kernels.SUMS, offset, len(operands) // 2, *operands))
        table = np.reshape(places, (len(few), len(many)))
        return table if swap else table.T

    def _constant(self, values: Array) -> int:
        self.constants.append(values)
        self.n_constants += len(values)
        return (self.n_constants - len(values)) * ROW

    def _column(self, column: Column) -> int:
        if column not in self.columns:
            if len(column) > 1:
                code, operands = (
                    kernels.PRODUCT,
                    [self._column(column[:-1]), self._column(column[-1:])],
                )
            else:
                code, operands = self._atom(column[0])
            self.columns[column] = len(self.columns) * PANEL
            self.instructions.append((code, self.columns[column], *operands))
        return self.columns[column]

    def _atom(self, atom: int) -> tuple[int, list[int]]:
        recipe, output = self._atoms[atom]
        if isinstance(recipe, Read):
            centre = self._constant(recipe.centre[None])
            self._constant(recipe.gain[None])
            number, width = self._input_of(recipe, output)
            return kernels.READ, [number, centre, width]
        if isinstance(recipe, Mapped):
            return kernels.LOAD, [self._input_of(recipe, output)[0]]
        if isinstance(recipe, Mixture):
            weights = recipe.weights[:, output]
            used = np.flatnonzero(weights.any(axis=1))
            first = self._constant(weights[used])
            operands = [len(used)]
            for k, index in enumerate(used.tolist()):
                operands += [self._column(recipe.columns[index]), first + k * ROW]
            return kernels.MIX, operands
        if isinstance(recipe, Negative):
            return kernels.NEGATIVE, [self._column(recipe.column)]
        return kernels.PREVIOUS, [self._column(recipe.column), self._constant(np.zeros((1, 1)))]
