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
        #: The tiled arrays, and each input's address in them and its bytes from tile to tile.
        self._arrays: dict[object, Array] = {}
        self._inputs: list[tuple[int, int]] = []
        self._first_input: dict[object, int] = {}
        self._add("weight", _tiled(steps.real.T))
        # Where all cells have the same samples, one copy of a series serves every shift.
        self._alike = steps.rows.shape[1] == 1
        self._places = (steps.rows[:, 0] if self._alike else np.arange(len(steps.rows))) * ROW

    def _add(self, key: object, tiles: Array, shift: int = 0) -> None:
        self._arrays[key] = tiles
        self._inputs.append((tiles.ctypes.data + shift * ROW, tiles.strides[0] * (len(tiles) > 1)))

    def _input_of(self, recipe: Read | Mapped, output: int) -> int:
        steps, series, shift = self._steps, recipe.series, recipe.shift
        key = recipe if isinstance(recipe, Mapped) else (series, shift)
        if key not in self._first_input:
            self._first_input[key] = len(self._inputs)
            if isinstance(recipe, Mapped):
                for k, values in enumerate(recipe.function(steps.read(series, shift))):
                    self._add((key, k), _tiled(values * steps.real.T))
            elif not self._alike:
                self._add(key, self._gather(series, steps.rows + shift))
            elif series in self._arrays:
                self._add(series, self._arrays[series], shift)
            else:
                every_row = np.arange(len(steps.series[series]))[:, None]
                self._add(series, self._gather(series, every_row), shift)
        return self._first_input[key] + output

    def _gather(self, series: int, rows: Array) -> Array:
        """Some rows of a series, tiled. What all the cells share is stored once."""
        values, columns = self._steps.series[series], self._steps.columns[series]
        assert values.dtype in (np.float32, np.float64)
        cells = max(rows.shape[1], len(columns), LANES)
        out = _aligned(cells // LANES, len(rows), LANES)
        kernels.gather(
            values.ctypes.data,
            values.itemsize,
            np.multiply(rows, values.strides[0], order="C"),
            np.broadcast_to(columns, cells) * values.strides[1],
            out.ctypes.data,
        )
        return out

    def means(self, requests: Sequence[Request], counts: Array) -> list[Array]:
        program = Program(requests, self._atoms, self._input_of)
        cells, n_sums = self._steps.n_cells, len(program.sums)
        table, first = np.empty((program.n_constants, cells)), 0
        for values in program.constants:
            table[first : first + len(values)] = values
            first += len(values)
        constants = _tiled(table.T) if first else table
        work = _aligned(len(program.columns) * ROWS + BLOCKS, LANES)
        sums = _aligned(BLOCKS, n_sums, LANES)
        replicates = BLOCKS + 1 if any(request.jackknife for request in requests) else 1
        means = _aligned(n_sums, replicates, cells)
        counts = np.ascontiguousarray(counts, dtype=np.float64)
        kernels.sum_products(
            np.array(program.code, dtype=np.intp),
            np.array(self._inputs, dtype=np.intp),
            self._places,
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
