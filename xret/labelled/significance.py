"""Which links are significant, with the false discovery rate under control."""

import math
from numbers import Real

import numpy as np
import xarray as xr

from xret.errors import XretError

_LINK_DIMS = ("source", "target", "lag")


def significant(
    result: xr.Dataset | xr.DataArray, alpha: float = 0.05, fdr: bool = True
) -> xr.DataArray:
    """True where ``pvalue``, or a given array of p-values, is significant at level ``alpha``.

    With ``fdr``, the Benjamini-Hochberg procedure runs over each link's map: all its cells and
    windows, apart for each source, target and lag. Where there is no map, it runs over all links
    and lags together. NaN does not count as a test, and gives False.

    >>> result = xr.Dataset({"pvalue": ("x", [0.001, 0.04, 0.5, np.nan])})
    >>> significant(result).values
    array([ True, False, False, False])
    """
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise XretError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    pvalue = _pvalue(result)
    if fdr:
        family = [dim for dim in pvalue.dims if dim not in _LINK_DIMS and pvalue.sizes[dim] > 1]
        family = family or list(pvalue.dims)
        if pvalue.chunks is not None:
            pvalue = pvalue.chunk({dim: -1 if dim in family else 1 for dim in pvalue.dims})
        found = xr.apply_ufunc(
            _benjamini_hochberg,
            pvalue.variable,
            kwargs={"alpha": float(alpha), "n_core": len(family)},
            input_core_dims=[family],
            output_core_dims=[family],
            dask="parallelized",
            output_dtypes=[bool],
        ).transpose(*pvalue.dims)
    else:
        found = pvalue.variable <= alpha
    rule = "a false discovery rate" if fdr else "a level"
    attrs = {"long_name": f"significant at {rule} of {float(alpha):g}", "units": "1"}
    return xr.DataArray(found.data, pvalue.coords, pvalue.dims, "significant", attrs)


def _pvalue(result: xr.Dataset | xr.DataArray) -> xr.DataArray:
    if isinstance(result, xr.DataArray):
        if not str(result.name).startswith("pvalue"):
            raise XretError(
                f"{result.name!r} holds no p-values. Call significant on the whole result, "
                "or on its pvalue or pvalue_noise."
            )
        return result
    if "pvalue" not in result:
        raise XretError(
            "There is no 'pvalue' here. It comes with transfer and specific when the equations "
            "are fitted (method 'mf' or 'linear') and errors=True."
        )
    return result["pvalue"]


def _benjamini_hochberg(pvalue: np.ndarray, alpha: float, n_core: int) -> np.ndarray:
    outer = pvalue.ndim - n_core
    flat = pvalue.reshape(*pvalue.shape[:outer], math.prod(pvalue.shape[outer:]))
    ordered = np.sort(flat, axis=-1)  # NaN sorts last
    tests = np.maximum(np.isfinite(flat).sum(axis=-1, keepdims=True), 1)
    passes = ordered <= alpha * np.arange(1, flat.shape[-1] + 1) / tests
    largest = np.max(ordered, axis=-1, keepdims=True, where=passes, initial=-1)
    return (flat <= largest).reshape(pvalue.shape)
