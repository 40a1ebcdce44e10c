"""Probabilities on a regular grid, estimated from samples by the kernel of eq. 77."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xret.core.terms import Array

#: A sample reaches the cell centres within √3 cell sides: at most four along each axis.
_REACH_SQUARED = 3.0
_OFFSETS = np.arange(-1, 3)
#: Weights are whole multiples of this, so that their sums are exact. Taking a block of samples
#: out again then leaves a true zero where that block was alone.
_QUANTUM = 2.0**-24
_PAIRS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class Axis:
    """`bins` equal cells from `low` to `high`."""

    low: float
    high: float
    bins: int

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.bins

    @property
    def centres(self) -> Array:
        return self.low + self.step * (np.arange(self.bins) + 0.5)


def fences(x: Array) -> tuple[float, float]:
    """Bounds that hold all but wild outliers: ten standard deviations of a normal law."""
    low, high = np.quantile(x, [0.005, 0.995])
    return float(low - 1.5 * (high - low)), float(high + 1.5 * (high - low))


def extent(x: Array) -> tuple[float, float]:
    """The range of the samples, wild outliers aside. A model need not be defined beyond it."""
    low, high = fences(x)
    inside = x[(x >= low) & (x <= high)]
    return float(inside.min()), float(inside.max())


def spread(x: Array) -> float:
    """The standard deviation, or that of the bulk where the tails are heavy."""
    low, high = np.quantile(x, [0.25, 0.75])
    return float(min(x.std(), (high - low) / 1.349) or x.std())


def cell_side(x: Array) -> float:
    """A side that balances the kernel's blur, which shrinks a transfer, against sampling noise."""
    return float(0.5 * spread(x) * x.size**-0.2)


def on_grid(axes: Sequence[Axis]) -> list[Array]:
    """The centres of each axis, shaped to broadcast over the grid."""
    return list(np.meshgrid(*(axis.centres for axis in axes), indexing="ij", sparse=True))


def share_outside(states: Array, axes: Sequence[Axis]) -> float:
    beyond = [(x < axis.low) | (x > axis.high) for x, axis in zip(states, axes, strict=True)]
    return float(np.any(beyond, axis=0).mean())


def kernel_weights(states: Array, axes: Sequence[Axis], blocks: int = 0) -> Iterator[Array]:
    """Eq. 77 without its constant, for `states` (variable, sample).

    First for all samples, then without each of `blocks` contiguous blocks. The paper's variables
    are standardized, so the distance in the exponential is taken in standard deviations.
    """
    scales = states.std(axis=1)
    total = np.zeros([axis.bins for axis in axes])
    _deposit(total, states, axes, scales, +1)
    yield total
    for block in np.array_split(states, blocks, axis=1) if blocks else ():
        rest = total.copy()
        _deposit(rest, block, axes, scales, -1)
        yield rest


def _deposit(grid: Array, states: Array, axes: Sequence[Axis], scales: Array, sign: int) -> None:
    batch = max(1, _PAIRS_AT_A_TIME // _OFFSETS.size ** len(axes))
    for start in range(0, states.shape[1], batch):
        cells, in_sides, in_scales = [], [], []
        for k, (x, axis) in enumerate(zip(states[:, start : start + batch], axes, strict=True)):
            shape = [_OFFSETS.size if other == k else 1 for other in range(len(axes))]
            position = np.clip((x - axis.low) / axis.step - 0.5, -9, axis.bins + 9)
            index = np.floor(position).astype(np.intp) + _OFFSETS.reshape(*shape, 1)
            squared = np.where((index >= 0) & (index < axis.bins), (index - position) ** 2, np.inf)
            cells.append(index * (grid.strides[k] // grid.itemsize))
            in_sides.append(squared)
            in_scales.append(squared * (axis.step / scales[k]) ** 2)
        near = reduce(np.add, in_sides) <= _REACH_SQUARED
        weights = np.ceil(np.exp(-reduce(np.add, in_scales)[near]) / _QUANTUM) * _QUANTUM
        np.add.at(grid.reshape(-1), reduce(np.add, cells)[near], sign * weights)
