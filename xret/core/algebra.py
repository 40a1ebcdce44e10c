"""Small linear algebra, for many cells at once: matrix axes first, replicates and cells last."""

import numpy as np

from xret.core.terms import Array

#: A pivot below this share of its diagonal is rounding error.
NEGLIGIBLE = 1e-14


def solve(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve symmetric, non-negative systems (n, n, ...) for right sides (n, m, ...), by LDLᵀ.

    Returns the solutions, and each unknown's pivot as a share of its diagonal. An unknown with a
    negligible pivot is set to 0. LAPACK would instead fail all cells for one that is singular.
    """
    n = len(matrix)
    lower = np.zeros(matrix.shape)
    pivots = np.zeros((n, *matrix.shape[2:]))
    inverse, shares = np.zeros_like(pivots), np.zeros_like(pivots)
    for k in range(n):
        column = matrix[k:, k] - np.einsum(
            "ij...,j...->i...", lower[k:, :k], lower[k, :k] * pivots[:k]
        )
        kept = column[0] > NEGLIGIBLE * matrix[k, k]
        pivots[k] = column[0]
        np.divide(1.0, column[0], out=inverse[k], where=kept)
        shares[k] = column[0] / np.where(kept, matrix[k, k], np.inf)
        lower[k:, k] = column * inverse[k]
    solution = np.array(right, dtype=np.float64, order="C")
    for k in range(1, n):
        solution[k] -= np.einsum("j...,jm...->m...", lower[k, :k], solution[:k])
    solution *= inverse[:, None]
    for k in range(n - 2, -1, -1):
        solution[k] -= np.einsum("j...,jm...->m...", lower[k + 1 :, k], solution[k + 1 :])
    return solution, shares


def inner(left: Array, right: Array) -> Array:
    """The sum over the first axis of a product."""
    return np.einsum("k...,k...->...", left, right)


def product(left: Array, right: Array) -> Array:
    """The matrix product of (i, k, ...) and (k, j, ...)."""
    return np.einsum("ik...,kj...->ij...", left, right)


def diagonal(matrix: Array) -> Array:
    return np.einsum("kk...->k...", matrix)


def identity(like: Array) -> Array:
    """Unit matrices in the shape of `like` (n, n, replicate, cell)."""
    return np.broadcast_to(np.eye(len(like))[:, :, None, None], like.shape)


def quantiles(ordered: Array, counts: Array, levels: Array) -> Array:
    """(cell, level): linearly interpolated quantiles of each row's first `counts` sorted values."""
    place = (counts[:, None] - 1) * levels
    below = np.floor(place).astype(np.intp)
    above = np.minimum(below + 1, counts[:, None] - 1)
    low, high = (np.take_along_axis(ordered, index, axis=1) for index in (below, above))
    return low + (place - below) * (high - low)


def jackknife(estimate: Array, weights: Array) -> Array:
    """The standard error (..., cell) of an estimate (..., replicate, cell).

    `weights` (block, cell) is the share of the samples that each replicate keeps.
    """
    if not len(weights):  # An exact density has no sampling error.
        return np.zeros_like(estimate[..., 0, :])
    replicates = estimate[..., 1:, :]
    centre = np.einsum("...bc,bc->...c", replicates, weights) / weights.sum(axis=0)
    deviations = replicates - centre[..., None, :]
    return np.sqrt(np.einsum("...bc,...bc,bc->...c", deviations, deviations, weights))
