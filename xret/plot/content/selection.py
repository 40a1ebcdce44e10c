"""From a result to the few arrays that one picture shows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xret.core.flags import FATAL, Flag
from xret.errors import XretError
from xret.labelled.checksum import verified
from xret.plot.content import wording
from xret.results import significance
from xret.results.links import LINK_DIMS, SEASON_DIMS, own_past, season_dims

#: Which test speaks for which variable. The others are drawn without marks.
TEST_OF = {
    "transfer": "drift",
    "transfer_drift": "drift",
    "normalized": "drift",
    "effect": "drift",
    "transfer_noise": "noise",
    "noise_correlation": "correlation",
}
#: These owe nothing to the diffusivity, so a negative one casts no doubt on them.
_OF_THE_DRIFT = ("transfer_drift", "pvalue", "effect", "effect_stderr")


@dataclass(frozen=True)
class Level:
    """How a picture qualifies its values. With `alpha` None it has no marks and no error bands."""

    alpha: float | None
    fdr: bool = True
    test: str | None = None
    notes: bool = True

    def __post_init__(self) -> None:
        if self.alpha is not None and not 0 < self.alpha < 1:
            raise XretError(
                f"alpha is the significance level, between 0 and 1, not {self.alpha!r}. "
                "Use alpha=None for a picture without marks."
            )
        if self.test is not None:
            significance.find_test(self.test)
            if self.alpha is None:
                raise XretError("alpha=None leaves test= nothing to mark. Leave one out.")

    @property
    def rule(self) -> str:
        """The rule of significance in words."""
        assert self.alpha is not None
        rule = f"FDR {100 * self.alpha:g}%" if self.fdr else f"p ≤ {self.alpha:g}"
        return f"significant ({rule})"

    @property
    def interval(self) -> str:
        """The error band in words."""
        assert self.alpha is not None
        return f"{100 * (1 - self.alpha):g}% interval"


def layers(
    result: xr.Dataset, variable: Hashable, level: Level, *, marks: bool = True, band: bool = False
) -> xr.Dataset:
    """One variable as `value`, with whichever of these the result has for it.

    `significant` holds the marks and `margin` half the error band. `doubts` holds the flags of the
    estimates that stand, `memory` where the target remembers more than its equation holds, and
    `chosen_lag` the lag that `strongest` chose.

    Nothing is computed. The test runs before any narrowing by `source=` or `target=`, so that the
    marks are those of ``result.ret.significant()``, whichever links are shown.
    """
    if variable not in result.data_vars:
        names = ", ".join(map(str, result.data_vars))
        raise XretError(f"The result has no variable {variable!r}. It has: {names}.")
    if level.alpha is not None or str(variable).startswith("pvalue") or "stderr" in str(variable):
        result = verified(result, variable)
    value = result[variable]
    found = _qualifiers(result, variable)
    attrs = {"label": wording.label(value)}
    if level.alpha is not None:
        test = level.test or TEST_OF.get(str(variable))
        if test == "drift" and not level.test:
            test = significance.default_test(result)
        if marks and test and (level.test or significance.TESTS[test].pvalue in result):
            found["significant"] = significance.significant(result, level.alpha, level.fdr, test)
            found["tested"] = result[significance.TESTS[test].pvalue].notnull()
            attrs["claim"] = significance.claim(result, test)
        stderr = "stderr" if variable == "transfer" else f"{variable}_stderr"
        if band and stderr in result:
            found["margin"] = significance.margin(result[stderr], level.alpha)
    fitting = {name: each for name, each in found.items() if set(each.dims) <= set(value.dims)}
    for name in fitting.keys() & {"significant", "tested"}:
        fitting[name] = fitting[name].broadcast_like(value).transpose(*value.dims)
    return xr.Dataset({"value": value} | fitting, attrs=result.attrs | attrs)


def _qualifiers(result: xr.Dataset, variable: Hashable) -> dict[str, xr.DataArray]:
    found = {}
    if "flag" in result and variable != "flag":
        harmless = Flag.NEGATIVE_DIFFUSIVITY if variable in _OF_THE_DRIFT else 0
        # Masking a result with `where` turns its flags into floats, with NaN.
        found["doubts"] = result["flag"].fillna(0).astype(int) & ~int(FATAL | harmless)
    if "pvalue_memory" in result:
        found["memory"] = significance.has_memory(result)
    if "lag" in result.data_vars and variable not in ("lag", "noise_correlation"):
        found["chosen_lag"] = result["lag"]
    return found


def between_variables(data: xr.Dataset) -> np.ndarray:
    """The values that set a picture's scale: NaN for a variable's own past, unless that is all."""
    own = own_past(data)
    return (data["value"] if own.all() else data["value"].where(~own)).values


def lag_note(data: xr.Dataset, mark: str = "") -> list[str]:
    """A sentence on the choice of lag, if one was made. `mark` is what shows the lags."""
    if "chosen_lag" not in data:
        return []
    shown = f" {mark} give that lag, in steps." if mark else ""
    return [f"Each link is shown at its strongest lag.{shown}"]


def slices(data: xr.Dataset, dims: Sequence[Hashable]) -> list[tuple[str, xr.Dataset]]:
    """The data at each season or lag along `dims`, with the title of its panel."""
    parts = (
        data.isel(dict(zip(dims, position, strict=True)))
        for position in np.ndindex(*(data.sizes[dim] for dim in dims))
    )
    found = []
    for part in parts:
        lag = f"lag {int(part['lag'])}" if "lag" in part.coords else ""
        found.append((", ".join(filter(None, [_season(part), lag])), part))
    return found


def _season(data: xr.Dataset) -> str:
    """The season or month that the data are at, if they are at one."""
    for dim in SEASON_DIMS:
        if dim in data.coords and not data[dim].ndim and dim != data.attrs.get("xret_dim"):
            return wording.season(dim, data[dim].item())
    return ""


def narrow(data: xr.Dataset, source: Any, target: Any) -> xr.Dataset:
    """Keep the chosen sources and targets, as dimensions even where `.sel` made them scalars."""
    for dim, wanted in (("target", target), ("source", source)):
        if dim not in data.coords:
            if wanted is not None:
                raise XretError(f"What is drawn here has no {dim}, so leave out {dim}={wanted!r}.")
            continue
        if data[dim].ndim == 0:
            data = data.expand_dims(dim)
        if wanted is not None:
            data = data.isel({dim: _positions(data[dim], wanted)})
    if empty := [dim for dim, size in data.sizes.items() if size == 0]:
        raise XretError(f"The result is empty along {empty[0]!r}. Check what was selected.")
    return data


def _positions(names: xr.DataArray, wanted: Any) -> list[int]:
    # Compared as text: a name that is a number is text in a file and on the command line.
    have = [str(name) for name in names.values]
    one = str(wanted) in have or isinstance(wanted, str) or not np.iterable(wanted)
    asked = [str(name) for name in ([wanted] if one else wanted)]
    if missing := [name for name in asked if name not in have]:
        raise XretError(f"There is no {names.name} {missing[0]!r}. Choose from: {', '.join(have)}.")
    return [have.index(name) for name in dict.fromkeys(asked)]


def other_dims(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions that do not tell links apart, and are longer than one."""
    return [dim for dim, size in data.sizes.items() if dim not in LINK_DIMS and size > 1]


