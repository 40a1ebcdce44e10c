"""The entropy that a target generates itself (eqs. 10b, 14 and 15).

F is its drift and g its diffusivity, with coefficients θ and γ. Where the target has several
variables, i and k run over them.
"""

import numpy as np

from xret.core.answers import Dynamics, Expansion
from xret.core.csm.averages import Average
from xret.core.csm.means import ConditionalMeans
from xret.core.engine import fixed, in_replicates
from xret.core.system import System
from xret.core.terms import Array, Group, Term

_ONE = np.ones(1)


def self_additive(gamma: Array, mean_s_s_psi: Array) -> Array:
    """Eq. 14: ½·mean(g·s²), the spreading by noise. s = (log ρ)′ is the score of the density.

    With g = Σt γt·Ψt, the samples need only give mean_s_s_psi[i, k, t] = mean(si·sk·Ψt).
    `own_terms` takes that mean, with s from the `score_coefficients` of `ConditionalMeans`.

    >>> # A Gaussian of variance 4 has mean(s²) = 1/4. Under g = 3 this gives g/(2·variance).
    >>> float(self_additive(np.array([[[3.0]]]), np.array([[[0.25]]])))
    0.375
    """
    return (gamma * mean_s_s_psi).sum() / 2


def self_multiplicative(m_g: Array, mean_bends: Array, joint_noise: Array) -> Array:
    """Eq. 15: −½·mean(m[g]″), less what the other variables transfer through the noise.

    m_g[i, k] holds the coefficients of m[gik] in the basis φ, and mean_bends[i, k] = mean(∂i∂k φ).
    The printed eq. 16a holds only where g does not depend on the target.
    """
    return -(m_g * mean_bends).sum() / 2 - joint_noise


def self_drift(system: System, drift: Expansion, target: Group, average: Average) -> Array:
    """Eq. 10b: mean(∂F/∂x), the target's own damping or growth."""
    derivatives = [
        (i, t, *_derivative(term, variable, system))
        for i, variable in enumerate(target)
        for t, term in enumerate(drift.terms)
        if variable in term.variables
    ]
    if not derivatives:
        return np.zeros(())
    rows, columns, gains, slopes = map(list, zip(*derivatives, strict=True))
    mean_slopes = average.of(system.start.terms(slopes), _ONE)[:, 0] * np.stack(gains)
    return drift.coefficients[rows, columns] @ mean_slopes


def _derivative(term: Term, variable: int, system: System) -> tuple[Array, Term]:
    """A term's derivative along a scaled variable, as a number times a term."""
    factors = dict(term.factors)
    factor = factors[variable]
    if isinstance(factor, int):
        gain, factors[variable] = np.array(factor), factor - 1
    else:
        gain, factors[variable] = system.scale[variable], factor.derivative()
    return gain, Term(tuple(factors.items()))


def own_terms(
    system: System,
    dynamics: Dynamics,
    means: ConditionalMeans,
    average: Average,
    joint_noise: Array,
) -> tuple[Array, Array, Array]:
    """Take the means that the three formulas above need, and apply them."""
    basis, gamma = means.basis(system.start), dynamics.diffusivity.coefficients
    terms = system.start.terms(dynamics.diffusivity.terms)
    score = means.score_coefficients @ basis.values
    additive = self_additive(gamma, average.of(score[:, None] * score, terms))
    # The jackknife must also move the score's coefficients, which it does to first order.
    sensitivity = average.of((gamma @ terms) @ score, basis.values)
    additive = additive + in_replicates(
        (sensitivity * (means.score_coefficients - fixed(means.score_coefficients))).sum()
    )

    m_g = means.from_products(gamma @ system.samples.mean_product(terms, basis.values))
    multiplicative = self_multiplicative(m_g, average.of(basis.bends, _ONE)[..., 0], joint_noise)
    return self_drift(system, dynamics.drift, means.target, average), additive, multiplicative
