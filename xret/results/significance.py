"""Which links are significant, with the false discovery rate under control."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.labelled.checksum import verified
from xret.results.links import map_dims
from xret.time.axis import UNEVEN


@dataclass(frozen=True)
class Test:
    """One meaning of "significant"."""

    #: The variable of the result that holds its p-values, and what makes a result have them.
    pvalue: str
    needs: str
    #: What passing it shows, in few enough words for a legend.
    claim: str


_FITTED = 'transfer and specific when the equations are fitted (method "mf" or "linear")'
TESTS = {
    "drift": Test("pvalue", _FITTED, "source is in the target's drift"),
    "transfer": Test("pvalue", _FITTED, "source is in the drift, and transfer is not 0"),
    "noise": Test("pvalue_noise", _FITTED, "source is in the target's noise"),
    "correlation": Test("pvalue_correlation", "robust=True", "two share noise within a step"),
}

#: The chance that sound data are said to have memory, in any of the targets.
_FALSE_MEMORY = 0.1


def significant(
    result: xr.Dataset | xr.DataArray,
    alpha: float = 0.05,
    fdr: bool = True,
    test: str | None = None,
) -> xr.DataArray:
    """True where a result passes ``test``, or where an array of p-values is significant.

    With ``fdr``, the whole result is one family of tests, judged in two steps (Benjamini and
    Bogomolov, 2014). A link is a source and a target, at one lag and in one season, and its map is
    all its cells and windows. The Benjamini-Hochberg procedure first finds the links that show
    anywhere on their maps. If that is R of m links, it then runs over each map at a level of
    ``alpha`` R/m. With one link, or with no map, that is the plain procedure. NaN does not count as
    a test, and gives False.

    >>> result = xr.Dataset({"pvalue": ("x", [0.001, 0.04, 0.5, np.nan])})
    >>> significant(result).values
    array([ True, False, False, False])
    """
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise XretError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    test = default_test(result) if test is None else test
    pvalue = _pvalue(result, test)
    if fdr:
        cells = [dim for dim in map_dims(result) if dim in pvalue.dims]
        found = _discoveries(pvalue, _level_of_maps(pvalue.variable, float(alpha), cells), cells)
    else:
        found = pvalue.copy(data=pvalue.data <= alpha)
    if test == "transfer":
        found = found & (abs(result["transfer"]) > margin(result["stderr"], alpha))
    rule = "a false discovery rate" if fdr else "a level"
    attrs = {"long_name": f"significant at {rule} of {float(alpha):g}", "units": "1"}
    if isinstance(result, xr.Dataset) and (test != "drift" or "xret_claim" in result.attrs):
        attrs["comment"] = claim(result, test)
    return xr.DataArray(found.data, found.coords, found.dims, "significant", attrs)


def is_observed(attrs: Mapping[Any, Any]) -> bool:
    """Whether a result with these attributes was made with `observed`."""
    return bool(attrs.get("xret_observed", "none") != "none")


def default_test(result: xr.Dataset | xr.DataArray) -> str:
    """With `observed` on regular steps, the model's interval must confirm the regression's link."""
    has_regression = isinstance(result, xr.Dataset) and result.attrs.get("xret_step") != UNEVEN
    is_link = "xret_claim" not in result.attrs
    return "transfer" if is_observed(result.attrs) and has_regression and is_link else "drift"


def claim(result: xr.Dataset, test: str) -> str:
    """What passing `test` shows. A mean or a difference has a claim of its own."""
    if "xret_claim" not in result.attrs:
        return TESTS[test].claim
    interval = ", and the transfer's interval leaves out 0" * (test == "transfer")
    return f"{result.attrs['xret_claim']}{interval}"


def anywhere(pvalue: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    """One p-value for all those along `dims`, by Simes's rule."""
    coords = pvalue.isel(dict.fromkeys(dims, slice(0))).sum(dims).coords
    return xr.DataArray(_over(dims, _simes, pvalue.variable, out=[], dtype=float), coords)


def find_test(test: str) -> Test:
    if not isinstance(test, str) or test not in TESTS:
        raise XretError(f"test={test!r} is unknown. Choose one of {list(TESTS)}.")
    return TESTS[test]


def margin(stderr: xr.DataArray, alpha: float) -> xr.DataArray:
    """Half the width of the interval that covers ``1 - alpha``."""
    return NormalDist().inv_cdf(1 - alpha / 2) * stderr


