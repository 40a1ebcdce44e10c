"""Group products into patches, so that each value that is loaded serves several of them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from xret.core.engine.compiled.scalars import Scalar

T = TypeVar("T")


class Patch(NamedTuple):
    """Products of the `left` with the `right`: each with each, or else `apart` in pairs."""

    left: Sequence[Scalar]
    right: Sequence[Scalar]
    #: Row by row. None is a product that fills the patch, but that nothing needs.
    results: list[Scalar | None]
    apart: bool = False


def in_parts(items: Sequence[T], most: int) -> list[Sequence[T]]:
    """As few parts as can be, of about equal length."""
    n = -(-len(items) // most)
    return [items[k * len(items) // n : (k + 1) * len(items) // n] for k in range(n)]


def patches(products: Sequence[Scalar], size: tuple[int, int]) -> Iterator[Patch]:
    """Cover scalars that each have two inputs. A patch has no more rows than columns."""
    table: dict[Scalar, dict[Scalar, Scalar]] = defaultdict(dict)
    for each in products:
        table[each.inputs[0]][each.inputs[1]] = each
    alone: list[Scalar] = []
    for band in _bands(table):
        for rows in in_parts(band, size[0]):
            met = list(dict.fromkeys(column for row in rows for column in table[row]))
            for columns in in_parts(met, size[1]):
                left = [row for row in rows if not table[row].keys().isdisjoint(columns)]
                results = [table[row].get(column) for row in left for column in columns]
                needed = [each for each in results if each is not None]
                # A product apart takes as long as two in a patch, since it has two loads.
                if 2 * len(needed) <= max(len(results), len(left) + len(columns)):
                    alone += needed
                elif len(left) <= len(columns):
                    yield Patch(left, columns, results)
                else:
                    yield Patch(columns, left, [table[i].get(j) for j in columns for i in left])
    for some in in_parts(alone, max(size)):
        yield Patch([x.inputs[0] for x in some], [x.inputs[1] for x in some], list(some), True)


def _bands(table: dict[Scalar, dict[Scalar, Scalar]]) -> list[list[Scalar]]:
    """Runs of rows, each of which shares a column with the one before."""
    bands: list[list[Scalar]] = []
    for row, columns in table.items():
        if not bands or table[bands[-1][-1]].keys().isdisjoint(columns):
            bands.append([])
        bands[-1].append(row)
    return bands
