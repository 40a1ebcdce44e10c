"""Model fitting (MF): fit each target's equation, and apply CSM to it."""

from xret.core.answers import Findings
from xret.core.csm import apply_csm
from xret.core.fit.schemes import Scheme
from xret.core.methods import Method, Points
from xret.core.plan import Plan
from xret.core.system import System


def fit_and_apply_csm(system: System, plan: Plan, scheme: Scheme, points: Points) -> Findings:
    fitted = scheme.fit(system, plan)
    findings = apply_csm(system, plan, fitted.dynamics, points)
    findings.checks += fitted.checks
    findings.tests = fitted.tests
    return findings


MF = Method(
    "mf",
    "fits the equations, and uses no model or density on a grid",
    fit_and_apply_csm,
    needs="terms",
    options={"drift": 2, "diffusion": 2, "conditional": 4, "scheme": "forward"}
    | dict.fromkeys(["robust", "memory", "select", "lags", "trim", "taper"])
    | dict.fromkeys(["groups", "components", "replicates"]),
)
