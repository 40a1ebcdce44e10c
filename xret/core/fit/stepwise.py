"""Stepwise choice of terms by an information criterion, for many cells at once."""

from dataclasses import replace
from functools import partial

import numpy as np

from xret.core.engine import call, fixed
from xret.core.fit.regression import Solution
from xret.core.flags import EXACT_FIT
from xret.core.terms import CONSTANT, Array, Term


def selected(
    full: Solution, terms: tuple[Term, ...], criterion: str | None, noise_gain: float = 1.0
) -> Solution:
    """The solution with the chosen terms alone. Correlated noise counts as fewer samples."""
    if criterion is None:
        return full
    samples = full.regression.samples
    floor = EXACT_FIT * full.mean_squared_response
    residual = np.maximum(full.mean_squared_residual, floor)
    constant = terms.index(CONSTANT) if CONSTANT in terms else None
    search = partial(_search, criterion=criterion, constant=constant)
    chosen = [
        call(
            search, full.regression.inverse, *pair, samples.count / noise_gain, shape=(len(terms),)
        )
        for pair in zip(full.coefficients, residual, strict=True)
    ]
    return replace(full, coefficients=fixed(np.stack(chosen)))


def _search(
    inverse: Array, theta: Array, residual: Array, n: Array, criterion: str, constant: int | None
) -> Array:
    """Coefficients (cell, term) of the chosen terms, and 0 for the others.

    Starts from the full fit: its inverse normal matrix (cell, term, term), coefficients and mean
    square residual. Starting from nothing would miss terms that only act together, such as the
    two in y - x. Each round drops or restores the one term that lowers the criterion most.
    """
    cells, size = theta.shape
    # Goodnight's sweep table: pivoting on a term moves it out of the fit, or back in.
    table = np.empty((cells, size + 1, size + 1))
    table[:, :size, :size] = -inverse
    table[:, :size, size] = table[:, size, :size] = theta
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
    return np.where(inside, table[:, :size, size], 0.0)
