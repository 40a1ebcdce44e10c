"""Name the series that were interpolated in time. The flag of a result cannot say which."""

from collections.abc import Hashable, Iterable
from functools import partial

import numpy as np
import xarray as xr

from xret.core.fit.interpolation import is_interpolated
from xret.errors import warn

#: Interpolation treats all cells alike, so a few of them tell. Fewer steps could go straight by
#: chance.
_CELLS, _MOST_STEPS, _FEWEST_STEPS = 16, 100_000, 20


def interpolated(ds: xr.Dataset, names: Iterable[Hashable], dim: Hashable) -> list[Hashable]:
    """Those of the variables in memory that go straight on at most steps, in most cells."""
    found = []
    for name in names:
        variable = ds.variables[name]
        if variable.chunks is not None or variable.dtype.kind != "f" or not variable.size:
            continue
        values = np.moveaxis(variable.values[None], 1 + variable.get_axis_num(dim), -1)
        n_cells = values[..., 0].size
        cells = np.linspace(0, n_cells - 1, min(n_cells, _CELLS)).astype(int)
        with np.errstate(all="ignore"):
            sample = values[..., :_MOST_STEPS][np.unravel_index(cells, values.shape[:-1])]
            changes = np.diff(sample.astype(float))
            changes = changes[np.isfinite(changes).sum(axis=1) >= _FEWEST_STEPS]
            verdicts = is_interpolated(changes[:, :-1], changes[:, 1:], partial(np.sum, axis=1))
        if 2 * verdicts.sum() > len(verdicts):
            found.append(name)
    return found


def hint_at_interpolation(ds: xr.Dataset, names: Iterable[Hashable], dim: Hashable) -> None:
    for name in interpolated(ds, names, dim):
        warn(
            f"{name!r} seems to be interpolated along {dim!r}, since many of its steps lie on "
            "straight lines. Such values hold some of the future, so links from it may be false. "
            "Bring all the series to the step at which it was observed."
        )
