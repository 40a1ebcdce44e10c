"""The methods: where a target's equation comes from, and how its rates follow from that."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from xret.core.answers import Findings
from xret.core.fit.schemes import Scheme
from xret.core.flags import Flag
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array

#: For curves, each target's values (point,) in its own units. None for means over the samples.
Points = Sequence[Array] | None


@dataclass(frozen=True)
class Method:
    name: str
    #: Ends the sentence 'method="name" ...', in the message that refuses an option.
    does: str
    findings: Callable[[System, Plan, Scheme, Points], Findings]
    #: What the plan must hold: terms to fit, a model's separated equations, or its integrals.
    needs: Literal["terms", "equations", "integrals"]
    #: The options that only some methods take: this one's, with their defaults.
    options: Mapping[str, Any]
    #: Options whose value is part of the method's definition.
    fixed: Mapping[str, Any] = field(default_factory=dict)
    #: The flag of an estimate that is not finite.
    failure: Flag = Flag.UNDEFINED_TERM

    @property
    def fits(self) -> bool:
        return self.needs == "terms"
