"""A batch of cells' samples: centred and scaled variables, terms, and means of their products."""

from collections.abc import Callable, Sequence

import numpy as np

from xret.core import algebra
from xret.core.columns import ONE, Atoms, Column, Mapped, Read, times
from xret.core.plan import Plan
from xret.core.reference import Engine, Evaluator, NumpyEngine, Request
from xret.core.steps import BLOCKS, Steps
from xret.core.terms import Array, Factor, Term

#: A value that was asked for. Calling it computes all that are waiting, in one pass.
Pending = Callable[[], Array]

#: Takes rows and columns to their products' averages, (row, column, ..., replicate, cell).
Average = Callable[[Sequence[Column], Sequence[Column]], Pending]


class Samples:
    """The samples of many cells.

    Estimates end in the axes (replicate, cell). Replicate 0 is the estimate itself; when errors
    are wanted, the others repeat it with one block of samples left out.
    """

    def __init__(self, steps: Steps, plan: Plan) -> None:
        self.n_cells = steps.n_cells
        self.atoms = Atoms()
        self._steps, self._state, self._errors = steps, plan.state, plan.errors
        self._engine: Engine
        if plan.compiled:
            from xret.core.compiled.engine import CompiledEngine

            self._engine = CompiledEngine(steps, self.atoms, fuse=plan.plain)
        else:
            self._engine = NumpyEngine(steps, self.atoms)
        self.solve = self._engine.solve
        self._boxes: dict[Request, list[Array]] = {}
        self._factors: dict[tuple[int, Factor, int], Column] = {}

        blocks = steps.real.reshape(BLOCKS, -1, steps.real.shape[1]).sum(axis=1)
        counts = np.vstack([blocks.sum(axis=0), blocks.sum(axis=0) - blocks])
        #: (replicate, cell): the number of samples.
        self.counts = np.broadcast_to(counts, (BLOCKS + 1, self.n_cells)).astype(float, order="C")
        #: (variable, cell): mean, standard deviation, and whether that is only rounding error.
        self.centre, self.scale, self.constant = self._moments()
        squares = [[self.factor(variable, 2)] for variable in range(len(plan.state))]
        self._fourth = [self._ask(square, square, False) for square in squares]

    def _moments(self) -> tuple[Array, Array, Array]:
        # Measured from its first sample a constant is exactly 0, and a large offset cancels.
        steps, origins, noise, sums = self._steps, [], [], []
        for series, lag in self._state:
            values = steps.series[series]
            first = values[steps.rows[0] - lag, steps.columns[series]].astype(float)
            origins.append(np.broadcast_to(first, self.n_cells))
            noise.append([np.finfo(values.dtype).eps])
            (column,) = self.atoms.add(Read(series, -lag, first, np.ones(1)))
            sums.append(self.mean([column], [ONE, column], jackknife=False))
        mean, square = np.stack([each()[0, :, 0] for each in sums], axis=1)
        centre, scale = origins + mean, np.sqrt(np.maximum(square - mean**2, 0))
        constant = scale <= np.abs(centre) * noise
        return centre, np.where(constant, 1.0, scale), constant

    def mean(
        self, rows: Sequence[Column], columns: Sequence[Column], jackknife: bool | None = None
    ) -> Pending:
        """Ask for mean(row * column), shaped (row, column, replicate, cell)."""
        box = self._ask(rows, columns, self._errors if jackknife is None else jackknife)
        return lambda: self._open(box)

    def _ask(
        self, rows: Sequence[Column], columns: Sequence[Column], jackknife: bool
    ) -> list[Array]:
        """A box that the next pass fills, unless an earlier one has."""
        if not rows or not columns:
            replicates = BLOCKS + 1 if jackknife else 1
            return [np.zeros((len(rows), len(columns), replicates, self.n_cells))]
        return self._boxes.setdefault(Request(tuple(rows), tuple(columns), jackknife), [])

    def _open(self, box: list[Array]) -> Array:
        if not box:
            waiting = {request: each for request, each in self._boxes.items() if not each}
            means = self._engine.means(list(waiting), self.counts)
            for each, value in zip(waiting.values(), means, strict=True):
                each.append(value)
        return box[0]

    @property
    def kurtosis(self) -> Array:
        """(variable, cell)."""
        return np.stack([self._open(box)[0, 0, 0] for box in self._fourth])

    def mapped(
        self, variable: int, function: Callable[[Array], Array], outputs: int, offset: int = 0
    ) -> list[Column]:
        """Functions of a variable in its own units, as in `columns.Mapped`."""
        series, lag = self._state[variable]
        return self.atoms.add(Mapped(series, offset - lag, function), outputs)

    def factor(self, variable: int, factor: Factor = 1, offset: int = 0) -> Column:
        """A factor of one variable, `offset` steps after the sample's start."""
        if isinstance(factor, int) and factor != 1:
            return self.factor(variable, 1, offset) * factor
        key = (variable, factor, offset)
        if key not in self._factors:
            if isinstance(factor, int):
                series, lag = self._state[variable]
                read = Read(series, offset - lag, self.centre[variable], 1 / self.scale[variable])
                (self._factors[key],) = self.atoms.add(read)
            else:
                (self._factors[key],) = self.mapped(variable, lambda x: factor(x)[None], 1, offset)
        return self._factors[key]

    def term(self, term: Term, offset: int = 0) -> Column:
        return times(*(self.factor(variable, factor, offset) for variable, factor in term.factors))

    def values(self, variable: int) -> Array:
        """(cell, slot): a variable in its own units at the samples' starts; NaN in the padding."""
        series, lag = self._state[variable]
        values = np.where(self._steps.real.T, self._steps.read(series, -lag), np.nan)
        return np.broadcast_to(values, (self.n_cells, values.shape[1]))

    def quantiles(self, variable: int, levels: Sequence[float]) -> Array:
        """(cell, level): quantiles of a variable over the samples, in its own units."""
        ordered = np.sort(self.values(variable), axis=1)
        return algebra.quantiles(ordered, self.counts[0].astype(int), np.array(levels))

    def at(self, points: Array) -> Average:
        """In place of the mean, the value at `points` (cell, point) of one variable."""
        stack = Evaluator(
            self.atoms, lambda _series, _shift: points, np.ones(points.shape), self.n_cells
        ).stack

        def evaluate(rows: Sequence[Column], columns: Sequence[Column]) -> Pending:
            return lambda: np.einsum("cip,cjp->ijpc", stack(rows), stack(columns))[..., None, :]

        return evaluate

    @property
    def replicate_weights(self) -> Array:
        """(block, cell): the weight of each replicate in the jackknife; 0 for an empty block."""
        share = self.counts[1:] / self.counts[0]
        return np.where(share < 1, share, 0.0)
