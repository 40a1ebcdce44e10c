"""Bases of functions of the target, with their first two derivatives, for conditional means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import perm

import numpy as np

from xret.core.algebra import quantiles
from xret.core.bases import Fourier, Spline
from xret.core.columns import ONE, Column, times
from xret.core.plan import AUTO_DEGREES, PLAIN_DEGREE, Plan
from xret.core.samples import Average, Pending, Samples
from xret.core.terms import Array

#: A cell whose powers leave a smaller pivot than this is done again with orthogonal polynomials.
PLAIN_PIVOT = 1e-4

#: A new polynomial with less than this share of its mean square left means that the target takes
#: no more distinct values.
_EXHAUSTED = 1e-22


@dataclass(frozen=True)
class Basis:
    """Functions φ of the scaled target. Their r-th derivatives are `gains[r] * columns[r]`."""

    columns: Sequence[Sequence[Column]]
    gains: Sequence[Array] | None = None

    @property
    def functions(self) -> Sequence[Column]:
        return self.columns[0]

    @property
    def plain(self) -> bool:
        return self.gains is not None

    def derivative(self, order: int, factors: Sequence[Column], average: Average) -> Pending:
        """The average of each function's derivative times each factor: (function, factor, ...)."""
        pending = average(self.columns[order], factors)
        if self.gains is None:
            return cache(pending)
        gains = self.gains[order]
        return cache(lambda: np.einsum("k,k...->k...", gains, pending()))


def build(samples: Samples, plan: Plan, target: int, careful: bool) -> Basis:
    choice = plan.conditional
    if isinstance(choice, Spline):
        return _spline(samples, target, choice.n)
    if isinstance(choice, Fourier):
        return _fourier(samples, target, choice)
    if isinstance(choice, str):
        return _orthogonal(samples, target, AUTO_DEGREES[-1])
    if careful or choice > PLAIN_DEGREE:
        return _orthogonal(samples, target, choice)
    powers = range(choice + 1)
    return Basis(
        [[samples.factor(target, max(k - order, 0)) for k in powers] for order in range(3)],
        [np.array([perm(k, order) for k in powers], dtype=float) for order in range(3)],
    )


def _orthogonal(samples: Samples, target: int, degree: int) -> Basis:
    """Polynomials orthonormal on each cell's own samples, by Arnoldi's process.

    Each is x times the last, less its parts along all the others. With a far outlier one such
    subtraction leaves mostly rounding error, so it is made twice.
    """
    atoms, x = samples.atoms, samples.factor(target)
    zero, unit = atoms.sum([ONE], [0.0]), np.ones((1, samples.n_cells))
    values, slopes, bends = [ONE], [zero], [zero]
    for _ in range(degree):
        raised = times(x, values[-1])
        first = samples.mean([*values, raised], [raised], jackknife=False)()[:, 0, 0]
        rough = atoms.sum([raised, *values], np.vstack([unit, -first[:-1]]))
        second = samples.mean([*values, rough], [rough], jackknife=False)()[:, 0, 0]
        left = second[-1] - (second[:-1] ** 2).sum(axis=0)
        gain = np.where(left > _EXHAUSTED * first[-1], left, np.inf) ** -0.5
        parts = first[:-1] + second[:-1]
        bend = [slopes[-1], times(x, bends[-1]), *bends]
        slope = [values[-1], times(x, slopes[-1]), *slopes]
        bends.append(atoms.sum(bend, gain * np.vstack([2 * unit, unit, -parts])))
        slopes.append(atoms.sum(slope, gain * np.vstack([unit, unit, -parts])))
        values.append(atoms.sum([rough, *values], gain * np.vstack([unit, -second[:-1]])))
    return Basis([values, slopes, bends])


def _fourier(samples: Samples, target: int, choice: Fourier) -> Basis:
    wavenumbers = 2 * np.pi / choice.period * np.arange(1, choice.n + 1)[:, None, None]
    rate = wavenumbers * samples.scale[target][:, None]

    def evaluate(x: Array) -> Array:
        waves = np.exp(1j * wavenumbers * x)
        parts = []
        for order in range(3):
            derivative = waves * (1j * rate) ** order
            constant = np.full((1, *derivative.shape[1:]), float(order == 0))
            parts += [constant, derivative.real, derivative.imag]
        return np.concatenate(parts)

    return _split(samples.mapped(target, evaluate, 3 * (2 * choice.n + 1)))


def _spline(samples: Samples, target: int, pieces: int) -> Basis:
    # Knots go at quantiles of the distinct values: with ties (dry days) they would coincide, and
    # the spline could jump where its derivative does not show it.
    ordered = np.sort(samples.values(target), axis=1)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = np.nan
    ordered.sort(axis=1)
    levels = np.pad(np.linspace(0, 1, pieces + 1), 3, mode="edge")
    knots = quantiles(ordered, np.isfinite(ordered).sum(axis=1), levels).T[:, :, None]
    scale = samples.scale[target][:, None]

    def evaluate(x: Array) -> Array:
        return np.concatenate([_b_splines(x, knots, order) * scale**order for order in range(3)])

    return _split(samples.mapped(target, evaluate, 3 * (pieces + 3)))


def _b_splines(x: Array, knots: Array, order: int) -> Array:
    """A derivative of the cubic B-splines on knots (knot, cell, 1), by de Boor's recursion."""
    piece = 3 + (x >= knots[4:-4]).sum(axis=0)
    splines = (piece == np.arange(len(knots) - 1)[:, None, None]).astype(float)
    for degree in (1, 2, 3):
        width = knots[degree:] - knots[:-degree]
        splines = splines / np.where(width > 0, width, np.inf)
        if degree > 3 - order:
            splines = degree * (splines[:-1] - splines[1:])
        else:
            rising, falling = x - knots[: -degree - 1], knots[degree + 1 :] - x
            splines = rising * splines[:-1] + falling * splines[1:]
    return splines


def _split(columns: list[Column]) -> Basis:
    size = len(columns) // 3
    return Basis([columns[order * size : (order + 1) * size] for order in range(3)])
