"""Symmetric, non-negative systems, such as normal equations, that may be singular in some cells.

An unknown whose column the earlier ones explain, to rounding, is set to 0. LAPACK would instead
fail all cells for the sake of one. These functions take plain arrays as well as recorded ones.
"""

from typing import Any

import numpy as np

from xret.core.engine import algebra
from xret.core.engine.quantity import Quantity


def whitener(matrix: Any) -> Any:
    """The lower triangular W with W·matrix·Wᵀ = 1: the inverse of the Cholesky factor.

    If the matrix holds the mean products of some columns, then W·columns are orthonormal.

    >>> whitener(np.array([[4.0, 2.0], [2.0, 2.0]]))
    array([[ 0.5,  0. ],
           [-0.5,  1. ]])
    """
    if not isinstance(matrix, Quantity):
        return algebra.whitener(np.asarray(matrix, dtype=float))
    if matrix.whitener is None:
        matrix.whitener = Quantity("whitener", [matrix], matrix.shape)
    return matrix.whitener


def solve(matrix: Any, right: Any) -> Any:
    """matrix⁻¹·right, for `matrix` (..., n, n) and `right` (..., n, m)."""
    factor = whitener(matrix)
    return factor.mT @ (factor @ right)


def inverse(matrix: Any) -> Any:
    factor = whitener(matrix)
    return factor.mT @ factor


def pivots(matrix: Any) -> Any:
    """(..., n): the share of each column's mean square that those before it leave unexplained."""
    gain = np.linalg.diagonal(whitener(matrix))
    return np.where(gain > 0, 1 / (gain**2 * np.linalg.diagonal(matrix)), gain)
