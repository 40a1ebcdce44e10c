"""`fit`: each target's fitted drift and diffusivity, in the variables' own units."""

from itertools import product
from math import comb, prod
from typing import Any

import numpy as np

from xret.core.answers import TARGET, Answer, Output
from xret.core.fit.schemes import Scheme
from xret.core.flags import Flag
from xret.core.methods import Method
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array, Term
from xret.core.verbs import NO_CURVES, NO_LINKS, Verb, standard_errors


def in_own_units(terms: tuple[Term, ...], coefficients: Array, system: System) -> Array:
    """(target, term): once powers of (x − centre)/scale are multiplied out into powers of x."""
    gain, shift = list(1 / system.scale), list(-system.centre / system.scale)
    expanded: dict[Term, Any] = dict.fromkeys(terms, 0.0)
    for term, coefficient in zip(terms, coefficients.T, strict=True):
        powers = [(v, power) for v, power in term.factors if isinstance(power, int)]
        if not powers:
            expanded[term] += coefficient
            continue
        for lower in product(*(range(power + 1) for _, power in powers)):
            pairs = list(zip(powers, lower, strict=True))
            binomials = (
                comb(power, kept) * prod([gain[v]] * kept + [shift[v]] * (power - kept))
                for (v, power), kept in pairs
            )
            lower_term = Term(tuple((v, kept) for (v, _), kept in pairs if kept))
            expanded[lower_term] += coefficient * prod(binomials)
    return np.stack(list(expanded.values()), axis=1)


def _answer(system: System, plan: Plan, _method: Method, scheme: Scheme) -> Answer:
    fitted, jackknife = scheme.fit(system, plan), system.samples.jackknife
    scale = system.scale[plan.target_variables, None]
    theta = np.stack([each.drift.coefficients[0] for each in fitted.dynamics])
    gamma = np.stack([each.diffusivity.coefficients[0, 0] for each in fitted.dynamics])
    drift = in_own_units(plan.drift, theta, system) * (scale / plan.dt)
    diffusivity = in_own_units(plan.diffusion, gamma, system) * (scale**2 / plan.dt)
    if plan.debias:
        drift, diffusivity = jackknife.debiased(drift), jackknife.debiased(diffusivity)
    coefficients = {
        "drift": Output((*TARGET, "drift_term"), drift),
        "diffusivity": Output((*TARGET, "diffusion_term"), diffusivity),
    }
    outputs = coefficients | {
        "drift_explained_variance": Output(TARGET, fitted.drift.explained_variance()),
        "diffusivity_explained_variance": Output(TARGET, fitted.noise.explained_variance()),
    }
    if plan.errors:
        outputs |= standard_errors(coefficients, jackknife)
    undefined = ~np.isfinite(drift.sum(axis=1) + diffusivity.sum(axis=1))
    return Answer(outputs, [*fitted.checks, (Flag.UNDEFINED_TERM, undefined)])


FIT = Verb(
    "fit",
    _answer,
    refuses=NO_CURVES
    | NO_LINKS
    | {"model": "estimates the equations that model= already gives. Leave it out"}
    | dict.fromkeys(["conditional", "trim"], "takes no conditional means")
    | dict.fromkeys(["groups", "components"], "gives each variable's equation, in a group or not"),
)
