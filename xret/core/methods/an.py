"""The analytical method (AN): a model's equations, integrated over a density on a grid."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xret.core.answers import Findings, Rates
from xret.core.engine import BLOCKS, Jackknife, as_blocks, call, with_replicates
from xret.core.fit.schemes import Scheme
from xret.core.flags import Flag
from xret.core.methods import Method, Points
from xret.core.plan import Plan
from xret.core.system import System
from xret.core.terms import Array

_TRANSFERS = ("single_drift", "single_noise", "joint_drift", "joint_noise")
_OWN = ("self_drift", "self_additive", "self_multiplicative")


def integrate(system: System, plan: Plan, _scheme: Scheme, points: Points) -> Findings:
    assert plan.integrals is not None
    n = len(plan.state)
    arguments = [system.start.raw] if points is None else [system.start.raw, np.stack(points)]
    parts = 2 * n + 2 + (len(_OWN) + n if points is None else 0)
    curve = () if points is None else points[0].shape
    table = call(
        partial(_cell_by_cell, plan.integrals, plan.errors or plan.debias),
        *arguments,
        shape=(parts, len(plan.targets), *curve, 1 + BLOCKS),
    )
    table = with_replicates(table[..., 0], as_blocks(table[..., 1:]))
    drift, noise, (joint_drift, joint_noise, *own) = table[:n], table[n : 2 * n], table[2 * n :]
    if points is None:
        own = [*own[: len(_OWN)], table[-n:]]
    synergy = joint_drift - drift.sum(axis=0), joint_noise - noise.sum(axis=0)  # eq. 42
    equal_blocks = Jackknife(as_blocks(np.full(BLOCKS, 1 - 1 / BLOCKS)))
    return Findings(Rates(drift, noise, *synergy, *own), equal_blocks, checks=[])


def _cell_by_cell(
    integrals: Callable[..., dict[str, Array]], errors: bool, states: Array, at: Array | None = None
) -> Array:
    """(cell, part, target, [point,] replicate). Each cell needs a grid of its own."""
    curves = [f"curve_{name}" for name in _TRANSFERS]
    names = [*_TRANSFERS, *_OWN, "single_effect"] if at is None else curves
    tables = []
    for cell, values in enumerate(states):
        samples = values[:, ~np.isnan(values[0])]
        found = integrals(samples, errors=errors, at=None if at is None else at[cell])
        parts = [found[n].swapaxes(0, 1) if "single" in n else found[n][None] for n in names]
        table = np.concatenate(parts)
        # An exact density has no sampling error, so there the estimate is its own replicates.
        tables.append(np.broadcast_to(table, (*table.shape[:-1], 1 + BLOCKS)))
    return np.stack(tables)


AN = Method(
    "an",
    "integrates known equations over a density, and regresses nothing",
    integrate,
    needs="integrals",
    options={"density": "samples"} | dict.fromkeys(["model", "bins", "bounds"]),
    failure=Flag.UNRESOLVED_DENSITY,
)
