"""The entropy that a target generates itself (eqs. 10b, 14 and 15).

F is its drift and g its diffusivity, with coefficients θ and γ. Where the target has several
variables, i and k run over them. The arrays may start with an axis x of targets.
"""

import numpy as np

from xret.core.answers import Expansion
from xret.core.csm.averages import Average
from xret.core.csm.means import ConditionalMeans
from xret.core.csm.targets import Targets
from xret.core.engine import fixed, in_replicates
from xret.core.system import System
from xret.core.terms import Array, Group, numbers_by_variable

_ONE = np.ones(1)


def self_additive(gamma: Array, mean_s_s_psi: Array) -> Array:
    """Eq. 14: ½·mean(g·s²), the spreading by noise. s = (log ρ)′ is the score of the density.

    With g = Σt γt·Ψt, the samples need only give mean_s_s_psi[i, k, t] = mean(si·sk·Ψt).
    `own_terms` takes that mean, with s from the `score_coefficients` of `ConditionalMeans`.

    >>> # A Gaussian of variance 4 has mean(s²) = 1/4. Under g = 3 this gives g/(2·variance).
    >>> float(self_additive(np.array([[[3.0]]]), np.array([[[0.25]]])))
    0.375
    """
    return (gamma * mean_s_s_psi).sum(axis=(-3, -2, -1)) / 2


def self_multiplicative(m_g: Array, mean_bends: Array, joint_noise: Array) -> Array:
    """Eq. 15: −½·mean(m[g]″), less what the other variables transfer through the noise.

    m_g[i, k] holds the coefficients of m[gik] in the basis φ, and mean_bends[i, k] = mean(∂i∂k φ).
    The printed eq. 16a holds only where g does not depend on the target.
    """
    return -(m_g * mean_bends).sum(axis=(-3, -2, -1)) / 2 - joint_noise


def self_drift(system: System, drift: Expansion, targets: list[Group], average: Average) -> Array:
    """Eq. 10b: mean(∂F/∂x), the target's own damping or growth."""
    holding = numbers_by_variable(drift.terms)
    derivatives = [
        (x, i, t, variable, *drift.terms[t].derivative(variable))
        for x, target in enumerate(targets)
        for i, variable in enumerate(target)
        for t in holding[variable]
    ]
    if not derivatives:
        return np.zeros(len(targets))
    x, i, t, variables, powers, slopes = map(list, zip(*derivatives, strict=True))
    gains = np.where(np.array(powers) > 0, powers, system.scale[variables])
    mean_slopes = average.of(system.start.terms(slopes).reshape(len(targets), -1), _ONE)
    parts = drift.coefficients[x, i, t] * (mean_slopes.reshape(-1) * gains)
    return parts.reshape(len(targets), -1).sum(axis=1)


def own_terms(
    system: System, targets: Targets, means: ConditionalMeans, average: Average, joint_noise: Array
) -> tuple[Array, Array, Array]:
    """Take the means that the three formulas above need, and apply them."""
    drift, diffusivity = targets.drift.expansion, targets.diffusivity.expansion
    basis, gamma = means.basis(system.start), diffusivity.coefficients
    terms, n = system.start.terms(diffusivity.terms), len(gamma)
    score = np.einsum("xif,xf->xi", means.score_coefficients, basis.values)
    mean_s_s_psi = average.of((score[:, :, None] * score[:, None]).reshape(n, -1), terms)
    additive = self_additive(gamma, mean_s_s_psi.reshape(*gamma.shape))
    # The jackknife must also move the score's coefficients, which it does to first order.
    sensitivity = average.of(np.einsum("xik,xk->xi", gamma @ terms, score), basis.values)
    moved = means.score_coefficients - fixed(means.score_coefficients)
    additive = additive + in_replicates((sensitivity * moved).sum(axis=(1, 2)))

    m_g = means.of_sums(gamma.reshape(n, -1, len(terms)), diffusivity.terms)
    mean_bends = average.of(basis.bends.reshape(n, -1), _ONE)
    multiplicative = self_multiplicative(
        m_g.reshape(*basis.bends.shape), mean_bends.reshape(*basis.bends.shape), joint_noise
    )
    return self_drift(system, drift, targets.groups, average), additive, multiplicative