def has_memory(result: xr.Dataset) -> xr.DataArray:
    """True where ``pvalue_memory`` is smaller than chance explains, given how many there are.

    One or two lone targets need 0.05. More targets share a chance of 10% between them, and each
    target's cells, windows and seasons go through the Benjamini-Hochberg procedure.
    """
    pvalue = result["pvalue_memory"]
    level = _FALSE_MEMORY / max(pvalue.sizes.get("target", 1), 2)
    return _discoveries(pvalue, level, [dim for dim in pvalue.dims if dim != "target"])


def _pvalue(result: xr.Dataset | xr.DataArray, test: str) -> xr.DataArray:
    chosen = find_test(test)
    if isinstance(result, xr.DataArray):
        if test != "drift" or not str(result.name).startswith("pvalue"):
            raise XretError(
                f"{result.name!r} holds no p-values for test={test!r}. Call significant on the "
                "whole result."
            )
        return result
    if "xret_claim" in result.attrs and chosen.pvalue != "pvalue":
        raise XretError(f"A mean or a difference has no test of the {test}. Leave out test=.")
    for name in (chosen.pvalue, *(("transfer", "stderr") if test == "transfer" else ())):
        if name not in result:
            raise XretError(
                f"There is no {name!r} here. It comes with {chosen.needs} and errors=True."
            )
    return verified(result, chosen.pvalue)[chosen.pvalue]


def _level_of_maps(pvalue: xr.Variable, alpha: float, cells: list[Hashable]) -> xr.Variable:
    """``alpha`` times the share of the links that show anywhere along ``cells``.

    One threshold for all the tests would let a strong link's map lower the bar for an absent one.
    """
    whole = _over(cells, _simes, pvalue, out=[], dtype=float)
    links = list(whole.dims)
    shown = _over(links, _benjamini_hochberg, whole, alpha, out=links, dtype=bool)
    return alpha * shown.sum() / whole.count().clip(min=1)


def _discoveries(
    pvalue: xr.DataArray, alpha: float | xr.Variable, family: list[Hashable]
) -> xr.DataArray:
    """The Benjamini-Hochberg procedure over the dimensions ``family``."""
    found = _over(family, _benjamini_hochberg, pvalue.variable, alpha, out=family, dtype=bool)
    return xr.DataArray(found.transpose(*pvalue.dims).data, pvalue.coords, pvalue.dims)


def _over(
    family: list[Hashable],
    function: Callable[..., np.ndarray],
    pvalue: xr.Variable,
    *numbers: float | xr.Variable,
    out: list[Hashable],
    dtype: type,
) -> xr.Variable:
    """Apply ``function`` lazily, with the dimensions ``family`` last. It returns those in `out`."""
    if pvalue.chunks is not None and family:
        pvalue = pvalue.chunk({dim: -1 if dim in family else 1 for dim in pvalue.dims})
    return xr.apply_ufunc(
        function,
        pvalue,
        *numbers,
        kwargs={"n_core": len(family)},
        input_core_dims=[family, *[[]] * len(numbers)],
        output_core_dims=[out],
        dask="parallelized",
        output_dtypes=[dtype],
    )


def _ranked(pvalue: np.ndarray, n_core: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last ``n_core`` axes as one sorted axis, the ranks along it, and the number of tests."""
    outer = pvalue.ndim - n_core
    flat = pvalue.reshape(*pvalue.shape[:outer], math.prod(pvalue.shape[outer:]))
    tests = np.maximum(np.isfinite(flat).sum(axis=-1, keepdims=True), 1)
    return np.sort(flat, axis=-1), np.arange(1, flat.shape[-1] + 1), tests  # NaN sorts last


def _simes(pvalue: np.ndarray, n_core: int) -> np.ndarray:
    """The least of n·p/rank: the p-value of the claim that none of n tests has an effect."""
    ordered, rank, tests = _ranked(pvalue, n_core)
    return np.fmin.reduce(ordered * tests / rank, axis=-1, initial=np.nan)


def _benjamini_hochberg(pvalue: np.ndarray, alpha: float, n_core: int) -> np.ndarray:
    ordered, rank, tests = _ranked(pvalue, n_core)
    largest = np.max(ordered, axis=-1, where=ordered <= alpha * rank / tests, initial=-1)
    return pvalue <= np.reshape(largest, largest.shape + (1,) * n_core)
