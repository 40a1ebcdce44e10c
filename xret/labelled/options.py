"""The verbs' options: their types, their defaults, and the combinations that make no sense."""

import difflib
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xret.core.bases import Fourier, Spline
from xret.errors import XretError, warn

MAX_DEGREE = 20

_CHOICES = {
    "method": ("mf", "csm", "linear", "an"),
    "scheme": ("forward", "trapezoid", "averaged"),
    "select": ("aic", "bic"),
    "density": ("samples", "exact"),
}
_LINEAR = {"drift": 1, "diffusion": 0, "conditional": 1}
_FITTING = ("drift", "diffusion", "select", "scheme")
_GRID = ("density", "bins", "bounds")

Names = Hashable | Sequence[Hashable]


@dataclass(frozen=True)
class Options:
    """None means "not given", which lets a contradiction be told from a default."""

    sources: Names | None = None
    targets: Names | None = None
    dim: Hashable | None = None
    over: Names | None = None
    where: xr.DataArray | None = None
    window: int | None = None
    stride: int | None = None
    lags: Sequence[int] | None = None
    dt: float | None = None
    per: str | None = None
    method: str | None = None
    model: Any = None
    drift: int | Sequence[str] | None = None
    diffusion: int | Sequence[str] | None = None
    conditional: int | str | Spline | Fourier | None = None
    trim: float = 0
    select: str | None = None
    scheme: str | None = None
    errors: bool = True
    at: Any = None
    density: str | None = None
    bins: Any = None
    bounds: Any = None

    @property
    def fitted(self) -> bool:
        return self.model is None


def resolve(verb: str, given: Mapping[str, Any]) -> Options:
    """Check the options that were given to a verb, and fill in the defaults that apply."""
    known = [field.name for field in fields(Options)]
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}=?" if close else f"The options are {', '.join(known)}."
            raise TypeError(f"{verb}() has no option {name!r}. {hint}")
    options = _checked(Options(**given))
    method = options.method or ("mf" if options.model is None else "csm")
    _check_method(options, method)
    _check_verb(options, verb, method)
    defaults: dict[str, Any] = {"method": method}
    if method == "linear":
        defaults |= _LINEAR | {"scheme": "forward"}
    elif method == "mf":
        defaults |= {"drift": 2, "diffusion": 2, "conditional": 4, "scheme": "forward"}
    else:
        defaults |= {"conditional": 4} if method == "csm" else {"density": "samples"}
    if verb == "fit":
        del defaults["conditional"]
    return replace(options, **{k: v for k, v in defaults.items() if getattr(options, k) is None})


def _checked(options: Options) -> Options:
    """Each option on its own, in plain Python types."""
    for name, choices in _CHOICES.items():
        value = getattr(options, name)
        if value is not None and not (isinstance(value, str) and value in choices):
            raise XretError(f"{name}={value!r} is unknown. Choose one of {list(choices)}.")
    if not isinstance(options.errors, bool | np.bool_):
        raise XretError(f"errors must be True or False, not {options.errors!r}.")
    trim = 0 if options.trim is None else options.trim
    if not isinstance(trim, Real) or not 0 <= float(trim) < 0.5:
        raise XretError(
            f"trim is the fraction left out at each end, from 0 to below 0.5, not {trim!r}."
        )
    changes: dict[str, Any] = {"trim": float(trim), "errors": bool(options.errors)}
    for name in ("window", "stride"):
        if getattr(options, name) is not None:
            changes[name] = _whole(getattr(options, name), name, 1)
    for name, least in (("drift", 1), ("diffusion", 0)):
        if getattr(options, name) is not None:
            changes[name] = _basis(getattr(options, name), name, least)
    conditional = options.conditional
    if not (conditional is None or isinstance(conditional, Spline | Fourier)):
        if isinstance(conditional, Integral):
            changes["conditional"] = _whole(conditional, "conditional", 1, MAX_DEGREE)
        elif not (isinstance(conditional, str) and conditional == "auto"):
            raise XretError(
                f'conditional={conditional!r} is unknown. Give a degree, "auto", xret.Spline(n) '
                "or xret.Fourier(n, period)."
            )
    if options.lags is not None:
        changes["lags"] = _lags(options.lags)
    return replace(options, **changes)


def _whole(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise XretError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)


def _basis(value: Any, name: str, least: int) -> int | tuple[str, ...]:
    if isinstance(value, Real):
        return _whole(value, name, least, MAX_DEGREE)
    terms = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if not terms or not all(isinstance(term, str) for term in terms):
        raise XretError(
            f'{name} takes a degree or a list of terms, such as ["1", "x", "x*y"], not {value!r}.'
        )
    return terms


def _lags(value: Any) -> tuple[int, ...]:
    if not isinstance(value, Iterable) or isinstance(value, str):
        raise XretError(f"lags takes a list of steps, such as [0, 1, 3], not {value!r}.")
    lags = tuple(_whole(lag, "Each of lags", 0) for lag in value)
    if not lags or len(set(lags)) < len(lags):
        raise XretError(f"lags={list(lags)} must hold at least one lag, and none twice.")
    return lags


def _refuse(options: Options, names: Iterable[str], reason: str) -> None:
    for name in names:
        value = getattr(options, name)
        if value is not None and not (name == "trim" and value == 0):
            raise XretError(f"{name}= does not apply: {reason}")


def _check_method(options: Options, method: str) -> None:
    if method in ("mf", "linear"):
        _refuse(options, ["model"], f'method="{method}" fits the equations. Use method="csm".')
        if options.lags is not None and any(
            isinstance(basis, tuple) for basis in (options.drift, options.diffusion)
        ):
            raise XretError(
                "A list of terms cannot name the lagged copies. Give drift= and diffusion= as "
                "degrees, or add shifted variables yourself with ds.x.shift(time=1)."
            )
    else:
        from xret.models import Model

        if not isinstance(options.model, Model):
            raise XretError(
                f'method="{method}" needs the equations as model=xret.Model(...), not '
                f'{options.model!r}. Without equations, use method="mf".'
            )
        _refuse(options, _FITTING, "the model's equations are known, so nothing is fitted.")
        _refuse(options, ["lags"], "a model's equations hold no lagged variable.")
        if options.dt is not None:
            warn("dt= only labels the step here: a model's rates are in its own unit of time.")
    if method == "linear":
        for name, fixed in _LINEAR.items():
            if getattr(options, name) not in (None, fixed):
                raise XretError(
                    f'method="linear" means {name}={fixed}, not {getattr(options, name)!r}. '
                    f'Leave out {name}=, or use method="mf".'
                )
    if method == "an":
        _refuse(options, ["conditional", "trim"], 'method="an" regresses nothing. Use "csm".')
    else:
        _refuse(options, _GRID, 'only method="an" uses a density on a grid.')


def _check_verb(options: Options, verb: str, method: str) -> None:
    if verb != "specific":
        _refuse(options, ["at"], "only specific() has curves to evaluate.")
    elif options.at is not None:
        _refuse(options, ["trim"], "at= already says where the curves are evaluated.")
    if verb in ("budget", "fit"):
        _refuse(options, ["sources"], f"{verb}() covers the whole state. Narrow it by variables=.")
    if verb == "fit":
        if method in ("csm", "an"):
            raise XretError(
                "fit() estimates the equations that model= already gives. Leave it out."
            )
        # A Fourier basis also says that the targets are periodic, which a fit needs to know.
        unused = ["trim"] if isinstance(options.conditional, Fourier) else ["conditional", "trim"]
        _refuse(options, unused, "fit() takes no conditional means.")
