"""One cell's variables at its samples: centred and scaled, and multiplied into terms."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xret.core.engine import Samples, call, elementwise, fixed
from xret.core.plan import Plan
from xret.core.terms import Array, Factor, Term


class Values:
    """The state at the samples, or at chosen points: (..., variable), `raw` and `scaled`."""

    def __init__(self, raw: Array, scaled: Array) -> None:
        self.raw, self.scaled = raw, scaled
        self._terms: dict[tuple[Term, ...], Array] = {}

    def terms(self, terms: Sequence[Term]) -> Array:
        """(..., term): the value of each term."""
        terms = tuple(terms)
        if terms not in self._terms:
            self._terms[terms] = self._products(terms)
        return self._terms[terms]

    def _products(self, terms: tuple[Term, ...]) -> Array:
        # Each term is a product of entries of one table: the variables, 1, and any functions.
        one = self.scaled.shape[-1]
        table = [self.scaled, np.ones((*self.scaled.shape[:-1], 1))]
        functions: dict[tuple[int, Factor], int] = {}
        entries: list[list[int]] = []
        for term in terms:
            entries.append([])
            for variable, factor in term.factors:
                if isinstance(factor, int):
                    entries[-1] += [variable] * factor
                    continue
                if (variable, factor) not in functions:
                    functions[variable, factor] = one + 1 + len(functions)
                    table.append(elementwise(factor, self.raw[..., [variable]]))
                entries[-1].append(functions[variable, factor])
        longest = max([1, *map(len, entries)])
        index = np.array([each + [one] * (longest - len(each)) for each in entries], dtype=int)
        factors = np.concatenate(table, axis=-1)
        first, *others = (factors[..., each] for each in index.reshape(-1, longest).T)
        for other in others:
            first = first * other
        return first


class System:
    """The variables of one cell. `centre`, `scale` and `is_constant` have an entry for each."""

    def __init__(self, plan: Plan) -> None:
        self.samples = samples = Samples(partial(hann, plan.taper) if plan.taper else None)
        self._plan = plan
        self._series, self._lags = np.array(plan.state).T
        # Measured from its first sample a constant is exactly 0, and a large offset cancels.
        origin = samples.read_first(self._series, -self._lags)
        moved = samples.read(self._series, -self._lags) - origin
        mean = samples.mean(moved)
        spread = np.sqrt(np.maximum(samples.mean(moved**2) - mean**2, 0))
        self.centre = origin + fixed(mean)
        rounding = np.abs(self.centre) * np.take(plan.rounding, self._series)
        self.is_constant = fixed(spread) <= rounding
        self.scale = np.where(self.is_constant, 1.0, fixed(spread))
        #: The standard deviation of each scaled variable. It is 1, but not in the replicates.
        self.spread = spread / self.scale
        self._values: dict[int, Values] = {}
        #: The state at each sample's start, over which all the means run.
        self.start = self.at(0)

    def at(self, offset: int) -> Values:
        """The state so many steps after each sample's start."""
        if offset not in self._values:
            self._values[offset] = self.values(self.samples.read(self._series, offset - self._lags))
        return self._values[offset]

    def values(self, raw: Array) -> Values:
        return Values(raw, (raw - self.centre) * (1 / self.scale))

    def extended(self, scaled: Array, like: Array, within_range: bool) -> Values:
        """The start of each sample with more variables, in the units of the variables `like`.

        `within_range` keeps their raw values among those variables' own, where terms are defined.
        """
        raw = self.centre[like] + self.scale[like] * scaled
        if within_range:
            raw = np.clip(raw, *self.extremes(like))
        start = self.start
        return Values(np.concatenate([start.raw, raw]), np.concatenate([start.scaled, scaled]))

    def extremes(self, variables: Array | list[int]) -> Array:
        """(2, variable): the least and the greatest values over the samples."""
        return self.quantiles(variables, [0, 1]).T

    def alone(self, variable: int) -> Array:
        """A variable's raw values, read by themselves: what follows from an index is found once."""
        return self.samples.read(self._series[variable], -self._lags[variable])

    def short_way_round(self, changes: Array, variables: list[int]) -> Array:
        """Changes (..., variable) of scaled variables, less any jump of a periodic target.

        Values that span more than a period were never wrapped, and stay as they are.
        """
        period = self._plan.period
        if period is None:
            return changes
        low, high = self.extremes(variables)
        is_wrapped = np.isin(variables, self._plan.target_variables) & (high - low <= period)
        turn = is_wrapped * period / self.scale[variables]
        return changes + turn * (changes < -turn / 2) - turn * (changes > turn / 2)

    def quantiles(self, variables: Array | list[int], levels: Sequence[float]) -> Array:
        """(variable, level): quantiles over the samples, in the variables' own units."""
        return call(
            lambda values: quantiles_of_sorted(np.sort(values), np.array(levels)),
            self.start.raw[variables],
            shape=(len(variables), len(levels)),
        )


def quantiles_of_sorted(ordered: Array, levels: Array) -> Array:
    """(..., level): ``np.nanquantile`` along the last axis, without its loop over the others."""
    last = np.count_nonzero(~np.isnan(ordered), axis=-1)[..., None] - 1
    place = last * levels
    below = np.floor(place).astype(np.intp)
    low, high = (
        np.take_along_axis(ordered, k, axis=-1) for k in (below, np.minimum(below + 1, last))
    )
    return low + (place - below) * (high - low)


def hann(steps: int, start: Array) -> Array:
    """Hann's weight at the middle of the step that begins `start` steps into the window."""
    return np.sin(np.pi * (start + 0.5) / steps) ** 2
