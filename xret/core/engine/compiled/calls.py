"""From a segment's scalars to calls of the kernels, in an order that suits the caches."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

import numpy as np

from xret.core.engine.compiled.kernels import ARITHMETIC
from xret.core.engine.compiled.memory import SLOT, WORD, as_words
from xret.core.engine.compiled.scalars import SAMPLE, ZERO, Scalar
from xret.core.engine.compiled.segments import Segment

#: In a patch, a product that only fills it up.
UNNEEDED = Scalar("unneeded", ())


class Call(NamedTuple):
    """Its operands are the places of the results and of the inputs, and then the settings."""

    kernel: str
    results: Sequence[Scalar]
    inputs: Sequence[Scalar]
    settings: Sequence[int] = ()


def calls_of(segment: Segment, patch: tuple[int, int]) -> list[Call]:
    """The dots or the sums that were asked for together share a number, and are made together."""
    bundles = defaultdict(list)
    for scalar in segment.scalars:
        if scalar.operation in ("dots", "sums"):
            bundles[scalar.detail].append(scalar)
    calls: list[Call] = []
    for scalar in segment.scalars:
        operation, inputs, detail = scalar.operation, scalar.inputs, scalar.detail
        if operation in ("dots", "sums"):
            calls += _products(bundles[detail], patch) if scalar is bundles[detail][-1] else []
        elif operation == "whitener":
            calls.append(_whitener(scalar, *patch))
        elif operation == "constant":
            calls.append(Call(operation, [scalar], (), as_words(detail)))
        elif operation == "previous":
            calls.append(Call(operation, [scalar, Scalar("carry", ())], inputs))
        elif scalar.kind is SAMPLE and operation in ARITHMETIC:
            strides = [SLOT * (each.kind is SAMPLE) for each in inputs]
            calls.append(Call(f"{operation}_strips", [scalar], inputs, strides))
        else:
            calls.append(Call(operation, [scalar], inputs, detail or ()))
    return list(_eagerly(calls)) if segment.loop is SAMPLE else calls


def _products(bundle: list[Scalar], patch: tuple[int, int]) -> list[Call]:
    if bundle[0].operation == "sums":
        return [Call(f"sums_{len(a)}x{len(b)}", x, a + b) for a, b, x in _patches(bundle, *patch)]
    calls = []
    for sides, size in enumerate([patch, (1, patch[1]), (1, 1)]):  # the sides that hold strips
        own = [x for x in bundle if [each.kind for each in x.inputs].count(SAMPLE) == sides]
        for left, right, results in _patches(own, *size):
            # Bit k is set if entry k adds to any product. Only the first to the last such are run.
            used = and_(*(reduce(or_, [each.detail for each in side]) for side in (left, right)))
            lists, first, end = left + right, (used & -used).bit_length() - 1, used.bit_length()
            if sides and used.bit_count() < end - first:  # Here even those between are left out.
                kept = [k for k in range(first, end) if used >> k & 1]
                lists = [Scalar("list", tuple([each.inputs[k] for k in kept])) for each in lists]
                first, end = 0, len(kept)
            kernel = f"dots_{len(left)}x{len(right)}_{sides}"
            calls.append(Call(kernel, results, lists, (first * WORD, end * WORD)))
    return calls


def _patches(products: list[Scalar], m: int, n: int) -> Iterator[tuple[list[Scalar], ...]]:
    """Up to m rows, n columns, and their results. Each value that is loaded serves several."""
    table: dict[Scalar, dict[Scalar, Scalar]] = defaultdict(dict)
    for each in products:
        table[each.inputs[0]][each.inputs[1]] = each
    # A band is a run of rows, each of which shares a column with the one before.
    bands: list[list[Scalar]] = []
    for row, own in table.items():
        if not bands or len(bands[-1]) == m or table[bands[-1][-1]].keys().isdisjoint(own):
            bands.append([])
        bands[-1].append(row)
    for band in bands:
        met = list({column: None for row in band for column in table[row]})
        n_parts = -(-len(met) // n)
        for k in range(n_parts):
            columns = met[k * len(met) // n_parts : (k + 1) * len(met) // n_parts]
            rows = [row for row in band if not table[row].keys().isdisjoint(columns)]
            yield rows, columns, [table[i].get(j, UNNEEDED) for i in rows for j in columns]


def _whitener(whole: Scalar, m: int, n: int) -> Call:
    """The matrix is padded to whole patches. The results lie where the kernel leaves them."""
    size = math.isqrt(2 * len(whole.inputs))
    width = -(-size // m) * m
    height = -(-width // n) * n
    matrix, results = np.full((height, width), ZERO), np.full((height, width), UNNEEDED)
    row, column = np.tril_indices(size)
    matrix[row, column], results[column, row] = whole.inputs, whole.detail
    return Call(
        f"whitener_{m}x{n}", [*results.flat], [Scalar("list", (*matrix.flat,))], matrix.shape
    )


def _eagerly(calls: list[Call]) -> Iterator[Call]:
    """Each call as soon as it has its inputs, which are then still in the nearest cache."""
    made = {each for call in calls for each in call.results}
    users, waiting = defaultdict(list), []
    for k, call in enumerate(calls):
        entries = [x for each in call.inputs if each.operation == "list" for x in each.inputs]
        waiting.append(len(needed := made.intersection([*call.inputs, *entries])))
        for each in needed:
            users[each].append(k)
    ready = [k for k in reversed(range(len(calls))) if not waiting[k]]
    while ready:
        yield (call := calls[ready.pop()])
        for k in sorted((k for each in call.results for k in users[each]), reverse=True):
            waiting[k] -= 1
            if not waiting[k]:
                ready.append(k)
