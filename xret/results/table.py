"""A result as a tidy table: one row for each link, or for each target or term."""

from collections.abc import Hashable

import pandas as pd
import xarray as xr

from xret.core.flags import Flag
from xret.errors import XretError
from xret.results.links import LINK_DIMS, own_past, season_dims
from xret.results.significance import claim, default_test, significant

#: What a reader looks for first. The other columns follow in the result's own order.
_LEADING = (
    *("transfer", "stderr", "normalized", "normalized_stderr", "pvalue", "significant"),
    *("effect", "effect_stderr"),
)
_TRAILING = ("tested", "units", "n_samples", "flag", "flag_names")
_EQUATIONS = {"drift": "drift_term", "diffusivity": "diffusion_term"}


def table(
    result: xr.Dataset, alpha: float = 0.05, fdr: bool = True, test: str | None = None
) -> pd.DataFrame:
    """Compute ``result`` and give each of its dimensions and variables a column.

    ``alpha``, ``fdr`` and ``test`` decide the column ``significant``.
    """
    stacked = [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    result = result.reset_index(stacked)
    if "transfer" in result:
        frame = _links(result.compute(), alpha, fdr, test)
    elif "entropy_rate" in result:
        frame = _rows(result.compute(), "entropy_rate")
    elif set(_EQUATIONS) <= set(result.data_vars):
        frame = _coefficients(result.compute())
    else:
        raise XretError(
            "There is no transfer, budget or fit here to make a table of. Call table on a "
            "result, as in ds.ret.transfer().ret.table()."
        )
    if "flag" in frame:
        names = {flag: " ".join(flag_names(flag)) for flag in frame["flag"].dropna().unique()}
        frame["flag_names"] = frame["flag"].map(names).fillna("")
    return _in_order(frame, last=_TRAILING).reset_index(drop=True)


def flag_names(flag: int) -> list[str]:
    """The names of the bits in a value of ``flag``.

    >>> flag_names(48)
    ['negative_diffusivity', 'ill_determined']
    """
    return [str(bit.name).lower() for bit in Flag if int(flag) & bit]


def _links(result: xr.Dataset, alpha: float, fdr: bool, test: str | None) -> pd.DataFrame:
    if "pvalue" in result or test not in (None, "drift"):
        result = result.assign(significant=significant(result, alpha, fdr, test))
    if "pvalue_correlation" in result:
        result = result.assign(correlated=significant(result, alpha, fdr, "correlation"))
    # A variable is its own source only at a lag.
    is_link = ~own_past(result) | (result["lag"] > 0 if "lag" in result else False)
    frame = _rows(result.drop_vars("checksum", errors="ignore").assign(is_link=is_link), "transfer")
    if "xret_claim" in result.attrs:
        frame["tested"] = f"the {claim(result, test or default_test(result))}"
    frame = frame[frame.pop("is_link")]
    if "lag" in frame and frame["lag"].dtype.kind == "f":
        frame = frame.astype({"lag": "Int64"})  # after `strongest`, a missing link has no lag
    return frame


def _coefficients(result: xr.Dataset) -> pd.DataFrame:
    """The two equations have different terms, so their rows go below each other."""
    frames = []
    for equation, term in _EQUATIONS.items():
        other = next(name for name in _EQUATIONS if name != equation)
        part = result.drop_vars([name for name in result if str(name).startswith(other)])
        part = part.drop_vars(_EQUATIONS[other]).rename({equation: "coefficient", term: "term"})
        part = part.rename({name: str(name).removeprefix(f"{equation}_") for name in part})
        # A coefficient's units depend on its term, so no one text would be true.
        frames.append(_rows(part, "coefficient").drop(columns="units", errors="ignore"))
        frames[-1].insert(1, "equation", equation)
    return pd.concat(frames)


def _rows(result: xr.Dataset, main: str) -> pd.DataFrame:
    """A row for each value of the variable ``main``. Whatever is coarser is repeated."""
    dims = result[main].dims
    # A grid mapping is a scalar whose value means nothing.
    unfit = [
        name
        for name, variable in result.variables.items()
        if not set(variable.dims) <= set(dims) or "grid_mapping_name" in variable.attrs
    ]
    result = result.drop_vars(unfit)
    columns = [
        *(name for name in LINK_DIMS if name in result),
        *season_dims(result),
        *dims,
        *result.coords,
        main,
        *(name for name in _LEADING if name in result),
        *result.data_vars,
    ]
    sizes = dict(result[main].sizes)
    frame = pd.DataFrame(
        {name: result[name].variable.set_dims(sizes).values.ravel() for name in columns}
    )
    if (units := result[main].attrs.get("units")) is not None:
        frame["units"] = "nats per unit of time" if units == "1" else f"nats {units}"
    return frame


def _in_order(frame: pd.DataFrame, last: tuple[Hashable, ...]) -> pd.DataFrame:
    ending = [name for name in last if name in frame]
    return frame[[*frame.columns.drop(ending), *ending]]
