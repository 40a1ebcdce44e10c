"""The compiled engine: lays out memory for the kernels, which work on `LANES` cells at once."""

from collections.abc import Sequence
from math import prod

import numpy as np

from xret.core import algebra
from xret.core.columns import Atoms, Mapped, Read
from xret.core.compiled import fused, kernels
from xret.core.compiled.program import Program
from xret.core.compiled.vectors import ROW
from xret.core.reference import Request
from xret.core.steps import BLOCKS, LANES, ROWS, Steps
from xret.core.terms import Array

#: Programs of up to this many words compile in about a second.
_LONGEST_FUSED = 2500

# glibc hands freed memory back to the system past twice the largest block under 32 MiB that it has
# seen freed: see M_MMAP_THRESHOLD in mallopt(3). Freeing such a block now, untouched, spares every
# batch the page faults of getting its memory again, which took a quarter of the time.
np.empty(31 * 2**20, np.uint8)


def _aligned(*shape: int, width: int = 8) -> Array:
    """An empty array of floats, `width` bytes each, whose rows do not straddle cache lines."""
    size = prod(shape)
    memory = np.empty(size + ROW // width, f"f{width}")
    skip = -memory.ctypes.data % ROW // width
    return memory[skip : skip + size].reshape(shape)


def _tiled(values: Array) -> Array:
    """(cell, slot) as (tile, slot, lane). A single cell stands for all."""
    tiles = _aligned(-(-len(values) // LANES), values.shape[1], LANES)
    tiles[:] = values.reshape(len(tiles), -1, values.shape[1]).swapaxes(1, 2)
    return tiles


def _take(means: Array, places: Array) -> Array:
    """The means at `places`, without a copy where they lie in order."""
    first, *rest = places.ravel().tolist()
    if rest == list(range(first + 1, first + places.size)):
        return means[first : first + places.size].reshape(*places.shape, *means.shape[1:])
    return means[places]


class CompiledEngine:
    def __init__(self, steps: Steps, atoms: Atoms, fuse: bool) -> None:
        # The kernels check no bounds.
        assert steps.n_cells % LANES == 0
        assert len(steps.rows) % (BLOCKS * ROWS) == 0
        self._steps, self._atoms, self._fuse = steps, atoms, fuse
        self._used = int(steps.real.reshape(BLOCKS, -1, steps.real.shape[1]).any(axis=(0, 2)).sum())
        #: The tiled arrays, and each input's address in them and its bytes from tile to tile.
        self._arrays: dict[object, Array] = {}
        self._inputs: list[tuple[int, int]] = []
        self._first_input: dict[object, int] = {}
        self._add("weight", _tiled(steps.real.T))
        # Where all cells have the same samples, one copy of a series serves every shift.
        self._alike = steps.rows.shape[1] == 1
        self._places = steps.rows[:, 0].copy() if self._alike else np.arange(len(steps.rows))

    def _add(self, key: object, tiles: Array, shift: int = 0) -> None:
        self._arrays[key] = tiles
        self._inputs.append(
            (tiles.ctypes.data + shift * tiles.strides[1], tiles.strides[0] * (len(tiles) > 1))
        )

    def _input_of(self, recipe: Read | Mapped, output: int) -> tuple[int, int]:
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
        return self._first_input[key] + output, steps.series[series].itemsize

    def _gather(self, series: int, rows: Array) -> Array:
        """Some rows of a series, tiled. What all the cells share is stored once."""
        values, columns = self._steps.series[series], self._steps.columns[series]
        assert values.dtype in (np.float32, np.float64)
        cells = max(rows.shape[1], len(columns), LANES)
        out = _aligned(cells // LANES, len(rows), LANES, width=values.itemsize)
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
        replicated = np.zeros(n_sums, dtype=bool)
        for request, places in zip(requests, program.places, strict=True):
            replicated[places] |= request.jackknife
        replicates = BLOCKS + 1 if replicated.any() else 1
        means = _aligned(n_sums, replicates, cells)
        counts = np.ascontiguousarray(counts, dtype=np.float64)
        code = np.array([word for each in program.instructions for word in each], dtype=np.intp)
        loop = None
        if self._fuse and code.size <= _LONGEST_FUSED:
            loop = fused.fuse(tuple(program.instructions))
        kernels.sum_products(
            code,
            0 if loop is None else loop.address,
            np.array(self._inputs, dtype=np.intp),
            self._places,
            self._used,
            work.ctypes.data,
            constants.ctypes.data,
            program.n_constants,
            sums.ctypes.data,
            replicated,
            counts.ctypes.data,
            means.ctypes.data,
            replicates,
            cells // LANES,
        )
        return [
            _take(means if request.jackknife else means[:, :1], places)
            for request, places in zip(requests, program.places, strict=True)
        ]

    @staticmethod
    def solve(matrix: Array, right: Array) -> tuple[Array, Array]:
        assert matrix.shape == (len(right), len(right), *right.shape[2:])
        count = prod(right.shape[2:])
        if count < LANES * ROWS:
            return algebra.solve(matrix, right)
        matrix, right = (np.ascontiguousarray(each, dtype=np.float64) for each in (matrix, right))
        n, m = right.shape[:2]
        solution, shares = _aligned(*right.shape), _aligned(n, *right.shape[2:])
        work = _aligned(n * n + n, ROWS, LANES)
        a, b, x, p, w = (each.ctypes.data for each in (matrix, right, solution, shares, work))
        kernels.solve(a, b, x, p, w, n, m, count)
        return solution, shares
