"""From a segment's scalars to calls of the kernels, in an order that suits the processor's cache."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import attrgetter, or_
from typing import Any, NamedTuple

import numpy as np

from xret.core.engine.compiled.memory import SLOT, WORD
from xret.core.engine.compiled.scalars import SAMPLE, ZERO, Scalar
from xret.core.engine.compiled.segments import Segment

#: In a patch, a product that only fills it up.
UNNEEDED = Scalar("unneeded", ())


class Call(NamedTuple):
    """Its operands are the places of the results and of the inputs, and then the settings."""

    kernel: str
    results: Sequence[Scalar]
    inputs: Sequence[Scalar]
    settings: Sequence[Any] = ()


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
            if scalar is bundles[detail][-1]:
                calls += _in_patches(bundles[detail], patch)
        elif operation == "whitener":
            calls.append(_whitener(scalar, *patch))
        elif scalar.kind is SAMPLE and inputs and operation != "previous":
            strides = [SLOT * (each.kind is SAMPLE) for each in inputs]
            calls.append(Call(f"{operation}_strips", [scalar], inputs, strides))
        elif operation != "entry":
            calls.append(
                Call(operation, [scalar], inputs, detail if isinstance(detail, tuple) else ())
            )
    return list(_eagerly(calls)) if segment.loop is SAMPLE else calls


def _in_patches(products: list[Scalar], patch: tuple[int, int]) -> Iterator[Call]:
    """In a patch of rows and columns, each value that is loaded serves several products."""
    table: dict[Scalar, dict[Scalar, Scalar]] = defaultdict(dict)
    for each in products:
        table[each.inputs[0]][each.inputs[1]] = each
    # A band is a run of rows, each of which shares a column with the one before.
    bands: list[list[Scalar]] = []
    is_sums = products[0].operation == "sums"
    for row, own in table.items():
        is_apart = not bands or table[bands[-1][-1]].keys().isdisjoint(own)
        is_strips = not is_sums and SAMPLE in (
            row.kind,
            *(x.kind for x in bands[-1:] and bands[-1]),
        )
        if is_apart or is_strips or len(bands[-1]) == patch[0]:
            bands.append([])
        bands[-1].append(row)
    for band in bands:
        met = list({column: None for row in band for column in table[row]})
        is_inner = not is_sums and any(each.kind is SAMPLE for each in met)
        n_parts = len(met) if is_inner else -(-len(met) // patch[1])
        for k in range(n_parts):
            right = met[k * len(met) // n_parts : (k + 1) * len(met) // n_parts]
            left = [row for row in band if not table[row].keys().isdisjoint(right)]
            results = [table[row].get(column, UNNEEDED) for row in left for column in right]
            shape = f"{len(left)}x{len(right)}"
            if is_sums:
                yield Call(f"sums_{shape}", results, left + right)
                continue
            yield _dots(results, left, right)


def _dots(results: list[Scalar], left: list[Scalar], right: list[Scalar]) -> Call:
    """Where all the lists on either side have zeros, those are passed over."""
    bits = reduce(or_, map(_bits, left)) & reduce(or_, map(_bits, right))
    lists, n_in_strips = left + right, (left[0].kind is SAMPLE) + (right[0].kind is SAMPLE)
    first, end = (bits & -bits).bit_length() - 1, bits.bit_length()
    if n_in_strips and bits.bit_count() < end - first:  # That is worth lists of their own.
        used = [k for k in range(first, end) if bits >> k & 1]
        lists = [Scalar("list", tuple([each.inputs[k] for k in used])) for each in lists]
        first, end = 0, len(used)
    kernel = f"dots_{len(left)}x{len(right)}_{n_in_strips}"
    return Call(kernel, results, lists, (first * WORD, end * WORD))


_bits = attrgetter("detail")


def _whitener(whole: Scalar, m: int, n: int) -> Call:
    """The matrix is padded to whole patches. The results lie where the kernel leaves them."""
    size = len(whole.detail)
    width = -(-size // m) * m
    height = -(-width // n) * n
    matrix, results = np.full((height, width), ZERO), np.full((height, width), UNNEEDED)
    row, column = np.tril_indices(size)
    matrix[row, column], results[column, row] = whole.inputs, whole.detail[row, column]
    inputs = [Scalar("list", tuple(matrix.flat))]
    return Call(f"whitener_{m}x{n}", list(results.flat), inputs, (height, width))


def _eagerly(calls: list[Call]) -> Iterator[Call]:
    """Each call as soon as it has its inputs, which are then still in the nearest cache."""
    made = {each for call in calls for each in call.results}
    users, waiting = defaultdict(list), []
    for k, call in enumerate(calls):
        inputs = [
            x for each in call.inputs for x in (each.inputs if each.operation == "list" else [each])
        ]
        waiting.append(len(needed := made.intersection(inputs)))
        for each in needed:
            users[each].append(k)
    ready = [k for k in reversed(range(len(calls))) if not waiting[k]]
    while ready:
        yield (call := calls[ready.pop()])
        for k in sorted((k for each in call.results for k in users[each]), reverse=True):
            waiting[k] -= 1
            if not waiting[k]:
                ready.append(k)
