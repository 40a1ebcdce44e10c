"""Products and factors of many matrices at once, through BLAS and LAPACK where they are large."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xret.core.terms import Array

#: A pivot below this share of its diagonal is rounding error.
NEGLIGIBLE = 1e-14

#: Multiplications in one matrix product, and rows of one matrix, from which BLAS and LAPACK win.
_WORTH_BLAS = 64
_WORTH_LAPACK = 12


class _Route(NamedTuple):
    """How to turn an einsum into one product of stacked matrices."""

    axes: tuple[list[int], list[int]]
    shapes: tuple[tuple[int, ...], tuple[int, ...]]
    product_shape: list[int]
    product_axes: list[int]


def contract(left: Array, right: Array, labels: tuple[str, str, str]) -> Array:
    """``np.einsum`` of two arrays, whose axes of length 1 broadcast."""
    route = _route(left.shape, right.shape, labels)
    if route is None:
        return np.einsum("{},{}->{}".format(*labels), left, right)
    matrices = [
        _for_blas(each.transpose(axes).reshape(shape))
        for each, axes, shape in zip((left, right), route.axes, route.shapes, strict=True)
    ]
    return np.matmul(*matrices).reshape(route.product_shape).transpose(route.product_axes)


def _for_blas(matrices: Array) -> Array:
    """BLAS needs the rows or the columns to be contiguous."""
    usable = matrices.itemsize in matrices.strides[-2:] and 0 not in matrices.strides[-2:]
    return matrices if usable else np.ascontiguousarray(matrices)


@lru_cache(maxsize=4096)
def _route(
    left: tuple[int, ...], right: tuple[int, ...], labels: tuple[str, str, str]
) -> _Route | None:
    if 0 in left + right:
        return None
    first, second = (
        {label: size for label, size in zip(text, shape, strict=True) if size > 1}
        for text, shape in zip(labels, (left, right), strict=False)
    )
    sizes, wanted = first | second, labels[2]
    summed = [label for label in sizes if label not in wanted]
    stacked = [label for label in wanted if label in first and label in second]
    rows = [label for label in first if label not in second]
    columns = [label for label in second if label not in first]
    i, j, k = (math.prod(sizes[label] for label in part) for part in (rows, summed, columns))
    if i * j * k < _WORTH_BLAS or j == 1 or i * k == 1 or set(summed) & {*rows, *columns}:
        return None

    def axes(text: str, order: list[str]) -> list[int]:
        return [text.index(label) for label in dict.fromkeys([*order, *text])]

    stack = [sizes[label] for label in stacked]
    made = list(dict.fromkeys([*stacked, *rows, *columns, *wanted]))
    return _Route(
        (axes(labels[0], stacked + rows + summed), axes(labels[1], stacked + summed + columns)),
        ((*stack, i, j), (*stack, j, k)),
        [sizes.get(label, 1) for label in made],
        [made.index(label) for label in wanted],
    )


def whitener(matrices: Array) -> Array:
    """The inverse Cholesky factors of (..., n, n), with rows of 0 where a pivot is negligible."""
    size = matrices.shape[-1]
    if size < _WORTH_LAPACK:
        return _row_by_row(matrices)
    from scipy.linalg import lapack

    factors = np.array(matrices, order="C")
    failures = []
    for factor in factors.reshape(-1, size, size):
        # LAPACK counts in columns first, so its upper triangle is our lower one. It works in place.
        upper, failure = lapack.dpotrf(factor.T, overwrite_a=True)
        failures.append(failure or lapack.dtrtri(upper, overwrite_c=True)[1])
    gains, diagonals = np.linalg.diagonal(factors), np.linalg.diagonal(matrices)
    sound = (NEGLIGIBLE * diagonals * gains**2 < 1).all(axis=-1)
    again = ~sound | np.reshape(failures, sound.shape).astype(bool)
    if again.any():
        factors[again] = _row_by_row(matrices[again])
    return factors


def _row_by_row(matrices: Array) -> Array:
    # With the matrices' own axes first, each step below runs along all the matrices at once.
    matrices = np.moveaxis(matrices, (-2, -1), (0, 1))
    lower, result = np.zeros(matrices.shape), np.zeros(matrices.shape)
    for k in range(len(matrices)):
        column = matrices[k:, k] - np.einsum("ij...,j...->i...", lower[k:, :k], lower[k, :k])
        pivot = column[0]
        kept = pivot > NEGLIGIBLE * matrices[k, k]
        gain = np.where(kept, 1 / np.sqrt(np.where(kept, pivot, 1)), 0 * pivot)  # NaN stays NaN
        lower[k:, k] = column * gain
        result[k, :k] = -gain * np.einsum("j...,jm...->m...", lower[k, :k], result[:k, :k])
        result[k, k] = gain
    return np.moveaxis(result, (0, 1), (-2, -1))
