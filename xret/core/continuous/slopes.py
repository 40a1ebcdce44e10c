"""Matrices that carry their derivatives along every parameter, by the rules of calculus.

SciPy's matrix functions take one matrix at a time and give one derivative at a time, which is too
slow for a map.
"""

from dataclasses import dataclass

import numpy as np

from xret.core.terms import Array

#: The exponential is a series over 2 to the minus this of a step, which is then doubled. That
#: gives eight digits at a rate of 2 a step, and stays stable up to a rate of 170.
_DOUBLINGS = 6


@dataclass(frozen=True)
class Matrix:
    """`value` is (estimate, row, column), and `slopes` is (estimate, row, parameter, column).

    With the parameters in the middle, each half of the product rule is one product of matrices.
    The left factor of a product may have slopes for just the first few parameters.
    """

    value: Array
    slopes: Array

    def __add__(self, other: "Matrix | Array") -> "Matrix":
        if isinstance(other, Matrix):
            return Matrix(self.value + other.value, self.slopes + other.slopes)
        return Matrix(self.value + other, self.slopes)

    def __mul__(self, factor: float | Array) -> "Matrix":
        """Times a number, or entry by entry times a constant (row, column)."""
        return Matrix(self.value * factor, self.slopes * np.atleast_2d(factor)[:, None])

    def __matmul__(self, other: "Matrix") -> "Matrix":
        slopes = _times_left(self.value, other.slopes)
        slopes[:, :, : self.slopes.shape[2]] += times_right(self.slopes, other.value)
        return Matrix(self.value @ other.value, slopes)

    def __getitem__(self, part: tuple[slice, slice]) -> "Matrix":
        rows, columns = part
        return Matrix(self.value[:, rows, columns], self.slopes[:, rows, :, columns])

    @property
    def T(self) -> "Matrix":
        return Matrix(self.value.mT, self.slopes.swapaxes(1, 3))

    def along_first(self, count: int) -> "Matrix":
        """With the slopes for only so many parameters."""
        return Matrix(self.value, np.ascontiguousarray(self.slopes[:, :, :count]))

    def above(self, other: "Matrix") -> "Matrix":
        return Matrix(np.hstack([self.value, other.value]), np.hstack([self.slopes, other.slopes]))

    def inverse(self) -> "Matrix":
        inverse = np.linalg.inv(self.value)
        return Matrix(inverse, times_right(_times_left(-inverse, self.slopes), inverse))


def _times_left(matrix: Array, slopes: Array) -> Array:
    product = matrix @ slopes.reshape(*slopes.shape[:2], -1)
    return product.reshape(*product.shape[:2], *slopes.shape[2:])


def times_right(slopes: Array, matrix: Array) -> Array:
    product = slopes.reshape(len(slopes), -1, slopes.shape[3]) @ matrix
    return product.reshape(len(product), *slopes.shape[1:3], -1)


def exponential(matrix: Matrix) -> Matrix:
    """exp(matrix), by scaling and squaring."""
    one = np.eye(matrix.value.shape[-1])
    part = 0.5**_DOUBLINGS
    found = matrix * (part / 4) + one
    for order in (3, 2, 1):
        found = (matrix * (part / order)) @ found + one
    for _ in range(_DOUBLINGS):
        found = found @ found
    return found
