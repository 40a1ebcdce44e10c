"""`transfer`: the information that each source transfers to each target."""

from dataclasses import replace

import numpy as np

from xret.core.answers import LINK, TARGET, Answer, Findings, Output, Rates
from xret.core.continuous.regression import handed_on
from xret.core.fit.schemes import Scheme
from xret.core.flags import Flag
from xret.core.methods import Method
from xret.core.plan import Plan
from xret.core.replicates import REPLICATE, block_shifts
from xret.core.system import System
from xret.core.terms import Array
from xret.core.verbs import (
    NO_CURVES,
    Verb,
    chosen_links,
    rates_in_time,
    standard_errors,
    without_own,
)


def activity(rates: Rates) -> Array:
    """All that acts on each target's entropy. A transfer over this is Liang's τ, generalized."""
    return (
        np.abs(rates.self_drift)
        + np.abs(rates.self_additive + rates.self_multiplicative)
        + np.abs(rates.single_drift + rates.single_noise).sum(axis=0)
        + np.abs(rates.synergy_drift + rates.synergy_noise)
    )


def transfers(rates: Rates, plan: Plan, axes: tuple[str, ...]) -> dict[str, Output]:
    """The transfer of each link, and its two parts."""
    parts = {
        "transfer": rates.single_drift + rates.single_noise,
        "transfer_drift": rates.single_drift,
        "transfer_noise": rates.single_noise,
    }
    return {name: Output(axes, chosen_links(values, plan)) for name, values in parts.items()}


def link_tests(findings: Findings, plan: Plan) -> dict[str, Output]:
    return {
        name: Output(axes, without_own(values, plan) if axes == LINK else values)
        for name, (axes, values) in findings.tests().items()
    }


def _sizes(rates: Rates, total: Array, plan: Plan) -> dict[str, Output]:
    """How large each link is. `total` is the `activity` of its target."""
    sizes = transfers(rates, plan, LINK)
    sizes["normalized"] = Output(LINK, sizes["transfer"].values / np.where(total == 0, 1.0, total))
    return sizes | {"effect": Output(LINK, chosen_links(rates.effect, plan))}


def _replicates(findings: Findings, plan: Plan) -> dict[str, Output]:
    """They are those of the estimates before `debias`, and so add up to the bias in either case."""
    rates = rates_in_time(findings, replace(plan, debias=False))
    sizes = _sizes(rates, activity(rates), plan)
    return {
        f"{name}_replicates": Output(
            (*LINK, REPLICATE), block_shifts(sizes[name].values, findings.jackknife)
        )
        for name in ("transfer", "normalized", "effect")
    }


def _answer(system: System, plan: Plan, method: Method, scheme: Scheme) -> Answer:
    findings = method.findings(system, plan, scheme, None)
    rates = rates_in_time(findings, plan)
    total = activity(rates)
    outputs = _sizes(rates, total, plan)
    outputs["synergy"] = Output(TARGET, rates.synergy_drift + rates.synergy_noise)
    if plan.errors:
        outputs["stderr"] = Output(LINK, findings.jackknife.error(outputs["transfer"].values))
        others = {name: outputs[name] for name in ("normalized", "effect")}
        outputs |= standard_errors(others, findings.jackknife)
    outputs |= link_tests(findings, plan)
    if plan.replicates:
        outputs |= _replicates(findings, plan)
    checks = [*findings.checks, (Flag.UNDEFINED_TERM, ~np.isfinite(total))]
    for_the_model = handed_on(system, plan, findings, rates) if plan.observed else {}
    return Answer(outputs | findings.extras, checks, findings.imprecise, for_the_model)


TRANSFER = Verb("transfer", _answer, refuses=NO_CURVES)
