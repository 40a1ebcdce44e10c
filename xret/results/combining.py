"""What a mean and a difference of results share: their errors, flags and attributes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtr

from xret.core.engine import BLOCKS
from xret.core.flags import DOUBTS, FATAL, Flag
from xret.core.replicates import REPLICATE
from xret.errors import XretError
from xret.history import add_history
from xret.labelled.checksum import verified, with_checksum
from xret.results.links import LINK_DIMS
from xret.results.significance import anywhere, is_observed

#: The sizes of a link that have replicates, each with the name of its standard error.
ERRORS = {"transfer": "stderr", "normalized": "normalized_stderr", "effect": "effect_stderr"}
SIZES = (*ERRORS, "transfer_drift", "transfer_noise", "synergy")
REPLICATES = {name: f"{name}_replicates" for name in ERRORS}

Arrays = dict[str, xr.DataArray]


def checked(result: xr.Dataset, call: str) -> xr.Dataset:
    """A whole result of `transfer`, with errors that still hold."""
    needed = {"transfer", "stderr", "flag", "n_samples"}
    is_transfer = isinstance(result, xr.Dataset) and result.attrs.get("xret_verb") == "transfer"
    if not is_transfer or not needed <= set(result.data_vars):
        raise XretError(
            f"{call} needs a whole result of transfer(), with its errors, flags and attributes."
        )
    if ": strongest(" in str(result.attrs.get("history")):
        raise XretError(
            f"strongest chose these values for standing out, which would bias {call}. "
            f"Call {call} first, and strongest on what it gives."
        )
    if REPLICATES["transfer"] in result and result.sizes.get(REPLICATE, 1) % BLOCKS:
        raise XretError(f"Some of the {BLOCKS} replicates were left out. {call} needs them all.")
    return verified(result, "transfer")


def has_replicates(result: xr.Dataset) -> bool:
    return set(REPLICATES.values()) <= set(result.data_vars)


def need_replicates(result: xr.Dataset, purpose: str) -> None:
    if not has_replicates(result):
        cure = "Make the result with replicates=True."
        if is_observed(result.attrs):
            cure = "observed= has none, so make the result with robust=True and replicates=True."
        raise XretError(f"{purpose} needs the jackknife's replicates. {cure}")


def jackknife(shifts: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The standard error that some replicates give, and its degrees of freedom."""
    return xr.apply_ufunc(
        _jackknife,
        shifts if shifts.chunks is None else shifts.chunk({REPLICATE: -1}),
        input_core_dims=[[REPLICATE]],
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, float],
    )


def _jackknife(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A difference of independent results has a set of replicates from each, end to end."""
    sets = shifts.reshape(*shifts.shape[:-1], shifts.shape[-1] // BLOCKS, BLOCKS)
    # A block with no sample changes nothing, and is no evidence of a small error.
    blocks = np.maximum(np.count_nonzero(sets, axis=-1), 2)
    squares = np.maximum(blocks * (sets**2).sum(axis=-1) - sets.sum(axis=-1) ** 2, 0)
    variances, freedoms = (np.moveaxis(each / 1, -1, 0) for each in (squares, blocks - 1))
    return welch(variances / freedoms, freedoms)


def welch(variances: Any, freedoms: Any) -> tuple[Any, Any]:
    """The standard error of a sum of independent parts, and its degrees of freedom."""
    total, tiny = sum(variances), np.finfo(float).tiny
    spread = sum(each**2 / freedom for each, freedom in zip(variances, freedoms, strict=True))
    return np.sqrt(total), (total**2 + tiny) / (spread + tiny)


def unbiased(values: Arrays, like: xr.Dataset) -> xr.DataArray:
    """The transfer less the bias of a short record, which a mean's small error does not hide."""
    shifts = values.get(REPLICATES["transfer"])
    if shifts is None or like.attrs["xret_debias"] == "true":
        return values["transfer"]
    return values["transfer"] - shifts.sum(REPLICATE, skipna=False)


def student(value: xr.DataArray, error: xr.DataArray, freedom: xr.DataArray) -> xr.DataArray:
    """The two-sided p-value for a true value of 0. It is 1 for a result less itself."""
    ratio = abs(value) / error.clip(min=1e-150)
    return 2 * xr.apply_ufunc(stdtr, freedom, -ratio, dask="parallelized", output_dtypes=[float])


def for_any_link(truth: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    """`truth` for some `values` that belong to a target or to a cell, and not to one link."""
    return truth.any([dim for dim in LINK_DIMS if dim in truth.dims and dim not in values.dims])


def doubts(result: xr.Dataset, used: xr.DataArray, dims: list[Hashable]) -> Arrays:
    """The flag and `pvalue_memory` of what is made from the estimates along `dims` that are `used`.

    It has every doubt of those. Where none is used, it has the reasons why the others failed.
    """
    flags = result["flag"].fillna(0).astype(np.int16)
    counts = for_any_link(used, flags)
    stands = counts.any(dims)
    kept = flags & xr.where(counts, int(DOUBTS), xr.where(stands, 0, int(FATAL)))
    bits = xr.DataArray(np.array(list(Flag), np.int16), dims="xret_bit")
    flag = (kept & bits).max(dims).sum("xret_bit")
    found = {"flag": xr.where(stands | (flag > 0), flag, int(Flag.NO_DATA)).astype(np.int16)}
    if (memory := result.get("pvalue_memory")) is not None:
        memory = memory.where(for_any_link(used, memory))
        found["pvalue_memory"] = anywhere(memory, dims)
    return found


def assemble(
    values: Mapping[str, xr.DataArray], like: xr.Dataset, prefix: str, call: str, claim: str
) -> xr.Dataset:
    """The `values` as a result. `prefix` says what they are of those in `like`, as "mean" does."""
    earlier = str(like.attrs.get("xret_statistic", ""))
    statistic = (
        earlier if earlier.startswith("mean") and prefix == "mean" else f"{prefix} {earlier}"
    )
    variables = {}
    for name, value in values.items():
        pattern = like.get(name, like["transfer"])
        attrs = dict(pattern.attrs)
        if name == "pvalue":
            attrs = {"long_name": f"p-value of the test whether the {claim}", "units": "1"}
        elif name not in ("flag", "n_samples", "pvalue_memory"):
            attrs["xret_statistic"] = statistic.strip()
        variables[name] = value.transpose(*(dim for dim in pattern.dims if dim in value.dims), ...)
        variables[name].attrs = attrs
    described = {"xret_statistic": statistic.strip(), "xret_claim": claim}
    return with_checksum(xr.Dataset(variables, attrs=add_history(like.attrs, call) | described))
