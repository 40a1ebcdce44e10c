"""The Causal Sensitivity Method: transfers from separable terms and conditional means."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xret.core.algebra import inner
from xret.core.columns import ONE, Column, times
from xret.core.fit import Side
from xret.core.means import ConditionalMeans
from xret.core.samples import Average, Pending, Samples
from xret.core.terms import Array, Term


class _Split(NamedTuple):
    """A term as a(target)·b·c, where b holds one source, or all of them if `source` is None."""

    term: int
    source: int | None
    a: Term
    b: Term
    c: Term
    #: Whether the term holds several variables besides the target, and so can have synergy.
    shared: bool


@lru_cache(maxsize=256)
def _splits(terms: tuple[Term, ...], target: int) -> tuple[_Split, ...]:
    splits = []
    for index, term in enumerate(terms):
        a, rest = term.only(target), term.without(target)
        shared = len(rest.factors) > 1
        splits += [
            _Split(index, j, a, rest.only(j), rest.without(j), shared) for j in rest.variables
        ]
        if shared:
            splits.append(_Split(index, None, a, rest, Term(), shared))
    return tuple(splits)


def functions(terms: tuple[Term, ...], target: int) -> Iterator[Term]:
    """The functions whose conditional means the transfers need."""
    for split in _splits(terms, target):
        yield from (part for part in (split.b, split.c) if part.factors)


class Sensitivity:
    """The transfers that some terms carry to a target, for any coefficients.

    `order` is 1 for the drift and 2 for the diffusivity. `average` is the last one: over the
    samples for a transfer, or none at all for a specific transfer.
    """

    def __init__(
        self,
        samples: Samples,
        means: ConditionalMeans,
        target: int,
        terms: tuple[Term, ...],
        order: int,
        average: Average,
    ) -> None:
        self._means, self._order = means, order
        self._splits = _splits(terms, target)
        self._averages: dict[tuple[Term, bool], Pending] = {}
        for a, context in dict.fromkeys((s.a, bool(s.c.factors)) for s in self._splits):
            others = means.basis.functions if context else [ONE]
            factors = [times(samples.term(a), other) for other in others]
            self._averages[a, context] = means.basis.derivative(order, factors, average)

    def transfers(self, side: Side, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The single transfers, in `shape` (variable, ..., replicate, cell), and their synergy."""
        singles, synergy = np.zeros(shape), np.zeros(shape[1:])
        slopes: dict[tuple[Term, bool, Term], Array] = {}
        for split in self._splits:
            # Eq. 37: mean(a·m[c]·m[b]′), or half of mean(a·m[c]·m[b]″). Only the source's factor
            # is differentiated, so terms of the target alone transfer nothing.
            context = bool(split.c.factors)
            key = (split.a, context, split.b)
            if key not in slopes:
                slopes[key] = inner(self._averages[key[:2]](), self._means[split.b])
            value = inner(slopes[key], self._means[split.c]) if context else slopes[key][0]
            value = value * side.coefficients[split.term]
            if self._order == 2:
                value /= 2
            if split.source is None:
                synergy += value  # Eq. 42: the joint transfer (13, 19) less the single ones.
            else:
                singles[split.source] += value
                if split.shared:
                    synergy -= value
        return singles, synergy


def trimmed(
    samples: Samples, target: int, fraction: float, jackknife: bool | None = None
) -> Average:
    """The mean over the samples, less a fraction of the target's extremes at each end."""
    if not fraction:
        return lambda rows, columns: samples.mean(rows, columns, jackknife)
    low, high = samples.quantiles(target, [fraction, 1 - fraction]).T
    (kept,) = samples.mapped(
        target, lambda x: ((x >= low[:, None]) & (x <= high[:, None]))[None], 1
    )
    share = samples.mean([kept], [ONE], jackknife)

    def average(rows: Sequence[Column], columns: Sequence[Column]) -> Pending:
        pending = samples.mean(rows, [times(column, kept) for column in columns], jackknife)
        return lambda: pending() / share()

    return average
