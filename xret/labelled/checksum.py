"""A variable by which a result shows that xarray's arithmetic has been at its p-values.

xarray keeps the attributes through ``a - b`` and ``mean``, so they cannot tell. But it treats all
variables alike. A curved function of the p-value is still that function of it after any selection,
mask or join, and is no longer after a sum, a difference or an average.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xret.errors import XretError

#: Single precision holds no p-value much smaller, and a file may be written in it.
_SMALLEST = 1e-30
_ROUNDING, _WHOLE_RANGE = 1e-5, 0.5


def _checksum(pvalue: np.ndarray) -> np.ndarray:
    """From 1 to 1.5, so that no sum or difference of two lies in that range."""
    return 1 + _WHOLE_RANGE * (1 - 1 / (1 - np.log(np.clip(pvalue, _SMALLEST, 1))))


def with_checksum(result: xr.Dataset) -> xr.Dataset:
    if "pvalue" not in result:
        return result
    checksum = xr.apply_ufunc(_checksum, result.variables["pvalue"], dask="parallelized")
    checksum.attrs = {"long_name": "function of pvalue that reveals arithmetic", "units": "1"}
    return result.assign(checksum=checksum)


def verified(result: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Raise if arithmetic made the result: now, or if it is lazy, when `name` is computed."""
    if "pvalue" not in result or name not in result:
        return result
    # An earlier release's file has no checksum, and only impossible values give it away.
    evidence = [result.variables.get(each, np.nan) for each in ("pvalue", "checksum", "n_samples")]
    # An average turns the flags into floats. Without one, p-values may be rounded or replaced.
    is_unaveraged = "flag" in result and result["flag"].dtype == np.int16
    tolerance = _WHOLE_RANGE if is_unaveraged else _ROUNDING
    passed = xr.apply_ufunc(
        _passes, *evidence, tolerance, dask="parallelized", output_dtypes=[bool]
    )
    if passed.chunks is None:
        return result
    values = result.variables[name]
    passed = passed.all([dim for dim in passed.dims if dim not in values.dims])
    return result.assign({name: values.copy(data=values.where(passed).data)})


def _passes(pvalue: np.ndarray, checksum: Any, n_samples: Any, tolerance: float) -> np.ndarray:
    is_wrong = (pvalue < 0) | (pvalue > 1) | (n_samples <= 0) | (n_samples % 1 > 0)
    is_wrong = is_wrong | (abs(checksum - _checksum(pvalue)) > tolerance)
    if np.any(is_wrong & np.isfinite(pvalue)):
        raise XretError(
            "This is arithmetic on results: the p-values and errors were subtracted, summed, "
            "averaged or filled in, and mean nothing now. For a difference use a.ret.compare(b), "
            "and for an average result.ret.mean(dim), on a result made with replicates=True."
        )
    return np.ones(np.shape(is_wrong), bool)
