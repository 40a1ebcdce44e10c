"""`Model.simulate`: check the options, drive the integrator, label the result."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xret.arguments import whole
from xret.core.terms import Array
from xret.errors import XretError
from xret.models import integrator
from xret.models.equations import Equations
from xret.models.expression import ZERO

_DEFAULT_SPINUP = 1000
#: Random numbers drawn at a time: few enough to stay in cache, and to let an interrupt through.
_BLOCK = 2**17


def simulate(
    equations: Equations,
    n: int,
    dt: float,
    members: int | None,
    seed: int | None,
    spinup: int | None,
    substeps: int,
    initial: Mapping[str, ArrayLike] | None,
) -> xr.Dataset:
    n, substeps = whole(n, "n", 1), whole(substeps, "substeps", 1)
    usual_spinup = _DEFAULT_SPINUP if initial is None else 0
    spinup = usual_spinup if spinup is None else whole(spinup, "spinup", 0)
    members = None if members is None else whole(members, "members", 1)
    seed = None if seed is None else whole(seed, "seed", 0)
    if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < dt < math.inf:
        raise XretError(f"dt must be a positive number, not {dt!r}.")
    _check_variables(equations, ("time",) if members is None else ("time", "member"))

    rng = np.random.default_rng(seed)
    state = _initial_state(equations.variables, initial, members or 1, rng)
    states = _integrate(equations, state, rng, float(dt), n, spinup, substeps)

    time = ("time", np.arange(n) * float(dt), {"long_name": "model time", "axis": "T"})
    attrs = {"dt": float(dt), "substeps": substeps, "spinup": spinup}
    if seed is not None:
        attrs["seed"] = str(seed)  # it may not fit NetCDF's integers
    if members is None:
        series = {name: ("time", x[0]) for name, x in zip(equations.variables, states, strict=True)}
        return xr.Dataset(series, {"time": time}, attrs)
    runs = {
        name: (("member", "time"), x) for name, x in zip(equations.variables, states, strict=True)
    }
    member = ("member", np.arange(members), {"standard_name": "realization"})
    return xr.Dataset(runs, {"member": member, "time": time}, attrs)


def _check_variables(equations: Equations, dims: tuple[str, ...]) -> None:
    for name in equations.variables:
        if name not in equations.targets:
            raise XretError(
                f"Cannot simulate: {name!r} has no equation. Give it a drift, or a value in params."
            )
        if name in dims:
            raise XretError(f"Cannot simulate: {name!r} names a dimension of the run. Rename it.")


def _initial_state(
    names: tuple[str, ...],
    initial: Mapping[str, ArrayLike] | None,
    members: int,
    rng: np.random.Generator,
) -> Array:
    state = rng.uniform(size=(len(names), members))
    if initial is None:
        return state
    if not isinstance(initial, Mapping) or set(initial) != set(names):
        found = list(initial) if isinstance(initial, Mapping) else type(initial).__name__
        raise XretError(f"initial must be a dict with a value for each of {names}, not {found}.")
    for row, name in zip(state, names, strict=True):
        try:
            row[:] = np.asarray(initial[name], dtype=float)
        except (TypeError, ValueError):
            row[:] = np.nan
        if not np.isfinite(row).all():
            raise XretError(
                f"initial[{name!r}] must be a finite number, or one for each member ({members})."
            )
    return state


def _integrate(
    equations: Equations,
    state: Array,
    rng: np.random.Generator,
    dt: float,
    n: int,
    spinup: int,
    substeps: int,
) -> Array:
    """The states (variable, member, time) that follow the spin-up."""
    names = equations.variables
    drifts, diffusivities = zip(*(equations.of(name, names) for name in names), strict=True)
    program = integrator.Program(names, drifts + diffusivities)
    registers = program.registers(state.shape[1])
    draw: Any = np.zeros if set(diffusivities) == {ZERO} else rng.standard_normal

    states = np.empty((*state.shape, n))
    states[..., 0] = state
    total = (spinup + n - 1) * substeps
    block = max(1, _BLOCK // (2 * state.size))
    for start in range(0, total, block):
        path = draw((min(block, total - start), 2, *state.shape))
        fault, step, variable, member = integrator.advance(
            program.code, program.outputs, registers, state, dt / substeps, path
        )
        if fault != integrator.FINE:
            time = ((start + step) / substeps - spinup) * dt
            raise _failure(fault, names, variable, state, member, time)
        index, remainder = np.divmod(start + 1 + np.arange(len(path)), substeps)
        kept = (remainder == 0) & (index >= spinup)
        states[..., index[kept] - spinup] = np.moveaxis(path[kept, 0], 0, -1)
    return states


def _failure(
    fault: int, names: tuple[str, ...], variable: int, state: Array, member: int, time: float
) -> XretError:
    when = "during the spin-up" if time < 0 else f"at time {time:g}"
    if state.shape[1] > 1:
        when += f" in member {member}"
    last = ", ".join(f"{name} = {x:.3g}" for name, x in zip(names, state[:, member], strict=True))
    if fault == integrator.NEGATIVE_DIFFUSIVITY:
        return XretError(
            f"The diffusivity of {names[variable]!r} turned negative {when}, on the step from "
            f"{last}. It is the square of the noise amplitude: check it, or raise substeps."
        )
    return XretError(
        f"The run blew up {when}: {names[variable]!r} overflowed or became undefined on the step "
        f"from {last}. Raise substeps or lower dt; if that does not help, check the equations "
        "and the initial state."
    )
