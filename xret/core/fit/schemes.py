"""Time schemes: how the change over one step stands in for a rate of change.

With terms Ψ and the residual e = tendency − θ·Ψ̄, each scheme solves mean(Z·e) = 0 for θ. They
differ in the times at which they take Ψ̄ and the instruments Z.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from xret.core.fit.equations import Fitted, fit_equations
from xret.core.fit.stencil import Stencil
from xret.core.plan import Plan
from xret.core.system import System


@dataclass(frozen=True)
class Scheme:
    name: str
    stencil: Stencil
    equations: Callable[[System, Plan, Stencil], Fitted] = fit_equations
    #: The options that it does not take, each with the end of the sentence that says why.
    refuses: Mapping[str, str] = field(default_factory=dict)
    #: Options that must have a certain value.
    requires: Mapping[str, Any] = field(default_factory=dict)

    def fit(self, system: System, plan: Plan) -> Fitted:
        return self.equations(system, plan, self.stencil)


NO_MEMORY = {"memory": 'has no controls for the past. Use scheme="forward" with it'}

#: The paper's scheme, and the literature's: least squares on the terms at the step's start.
FORWARD = Scheme("forward", Stencil())

#: For snapshots of a continuous system. The terms are those of the middle of the step.
TRAPEZOID = Scheme("trapezoid", Stencil(terms=(0, 1), instruments=0), refuses=NO_MEMORY)

#: For means over each step. Two such means share noise, so the instruments come from the step
#: before. Noise of diffusivity g gives their difference the variance 2g/3, and adjacent differences
#: the covariance g/6.
AVERAGED = Scheme(
    "averaged",
    Stencil(terms=(0, 1), instruments=-1, noise_gain=3 / 2, noise_correlation=1 / 4),
    refuses=NO_MEMORY,
)
