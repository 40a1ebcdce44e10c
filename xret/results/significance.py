"""Which links are significant, with the false discovery rate under control."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.results.links import map_dims, season_dims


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
    result: xr.Dataset | xr.DataArray, alpha: float = 0.05, fdr: bool = True, test: str = "drift"
) -> xr.DataArray:
    """True where a result passes ``test``, or where an array of p-values is significant.

    With ``fdr``, the Benjamini-Hochberg procedure runs over each link's map: all its cells and
    windows, apart for each source, target and lag. Where there is no map, it runs over all links
    and lags together. Each season or month is taken by itself, so that it gives what it would
    give alone. NaN does not count as a test, and gives False.

    >>> result = xr.Dataset({"pvalue": ("x", [0.001, 0.04, 0.5, np.nan])})
    >>> significant(result).values
    array([ True, False, False, False])
    """
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise XretError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    pvalue = _pvalue(result, test)
    if fdr:
        seasons = season_dims(result)
        family = [dim for dim in map_dims(result) if dim in pvalue.dims]
        family = family or [dim for dim in pvalue.dims if dim not in seasons]
        found = _discoveries(pvalue, float(alpha), family)
    else:
        found = pvalue.copy(data=pvalue.data <= alpha)
    if test == "transfer":
        found = found & (abs(result["transfer"]) > margin(result["stderr"], alpha))
    rule = "a false discovery rate" if fdr else "a level"
    attrs = {"long_name": f"significant at {rule} of {float(alpha):g}", "units": "1"}
    if isinstance(result, xr.Dataset) and test != "drift":
        attrs["comment"] = TESTS[test].claim
    return xr.DataArray(found.data, found.coords, found.dims, "significant", attrs)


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
    for name in (chosen.pvalue, *(("transfer", "stderr") if test == "transfer" else ())):
        if name not in result:
            raise XretError(
                f"There is no {name!r} here. It comes with {chosen.needs} and errors=True."
            )
    return result[chosen.pvalue]


def _discoveries(pvalue: xr.DataArray, alpha: float, family: list[Hashable]) -> xr.DataArray:
    """The Benjamini-Hochberg procedure over the dimensions ``family``, lazily."""
    variable = pvalue.variable
    if variable.chunks is not None:
        variable = variable.chunk({dim: -1 if dim in family else 1 for dim in pvalue.dims})
    found = xr.apply_ufunc(
        _benjamini_hochberg,
        variable,
        kwargs={"alpha": alpha, "n_core": len(family)},
        input_core_dims=[family],
        output_core_dims=[family],
        dask="parallelized",
        output_dtypes=[bool],
    )
    return xr.DataArray(found.transpose(*pvalue.dims).data, pvalue.coords, pvalue.dims)


def _benjamini_hochberg(pvalue: np.ndarray, alpha: float, n_core: int) -> np.ndarray:
    outer = pvalue.ndim - n_core
    flat = pvalue.reshape(*pvalue.shape[:outer], math.prod(pvalue.shape[outer:]))
    ordered = np.sort(flat, axis=-1)  # NaN sorts last
    tests = np.maximum(np.isfinite(flat).sum(axis=-1, keepdims=True), 1)
    passes = ordered <= alpha * np.arange(1, flat.shape[-1] + 1) / tests
    largest = np.max(ordered, axis=-1, keepdims=True, where=passes, initial=-1)
    return (flat <= largest).reshape(pvalue.shape)
