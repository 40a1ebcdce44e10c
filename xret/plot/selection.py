"""From a result to the few arrays that one picture shows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.plot import wording

LINK_DIMS = ("source", "target", "lag")

# Which test speaks for which variable. The others are drawn without marks.
_PVALUES = {
    "transfer": "pvalue",
    "transfer_drift": "pvalue",
    "normalized": "pvalue",
    "transfer_noise": "pvalue_noise",
}


@dataclass(frozen=True)
class Level:
    """The significance level of the marks and the error bands. With `alpha` None there are none."""

    alpha: float | None
    fdr: bool = True

    def __post_init__(self) -> None:
        if self.alpha is not None and not 0 < self.alpha < 1:
            raise XretError(
                f"alpha is the significance level, between 0 and 1, not {self.alpha!r}. "
                "Use alpha=None for a picture without marks."
            )

    @property
    def test(self) -> str:
        """The test in words."""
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
    """One variable as `value`, with `significant` and the band's `margin` where there are any.

    Nothing is computed. The test runs before any narrowing by `source=` or `target=`, so that the
    marks are those of ``result.ret.significant()``, whichever links are shown.
    """
    if variable not in result.data_vars:
        names = ", ".join(map(str, result.data_vars))
        raise XretError(f"The result has no variable {variable!r}. It has: {names}.")
    found = {"value": result[variable]}
    if level.alpha is not None:
        pvalue = _PVALUES.get(str(variable))
        stderr = "stderr" if variable == "transfer" else f"{variable}_stderr"
        if marks and pvalue in result:
            from xret.labelled.significance import significant

            tested = result.assign(pvalue=result[pvalue].variable)
            found["significant"] = significant(tested, level.alpha, level.fdr)
            found["tested"] = result[pvalue].notnull()
        if band and stderr in result:
            found["margin"] = NormalDist().inv_cdf(1 - level.alpha / 2) * result[stderr]
    return xr.Dataset(found, attrs=result.attrs | {"label": wording.label(result[variable])})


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
    """One source, target and lag, as far as the data has them, and where it lies in the data."""

    index: dict[Hashable, int]
    source: str | None
    target: str | None
    lag: int | None

    @property
    def origin(self) -> str:
        """The source with its lag."""
        return f"{self.source}" if self.lag is None else f"{self.source} (lag {self.lag})"

    def __str__(self) -> str:
        if self.source is None:
            return self.target or ""
        return f"{self.origin} → {self.target}" if self.target else self.origin


def links(data: xr.Dataset, *, along: Hashable = None) -> list[Link]:
    """The links in the data, by source. A variable is its own source only at a lag."""
    dims = [dim for dim in LINK_DIMS if dim in data.dims and dim != along]
    found = []
    for position in np.ndindex(*(data.sizes[dim] for dim in dims)):
        index: dict[Hashable, int] = dict(zip(dims, position, strict=True))
        source, target = (
            str(data[dim].values[index[dim]]) if dim in index else None for dim in LINK_DIMS[:2]
        )
        lags = data["lag"].isel(index, missing_dims="ignore").values if "lag" in data else None
        if source is None or source != target or (lags is not None and lags.any()):
            lag = None if lags is None or lags.ndim else int(lags)
            found.append(Link(index, source, target, lag))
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
