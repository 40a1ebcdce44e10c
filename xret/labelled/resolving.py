"""Check each option, refuse the combinations that make no sense, and fill in the defaults."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, replace
from itertools import islice
from numbers import Integral, Real
from typing import Any

from xret.arguments import truth, whole
from xret.core.bases import Fourier, Spline
from xret.core.methods import Method
from xret.core.table import METHODS, SCHEMES, VERBS
from xret.errors import XretError, warn
from xret.labelled import observed
from xret.labelled.options import Options

MAX_DEGREE = 20
MAX_MEMORY = 1024
MAX_TERMS = 1000

_CHOICES: dict[str, Collection[str]] = {
    "method": METHODS,
    "scheme": SCHEMES,
    "select": ("aic", "bic"),
    "taper": ("hann",),
    "density": ("samples", "exact"),
}
_NAMED_BASES = ("additive", "auto")

#: The defaults under ``robust=True``.
_ROBUST = {"memory": "auto", "debias": True, "drift": "auto", "diffusion": "auto"}

#: Options that cannot be used together, and why.
_CONFLICTS = {
    ("select", "memory"): "each link has a fit of its own, so there is no one equation to thin out",
    ("select", "debias"): "the bias is found by the jackknife, which cannot follow the choice",
    ("select", "replicates"): "a mean's error is the jackknife's, which cannot follow the choice",
    ("trim", "at"): "at= already says where the curves are evaluated",
}


def resolve(verb: str, given: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}=?" if close else f"The options are {', '.join(known)}."
            raise TypeError(f"{verb}() has no option {name!r}. {hint}")
    options = _checked(Options(**given))
    if options.observed is not None:
        _check_observed(options, given)
        options = replace(options, robust=True)
    method = METHODS[options.method or ("mf" if options.model is None else "csm")]
    _check_method(options, method)
    refused = dict(VERBS[verb].refuses)
    if isinstance(options.conditional, Fourier):
        refused.pop("conditional", None)  # It also says that the targets are periodic.
    for name, reason in refused.items():
        _refuse(options, name, f"{verb}() {reason}.")

    defaults = {"method": method.name, "debias": False, **method.options}
    defaults |= {**_ROBUST, **method.fixed} if options.robust else {}
    missing = [name for name in defaults if name not in refused and getattr(options, name) is None]
    resolved = replace(options, **{name: defaults[name] for name in missing})
    _check_together(resolved, implied=set(missing) if options.robust else set())
    return resolved


def check_state_size(n_variables: int, options: Options) -> None:
    """Refuse too large a state from its size alone, before any work that grows with it."""
    size = n_variables * len({0, *(options.lags or ())})
    for option in ("drift", "diffusion"):
        basis = getattr(options, option)
        # The fewest terms that it can have: "auto" may choose a linear drift, and no diffusivity.
        degree = {"auto": int(option == "drift"), "additive": 1}.get(basis, basis)
        if isinstance(degree, int):
            check_terms(math.comb(size + degree, degree), option, size)


def check_terms(count: int, option: str, size: int) -> None:
    """``count`` is the number of terms that the drift or diffusion of ``size`` variables needs."""
    if count > MAX_TERMS:
        simpler = f'method="linear", a lower {option}=, or ' if size < MAX_TERMS else ""
        raise XretError(
            f"The {option} of {size} variables would have at least {count:,} terms, and the limit "
            f"is {MAX_TERMS}. Use {simpler}fewer variables or lags."
        )


def _checked(options: Options) -> Options:
    """Each option on its own, in plain Python types."""
    for name, choices in _CHOICES.items():
        value = getattr(options, name)
        if value is not None and not (isinstance(value, str) and value in choices):
            raise XretError(f"{name}={value!r} is unknown. Choose one of {list(choices)}.")
    trim = 0 if options.trim is None else options.trim
    if not isinstance(trim, Real) or not 0 <= float(trim) < 0.5:
        raise XretError(
            f"trim is the fraction left out at each end, from 0 to below 0.5, not {trim!r}."
        )
    checks: dict[str, Any] = {
        "robust": truth,
        "debias": truth,
        "replicates": truth,
        "window": lambda value, name: whole(value, name, 1),
        "stride": lambda value, name: whole(value, name, 1),
        "drift": lambda value, name: _basis(value, name, 1),
        "diffusion": lambda value, name: _basis(value, name, 0),
        "conditional": _conditional,
        "memory": _memory,
        "lags": _lags,
        "observed": observed.checked,
    }
    changes = {
        name: check(getattr(options, name), name)
        for name, check in checks.items()
        if getattr(options, name) is not None
    }
    return replace(options, trim=float(trim), errors=truth(options.errors, "errors"), **changes)


def _basis(value: Any, name: str, least: int) -> int | str | tuple[str, ...]:
    if isinstance(value, Real):
        return whole(value, name, least, MAX_DEGREE)
    if isinstance(value, str) and value in _NAMED_BASES:
        return value
    terms = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if not terms or not all(isinstance(term, str) for term in terms):
        raise XretError(
            f'{name} takes a degree or a list of terms, such as ["1", "x", "x*y"], or "additive" '
            f'or "auto", not {value!r}.'
        )
    return terms


def _conditional(value: Any, name: str) -> Any:
    if isinstance(value, Integral):
        return whole(value, name, 1, MAX_DEGREE)
    if not (isinstance(value, Spline | Fourier) or (isinstance(value, str) and value == "auto")):
        raise XretError(
            f'conditional={value!r} is unknown. Give a degree, "auto", xret.Spline(n) '
            "or xret.Fourier(n, period)."
        )
    return value


def _memory(value: Any, name: str) -> int | str:
    if isinstance(value, str) and value == "auto":
        return value
    return whole(value, f'{name}, unless it is "auto",', 0, MAX_MEMORY)


def _lags(value: Any, _name: str) -> tuple[int, ...]:
    if not isinstance(value, Iterable) or isinstance(value, str):
        raise XretError(f"lags takes a list of steps, such as [0, 1, 3], not {value!r}.")
    lags = tuple(whole(lag, "Each of lags", 0) for lag in islice(value, MAX_TERMS + 1))
    if len(lags) > MAX_TERMS:
        raise XretError(
            f"lags holds over {MAX_TERMS} steps. Each adds a term for every variable, and the "
            f"limit is {MAX_TERMS} terms. Give fewer lags, or use memory= to allow for a long past."
        )
    if not lags or len(set(lags)) < len(lags):
        raise XretError(f"lags={list(lags)} must hold at least one lag, and none twice.")
    return lags


def _is_used(options: Options, name: str) -> bool:
    value = getattr(options, name)
    is_switch = name in ("robust", "debias", "memory", "trim", "replicates")
    return bool(value) if is_switch else value is not None


def _refuse(options: Options, name: str, reason: str) -> None:
    if _is_used(options, name):
        raise XretError(f"{name}= does not apply: {reason}")


def _check_observed(options: Options, given: Mapping[str, Any]) -> None:
    for name, reason in observed.REFUSES.items():
        _refuse(options, name, f"observed= {reason}. Leave one of them out.")
    if options.scheme not in (None, "forward"):
        raise XretError(f'observed= takes the place of scheme="{options.scheme}". Leave one out.')
    if given.get("robust") is not None and not options.robust:
        raise XretError("observed= implies robust=True. Leave out robust=False.")
    if options.drift not in (None, 1, 2, *_NAMED_BASES):
        raise XretError(
            f'With observed=, drift is 1, 2, "additive" or "auto", not {options.drift!r}. For '
            "other terms use robust=True, whose sizes depend on the step."
        )
    if isinstance(options.conditional, Fourier):
        raise XretError(
            "observed= fits a model that is linear in the past, and so takes no angles."
        )


def _check_method(options: Options, method: Method) -> None:
    if "model" in method.options:
        from xret.models import Model

        if not isinstance(options.model, Model):
            raise XretError(
                f'method="{method.name}" needs the equations as model=xret.Model(...), not '
                f'{options.model!r}. Without equations, use method="mf".'
            )
    for other in METHODS.values():
        for name in (name for name in other.options if name not in method.options):
            reason = f'method="{method.name}" {method.does}. Use method="{other.name}" for it.'
            _refuse(options, name, reason)
    for name, fixed in method.fixed.items():
        if getattr(options, name) not in (None, fixed):
            raise XretError(
                f'method="{method.name}" means {name}={fixed}, not {getattr(options, name)!r}. '
                f'Leave out {name}=, or use method="mf".'
            )
    if options.dt is not None and not method.fits:
        warn("dt= only labels the step here: a model's rates are in its own unit of time.")


def _check_together(options: Options, implied: set[str]) -> None:
    """`implied` are the options that the user did not give, but ``robust=True`` did."""

    def cure(name: str) -> str:
        off = {"memory": "memory=0", "debias": "debias=False"}.get(name)
        return f" It comes with robust=True: turn it off with {off}." if name in implied else ""

    for (first, second), reason in _CONFLICTS.items():
        if _is_used(options, second):
            _refuse(options, first, f"with {second}=, {reason}.{cure(second)}")
    if options.scheme is not None:
        scheme = SCHEMES[options.scheme]
        for name, reason in scheme.refuses.items():
            _refuse(options, name, f'scheme="{scheme.name}" {reason}.{cure(name)}')
        for name, value in scheme.requires.items():
            if getattr(options, name) != value:
                raise XretError(f'scheme="{scheme.name}" needs {name}="{value}". Give that too.')
    if isinstance(options.conditional, Fourier):
        reason = "its controls are linear in the past, which means nothing for an angle."
        _refuse(options, "memory", f"with xret.Fourier, {reason}{cure('memory')}")
    if not options.errors:
        _refuse(options, "replicates", "they are kept for errors. Leave out errors=False.")
    if options.window is None:
        _refuse(options, "taper", "it weights the steps of a window. Give window= too.")
    has_list = any(isinstance(basis, tuple) for basis in (options.drift, options.diffusion))
    if options.lags is not None and has_list:
        raise XretError(
            "A list of terms cannot name the lagged copies. Give drift= and diffusion= as "
            "degrees, or add shifted variables yourself with ds.x.shift(time=1)."
        )
