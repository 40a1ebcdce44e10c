"""The cubic spline basis."""

from functools import partial

import numpy as np

from xret.core.engine import call
from xret.core.system import quantiles_of_sorted
from xret.core.terms import Array


def knots_of(x: Array, pieces: int) -> Array:
    """Knots at quantiles of the distinct values, with each end four times.

    With ties, such as dry days, quantiles of all the values would coincide, and the spline could
    jump where its derivative does not show it.
    """
    levels = np.pad(np.linspace(0, 1, pieces + 1), 3, mode="edge")
    return call(partial(_quantiles_of_distinct, levels=levels), x, shape=(*x.shape, len(levels)))


def _quantiles_of_distinct(values: Array, levels: Array) -> Array:
    ordered = np.sort(values)
    repeats = ordered[..., 1:] == ordered[..., :-1]
    ordered[..., 1:][repeats] = np.nan
    with_ties = repeats.any(axis=-1)
    ordered[with_ties] = np.sort(ordered[with_ties])
    return quantiles_of_sorted(ordered, levels)


def b_splines(knots: Array, x: Array) -> tuple[Array, Array, Array]:
    """The cubic B-splines at x, and two derivatives, by de Boor's recursion."""
    x = x[..., None]
    piece = (x >= knots[..., 4:-4]).sum(axis=-1)[..., None]
    outer = np.zeros((*piece.shape[:-1], 3))
    inner = piece == np.arange(knots.shape[-1] - 7)
    # The r-th entry holds the r-th derivatives of the splines of the degree reached so far.
    orders = [np.concatenate([outer, inner, outer], axis=-1)]
    for degree in (1, 2, 3):
        width = knots[..., degree:] - knots[..., :-degree]
        gain = np.where(width > 0, 1 / width, 0)
        lower = [each * gain for each in orders[:2]]
        rising, falling = x - knots[..., : -degree - 1], knots[..., degree + 1 :] - x
        orders = [rising * lower[0][..., :-1] + falling * lower[0][..., 1:]]
        orders += [degree * (each[..., :-1] - each[..., 1:]) for each in lower]
    return orders[0], orders[1], orders[2]
