"""Group products into patches, so that each value that is loaded serves several of them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from xret.core.terms import Array

#: In a patch, a product that only fills it up.
UNNEEDED = -1


def patches(pairs: Array, results: Array, size: tuple[int, int]) -> Iterator[list[Array]]:
    """Cover the `results` of some `pairs` with patches of at most so many rows and columns.

    For each shape of patch, this gives their rows, their columns, and their results row by row.
    """
    table: dict[int, dict[int, int]] = defaultdict(dict)
    for (row, column), result in zip(pairs.tolist(), results.tolist(), strict=True):
        table[row][column] = result
    by_shape = defaultdict(list)
    for rows in _bands(table, size[0]):
        met = list({column: None for row in rows for column in table[row]})
        n_parts = -(-len(met) // size[1])
        for k in range(n_parts):
            columns = met[k * len(met) // n_parts : (k + 1) * len(met) // n_parts]
            own = [row for row in rows if not table[row].keys().isdisjoint(columns)]
            products = [table[row].get(column, UNNEEDED) for row in own for column in columns]
            by_shape[len(own), len(columns)].append(own + columns + products)
    for (m, n), listed in by_shape.items():
        found = np.array(listed)
        yield [found[:, :m], found[:, m : m + n], found[:, m + n :]]


def _bands(table: dict[int, dict[int, int]], most: int) -> list[list[int]]:
    """Runs of at most so many rows, each of which shares a column with the one before."""
    bands: list[list[int]] = []
    for row, columns in table.items():
        if not bands or len(bands[-1]) == most or table[bands[-1][-1]].keys().isdisjoint(columns):
            bands.append([])
        bands[-1].append(row)
    return bands
