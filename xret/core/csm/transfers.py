"""Single and synergetic transfers, from separable terms and conditional means (eqs. 37 and 42).

Each term of the target's equation is θ·a·b·c, where a depends on the target, b on the source and
c on the remaining variables. m[f] is the mean of f given the target.
"""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xret.core.answers import Dynamics, Expansion
from xret.core.csm.averages import Average
from xret.core.csm.means import ConditionalMeans
from xret.core.terms import CONSTANT, Array, Group, Term


def term_transfers(theta: Array, m_b: Array, m_c: Array, mean_a_slope_phi: Array) -> Array:
    """Eq. 37: θ·mean(a·m[c]·m[b]′), the transfer that each of some terms t carries.

    The conditional means are m[b] = Σk m_b[t, k]·φk and m[c] = Σl m_c[t, l]·φl. So all that is
    needed from the samples is mean_a_slope_phi[..., i, k, l] = mean(a·φk′·φl). The index i runs
    over the target's variables: each has its own equation theta[i, t], and its own derivative.

    Only the source's factor is differentiated, so terms of the target alone transfer nothing.

    >>> # For a linear drift 0.5·y, and m[y] = 0.4·x in the basis (1, x), this is eq. 34.
    >>> term_transfers([[0.5]], [[0, 0.4]], [[1]], mean_a_slope_phi=[[[0], [1]]])
    array([0.2])
    """
    return np.einsum("tk,...ikl,tl,it->t...", m_b, mean_a_slope_phi, m_c, theta)


def drift_transfers(
    drift: Expansion, groups: tuple[Group, ...], means: ConditionalMeans, average: Average
) -> tuple[Array, Array]:
    """Eq. 37a: the transfer from each group through the drift, and their synergy."""
    return _transfers(drift, means.basis(average.values).slopes, groups, means, average)


def noise_transfers(
    diffusivity: Expansion, groups: tuple[Group, ...], means: ConditionalMeans, average: Average
) -> tuple[Array, Array]:
    """Eq. 37b: the same through the diffusivity, with half of the second derivative."""
    bends = means.basis(average.values).bends
    # For a target of several variables, each pair (i, k) counts as one equation.
    halves = diffusivity.coefficients.reshape(-1, len(diffusivity.terms)) / 2
    bends = bends.reshape(*bends.shape[:-3], -1, bends.shape[-1])
    return _transfers(Expansion(diffusivity.terms, halves), bends, groups, means, average)


def _transfers(
    expansion: Expansion,
    derivatives: Array,
    groups: tuple[Group, ...],
    means: ConditionalMeans,
    average: Average,
) -> tuple[Array, Array]:
    """Add up eq. 37 over the terms. `derivatives` (..., i, k) are those of the basis."""
    points = derivatives.shape[:-2]
    singles, synergy = np.zeros((len(groups), *points)), np.zeros(points)
    for (a, has_c), splits in _splits(expansion.terms, means.target, groups).items():
        factors = average.values.terms([a])
        m_b, m_c = means.of([each.b for each in splits]), np.ones((len(splits), 1))
        if has_c:
            factors = factors * means.basis(average.values).values
            m_c = means.of([each.c for each in splits])
        mean_a_slope_phi = average.of(derivatives, factors[..., None, :])
        carried = term_transfers(
            expansion.coefficients[:, [each.term for each in splits]], m_b, m_c, mean_a_slope_phi
        )
        # Eq. 42: the synergy is the joint transfer (eqs. 13 and 19) less the single ones.
        signs = np.array([each.sign_in_synergy for each in splits])
        if signs.any():
            synergy = synergy + signs @ carried
        if expansion.by_source is not None:
            coefficients, places = expansion.by_source.coefficients, expansion.by_source.places
            own = [places.get((each.source, each.term), 0) for each in splits]
            carried = term_transfers(coefficients[:, own], m_b, m_c, mean_a_slope_phi)
        belongs = np.equal.outer(range(len(groups)), [each.source for each in splits])
        singles = singles + belongs @ carried
    return singles, synergy


#: In place of a source: all the other variables together.
_JOINT = -1


class _Split(NamedTuple):
    """One way to read a term as a·b·c."""

    term: int
    source: int
    b: Term
    c: Term
    #: A term with one source has no synergy, since its joint transfer is its single one.
    sign_in_synergy: int


@lru_cache(maxsize=64)
def _splits(
    terms: tuple[Term, ...], target: Group, groups: tuple[Group, ...]
) -> dict[tuple[Term, bool], list[_Split]]:
    """Each term for each of its sources, sorted by the factor a and by whether there is a c."""
    found, own = defaultdict(list), groups.index(target)
    for number, by_group in enumerate(_by_group(terms, groups)):
        a = by_group.get(own, CONSTANT)
        sources = {k: b for k, b in by_group.items() if k != own}
        if len(sources) == 1:
            ((source, b),) = sources.items()
            found[a, False].append(_Split(number, source, b, CONSTANT, 0))
        elif sources:
            rest = terms[number].without(*target)
            found[a, False].append(_Split(number, _JOINT, rest, CONSTANT, 1))
            found[a, True] += [
                _Split(number, k, b, rest.without(*groups[k]), -1) for k, b in sources.items()
            ]
    return found


@lru_cache(maxsize=4)
def _by_group(terms: tuple[Term, ...], groups: tuple[Group, ...]) -> list[dict[int, Term]]:
    """For each term, its factor in each of the groups that it holds."""
    group_of = {variable: k for k, group in enumerate(groups) for variable in group}
    return [
        {group_of[v]: term.only(*groups[group_of[v]]) for v in term.variables} for term in terms
    ]


def factors_needed(dynamics: Dynamics, target: Group, groups: tuple[Group, ...]) -> list[Term]:
    """Every b and c, whose conditional means the transfers need."""
    factors = (
        factor
        for expansion in dynamics
        for splits in _splits(expansion.terms, target, groups).values()
        for split in splits
        for factor in (split.b, split.c)
    )
    return [factor for factor in dict.fromkeys(factors) if factor.factors]
