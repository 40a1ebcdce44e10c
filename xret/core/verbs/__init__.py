"""The verbs: which of a method's findings become the result, under which names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from xret.core.answers import Answer, Findings, Output, Rates
from xret.core.engine import Jackknife
from xret.core.fit.schemes import Scheme
from xret.core.methods import Method
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array


@dataclass(frozen=True)
class Verb:
    name: str
    answer: Callable[[System, Plan, Method, Scheme], Answer]
    #: The options that do not apply, each with the end of the sentence 'name() ...' that says why.
    refuses: Mapping[str, str]

    @property
    def has_links(self) -> bool:
        return "sources" not in self.refuses


NO_CURVES = {"at": "has no curves to evaluate. Use specific()"}
NO_SIZES = {
    "observed": "describes the regression over one step. Only transfer() takes it",
    "replicates": "has no means or differences. Use transfer() for those",
}
NO_LINKS = NO_SIZES | {
    "sources": "covers the whole state. Narrow it by variables=",
    "memory": "describes one equation for each target, and memory= makes one for each link",
}


def rates_in_time(findings: Findings, plan: Plan) -> Rates:
    """The rates for each unit of time, without their bias if the plan asks for that."""
    rates = findings.rates.changed(findings.jackknife.debiased) if plan.debias else findings.rates
    return rates.changed(lambda each: each / plan.dt)


def chosen_links(values: Array, plan: Plan) -> Array:
    """From (group, target, ...) to the plan's sources, with NaN from a target to itself."""
    return without_own(values[list(plan.sources)], plan)


def without_own(values: Array, plan: Plan) -> Array:
    own = np.equal.outer(plan.sources, plan.targets)
    return np.where(own.reshape(own.shape + (1,) * (values.ndim - 2)), np.nan, values)


def standard_errors(outputs: Mapping[str, Output], jackknife: Jackknife) -> dict[str, Output]:
    return {
        f"{name}_stderr": Output(axes, jackknife.error(values))
        for name, (axes, values) in outputs.items()
    }
