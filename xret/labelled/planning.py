"""From the state and the options to the plan that the estimators get."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from xret.core.plan import Plan
from xret.core.terms import Term, polynomial
from xret.errors import XretError
from xret.labelled.options import Options
from xret.labelled.state import State

MAX_TERMS = 1000

#: Links times terms. The test of each link refits the whole equation.
MAX_TESTED = 20_000_000


def make_plan(verb: str, state: State, options: Options) -> Plan:
    """The plan, for a unit step."""
    place = {copy: k for k, copy in enumerate(state.copies)}
    plan = Plan(
        verb,
        state.copies,
        targets=tuple(state.names.index(name) for name in state.targets),
        sources=tuple(
            place[state.names.index(name), lag]
            for name in state.sources
            for lag in options.lags or (0,)
        ),
        conditional=options.conditional or 1,
        trim=options.trim,
        select=options.select,
        scheme=options.scheme or "forward",
        errors=options.errors,
        at=None if options.at is None else _points(options.at, state.targets),
    )
    if options.method == "an":
        from xret.models.integrals import plan_integrals

        grid: dict[str, Any] = {k: getattr(options, k) for k in ("density", "bins", "bounds")}
        return replace(
            plan, integrals=plan_integrals(options.model, state.texts, plan.targets, **grid)
        )
    if options.method == "csm":
        from xret.models.separable import equation_of

        equations = [equation_of(options.model, str(name), state.texts) for name in state.targets]
        return replace(plan, equations=tuple(equations))
    drift, diffusion = (_terms(getattr(options, k), k, state) for k in ("drift", "diffusion"))
    plan = replace(plan, drift=drift, diffusion=diffusion)
    links = len(plan.sources) * len(plan.targets)
    if "pvalue" in plan.outputs and links * plan.largest_basis > MAX_TESTED:
        raise XretError(
            f"Testing {links} links on {plan.largest_basis} terms is beyond the limit of "
            f"{MAX_TESTED:,} links times terms. Choose fewer sources= or targets=, or errors=False."
        )
    return plan


def _terms(basis: int | Sequence[str], option: str, state: State) -> tuple[Term, ...]:
    size = len(state.copies)
    count = comb(size + basis, basis) if isinstance(basis, int) else len(basis)
    if count > MAX_TERMS:
        raise XretError(
            f"The {option} of {size} variables would have {count:,} terms, and the limit is "
            f'{MAX_TERMS}. Use method="linear", a lower {option}=, or fewer variables or lags.'
        )
    if isinstance(basis, int):
        return polynomial(size, basis)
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
    if not isinstance(basis, int):
        return list(basis)
    texts = state.texts
    return [
        "*".join(texts[v] if power == 1 else f"{texts[v]}**{power}" for v, power in term.factors)
        or "1"
        for term in terms
    ]
