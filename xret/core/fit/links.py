"""One source at a time: what its terms add to a regression that holds all the others."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xret.core.engine import Samples, inverse, solve
from xret.core.fit.regression import Regression, Solution, leverage
from xret.core.terms import Array, Group, Term, numbers_by_variable


@dataclass(frozen=True)
class Links:
    """Some sources s, each in q of the terms, and the responses r that they may drive."""

    #: Positions among the plan's groups, and the numbers (s, q) of each one's terms.
    sources: list[int]
    terms: Array
    #: (s, q) at each sample: the source's terms, less what the other columns explain of them.
    #: With `memory`, its past follows as further columns, here and in the next arrays.
    unique: Array
    #: (s, r) at each sample: the residual of the fit without the source.
    residuals: Array
    #: (s, q, q): mean(unique·unique), and (s, r, q): mean(unique·response).
    information: Array
    score: Array
    #: The number of columns in the fit without the source, and (s,) each sample's leverage in it.
    n_others: int
    leverage: Array
    #: (s, r): mean(residuals²), where that is known without a sum over the samples.
    known_mean_square: Array | None = None

    @cached_property
    def coefficients(self) -> Array:
        """(s, r, q): those of the source's terms."""
        return solve(self.information, self.score.mT).mT

    @cached_property
    def squares(self) -> Array:
        """(s, r) at each sample: residuals²."""
        return self.residuals**2

    def mean_square(self, samples: Samples) -> Array:
        """(s, r): mean(residuals²)."""
        known = self.known_mean_square
        return samples.mean(self.squares) if known is None else known

    def beside(
        self, controls: Array, gram: Array, with_terms: Array, with_responses: Array
    ) -> "Links":
        """The same links once some more `controls` (s, w) are in both fits.

        The other columns must have been taken out of them already. The rest of the arguments are
        their mean products with themselves, with `unique` and with `residuals`.
        """
        for_terms, for_responses = solve(gram, with_terms), solve(gram, with_responses)
        return replace(
            self,
            unique=self.unique - np.einsum("swq,sw->sq", for_terms, controls),
            residuals=self.residuals - np.einsum("swr,sw->sr", for_responses, controls),
            information=self.information - with_terms.mT @ for_terms,
            score=self.score - with_responses.mT @ for_terms,
            n_others=self.n_others + controls.shape[1],
            leverage=self.leverage + leverage(gram, controls),
            known_mean_square=None,
        )

    def terms_beside(self, n_past: int) -> "Links":
        """The links of the terms alone, with so many of the columns after them as controls."""
        terms = slice(self.terms.shape[1])
        past = slice(terms.stop, terms.stop + n_past)
        information, score = self.information, self.score
        alone = replace(
            self,
            unique=self.unique[:, terms],
            information=information[:, terms, terms],
            score=score[..., terms],
        )
        if not n_past:
            return alone
        products = information[:, past, past], information[:, past, terms], score[..., past].mT
        return alone.beside(self.unique[:, past], *products)


def terms_by_source(
    terms: Sequence[Term], groups: Sequence[Group], sources: Iterable[int]
) -> list[tuple[list[int], Array]]:
    """The sources that some term holds, in sets that can be handled as one array.

    Those of a set have equally many variables and terms. Each set comes with its terms' numbers.
    """
    holding = numbers_by_variable(terms)
    alike: dict[tuple[int, ...], dict[int, list[int]]] = defaultdict(dict)
    for source in sources:
        if own := sorted(set().union(*(holding[each] for each in groups[source]))):
            linear = [k for k in own if terms[k].is_linear]
            own = linear + [k for k in own if k not in linear]
            alike[len(groups[source]), len(linear), len(own)][source] = own
    return [(list(each), np.array(list(each.values()))) for each in alike.values()]


def unique_parts(regression: Regression, chosen: Array) -> tuple[Array, Array]:
    """What the other columns leave unexplained of the `chosen` (s, q), by Frisch and Waugh's rule.

    Returns those parts as weights (s, q, column) on all the columns, and their mean products.
    """
    information = inverse(regression.inverse[chosen[:, :, None], chosen[:, None, :]])
    # Among the chosen columns themselves the weights are known: 1 on its own, 0 on the rest.
    is_own = chosen[:, :, None] == np.arange(len(regression.columns))
    weights = information @ regression.inverse[chosen]
    weights = np.where(is_own.any(axis=1, keepdims=True), is_own * regression.needed, weights)
    return weights, information


def links_in(solution: Solution, sources: list[int], terms: Array) -> Links:
    """The links of some sources, where all of them share one fit, from which no term was cut."""
    regression = solution.regression
    weights, information = unique_parts(regression, terms)
    theta = solution.coefficients[:, terms].swapaxes(0, 1)
    unique = weights @ regression.explained
    score, mean_square = theta @ information, None
    if regression.is_least_squares:
        # The residuals are uncorrelated with what the source adds, so their mean squares add up.
        dropped = unique
        mean_square = solution.mean_squared_residual + (theta * score).sum(axis=-1)
    else:
        dropped = weights @ regression.columns
    residuals = solution.residuals + np.einsum("srq,sq->sr", theta, dropped)
    return Links(
        sources,
        terms,
        unique,
        residuals,
        information,
        score,
        n_others=len(regression.columns) - terms.shape[1],
        leverage=regression.leverage - leverage(information, unique),
        known_mean_square=mean_square,
    )
