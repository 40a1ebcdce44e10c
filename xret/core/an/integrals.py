"""The AN method: one target's entropy budget as sums over a grid of probabilities.

These are eqs. 45 and 46 summed by parts, so that every difference falls on a conditional
probability. With i the target, j the source and k the rest, the specific transfers are

    drift:  Σ_j ∂P(j|i)/∂x_i · Σ_k P(k|i) F        noise:  ½ Σ_j ∂²P(j|i)/∂x_i² · Σ_k P(k|i) g

and the joint transfer takes all the other variables for j. This form is of second order in the
cell side, where the running sum of eq. 45 ends half a cell from the point at which it is used.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from xret.core.terms import Array


@dataclass(frozen=True)
class GridBudget:
    """Specific values at the target's occupied cells, and the probabilities that average them."""

    state: Array  # (cell,)
    probability: Array  # (cell,)
    #: "single_drift" and "single_noise" on (axis, cell); the joint and self terms on (cell,).
    curves: dict[str, Array]
    #: The standard deviation of the Gaussian that smooths them, in the target's units.
    blur: float

    def mean(self, name: str) -> Array:
        return self.curves[name] @ self.probability

    def at(self, name: str, values: Array) -> Array:
        """A curve at other values of the target; NaN beyond the occupied cells."""
        # A cell's value holds out to its edge, where the extreme samples lie.
        margin = 0.501 * np.diff(self.state).min()
        inside = (values >= self.state[0] - margin) & (values <= self.state[-1] + margin)
        if self.blur:  # from cell to cell, an estimated curve is mostly noise
            kernel = np.exp(-(((self.state[:, None] - values) / self.blur) ** 2) / 2)
            kernel *= self.probability[:, None]
            curve = self.curves[name] @ kernel / kernel.sum(axis=0)
        else:
            curve = np.apply_along_axis(
                lambda y: np.interp(values, self.state, y), -1, self.curves[name]
            )
        return np.where(inside, curve, np.nan)


class _Differences:
    """Three-point differences over the occupied cells. Each end borrows its neighbour's points."""

    def __init__(self, x: Array):
        self.points = np.clip(np.arange(x.size), 1, x.size - 2) + np.array([[-1], [0], [1]])
        a, b, c = x[self.points], np.roll(x[self.points], 1, 0), np.roll(x[self.points], 2, 0)
        denominator = (a - b) * (a - c)
        middle = x[self.points[1]]
        #: Lagrange weights (point, cell) of the first and of the second derivative.
        self.weights = {1: ((middle - b) + (middle - c)) / denominator, 2: 2 / denominator}

    def of(self, y: Array, order: int) -> Array:
        around = y[self.points]
        return (self.weights[order] * (around - around[1])).sum(axis=0)

    def against(self, conditional: Array, values: Array, order: int) -> Array:
        """Σ values·∂conditional over the second axis of two arrays (cell, rest)."""
        sums = np.array(
            [
                [conditional[point] @ row for point in points]
                for points, row in zip(self.points.T, values, strict=True)
            ]
        ).T
        return (self.weights[order] * (sums - sums[1])).sum(axis=0)


