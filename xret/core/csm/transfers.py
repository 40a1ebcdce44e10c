"""Single and synergetic transfers, from separable terms and conditional means (eqs. 37 and 42).

Each term of the target's equation is θ·a·b·c, where a depends on the target, b on the source and
c on the remaining variables. m[f] is the mean of f given the target.
"""

import numpy as np

from xret.core.answers import Expansion
from xret.core.csm.averages import Average
from xret.core.csm.means import ConditionalMeans
from xret.core.csm.targets import SplitExpansion, Targets
from xret.core.terms import Array


def term_transfers(m_b: Array, m_c: Array, mean_a_slope_phi: Array) -> Array:
    """Eq. 37: mean(a·m[c]·m[b]′), the transfer (b, c, i) that a term a·b·c carries if θ is 1.

    The conditional means are m[b] = Σk m_b[b, k]·φk and m[c] = Σl m_c[c, l]·φl. So all that is
    needed from the samples is mean_a_slope_phi[i, k, l] = mean(a·φk′·φl). The index i runs
    over the target's variables: each has its own equation, and its own derivative.

    Only the source's factor is differentiated, so terms of the target alone transfer nothing.

    >>> # For a linear drift 0.5·y, and m[y] = 0.4·x in the basis (1, x), this is eq. 34.
    >>> 0.5 * term_transfers([[0, 0.4]], [[1]], mean_a_slope_phi=[[[0], [1]]])
    array([[[0.2]]])
    """
    return np.einsum("...bk,...ikl,...cl->...bci", m_b, mean_a_slope_phi, m_c)


def drift_transfers(
    targets: Targets, means: ConditionalMeans, average: Average
) -> tuple[Array, Array]:
    """Eq. 37a: the transfer (source, x, ...) through the drift, and the synergy (x, ...)."""
    return _transfers(targets.drift, means.basis(average.values).slopes, targets, means, average)


def noise_transfers(
    targets: Targets, means: ConditionalMeans, average: Average
) -> tuple[Array, Array]:
    """Eq. 37b: the same through the diffusivity, with half of the second derivative."""
    terms, gamma = targets.diffusivity.expansion.terms, targets.diffusivity.expansion.coefficients
    bends = means.basis(average.values).bends
    # For a target of several variables, each pair (i, k) counts as one equation.
    halves = Expansion(terms, gamma.reshape(len(gamma), -1, len(terms)) / 2)
    bends = bends.reshape(*bends.shape[:-3], -1, bends.shape[-1])
    return _transfers(
        targets.diffusivity._replace(expansion=halves), bends, targets, means, average
    )


def _transfers(
    split: SplitExpansion,
    derivatives: Array,
    targets: Targets,
    means: ConditionalMeans,
    average: Average,
) -> tuple[Array, Array]:
    """Add up eq. 37 over the terms. `derivatives` (..., x, i, k) are those of the basis."""
    *leading, n_equations, n_functions = derivatives.shape
    expansion, x = split.expansion, np.arange(len(targets.groups))[:, None]
    singles, synergy = np.zeros((*leading, targets.n_sources)), np.zeros(leading)
    for form, splits in split.splits.items():
        # Many terms share a b or a c, so eq. 37 is applied to a table of the distinct ones.
        (all_b, b), (all_c, c) = _distinct(splits.b), _distinct(splits.c)
        m_b, m_c = means.of([split.factors[k] for k in all_b]), np.ones((1, 1))
        factors = average.values.terms([form.a_of(each) for each in targets.groups])[..., None]
        if form.has_c:
            factors = factors * means.basis(average.values).values
            m_c = means.of([split.factors[k] for k in all_c])
        mean_a_slope_phi = average.of(derivatives.reshape(*leading, -1), factors)
        mean_a_slope_phi = mean_a_slope_phi.reshape(*leading, n_equations, n_functions, -1)
        for_unit_theta = term_transfers(m_b, m_c, mean_a_slope_phi)[..., x, b, c, :]
        carried = np.vecdot(expansion.of(splits.term), for_unit_theta)
        # Eq. 42: the synergy is the joint transfer (eqs. 13 and 19) less the single ones.
        if splits.sign_in_synergy.any():
            synergy = synergy + np.vecdot(splits.sign_in_synergy, carried)
        if expansion.by_source is not None:
            carried = np.vecdot(expansion.by_source.of(splits.source, splits.term), for_unit_theta)
        singles = singles + sum_by_source(carried, splits.source, targets.n_sources)
    return singles.T, synergy.T


def _distinct(numbers: Array) -> tuple[Array, Array]:
    """The different values in an array, and the position of each of its entries among those."""
    distinct = np.unique(numbers)
    return distinct, np.searchsorted(distinct, numbers)


def sum_by_source(carried: Array, sources: Array, n_sources: int) -> Array:
    """(..., x, source) from `carried` (..., x, t), whose `sources` (x, t) rise along t."""
    edges = np.array([np.searchsorted(own, range(n_sources + 1)) for own in sources])
    t = edges[:, :-1, None] + np.arange(max(np.diff(edges).max(), 1))
    belongs = t < edges[:, 1:, None]
    x = np.arange(len(sources))[:, None, None]
    return np.where(belongs, carried[..., x, t * belongs], 0).sum(axis=-1)
