"""Bases of functions of the target, with their first two derivatives, for the conditional means."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from xret.core.bases import AUTO_DEGREES, Conditional, Fourier, Spline
from xret.core.csm import polynomials
from xret.core.csm.splines import b_splines, knots_of
from xret.core.system import System, Values
from xret.core.terms import Array

#: Up to this degree powers are tried first, since orthogonal polynomials need many more passes.
_HIGHEST_POWER = 4


class Basis(NamedTuple):
    """The functions φk of each scaled target x, whose variables are i and j."""

    values: Array  # (..., x, k)
    slopes: Array  # (..., x, i, k)
    bends: Array  # (..., x, i, j, k), the second derivatives


def uses_powers(targets: Array, choice: Conditional, orthogonal: bool) -> bool:
    low = isinstance(choice, int) and 1 < choice <= _HIGHEST_POWER
    return low and targets.shape[1] == 1 and not orthogonal


def basis_for(
    system: System, targets: Array, choice: Conditional, orthogonal: bool
) -> Callable[[Values], Basis]:
    """A function that evaluates the bases of `targets` (x, i), at the samples or anywhere else."""
    if targets.shape[1] > 1:
        assert isinstance(choice, int)
        evaluate = polynomials.in_several(system.samples, system.start.scaled[targets], choice)
        return lambda values: Basis(*evaluate(values.scaled[targets]))

    variables = targets[:, 0]
    if isinstance(choice, Spline | Fourier):
        scale = system.scale[variables, None]
        if isinstance(choice, Spline):
            knots = np.stack([knots_of(system.alone(each), choice.n) for each in variables])
            in_own_units = partial(b_splines, knots)
        else:
            in_own_units = partial(_harmonics, choice)
        return lambda values: _of_one(*in_own_units(values.raw[..., variables]), scale)
    degree = AUTO_DEGREES[-1] if isinstance(choice, str) else choice
    if degree == 1 or uses_powers(targets, choice, orthogonal):
        scaled = partial(polynomials.powers, degree)
    else:
        scaled = polynomials.orthonormal(system.samples, system.start.scaled[variables], degree)
    return lambda values: _of_one(*scaled(values.scaled[..., variables]))


def _of_one(values: Array, slopes: Array, bends: Array, scale: Array | None = None) -> Basis:
    """The basis of a single variable. With `scale`, the derivatives came in its own units."""
    if scale is not None:
        slopes, bends = slopes * scale, bends * scale**2
    return Basis(values, slopes[..., None, :], bends[..., None, None, :])


def _harmonics(choice: Fourier, x: Array) -> tuple[Array, Array, Array]:
    """1, the cosines and the sines, with their derivatives."""
    k = 2 * np.pi / choice.period * np.arange(1, choice.n + 1)
    cos, sin = np.cos(k * x[..., None]), np.sin(k * x[..., None])
    one = np.ones((*x.shape, 1))
    return (
        np.concatenate([one, cos, sin], axis=-1),
        np.concatenate([0 * one, -k * sin, k * cos], axis=-1),
        np.concatenate([0 * one, -(k**2) * cos, -(k**2) * sin], axis=-1),
    )
