"""The AN method for a model: choose each target's grid, and put the equations on it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xret.arguments import whole
from xret.core.an import density as grids
from xret.core.an.density import Axis
from xret.core.an.integrals import GridBudget, grid_budget, grid_effects
from xret.core.engine import BLOCKS
from xret.core.terms import Array
from xret.errors import XretError
from xret.models.expression import Node, derivative, evaluate
from xret.models.model import Model, equations_of
from xret.models.parser import about

#: The largest grid. At its peak a cell takes about 60 bytes, so this is 2 GB.
MAX_CELLS = 2**25
MIN_BINS = 8
#: With fewer samples, or with a greater share of them beyond the bounds, the result is NaN.
MIN_SAMPLES = 100
MAX_OUTSIDE = 0.05

_EXACT_BINS = 200
#: The smoothing of the specific curves and of the score, in default cell sides.
_BLUR = 2.5
#: The most cells that the default gives the target's axis, along which differences are taken.
_MOST_BINS = 160
#: The same for the other axes, by the grid's dimension.
_MOST_OTHER_BINS = {1: 160, 2: 160, 3: 160, 4: 40}
_FEWEST_DEFAULT_BINS = 20
#: The widest default cells, in standard deviations, for the target (a blur of 10%) and the others.
_COARSEST, _COARSEST_OTHER = 0.4, 1.0

_SINGLE = ("single_drift", "single_noise")
_EFFECT = "single_effect"
_JOINT = ("joint_drift", "joint_noise")
_SELF = ("self_drift", "self_additive", "self_multiplicative")

Bounds = float | tuple[float, float]


@dataclass(frozen=True)
class _Target:
    #: Positions in the state of the grid's variables, the target first. A variable that is absent
    #: from the equation transfers nothing, and would be summed out: it needs no axis.
    variables: tuple[int, ...]
    #: F, ∂F/∂x and g.
    equation: tuple[Node, Node, Node]


@dataclass(frozen=True)
class Integrals:
    """The AN estimate for one cell's states. Made by `plan_integrals`."""

    names: tuple[str, ...]
    targets: tuple[_Target, ...]
    #: None to estimate the density from the samples.
    log_density: Node | None
    bins: int | None
    #: For each of `names`; None to take them from the samples.
    bounds: tuple[tuple[float, float] | None, ...]

    def replicates(self, errors: bool) -> int:
        """The length of the results' last axis."""
        return 1 + BLOCKS if errors and self.log_density is None else 1

    def __call__(self, states: Array, *, errors: bool, at: Array | None = None) -> dict[str, Array]:
        """The budget terms for finite `states` (variable, sample); NaN where there is no estimate.

        Singles are on (target, source, replicate) and the rest on (target, replicate). Replicate 0
        is the estimate, and each other one leaves out a block of samples. With `at` (target,
        point), the keys ``curve_*`` hold specific transfers, with `point` before `replicate`.
        """
        states = np.asarray(states, dtype=float)
        replicates = self.replicates(errors)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(_JOINT + _SELF, ())
        shapes |= dict.fromkeys((*_SINGLE, _EFFECT), (len(self.names),))
        if at is not None:
            shapes |= {f"curve_{key}": (*shapes[key], at.shape[1]) for key in _SINGLE + _JOINT}
        result = {
            key: np.full((len(self.targets), *shape, replicates), np.nan)
            for key, shape in shapes.items()
        }
        with np.errstate(all="ignore"):  # an equation undefined on the grid gives NaN
            for t, target in enumerate(self.targets):
                for r, (budget, effect) in enumerate(self._budgets(target, states, replicates - 1)):
                    if budget is not None:
                        found = self._values(budget, effect, target, None if at is None else at[t])
                        for key, value in found.items():
                            result[key][t, ..., r] = np.where(np.isinf(value), np.nan, value)
        return result

    def _values(
        self, budget: GridBudget, effect: Array, target: _Target, at: Array | None
    ) -> dict[str, Array]:
        values = {key: budget.mean(key) for key in _SINGLE + _JOINT + _SELF} | {_EFFECT: effect}
        if at is not None:
            values |= {f"curve_{key}": budget.at(key, at) for key in _SINGLE + _JOINT}
        for key in values:
            if key.endswith((*_SINGLE, _EFFECT)):
                by_source = np.zeros((len(self.names), *values[key].shape[1:]))
                by_source[list(target.variables)] = values[key]
                values[key] = by_source
        return values

    def _budgets(
        self, target: _Target, states: Array, blocks: int
    ) -> Iterator[tuple[GridBudget | None, Array]]:
        states = states[list(target.variables)]
        axes = self._axes(target, states)
        if axes is None:
            return
        names = (self.names[variable] for variable in target.variables)
        grid = dict(zip(names, grids.on_grid(axes), strict=True))
        equation = [
            np.array(evaluate(n, grid), ndmin=len(axes), copy=None) for n in target.equation
        ]
        if self.log_density is None:
            densities = grids.kernel_weights(states, axes, blocks)
            blur = max(_BLUR * grids.cell_side(states[0]), axes[0].step)
        else:
            logarithm = evaluate(self.log_density, grid)
            densities = iter([np.exp(logarithm - logarithm.max())])
            blur = 0.0
        for weights in densities:
            effect = grid_effects(weights, [axis.centres for axis in axes], equation[0])
            yield grid_budget(weights, axes[0].centres, equation, blur), effect

    def _axes(self, target: _Target, states: Array) -> list[Axis] | None:
        """The grid, or None if these samples cannot give an estimate."""
        exact = self.log_density is not None
        given = [self.bounds[variable] for variable in target.variables]
        uses_samples = not exact or None in given
        if uses_samples and (states.shape[1] < MIN_SAMPLES or not np.ptp(states, axis=1).all()):
            return None
        axes: list[Axis] = []
        for x, bounds, bins in zip(states, given, self.most_bins(target), strict=True):
            low, high = bounds or (grids.fences(x) if exact else grids.extent(x))
            if not low < high:
                return None
            if self.bins is None and not exact:
                bins = int(np.clip((high - low) / grids.cell_side(x), _FEWEST_DEFAULT_BINS, bins))
                if (high - low) / bins > (_COARSEST_OTHER if axes else _COARSEST) * grids.spread(x):
                    return None
            axes.append(Axis(low, high, bins))
        return None if not exact and grids.share_outside(states, axes) > MAX_OUTSIDE else axes

    def most_bins(self, target: _Target) -> list[int]:
        """The largest grid that any samples could ask for."""
        size = len(target.variables)
        if self.bins is not None or self.log_density is not None:
            return [self.bins or _EXACT_BINS] * size
        return [_MOST_BINS] + [_MOST_OTHER_BINS.get(size, _FEWEST_DEFAULT_BINS)] * (size - 1)


