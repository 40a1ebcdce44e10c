"""Stepwise choice of terms by an information criterion, for many cells at once."""

import numpy as np

from xret.core.terms import Array


def choose(
    inverse: Array, theta: Array, residual: Array, n: Array, criterion: str, constant: int | None
) -> Array:
    """Coefficients (term, cell) of the chosen terms, and 0 for the others.

    Starts from the full fit: its inverse normal matrix (term, term, cell), coefficients and mean
    square residual. Starting from nothing would miss terms that only act together, such as the
    two in y - x. Each round drops or restores the one term that lowers the criterion most.
    """
    size, cells = theta.shape
    # Goodnight's sweep table: pivoting on a term moves it out of the fit, or back in.
    table = np.empty((cells, size + 1, size + 1))
    table[:, :size, :size] = -np.moveaxis(inverse, -1, 0)
    table[:, :size, size] = table[:, size, :size] = theta.T
    table[:, size, size] = residual
    penalty = (np.full(cells, 2.0) if criterion == "aic" else np.log(n))[:, None]
    inside = np.ones((cells, size), dtype=bool)
    for _ in range(4 * size):
        pivots = np.einsum("ckk->ck", table)
        ratio = 1 - table[:, :size, size] ** 2 / (pivots[:, :size] * pivots[:, size:])
        change = n[:, None] * np.log(ratio) + np.where(inside, -penalty, penalty)
        change[~np.isfinite(change)] = np.inf
        if constant is not None:
            change[:, constant] = np.inf
        moving = np.flatnonzero(change.min(axis=1) < -1e-9)
        if not moving.size:
            break
        best = change[moving].argmin(axis=1)
        row, pivot = table[moving, best], pivots[moving, best][:, None]
        table[moving] -= row[:, :, None] * (row / pivot)[:, None, :]
        table[moving, best] = table[moving, :, best] = row / np.abs(pivot)
        table[moving, best, best] = -1 / pivot[:, 0]
        inside[moving, best] ^= True
    return np.where(inside, table[:, :size, size], 0.0).T
