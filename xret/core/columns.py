"""Quantities that have a value at every sample, described now and computed later.

The estimators ask only for means of products of such columns. Describing a column instead of
computing it lets an engine choose how: NumPy builds whole arrays, while the compiled engine
streams a few samples at a time through the processor's cache.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xret.core.terms import Array

#: A product of atoms, by their sorted numbers, so that x·xy and x²·y are the same column.
Column = tuple[int, ...]

#: The constant 1. Like every column it is 0 in the padding.
ONE: Column = ()


def times(*columns: Column) -> Column:
    return tuple(sorted(sum(columns, ONE)))


@dataclass(frozen=True, eq=False)
class Read:
    """(series - centre) * gain, `shift` rows after the sample's start."""

    series: int
    shift: int
    centre: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class Mapped:
    """Any functions of a series: `function` takes (cell, slot) to (output, cell, slot)."""

    series: int
    shift: int
    function: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Mixture:
    """Linear combinations of columns, with weights shaped (column, output, cell)."""

    columns: tuple[Column, ...]
    weights: Array


@dataclass(frozen=True, eq=False)
class Negative:
    """1 where a column is below zero."""

    column: Column


@dataclass(frozen=True, eq=False)
class Previous:
    """A column at the sample before, and 0 at the first of each block."""

    column: Column


Recipe = Read | Mapped | Mixture | Negative | Previous


class Atoms:
    """The numbered list of a batch's atoms, each one output of a recipe."""

    def __init__(self) -> None:
        self._atoms: list[tuple[Recipe, int]] = []

    def __getitem__(self, atom: int) -> tuple[Recipe, int]:
        return self._atoms[atom]

    def add(self, recipe: Recipe, outputs: int = 1) -> list[Column]:
        first = len(self._atoms)
        self._atoms.extend((recipe, output) for output in range(outputs))
        return [(first + output,) for output in range(outputs)]

    def mix(self, columns: Sequence[Column], weights: Array) -> list[Column]:
        """One column for each output of `weights` (column, output, cell)."""
        return self.add(Mixture(tuple(columns), weights), weights.shape[1])

    def sum(self, columns: Sequence[Column], weights: Array | Sequence[float]) -> Column:
        """One weighted sum. `weights` is (column, cell), or a number for each column."""
        return self.mix(columns, np.reshape(weights, (len(columns), 1, -1)))[0]

    def negative(self, column: Column) -> Column:
        return self.add(Negative(column))[0]

    def previous(self, column: Column) -> Column:
        return self.add(Previous(column))[0]
