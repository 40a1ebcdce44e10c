"""Each link at its strongest lag, with p-values that allow for the choice."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.history import add_history
from xret.labelled.checksum import verified, with_checksum


def strongest(result: xr.Dataset, dim: Hashable = "lag", by: Hashable | None = None) -> xr.Dataset:
    """``result`` without ``dim``, which becomes a variable that holds each link's choice.

    ``by`` is the variable that decides: the smallest value of a p-value, or the largest size of
    anything else. The default is ``pvalue``, or ``transfer`` if there is none.

    >>> dims = ("source", "lag")
    >>> result = xr.Dataset(
    ...     {"transfer": (dims, [[0.1, -0.3]]), "pvalue": (dims, [[0.5, 0.1]])}, {"lag": [0, 6]}
    ... )
    >>> best = strongest(result).isel(source=0)
    >>> float(best.lag), float(best.transfer), round(float(best.pvalue), 2)
    (6.0, -0.3, 0.19)
    """
    if by is None:
        by = "pvalue" if "pvalue" in result else "transfer"
    _check(result, dim, by)
    result = verified(result, "transfer")
    score = -result[by] if _is_pvalue(by) else abs(result[by])
    # Very small p-values all round to zero. The size of the transfer then decides.
    best = abs(result["transfer"]).fillna(0).where(score == score.max([dim]), -1)
    position = best.variable.reduce(np.argmax, [dim])
    chosen = xr.Variable([dim], np.arange(result.sizes[dim])) == position
    variables = {}
    for name, variable in result.data_vars.variables.items():
        if dim in variable.dims:
            # Unlike indexing, a sum over the one chosen value stays lazy.
            value = variable.where(chosen, 0).sum(dim, skipna=False).astype(variable.dtype)
            attrs = dict(variable.attrs)
            if _is_pvalue(name) and "source" in variable.dims:
                value = _sidak(value, variable.count([dim]))
                attrs["comment"] = f"It allows for the choice of {dim}."
            order = [each for each in result["transfer"].dims if each in value.dims]
            value = value.transpose(*order, ...)
            variable = xr.Variable(value.dims, value.data, attrs)
        variables[name] = variable
    variables[dim] = _labels(result[dim], position, score.variable.count([dim]) > 0)
    attrs = add_history(result.attrs, f"strongest({dim!r}, by={by!r})")
    return with_checksum(xr.Dataset(variables, result.drop_dims([dim]).coords, attrs))


def _check(result: xr.Dataset, dim: Hashable, by: Hashable) -> None:
    if "transfer" not in result or "point" in result.dims:
        raise XretError("strongest needs a result of transfer(), with one value for each link.")
    others = [each for each in result["transfer"].dims if each not in ("source", "target")]
    if dim not in others:
        cure = f"Choose one of {others}." if others else "Compute it with lags=[0, 1, 2]."
        raise XretError(f"This result has no dimension {dim!r} to choose along. {cure}")
    choices = [name for name in result.data_vars if result[name].dims == result["transfer"].dims]
    if by not in choices:
        raise XretError(f"by={by!r} cannot tell the strongest {dim}. Choose one of {choices}.")


def _is_pvalue(name: Hashable) -> bool:
    return str(name).startswith("pvalue")


def _sidak(pvalue: xr.Variable, tests: xr.Variable) -> xr.Variable:
    """1 − (1 − p)ⁿ: the chance that the smallest of n independent p-values is as small as p.

    Two-sided normal tests that are correlated give less than this (Šidák's inequality), and so
    does any choice other than the smallest. The result therefore errs on the safe side.
    """
    below_one = pvalue.astype(float).clip(max=1 - np.finfo(float).epsneg)
    return xr.apply_ufunc(
        lambda p, n: -np.expm1(n * np.log1p(-p)), below_one, tests, dask="allowed"
    )


def _labels(coordinate: xr.DataArray, position: xr.Variable, found: xr.Variable) -> xr.Variable:
    """The coordinate at each position. Where nothing was found it is NaN, NaT or empty text."""
    values = coordinate.values
    if values.dtype.kind in "iu":
        values = values.astype(float)
    missing = {"f": np.nan, "M": "NaT", "m": "NaT"}.get(values.dtype.kind, "")
    values = np.append(values, np.array([missing], values.dtype))
    labels = xr.apply_ufunc(
        values.take, position.where(found, -1), dask="parallelized", output_dtypes=[values.dtype]
    )
    attrs = coordinate.attrs | {"long_name": f"{coordinate.name} at which the link is strongest"}
    return xr.Variable(labels.dims, labels.data, attrs)
