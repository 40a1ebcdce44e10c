"""How the rows along the axis of evolution become steps and windows."""

from dataclasses import dataclass, replace

import numpy as np

from xret.core.terms import Array


@dataclass(frozen=True, eq=False)
class Timeline:
    #: Puts the rows in time order.
    order: slice | Array
    #: The step number of each ordered row. It jumps over missing rows.
    position: Array
    #: The first step of each window, and the steps in one. None for the whole record.
    origins: Array | None = None
    width: int = 0
    #: How many steps before its start a sample looks.
    reach: int = 0
    #: A step is a sample only if every series has a value from this many to twice as many before.
    run_in: int = 0
    #: The rows' true step numbers, where `position` has had its gaps shortened.
    true_position: Array | None = None

    @property
    def n_windows(self) -> int:
        return 1 if self.origins is None else len(self.origins)

    @property
    def length(self) -> int:
        """The steps from 0 to the last that is needed."""
        if self.origins is None:
            return int(self.position[-1]) + 1
        return int(self.origins[-1]) + self.width + 1

    @property
    def steps_per_estimate(self) -> int:
        """Those of one window, or of the whole record."""
        return self.width or self.length

    @property
    def clock(self) -> Array:
        """The true number of each step from 0 to `length`."""
        steps = np.arange(self.length, dtype=float)
        if self.true_position is None:
            return steps
        return np.interp(steps, self.position, self.true_position)

    def with_short_gaps(self) -> "Timeline":
        """No sample looks across a gap longer than its reach, so the rest need not be filled."""
        jumps = np.minimum(np.diff(self.position, prepend=0), self.reach + 2)
        return replace(self, position=np.cumsum(jumps), true_position=self.position)

    def windows(self, origins: Array) -> "Timeline":
        """Only some windows, and only the rows that they read."""
        start = max(int(origins[0]) - self.reach, 0)
        first, last = np.searchsorted(self.position, [start, origins[-1] + self.width + 1])
        order: slice | Array = slice(first, last)
        if not (isinstance(self.order, slice) and self.order == slice(None)):
            order = np.arange(len(self.position))[self.order][order]
        position = self.position[first:last] - start
        return replace(self, order=order, position=position, origins=origins - start)

    def regular(self, values: Array, dtype: np.dtype, fill: float) -> Array:
        """`values` (member, row, cell) in time order, with `fill` in the missing rows."""
        values = values[:, self.order]
        if self.length == values.shape[1]:
            return values.astype(dtype, copy=False)
        filled = np.full((len(values), self.length, values.shape[2]), fill, dtype=dtype)
        filled[:, self.position] = values
        return filled
