"""The difference between two results, with its error and a p-value for no difference."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xret.core.engine import BLOCKS
from xret.core.replicates import REPLICATE
from xret.errors import XretError, warn
from xret.results import combining
from xret.results.combining import ERRORS, REPLICATES, SIZES

#: With another value of one of these, a result estimates another quantity.
_MUST_AGREE = ("statistic", "step", "per", "observed", "method", "scheme", "robust", "debias")
#: These can change a transfer too. "auto" sets the first four by the length of the record.
_SHOULD_AGREE = ("drift", "diffusion", "memory", "conditional", "lags", "trim", "select")
_PAIR = "xret_pair"


def compare(a: xr.Dataset, b: xr.Dataset, paired: bool = False) -> xr.Dataset:
    if not isinstance(paired, bool | np.bool_):
        raise XretError(f"paired is True or False, not {paired!r}.")
    a, b = _on_one_grid(*(combining.checked(each, "compare") for each in (a, b)))
    _check_options(a, b, paired)
    values = {name: a[name] - b[name] for name in SIZES if name in a and name in b}
    keeps_replicates = combining.has_replicates(a) and combining.has_replicates(b)
    freedoms = {}
    for name, error in ERRORS.items():
        shifts = REPLICATES[name]
        if keeps_replicates:
            values[shifts] = a[shifts] - b[shifts] if paired else _end_to_end(a[shifts], -b[shifts])
        if paired:
            values[error], freedoms[name] = combining.jackknife(values[shifts])
        elif error in a and error in b:
            variances = [a[error] ** 2, b[error] ** 2]
            values[error], freedoms[name] = combining.welch(variances, [_freedom(a), _freedom(b)])
    size = combining.unbiased(values, a)
    values["pvalue"] = combining.student(size, values["stderr"], freedoms["transfer"])
    names = [name for name in ("n_samples", "flag", "pvalue_memory") if name in a and name in b]
    both = xr.concat([a[names], b[names]], _PAIR, coords="minimal", compat="override", join="exact")
    values["n_samples"] = both["n_samples"].fillna(0).min(_PAIR).astype(np.int32)
    used = values["transfer"].notnull().expand_dims({_PAIR: 2})
    values |= combining.doubts(both, used, [_PAIR])
    statistic = f"{a.attrs.get('xret_statistic', '')} transfers".strip()
    call = f"compare(paired={paired}), less {_origin(a, b)}"
    found = combining.assemble(values, a, "difference in", call, f"two {statistic} differ")
    if keeps_replicates and not paired:
        found.attrs["xret_blocks"] = f"{a.attrs['xret_blocks']} and {b.attrs['xret_blocks']}"
    return found


def _on_one_grid(a: xr.Dataset, b: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both without the labels that tell them apart, such as the season that each was taken at."""
    sizes = [dict(each["transfer"].sizes) for each in (a, b)]
    if sizes[0] != sizes[1]:
        raise XretError(
            f"One result has the dimensions {sizes[0]}, and the other {sizes[1]}. Select the same "
            "links and cells from both, or compare their means."
        )
    apart: list[Hashable] = []
    for name in (a.coords.keys() | b.coords.keys()) - {REPLICATE}:
        ours, theirs = a.coords.variables.get(name), b.coords.variables.get(name)
        if ours is None or theirs is None:
            apart += [name] * (name not in a.indexes and name not in b.indexes)
        elif not ours.equals(theirs):
            if ours.ndim or name in ("source", "target"):
                raise XretError(
                    f"The two results differ in {name!r}. Give both the same values in the same "
                    "order, with sel or assign_coords, or compare their means."
                )
            apart.append(name)
    return a.drop_vars(apart, errors="ignore"), b.drop_vars(apart, errors="ignore")


def _check_options(a: xr.Dataset, b: xr.Dataset, paired: bool) -> None:
    def differences(names: tuple[str, ...]) -> str:
        pairs = {key: [str(x.attrs.get(f"xret_{key}", "none")) for x in (a, b)] for key in names}
        return ", ".join(f"{key} ({x} and {y})" for key, (x, y) in pairs.items() if x != y)

    if found := differences(_MUST_AGREE):
        raise XretError(
            f"The two results differ in {found}, so they are not the same quantity. Make both in "
            "the same way."
        )
    if paired:
        for each in (a, b):
            combining.need_replicates(each, "A paired comparison")
        if found := differences(("blocks",)):
            raise XretError(
                f"A paired comparison is for results from the same steps, and these differ in "
                f"their {found}. For separate periods or runs, leave out paired=True."
            )
    if found := differences(_SHOULD_AGREE):
        warn(
            f'The two results differ in {found}, which can itself change a transfer. "auto" '
            "chooses by the length of the record, so give both calls the same values."
        )


def _end_to_end(ours: xr.DataArray, theirs: xr.DataArray) -> xr.DataArray:
    """The replicates of independent results, which `mean` can then average."""
    joined = xr.concat([ours, theirs], REPLICATE, coords="minimal", compat="override", join="exact")
    numbers = np.arange(joined.sizes[REPLICATE], dtype=np.int32)
    return joined.assign_coords({REPLICATE: (REPLICATE, numbers, ours[REPLICATE].attrs)})


def _freedom(result: xr.Dataset) -> xr.DataArray | int:
    """The degrees of freedom of `stderr`. A cell fills all its blocks, but a mean may not."""
    if "xret_statistic" in result.attrs and combining.has_replicates(result):
        return combining.jackknife(result[REPLICATES["transfer"]])[1]
    return BLOCKS - 1


def _origin(a: xr.Dataset, b: xr.Dataset) -> str:
    """The lines of the second result's history that the first does not have."""
    ours, theirs = (str(each.attrs.get("history", "")).splitlines() for each in (a, b))
    return "; ".join(line for line in theirs if line not in ours) or "a result made in the same way"
