"""From the state and the options to the plan that the estimators get."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xret.core.bases import Conditional, basis_size
from xret.core.engine.batching import float_type
from xret.core.plan import Plan
from xret.core.table import METHODS, VERBS
from xret.core.terms import Term, additive, polynomial
from xret.errors import XretError
from xret.labelled.automatic import count_terms, group_degree
from xret.labelled.calendar_blocks import block_starts
from xret.labelled.observed import kinds_of, needing_steps
from xret.labelled.options import Options
from xret.labelled.resolving import check_terms
from xret.labelled.sampling import Sampling
from xret.labelled.shortage import check_samples
from xret.labelled.state import State

#: Links times terms. The test of each link refits the whole equation.
MAX_TESTED = 40_000_000

#: For a target of several variables: the functions in its conditional basis, and the coefficients
#: that one test holds. Memory goes with the square of each.
MAX_GROUP_FUNCTIONS = 300
MAX_GROUP_TESTED = 2000


def make_plan(
    ds: xr.Dataset,
    verb: str,
    state: State,
    sampling: Sampling,
    options: Options,
    given: Mapping[str, Any],
) -> Plan:
    """`options` are settled, and `given` are those that the user gave."""
    units, lags = list(state.units), list(dict.fromkeys(lag for _, lag in state.copies))
    plan = Plan(
        verb,
        str(options.method),
        state.copies,
        rounding=tuple(float(np.finfo(float_type(ds[name].dtype)).eps) for name in state.names),
        groups=state.groups,
        targets=tuple(units.index(name) for name in state.targets),
        sources=tuple(
            lags.index(lag) * len(units) + units.index(name)
            for name in state.sources
            for lag in options.lags or (0,)
        ),
        offsets=sampling.offsets,
        conditional=_conditionals(state, sampling, options, given.get("conditional") is not None),
        trim=options.trim,
        at=None if options.at is None else _points(options.at, state.targets),
        errors=options.errors,
        may_scatter=bool(options.observed) and sampling.over_time and not needing_steps(given),
        debias=bool(options.debias),
        replicates=block_starts(sampling, state) if options.replicates else (),
        serial=sampling.over_time or options.window is not None,
        taper=sampling.timeline.width if options.taper else 0,
    )
    plan = _EQUATIONS[METHODS[plan.method].needs](plan, state, sampling, options)
    check_samples(plan, sampling, options)
    _check_size(plan)
    return plan


def _with_terms(plan: Plan, state: State, sampling: Sampling, options: Options) -> Plan:
    assert not isinstance(options.memory, str)
    return replace(
        plan,
        drift=_terms(options.drift, "drift", state),
        diffusion=_terms(options.diffusion, "diffusion", state),
        scheme=str(options.scheme),
        select=options.select,
        memory=options.memory or 0,
        tests_lags=options.lags is not None,
        observed=() if options.observed is None else kinds_of(options.observed, state.names),
        times=() if sampling.axis.times is None else tuple(sampling.axis.times.tolist()),
        middles=tuple(tuple(each.tolist()) for each in sampling.axis.middles()),
        dt=sampling.axis.dt,  # A model's rates, in contrast, are in its own unit of time.
    )


def _with_equations(plan: Plan, state: State, _sampling: Sampling, options: Options) -> Plan:
    from xret.models.separable import equation_of

    texts = state.texts
    equations = (equation_of(options.model, texts[k], texts) for k in plan.target_variables)
    return replace(plan, equations=tuple(equations))


def _with_integrals(plan: Plan, state: State, _sampling: Sampling, options: Options) -> Plan:
    from xret.models.integrals import plan_integrals

    grid: dict[str, Any] = {name: getattr(options, name) for name in ("density", "bins", "bounds")}
    return replace(plan, integrals=plan_integrals(options.model, state.texts, plan.targets, **grid))


_EQUATIONS = {"terms": _with_terms, "equations": _with_equations, "integrals": _with_integrals}


def _conditionals(
    state: State, sampling: Sampling, options: Options, was_given: bool
) -> tuple[Conditional, ...]:
    """Each target's basis. That of a group follows the record, unless its degree is given."""
    if options.conditional is None:
        return ()
    choices = []
    for name in state.targets:
        choice, size = options.conditional, len(state.units[name])
        if size > 1 and choice != 1 and (choice == "auto" or not was_given):
            choice = group_degree(size, sampling.expected)
        if basis_size(choice, size) > MAX_GROUP_FUNCTIONS:
            raise XretError(
                f"conditional={choice} in the {size} variables of {name!r} would have "
                f"{basis_size(choice, size):,} functions, and the limit is {MAX_GROUP_FUNCTIONS}. "
                "Leave out conditional=, or use a smaller group."
            )
        choices.append(choice)
    return tuple(choices)


def _check_size(plan: Plan) -> None:
    if not (plan.errors and plan.drift and VERBS[plan.verb].has_links):
        return
    links = len(plan.sources) * len(plan.targets)
    if links * max(len(plan.drift), len(plan.diffusion)) > MAX_TESTED:
        raise XretError(
            f"Testing {links} links on {plan.largest_basis} terms is beyond the limit of "
            f"{MAX_TESTED:,} links times terms. Choose fewer sources= or targets=, or errors=False."
        )
    size = max(map(len, plan.target_groups))
    largest = max(plan.sources, key=lambda k: len(plan.groups[k]))
    source = set(plan.groups[largest])
    for name, equations in (("drift", size), ("diffusion", size * (size + 1) // 2)):
        tested = equations * sum(not source.isdisjoint(t.variables) for t in getattr(plan, name))
        if size > 1 and tested > MAX_GROUP_TESTED:
            raise XretError(
                f"Testing a link into a group of {size} would take {tested:,} coefficients of the "
                f"{name}, and the limit is {MAX_GROUP_TESTED:,}. Use smaller groups, a lower "
                f'{name}=, or method="linear".'
            )


def _terms(basis: Any, option: str, state: State) -> tuple[Term, ...]:
    size = len(state.copies)
    count = count_terms(basis, state) if isinstance(basis, int | str) else len(basis)
    check_terms(count, option, size)
    if isinstance(basis, int):
        return polynomial(size, basis)
    if basis == "additive":
        return additive(state.groups)
    from xret.models.separable import parse_terms

    return parse_terms(basis, state.texts)


def _points(at: Any, targets: list[Hashable]) -> tuple[tuple[float, ...], ...]:
    if not isinstance(at, Mapping):
        at = dict.fromkeys(targets, at)
    if set(at) != set(targets):
        raise XretError(f"at= has values for {list(at)}, but the targets are {targets}.")
    cure = "at= takes a list of finite values of the target, or a dict of equally long lists."
    try:
        points = np.array([np.atleast_1d(at[name]) for name in targets], dtype=float)
    except (TypeError, ValueError) as error:
        raise XretError(cure) from error
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise XretError(cure)
    return tuple(map(tuple, points.tolist()))


def term_labels(basis: Any, terms: Sequence[Term], state: State) -> list[str]:
    """Terms as the user wrote them, or powers as the user would write them."""
    if not isinstance(basis, int | str):
        return list(basis)
    texts = state.texts
    return [
        "*".join(texts[v] if power == 1 else f"{texts[v]}**{power}" for v, power in term.factors)
        or "1"
        for term in terms
    ]
