"""The parts of each target's entropy budget, by CSM or by integrals over the density."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from xret.core import budget, conditional, csm
from xret.core.diagnostics import negative_flag
from xret.core.fit import Side
from xret.core.means import ConditionalMeans
from xret.core.plan import Plan
from xret.core.samples import Samples
from xret.core.steps import BLOCKS
from xret.core.terms import Array, Term


@dataclass
class Parts:
    """One target's rates for a unit step, each ending in (replicate, cell).

    For curves an axis of points comes before those, and there are no self terms.
    """

    #: These two start with an axis over the whole state.
    single_drift: Array
    single_noise: Array
    synergy_drift: Array
    synergy_noise: Array
    flag: Array
    #: self_drift, self_additive and self_multiplicative.
    own: dict[str, Array] = field(default_factory=dict)


class Target:
    """CSM for one target, in stages, so that all targets share each pass over the samples."""

    def __init__(
        self,
        samples: Samples,
        plan: Plan,
        target: int,
        basis: conditional.Basis,
        terms: tuple[tuple[Term, ...], tuple[Term, ...]],
        points: Array | None,
    ) -> None:
        self._samples, self._plan, self._target = samples, plan, target
        needed = [function for side in terms for function in csm.functions(side, target)]
        self.means = ConditionalMeans(samples, basis, needed, plan.conditional == "auto")
        average = csm.trimmed(samples, target, plan.trim) if points is None else samples.at(points)
        self._sensitivities = [
            csm.Sensitivity(samples, self.means, target, side, order, average)
            for order, side in enumerate(terms, start=1)
        ]
        curve = () if points is None else points.shape[1:]
        self._shape = (len(plan.state), *curve, BLOCKS + 1 if plan.errors else 1, samples.n_cells)

    def parts(self, drift: Side, noise: Side) -> Callable[[], Parts]:
        samples, plan = self._samples, self._plan
        diffusivity = budget.evaluate(samples, noise)
        # A fitted constant is a mean of squares, which cannot be negative.
        additive = plan.fitted and noise.terms == (Term(),)
        negative = None if additive else negative_flag(samples, diffusivity)
        own, jackknife = None, plan.errors and plan.verb == "budget"
        if plan.verb != "specific":
            own = budget.SelfTerms(
                samples, self.means, self._target, (drift, noise), diffusivity, plan.trim, jackknife
            )

        def result() -> Parts:
            single_drift, synergy_drift = self._sensitivities[0].transfers(drift, self._shape)
            single_noise, synergy_noise = self._sensitivities[1].transfers(noise, self._shape)
            flag = self.means.flag if negative is None else self.means.flag | negative()
            parts = Parts(single_drift, single_noise, synergy_drift, synergy_noise, flag)
            if own is not None:
                some = slice(None if jackknife else 1)
                joint_noise = single_noise[:, some].sum(axis=0) + synergy_noise[some]
                parts.own = {
                    "self_drift": own.drift(),
                    "self_additive": own.additive(),
                    "self_multiplicative": own.multiplicative(joint_noise),
                }
            return parts

        return result


def integrate(samples: Samples, plan: Plan, points: list[Array] | None) -> list[Parts]:
    """The density method. Each cell needs a grid of its own, so this alone goes cell by cell."""
    assert plan.integrals is not None
    states = np.stack([samples.values(variable) for variable in range(len(plan.state))], axis=1)
    cells = []
    for cell, values in enumerate(states):
        at = None if points is None else np.stack([each[cell] for each in points])
        cells.append(plan.integrals(values[:, ~np.isnan(values[0])], errors=plan.errors, at=at))
    stacked = {name: np.stack([cell[name] for cell in cells], axis=-1) for name in cells[0]}
    prefix = "" if points is None else "curve_"
    own = [name for name in stacked if name.startswith("self_") and points is None]
    parts = []
    for k in range(len(plan.targets)):
        drift, noise = (stacked[f"{prefix}single_{side}"][k] for side in ("drift", "noise"))
        parts.append(
            Parts(
                drift,
                noise,
                stacked[f"{prefix}joint_drift"][k] - drift.sum(axis=0),
                stacked[f"{prefix}joint_noise"][k] - noise.sum(axis=0),
                np.zeros(samples.n_cells, dtype=int),
                {name: stacked[name][k] for name in own},
            )
        )
    return parts