def plan_integrals(
    model: Model,
    names: Sequence[str],
    targets: Sequence[int],
    *,
    density: str = "samples",
    bins: int | None = None,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
) -> Integrals:
    """Check the options of ``method="an"``, before any data are read."""
    names = tuple(names)
    log_density = _log_density(model, density, names)
    plan = Integrals(
        names,
        tuple(_target(model, names, names[target], log_density) for target in targets),
        log_density,
        None if bins is None else whole(bins, "bins", MIN_BINS),
        _all_bounds(bounds, names),
    )
    for target in plan.targets:
        _check_size(names[target.variables[0]], plan.most_bins(target))
    return plan


def _log_density(model: Model, density: str, names: tuple[str, ...]) -> Node | None:
    if density not in ("samples", "exact"):
        raise XretError(f"density must be 'samples' or 'exact', not {density!r}.")
    if density == "samples":
        return None
    log_density = equations_of(model).log_density
    if log_density is None:
        raise XretError(
            "This model has no exact density: only xret.models.potential has one, where it has a "
            "stationary state of finite variance. Use density='samples'."
        )
    if missing := [name for name in log_density.symbols if name not in names]:
        raise XretError(f"The exact density needs {missing[0]!r} among the variables. Add it.")
    return log_density


def _target(model: Model, names: tuple[str, ...], name: str, log_density: Node | None) -> _Target:
    drift, diffusivity = equations_of(model).of(name, names)
    with about(f"the drift of {name!r}", drift.text):
        slope = derivative(drift, name)
    used = {*drift.symbols, *diffusivity.symbols, *(log_density.symbols if log_density else ())}
    # Sorted by name, so that the order of the variables cannot move even the rounding.
    ordered = (name, *sorted(used - {name}))
    return _Target(tuple(map(names.index, ordered)), (drift, slope, diffusivity))


def _check_size(name: str, bins: list[int]) -> None:
    cells = math.prod(bins)
    if cells <= MAX_CELLS:
        return
    fits = int(MAX_CELLS ** (1 / len(bins)) + 1e-9)
    coarser = f", or bins={fits} at most" if fits >= _FEWEST_DEFAULT_BINS else ""
    raise XretError(
        f'method="an" would need a grid of about 10^{math.log10(cells):.1f} cells for the '
        f"{len(bins)} variables in the equation of {name!r}, and the limit is {MAX_CELLS:,} "
        f'(2 GB of memory). Use method="csm", which needs no grid{coarser}.'
    )


def _all_bounds(bounds: Any, names: tuple[str, ...]) -> tuple[tuple[float, float] | None, ...]:
    if not isinstance(bounds, Mapping):
        return (_interval(bounds),) * len(names)
    by_name = {str(name): value for name, value in bounds.items()}
    for name in by_name:
        if name not in names:
            raise XretError(f"bounds names {name!r}, which is not among the variables {names}.")
    return tuple(_interval(by_name.get(name)) for name in names)


def _interval(bounds: Any) -> tuple[float, float] | None:
    if bounds is None:
        return None
    try:
        given = np.asarray(bounds, dtype=float)
        low, high = (-given, given) if given.ndim == 0 else given
        if -math.inf < low < high < math.inf:
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise XretError(
        "bounds must be a positive half-width, a pair (low, high), or a dict of those by variable, "
        f"not {bounds!r}."
    )
