"""Which variables make up the state, and the plan that the estimators get for them."""

import difflib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import Any

import numpy as np
import xarray as xr

from xret._errors import XretError
from xret.core.plan import Plan
from xret.core.terms import Term, polynomial
from xret.labelled.options import Names, Options
from xret.labelled.timeaxis import data_variables

MAX_TERMS = 1000

#: Links times terms. The test of each link refits the whole equation.
MAX_TESTED = 20_000_000


@dataclass(frozen=True)
class State:
    names: list[Hashable]
    sources: list[Hashable]
    targets: list[Hashable]
    #: (position in `names`, lag) of every copy; the present comes first.
    copies: tuple[tuple[int, int], ...]

    @property
    def texts(self) -> list[str]:
        """A readable name for every copy."""
        return [
            f"{self.names[k]}[t-{lag}]" if lag else str(self.names[k]) for k, lag in self.copies
        ]


def pick(given: Names, available: Sequence[Hashable], option: str, kind: str) -> list[Hashable]:
    """One name or many, as a list. A tuple that is itself a name counts as one."""
    single = isinstance(given, str) or (isinstance(given, tuple) and given in available)
    names = list(given) if isinstance(given, Iterable) and not single else [given]
    names = [
        name.item() if isinstance(name, np.generic | xr.DataArray) and not name.shape else name
        for name in names
    ]
    for name in names:
        if not isinstance(name, Hashable):
            raise XretError(
                f"{option} takes names, not a {type(name).__name__}. Put the series in one "
                "Dataset first, with xret.merge."
            )
        if name not in available:
            close = difflib.get_close_matches(str(name), [str(each) for each in available], n=1)
            raise XretError(
                f"{option}: {name!r} is not among the {kind} {list(available)}."
                + (f" Did you mean {close[0]!r}?" if close else "")
            )
        if names.count(name) > 1:
            raise XretError(f"{option} names {name!r} twice. Give it once.")
    if not names:
        raise XretError(f"{option} is empty. Choose among {list(available)}.")
    return names


def find_state(
    ds: xr.Dataset, verb: str, variables: Names | None, dim: Hashable, options: Options
) -> State:
    names = data_variables(ds, dim)
    if variables is not None:
        extra = [name for name in ds.coords if name not in ds.dims and dim in ds[name].dims]
        names = pick(variables, [*ds.data_vars, *extra], "variables", "variables")
    elif options.model is not None:
        names = [name for name in names if str(name) in options.model.variables]
    for name in names:
        if dim not in ds[name].dims or ds[name].dtype.kind not in "biuf":
            raise XretError(
                f"{name!r} is {ds[name].dtype} on {ds[name].dims}, and a variable of the state "
                f"must hold real numbers along {dim!r}. Leave it out of variables."
            )
    texts = [str(name) for name in names]
    if len(set(texts)) < len(texts):
        raise XretError(f"Two of the names {names} read the same as text. Rename one.")
    targets = names if options.model is None else _modelled(names, options.model, dim)
    lags = [lag for lag in options.lags or () if lag]
    if len(names) < (2 if verb in ("transfer", "specific") and not lags else 1):
        raise XretError(
            f"{verb}() needs {'two variables' if names else 'numeric variables'} along {dim!r}, "
            f"and found {names}. Add another, as in sst.ret.{verb}(nino34)."
        )
    sources = names
    if options.sources is not None:
        sources = pick(options.sources, names, "sources", "variables")
    if options.targets is not None:
        targets = pick(options.targets, names, "targets", "variables")
    if options.sources is not None and len(sources) == 1 and sources == targets and not lags:
        raise XretError(
            f"{sources[0]!r} is the only source and the only target, and nothing is transferred "
            "from a variable to itself. Name another, or give lags= to see its own past."
        )
    copies = tuple((k, lag) for lag in (0, *lags) for k in range(len(names)))
    return State(names, sources, targets, copies)


def _modelled(names: list[Hashable], model: Any, dim: Hashable) -> list[Hashable]:
    missing = [name for name in model.variables if name not in map(str, names)]
    if missing:
        raise XretError(
            f"The model uses {missing}, which the variables along {dim!r} lack. Rename the "
            "data's variables to the model's, or add the missing ones."
        )
    return [name for name in names if str(name) in model._targets]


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
