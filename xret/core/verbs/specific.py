"""`specific`: the transfers as curves over the target's value (eq. 31)."""

import numpy as np

from xret.core.answers import LINK, TARGET, Answer, Output
from xret.core.engine import call
from xret.core.fit.schemes import Scheme
from xret.core.flags import Flag
from xret.core.methods import Method
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.verbs import NO_SIZES, Verb, rates_in_time
from xret.core.verbs.transfer import link_tests, transfers

_CURVE, _LINK_CURVE = (*TARGET, "point"), (*LINK, "point")


def _answer(system: System, plan: Plan, method: Method, scheme: Scheme) -> Answer:
    variables = plan.target_variables
    if plan.at is None:
        points = system.quantiles(variables, plan.quantiles)
    else:  # Coming from a `call`, the many points are left to NumPy, and get no instructions.
        points = call(np.copy, np.array(plan.at), shape=np.shape(plan.at))
    findings = method.findings(system, plan, scheme, list(points))
    rates = rates_in_time(findings, plan)
    synergy = rates.synergy_drift + rates.synergy_noise
    joint = (rates.single_drift + rates.single_noise).sum(axis=0) + synergy
    curves = transfers(rates, plan, _LINK_CURVE)
    curves |= {"synergy": Output(_CURVE, synergy), "joint": Output(_CURVE, joint)}
    if plan.errors:
        curves["stderr"] = Output(_LINK_CURVE, findings.jackknife.error(curves["transfer"].values))

    # A regression says nothing beyond the values that the target took.
    low, high = system.extremes(variables)[..., None]
    outside = (points < low) | (points > high)
    outputs = {
        name: Output(axes, np.where(outside, np.nan, values))
        for name, (axes, values) in curves.items()
    }
    outputs["state"] = Output(_CURVE, points)
    outputs |= link_tests(findings, plan)
    undefined = (~np.isfinite(joint) & ~outside).any(axis=1)
    checks = [*findings.checks, (Flag.UNDEFINED_TERM, undefined)]
    return Answer(outputs | findings.extras, checks, findings.imprecise)


_ONE_VARIABLE = "draws curves over a single variable. Use transfer() for groups"
SPECIFIC = Verb(
    "specific", _answer, refuses=NO_SIZES | dict.fromkeys(["groups", "components"], _ONE_VARIABLE)
)
