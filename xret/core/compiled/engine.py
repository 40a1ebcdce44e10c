"""The compiled engine: lays out memory for the kernels, which work on `LANES` cells at once."""

from collections.abc import Sequence
from math import prod

import numpy as np

from xret.core.columns import Atoms, Mapped, Read
from xret.core.compiled import kernels
from xret.core.compiled.program import Program
from xret.core.compiled.vectors import ROW
from xret.core.reference import Request
from xret.core.steps import BLOCKS, LANES, ROWS, Steps
from xret.core.terms import Array


def _aligned(*shape: int) -> Array:
    """An empty array whose rows do not straddle cache lines."""
    memory = np.empty(prod(shape) + LANES)
    skip = -memory.ctypes.data % ROW // 8
    return memory[skip : skip + prod(shape)].reshape(shape)


def _tiled(values: Array) -> Array:
    """(cell, slot) as (tile, slot, lane). A single cell stands for all."""
    tiles = _aligned(-(-len(values) // LANES), values.shape[1], LANES)
    tiles[:] = values.reshape(len(tiles), -1, values.shape[1]).swapaxes(1, 2)
    return tiles


class CompiledEngine:
    def __init__(self, steps: Steps, atoms: Atoms) -> None:
        # The kernels check no bounds.
        assert steps.n_cells % LANES == 0
        assert len(steps.rows) % (BLOCKS * ROWS) == 0
        self._steps, self._atoms = steps, atoms
        self._inputs = [_tiled(steps.real.T)]
        self._first_input: dict[Mapped | tuple[int, int], int] = {}

    def _input_of(self, recipe: Read | Mapped, output: int) -> int:
        key = recipe if isinstance(recipe, Mapped) else (recipe.series, recipe.shift)
        if key not in self._first_input:
            self._first_input[key] = len(self._inputs)
            if isinstance(recipe, Read):
                self._inputs.append(self._gather(recipe.series, recipe.shift))
            else:
                values = recipe.function(self._steps.read(recipe.series, recipe.shift))
                self._inputs += [_tiled(each * self._steps.real.T) for each in values]
        return self._first_input[key] + output

    def _gather(self, series: int, shift: int) -> Array:
        """One series at every sample. A series that all cells share is stored once."""
        steps = self._steps
        cells = max(steps.rows.shape[1], len(steps.columns[series]), LANES)
        out = _aligned(cells // LANES, len(steps.rows), LANES)
        rows = np.broadcast_to(steps.rows, (len(steps.rows), cells))
        columns = np.broadcast_to(steps.columns[series], cells)
        kernels.gather(steps.series[series], rows, shift, columns, out)
        return out

    def means(self, requests: Sequence[Request], counts: Array) -> list[Array]:
        program = Program(requests, self._atoms, self._input_of)
        cells, n_sums = self._steps.n_cells, len(program.sums)
        table, first = np.empty((program.n_constants, cells)), 0
        for values in program.constants:
            table[first : first + len(values)] = values
            first += len(values)
        constants = _tiled(table.T) if first else table
        inputs = [
            (each.ctypes.data, each.strides[0] * (len(each) > 1), each.shape[1] // BLOCKS * ROW)
            for each in self._inputs
        ]
        work = _aligned(len(program.columns) * ROWS + BLOCKS, LANES)
        sums = _aligned(BLOCKS, n_sums, LANES)
        replicates = BLOCKS + 1 if any(request.jackknife for request in requests) else 1
        means = _aligned(n_sums, replicates, cells)
        counts = np.ascontiguousarray(counts, dtype=np.float64)
        kernels.sum_products(
            np.array(program.code, dtype=np.intp),
            np.array(inputs, dtype=np.intp),
            work.ctypes.data,
            constants.ctypes.data,
            program.n_constants,
            sums.ctypes.data,
            n_sums,
            counts.ctypes.data,
            means.ctypes.data,
            replicates,
            cells // LANES,
        )
        return [
            means[places] if request.jackknife else means[places, :1]
            for request, places in zip(requests, program.places, strict=True)
        ]

    @staticmethod
    def solve(matrix: Array, right: Array) -> tuple[Array, Array]:
        assert matrix.shape == (len(right), len(right), *right.shape[2:])
        assert matrix.shape[-1] % LANES == 0
        matrix, right = (np.ascontiguousarray(each, dtype=np.float64) for each in (matrix, right))
        n, m = right.shape[:2]
        solution, shares = _aligned(*right.shape), _aligned(n, *right.shape[2:])
        work = _aligned(n * n + n, LANES)
        a, b, x, p, w = (each.ctypes.data for each in (matrix, right, solution, shares, work))
        kernels.solve(a, b, x, p, w, n, m, prod(right.shape[2:]) // LANES)
        return solution, shares
