"""The Causal Sensitivity Method (CSM) on a model's known equations."""

from collections.abc import Sequence

import numpy as np

from xret.core import flags
from xret.core.answers import Dynamics, Expansion, Findings
from xret.core.csm import apply_csm
from xret.core.fit.schemes import Scheme
from xret.core.flags import Flag
from xret.core.methods import Method, Points
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import CONSTANT, Array, Term


def apply_csm_to_model(system: System, plan: Plan, _scheme: Scheme, points: Points) -> Findings:
    dynamics, negative = [], []
    for group, rows in zip(plan.target_groups, plan.target_rows, strict=True):
        scale = system.scale[list(group), None]
        drift_terms, theta = _table([plan.equations[row].drift for row in rows])
        noise_terms, gamma = _table([plan.equations[row].diffusivity for row in rows])
        # Each variable of a model has its own noise, so the diffusivity is diagonal.
        diagonal = np.eye(len(group))[:, :, None] * (gamma / scale**2)
        dynamics.append(
            Dynamics(Expansion(drift_terms, theta / scale), Expansion(noise_terms, diagonal))
        )
        below_zero = gamma @ system.start.terms(noise_terms) < 0
        negative.append(system.samples.mean(below_zero).max() > flags.NEGATIVE_SHARE)
    findings = apply_csm(system, plan, dynamics, points)
    findings.checks.append((Flag.NEGATIVE_DIFFUSIVITY, np.stack(negative)))
    return findings


def _table(sums: Sequence[Sequence[tuple[float, Term]]]) -> tuple[tuple[Term, ...], Array]:
    """The terms of several sums, and their coefficients (sum, term)."""
    terms = tuple(dict.fromkeys(term for pairs in sums for _, term in pairs)) or (CONSTANT,)
    coefficients = np.zeros((len(sums), len(terms)))
    for row, pairs in zip(coefficients, sums, strict=True):
        for value, term in pairs:
            row[terms.index(term)] += value
    return terms, coefficients


CSM = Method(
    "csm",
    "takes the model's equations as known, and fits nothing",
    apply_csm_to_model,
    needs="equations",
    options={"conditional": 4}
    | dict.fromkeys(["model", "trim", "taper", "groups", "components", "replicates"]),
)
