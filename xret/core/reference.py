"""The plain NumPy engine. It serves small jobs, and it is the reference for the compiled one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from xret.core import algebra
from xret.core.columns import Atoms, Column, Mapped, Mixture, Negative, Read, Recipe
from xret.core.steps import BLOCKS, Steps
from xret.core.terms import Array


class Request(NamedTuple):
    """The means of each of `rows` times each of `columns`."""

    rows: tuple[Column, ...]
    columns: tuple[Column, ...]
    jackknife: bool


class Engine(Protocol):
    """The two steps where the time goes. All the science is outside."""

    def means(self, requests: Sequence[Request], counts: Array) -> list[Array]:
        """For each request, (row, column, replicate, cell): sums over `counts` (replicate, cell).

        Replicate 0 has all samples. With `jackknife`, replicate b + 1 leaves out block b.
        """

    def solve(self, matrix: Array, right: Array) -> tuple[Array, Array]:
        """As `algebra.solve`."""


class Evaluator:
    """Columns as whole arrays (cell, slot), given a way to read the series."""

    def __init__(
        self, atoms: Atoms, read: Callable[[int, int], Array], weight: Array, n_cells: int
    ) -> None:
        self._atoms, self._read, self._weight = atoms, read, weight
        self._shape = (n_cells, weight.shape[-1])
        self._outputs: dict[Recipe, Array] = {}

    def stack(self, columns: Sequence[Column]) -> Array:
        """(cell, column, slot)."""
        stacked = np.empty((self._shape[0], len(columns), self._shape[1]))
        for index, column in enumerate(columns):
            factors = [self._atom(atom) for atom in column] or [self._weight]
            stacked[:, index] = factors[0]
            for factor in factors[1:]:
                stacked[:, index] *= factor
        return stacked

    def _atom(self, atom: int) -> Array:
        recipe, output = self._atoms[atom]
        if recipe not in self._outputs:
            self._outputs[recipe] = self._make(recipe)
        return self._outputs[recipe][output]

    def _make(self, recipe: Recipe) -> Array:
        """(output, cell, slot)."""
        if isinstance(recipe, Read):
            values = self._read(recipe.series, recipe.shift) - recipe.centre[:, None]
            return (values * recipe.gain[:, None] * self._weight)[None]
        if isinstance(recipe, Mapped):
            return recipe.function(self._read(recipe.series, recipe.shift)) * self._weight
        if isinstance(recipe, Mixture):
            weights = np.ascontiguousarray(recipe.weights.T)
            return (weights @ self.stack(recipe.columns)).swapaxes(0, 1)
        values = self.stack([recipe.column]).swapaxes(0, 1)
        if isinstance(recipe, Negative):
            return values < 0
        blocks = values.reshape(self._shape[0], BLOCKS, -1)
        return np.pad(blocks[..., :-1], ((0, 0), (0, 0), (1, 0))).reshape(values.shape)


class NumpyEngine:
    solve = staticmethod(algebra.solve)

    def __init__(self, steps: Steps, atoms: Atoms) -> None:
        self._columns = Evaluator(atoms, steps.read, steps.real.T.astype(float), steps.n_cells)

    def means(self, requests: Sequence[Request], counts: Array) -> list[Array]:
        sums = (self._sums(request) for request in requests)
        return [np.divide(each, counts[: each.shape[2]], order="C") for each in sums]

    def _sums(self, request: Request) -> Array:
        rows = self._columns.stack(request.rows)
        columns = rows if request.columns == request.rows else self._columns.stack(request.columns)
        if not request.jackknife:
            return (rows @ columns.swapaxes(1, 2)).transpose(1, 2, 0)[:, :, None]
        rows, columns = (each.reshape(*each.shape[:2], BLOCKS, -1) for each in (rows, columns))
        blocks = rows.transpose(0, 2, 1, 3) @ columns.transpose(0, 2, 3, 1)
        # Adding up the other blocks, where subtracting one from the total would cancel badly if
        # that block held an outlier.
        kept = np.vstack([np.ones(BLOCKS), 1 - np.eye(BLOCKS)])
        sums = kept @ blocks.reshape(len(blocks), BLOCKS, -1)
        return sums.reshape(*sums.shape[:2], *blocks.shape[2:]).transpose(2, 3, 1, 0)
