"""The mean of each link over cells or members, with an error that allows for their correlation."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xret.core.replicates import REPLICATE
from xret.errors import XretError
from xret.labelled.options import Names
from xret.labelled.state import pick
from xret.preprocess.regions import area_weights
from xret.results import combining
from xret.results.combining import ERRORS, REPLICATES, SIZES
from xret.results.links import LINK_DIMS

#: In Cauchy's combination, a p-value of 1 would outweigh all the others.
_PVALUE_RANGE = 1e-200, 0.999


def mean(result: xr.Dataset, dim: Names, weights: str | xr.DataArray | None = "area") -> xr.Dataset:
    """All cells' replicates lack the same times, so their means are the replicates of the mean."""
    result = combining.checked(result, "mean")
    combining.need_replicates(result, "The error of a mean")
    dims = _dims(result, dim)
    weight = _weights(result, dims, weights)
    # A cell whose samples all lie in one block has an estimate, but no replicates.
    has_replicates = result[REPLICATES["transfer"]].notnull().all(REPLICATE)
    used = result["transfer"].notnull() & has_replicates & (weight > 0)

    def average(values: xr.DataArray) -> xr.DataArray:
        own = weight.where(combining.for_any_link(used, values), 0)
        total = own.sum(dims)
        return (values.where(own > 0, 0) * own).sum(dims, skipna=False) / total.where(total > 0)

    values = {name: average(result[name]) for name in (*SIZES, *REPLICATES.values())}
    freedoms = {}
    for name, error in ERRORS.items():
        values[error], freedoms[name] = combining.jackknife(values[REPLICATES[name]])
    is_difference = "difference" in result.attrs.get("xret_statistic", "")
    if "pvalue" in result and result.attrs["xret_model"] == "none" and not is_difference:
        # A series that follows the target keeps a transfer and an effect of up to a standard error,
        # even under `robust`, and a test of their mean would add that up to a link. The cells' own
        # tests are free of it. Cauchy's combination of those holds whatever their correlation.
        scores = 1 / np.tan(np.pi * result["pvalue"].astype(float).clip(*_PVALUE_RANGE))
        values["pvalue"] = xr.DataArray(np.arctan2(1, average(xr.DataArray(scores))) / np.pi)
        claim = "source is in the target's drift, in some or all of the cells"
    else:  # That bias cancels in a difference, and known equations have none.
        size = combining.unbiased(values, result)
        values["pvalue"] = combining.student(size, values["stderr"], freedoms["transfer"])
        claim = "mean transfers differ" if is_difference else "mean transfer is not 0"
    counts = result["n_samples"].where(combining.for_any_link(used, result["n_samples"]))
    values["n_samples"] = counts.fillna(0).max(dims).astype(np.int32)
    values |= combining.doubts(result, used, dims)
    how = "an array" if isinstance(weights, xr.DataArray) else repr(weights)
    return combining.assemble(values, result, "mean", f"mean({dims}, weights={how})", claim)


def _dims(result: xr.Dataset, dim: Names) -> list[Hashable]:
    """Windows are not among them, since each leaves out other times."""
    others = (*LINK_DIMS, result.attrs["xret_dim"])
    cells = [each for each in result["transfer"].dims if each not in others]
    return pick(dim, cells, "mean", "dimensions of cells or members")


def _weights(
    result: xr.Dataset, dims: list[Hashable], weights: str | xr.DataArray | None
) -> xr.DataArray:
    if not isinstance(weights, xr.DataArray):
        if weights is not None and not (isinstance(weights, str) and weights == "area"):
            raise XretError(f'weights is "area", None or a DataArray, not {weights!r:.40}.')
        return area_weights(result, result["transfer"], dims) if weights else xr.DataArray(1.0)
    shared = [dim for dim in weights.dims if dim in result.dims]
    labels = {dim: result[dim].values for dim in shared if dim in weights.indexes}
    try:
        weights = weights.sel({dim: labels[dim] for dim in labels if dim in result.indexes})
        xr.align(weights, result, join="exact", copy=False)
    except (KeyError, ValueError):
        raise XretError(
            f"The weights do not cover the result's cells along {shared}. Give them on its grid."
        ) from None
    if weights.chunks is None and (np.isinf(weights) | (weights < 0)).any():
        raise XretError("Some weights are negative or infinite. Give 0 to leave a cell out.")
    return weights.reset_coords(drop=True).astype(float).fillna(0)
