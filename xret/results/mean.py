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
from xret.results.combining import ERRORS, REPLICATES, SIZES, Arrays
from xret.results.links import LINK_DIMS

#: A series that follows the target gets a small transfer and effect even under `robust`, and no
#: number of cells averages that away. The test allows for so much of one cell's standard error.
_LEEWAY = {"transfer": 0.2, "effect": 0.5}
#: The shares of the level that the two tests get. The effect's has far more power, but is blind to
#: a link that has no slope or whose sign differs from cell to cell.
_SHARES = {"transfer": 0.2, "effect": 0.8}


def mean(result: xr.Dataset, dim: Names, weights: str | xr.DataArray | None = "area") -> xr.Dataset:
    """All cells' replicates lack the same times, so their means are the replicates of the mean."""
    result = combining.checked(result, "mean")
    combining.need_replicates(result, "The error of a mean")
    dims = _dims(result, dim)
    weight = _weights(result, dims, weights)
    # A cell whose samples all lie in one block has an estimate, but no replicates.
    is_whole = result["transfer"].notnull() & result[REPLICATES["transfer"]].notnull().all(
        REPLICATE
    )
    used = is_whole & (weight > 0)

    def average(values: xr.DataArray) -> xr.DataArray:
        own = weight.where(combining.for_any_link(used, values), 0)
        total = own.sum(dims)
        return (values.where(own > 0, 0) * own).sum(dims, skipna=False) / total.where(total > 0)

    values = {name: average(result[name]) for name in (*SIZES, *REPLICATES.values())}
    freedoms = {}
    for name, error in ERRORS.items():
        values[error], freedoms[name] = combining.jackknife(values[REPLICATES[name]])
    if "difference" in result.attrs.get("xret_statistic", ""):  # in which a lasting bias cancels
        size = combining.unbiased(values, "transfer", result)
        values["pvalue"] = combining.student(size, values["stderr"], freedoms["transfer"])
        claim = "mean transfers differ"
    else:
        values |= {name: average(each) for name, each in _leeways(result).items()}
        values["pvalue"] = _pvalue(values, freedoms, result)
        claim = "mean effect or mean transfer is not 0"
    counts = result["n_samples"].where(combining.for_any_link(used, result["n_samples"]))
    values["n_samples"] = counts.fillna(0).max(dims).astype(np.int32)
    values |= combining.doubts(result, used, dims)
    how = "an array" if isinstance(weights, xr.DataArray) else repr(weights)
    found = combining.assemble(values, result, "mean", f"mean({dims}, weights={how})", claim)
    for name in _LEEWAY:
        if (leeway := found.get(f"{name}_leeway")) is not None:
            leeway.attrs["long_name"] = f"bias in the {name} that the p-value allows for"
    return found


def _leeways(result: xr.Dataset) -> Arrays:
    """The bias that each cell may have. A mean has its own, and hands it on to a further mean."""
    if "transfer_leeway" in result:
        return {f"{name}_leeway": result[f"{name}_leeway"] for name in _LEEWAY}
    # A follower's effect is biased as far as it correlates with the target, and so the effect of
    # an unrelated series is not. A transfer is about the effect times that correlation, so the
    # covariance of their replicates gives the effect's error times the correlation, with its sign.
    covariance = (result[REPLICATES["transfer"]] * result[REPLICATES["effect"]]).sum(REPLICATE)
    scaled_error = covariance / result["effect_stderr"].clip(min=1e-150)
    return {
        "transfer_leeway": _LEEWAY["transfer"] * result["stderr"],
        "effect_leeway": _LEEWAY["effect"] * scaled_error,
    }


def _pvalue(values: Arrays, freedoms: Arrays, result: xr.Dataset) -> xr.DataArray:
    """Bonferroni's rule for the two tests. A group has no effect, and so only one."""
    pvalues = {}
    for name in _SHARES:
        error = (values[ERRORS[name]] ** 2 + values[f"{name}_leeway"] ** 2) ** 0.5
        size = combining.unbiased(values, name, result)
        pvalues[name] = combining.student(size, error, freedoms[name])
    first, second = (pvalues[name] / share for name, share in _SHARES.items())
    return first.clip(max=second).clip(max=1).fillna(pvalues["transfer"])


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
