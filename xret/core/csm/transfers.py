"""Single and synergetic transfers, from separable terms and conditional means (eqs. 37 and 42).

Each term of the target's equation is θ·a·b·c, where a depends on the target, b on the source and
c on the remaining variables. m[f] is the mean of f given the target.
"""

import numpy as np

from xret.core.answers import Expansion
from xret.core.csm.averages import Average
from xret.core.csm.means import ConditionalMeans
from xret.core.csm.splits import Splits
from xret.core.csm.targets import Targets
from xret.core.terms import Array


def term_transfers(theta: Array, m_b: Array, m_c: Array, mean_a_slope_phi: Array) -> Array:
    """Eq. 37: θ·mean(a·m[c]·m[b]′), the transfer that each of some terms t carries.

    The conditional means are m[b] = Σk m_b[t, k]·φk and m[c] = Σl m_c[t, l]·φl. So all that is
    needed from the samples is mean_a_slope_phi[i, k, l] = mean(a·φk′·φl). The index i runs
    over the target's variables: each has its own equation theta[i, t], and its own derivative.

    Only the source's factor is differentiated, so terms of the target alone transfer nothing.

    >>> # For a linear drift 0.5·y, and m[y] = 0.4·x in the basis (1, x), this is eq. 34.
    >>> term_transfers([[0.5]], [[0, 0.4]], [[1]], mean_a_slope_phi=[[[0], [1]]])
    array([0.2])
    """
    return np.einsum("...tk,...ikl,...tl,...it->...t", m_b, mean_a_slope_phi, m_c, theta)


def drift_transfers(
    targets: Targets, means: ConditionalMeans, average: Average
) -> tuple[Array, Array]:
    """Eq. 37a: the transfer (source, x, ...) through the drift, and the synergy (x, ...)."""
    slopes = means.basis(average.values).slopes
    return _transfers(targets.drift, targets.drift_splits, slopes, targets, means, average)


def noise_transfers(
    targets: Targets, means: ConditionalMeans, average: Average
) -> tuple[Array, Array]:
    """Eq. 37b: the same through the diffusivity, with half of the second derivative."""
    terms, gamma = targets.diffusivity.terms, targets.diffusivity.coefficients
    bends = means.basis(average.values).bends
    # For a target of several variables, each pair (i, k) counts as one equation.
    halves = Expansion(terms, gamma.reshape(len(gamma), -1, len(terms)) / 2)
    bends = bends.reshape(*bends.shape[:-3], -1, bends.shape[-1])
    return _transfers(halves, targets.noise_splits, bends, targets, means, average)


def _transfers(
    expansion: Expansion,
    all_splits: list[Splits],
    derivatives: Array,
    targets: Targets,
    means: ConditionalMeans,
    average: Average,
) -> tuple[Array, Array]:
    """Add up eq. 37 over the terms. `derivatives` (..., x, i, k) are those of the basis."""
    *leading, n_equations, n_functions = derivatives.shape
    singles, synergy = np.zeros((*leading, targets.n_sources)), np.zeros(leading)
    for form in all_splits[0]:
        # Each of these five is (x, t).
        numbers, sources, b, c, signs = zip(
            *(zip(*own[form], strict=True) for own in all_splits), strict=True
        )
        factors = average.values.terms([form.a_of(each) for each in targets.groups])[..., None]
        m_b, m_c = means.of(b), np.ones((*np.shape(numbers), 1))
        if form.has_c:
            factors = factors * means.basis(average.values).values
            m_c = means.of(c)
        mean_a_slope_phi = average.of(derivatives.reshape(*leading, -1), factors)
        mean_a_slope_phi = mean_a_slope_phi.reshape(*leading, n_equations, n_functions, -1)
        carried = term_transfers(expansion.of(numbers), m_b, m_c, mean_a_slope_phi)
        # Eq. 42: the synergy is the joint transfer (eqs. 13 and 19) less the single ones.
        if np.any(signs):
            synergy = synergy + np.vecdot(np.array(signs), carried)
        if expansion.by_source is not None:
            theta = expansion.by_source.of(sources, numbers)
            carried = term_transfers(theta, m_b, m_c, mean_a_slope_phi)
        belongs = np.equal.outer(sources, range(targets.n_sources))
        singles = singles + np.einsum("xts,...xt->...xs", belongs, carried)
    return singles.T, synergy.T