def only(data: xr.Dataset, dims: Sequence[Hashable], kind: str) -> xr.Dataset:
    """Drop dimensions of length one, and refuse any other that is not in `dims`."""
    extra = [dim for dim in data.dims if dim not in (*dims, "source", "target")]
    if long := [dim for dim in extra if data.sizes[dim] > 1]:
        names = " and ".join(f"{dim!r} ({data.sizes[dim]} values)" for dim in long)
        example = ", ".join(f"{dim}=0" for dim in long)
        if not all(isinstance(dim, str) and dim.isidentifier() for dim in long):
            example = repr(dict.fromkeys(long, 0))
        raise XretError(
            f"A {kind} plot cannot show {names}. Select one value first, "
            f"for example with result.isel({example})."
        )
    return data.squeeze(extra)


def load(data: xr.Dataset) -> xr.Dataset:
    """Compute all the layers in one pass. Infinities cannot be drawn, so they count as missing."""
    data = data.compute()
    value = data["value"].variable.astype(float)
    data["value"] = value.where(np.isfinite(value))
    if "tested" in data:
        # A link with no p-value, as the noise part of the linear method, is not "insignificant".
        data = data.drop_vars("tested" if data["tested"].any() else ["tested", "significant"])
    return data


@dataclass(frozen=True)
class Link:
    """One source, target, lag and season, as far as the data have them, and its place in them."""

    index: dict[Hashable, int]
    source: str | None
    target: str | None
    lag: int | None
    season: str

    @property
    def origin(self) -> str:
        """The source with its lag."""
        return f"{self.source}" if self.lag is None else f"{self.source} (lag {self.lag})"

    def titled(self, name: str) -> str:
        """A panel's title, with the season."""
        return ", ".join(filter(None, [name, self.season]))

    def __str__(self) -> str:
        if self.source is None:
            return self.target or ""
        return f"{self.origin} → {self.target}" if self.target else self.origin


def links(data: xr.Dataset, *, spanned: Sequence[Hashable] = ()) -> list[Link]:
    """The links in the data, by source, given that one panel or line covers the dims `spanned`."""
    dims = [dim for dim in (*LINK_DIMS, *season_dims(data)) if dim in data.dims]
    dims = [dim for dim in dims if dim not in spanned]
    labels = xr.Dataset(coords=data.coords, attrs=data.attrs)
    found = []
    for position in np.ndindex(*(data.sizes[dim] for dim in dims)):
        index: dict[Hashable, int] = dict(zip(dims, position, strict=True))
        own = labels.isel(index, missing_dims="ignore")
        source, target = (str(own[dim].values) if dim in index else None for dim in LINK_DIMS[:2])
        lags = own["lag"].values if "lag" in own.coords else None
        # A variable is its own source only at a lag.
        lagged = "chosen_lag" in data or (lags is not None and lags.any())
        if source is None or source != target or lagged:
            lag = None if lags is None or lags.ndim else int(lags)
            found.append(Link(index, source, target, lag, _season(own)))
    if not found:
        raise XretError(
            "There is no link to draw: a variable is not its own source. "
            "Choose a source and a target that differ."
        )
    return found


def need_links(data: xr.Dataset, kind: str) -> None:
    """Refuse a variable that does not belong to pairs."""
    if not {"source", "target"} <= set(data.dims):
        raise XretError(
            f"A {kind} plot needs a variable with a source and a target, such as 'transfer' or "
            "'normalized' from ds.ret.transfer()."
        )
