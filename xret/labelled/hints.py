"""Warnings about what the inputs' metadata say of them."""

import re
from collections.abc import Hashable, Sequence

import xarray as xr

from xret.errors import warn


def hint_at_means(ds: xr.Dataset, names: Sequence[Hashable], dim: Hashable) -> None:
    methods = {name: str(ds[name].attrs.get("cell_methods", "")) for name in names}
    # CF writes "time: mean", and "area: time: mean" for one method over several names.
    pattern = rf"(?<!\S)(time|{re.escape(str(dim))}):\s*(\w+:\s*)*(mean|sum)\b"
    means = [name for name in names if re.search(pattern, re.sub(r"\(.*?\)", "", methods[name]))]
    running = [name for name in means if re.search(r"\(.*(running|comment: over)", methods[name])]
    if running:
        cause = (
            f"{running[0]!r} is a running mean, whose steps overlap. That makes false links under "
            "every scheme, so use the unsmoothed series if you can."
        )
    elif means:
        cause = (
            f"The cell_methods of {means[0]!r} say that it is a mean over each step. On such means "
            "the default forward difference underestimates links and finds false ones in reverse, "
            'which scheme="averaged" avoids. That needs memory from step to step, and on a short '
            'record method="linear": check its flag for weak instruments.'
        )
    else:
        return
    warn(f'{cause} Give scheme="forward" to keep the default without this note.')