def grid_budget(
    weights: Array, centres: Array, equation: Sequence[Array], blur: float = 0.0
) -> GridBudget | None:
    """The budget of the variable along the first axis, or None if it fills under three cells.

    `weights` is proportional to each cell's probability. `equation` holds F, ∂F/∂x_i and g, with
    length 1 along the variables that they do not depend on. `blur`, in the target's
    units, smooths the curves and the score of an estimated density, but no transfer.
    """
    marginal = weights.reshape(len(weights), -1).sum(axis=1)
    # Further out, an exact density's conditionals would be ratios of numbers that have underflowed.
    occupied = np.flatnonzero(marginal > 1e-100 * marginal.max())
    if occupied.size < 3:
        return None
    unbroken = occupied[-1] - occupied[0] + 1 == occupied.size
    rows = slice(occupied[0], occupied[-1] + 1) if unbroken else occupied  # a slice copies nothing
    conditional = weights[rows] / marginal[rows].reshape(-1, *[1] * (weights.ndim - 1))
    drift, drift_slope, diffusivity = (
        np.broadcast_to(v, (len(weights), *v.shape[1:]))[rows] for v in equation
    )
    differences = _Differences(centres[rows])

    curves = {}
    curves["single_drift"], curves["joint_drift"] = _transfers(conditional, drift, differences, 1)
    single, joint = _transfers(conditional, diffusivity, differences, 2)
    curves["single_noise"], curves["joint_noise"] = single / 2, joint / 2

    g = _conditional_mean(conditional, diffusivity)
    curves["self_drift"] = _conditional_mean(conditional, drift_slope)  # eq. 10b
    curves["self_additive"] = g * _squared_score(marginal, centres, blur, rows) / 2  # eq. 14
    # Eq. 15. The printed eq. 16a holds only where g does not depend on the target.
    curves["self_multiplicative"] = -differences.of(g, 2) / 2 - curves["joint_noise"]
    return GridBudget(centres[rows], marginal[rows] / marginal[rows].sum(), curves, blur)


def grid_effects(weights: Array, centres: Sequence[Array], drift: Array) -> Array:
    """(axis,): mean(∂F/∂x_j), in standard deviations of the first variable for one of each."""
    axes, total = range(weights.ndim), weights.sum()
    slopes, spreads = np.zeros((2, weights.ndim))
    for j, x in enumerate(centres):
        marginal = weights.sum(axis=tuple(axis for axis in axes if axis != j)) / total
        spreads[j] = np.sqrt(marginal @ (x - marginal @ x) ** 2)
        if j and drift.shape[j] > 1:
            slope = np.gradient(drift, x[1] - x[0], axis=j)
            slopes[j] = np.sum(weights * slope, where=weights > 0) / total
    return slopes * spreads / spreads[0]


def _squared_score(marginal: Array, centres: Array, blur: float, rows: slice | Array) -> Array:
    """s² for s = (log ρ)′, as 2·s·t − t², with t the score of ρ after the `blur`.

    Squaring an estimated s would add the variance of its noise. This is linear in s, and falls
    short only by (s − t)².
    """
    width = blur / (centres[1] - centres[0])
    blurred = gaussian_filter1d(marginal, width, mode="nearest") if blur else marginal
    s, t = (np.gradient(p, centres)[rows] / p[rows] for p in (marginal, blurred))
    return 2 * s * t - t**2


def _marginal_for(conditional: Array, values: Array) -> Array:
    """Sum over the variables that `values` does not depend on."""
    unused = tuple(axis for axis in range(1, values.ndim) if values.shape[axis] == 1)
    return conditional.sum(axis=unused, keepdims=True) if unused else conditional


def _conditional_mean(conditional: Array, values: Array) -> Array:
    if values[0].size == 1:
        return values.reshape(-1)
    axes = list(range(values.ndim))
    return np.einsum(_marginal_for(conditional, values), axes, values, axes, [0])


def _transfers(
    conditional: Array, values: Array, differences: _Differences, order: int
) -> tuple[Array, Array]:
    """The single (axis, cell) and joint (cell,) sums of the module's docstring."""
    cells, axes = len(values), list(range(values.ndim))
    single = np.zeros((values.ndim, cells))
    sources = [j for j in axes[1:] if values.shape[j] > 1]
    if not sources:
        return single, np.zeros(cells)
    conditional = _marginal_for(conditional, values)
    for j in sources:
        rest = [axis for axis in axes if axis != j]
        averaged = np.einsum(conditional.sum(axis=j), rest, values, axes, [0, j])  # eq. 28
        single[j] = differences.against(np.einsum(conditional, axes, [0, j]), averaged, order)
    flat = conditional.reshape(cells, -1), values.reshape(cells, -1)
    return single, differences.against(*flat, order)
