"""`budget`: every term of each target's change of entropy (eq. 73)."""

import numpy as np

from xret.core.answers import TARGET, Answer, Output
from xret.core.fit.schemes import Scheme
from xret.core.flags import Flag
from xret.core.methods import Method
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.verbs import NO_CURVES, NO_LINKS, Verb, rates_in_time, standard_errors

_OWN = ("self_drift", "self_additive", "self_multiplicative")
_TRANSFERS = ("single_drift", "single_noise", "synergy_drift", "synergy_noise")
_ALL = (*_OWN, *_TRANSFERS, "entropy_rate", "joint")


def _answer(system: System, plan: Plan, method: Method, scheme: Scheme) -> Answer:
    findings = method.findings(system, plan, scheme, None)
    rates = rates_in_time(findings, plan)
    terms = rates._asdict()
    terms["single_drift"] = rates.single_drift.sum(axis=0)
    terms["single_noise"] = rates.single_noise.sum(axis=0)
    terms["joint"] = sum(terms[name] for name in _TRANSFERS)
    terms["entropy_rate"] = sum(terms[name] for name in _OWN) + terms["joint"]
    outputs = {name: Output(TARGET, terms[name]) for name in _ALL}
    if plan.errors:
        outputs |= standard_errors(outputs, findings.jackknife)
    checks = [*findings.checks, (Flag.UNDEFINED_TERM, ~np.isfinite(terms["entropy_rate"]))]
    return Answer(outputs | findings.extras, checks, findings.imprecise)


BUDGET = Verb("budget", _answer, refuses=NO_CURVES | NO_LINKS)
