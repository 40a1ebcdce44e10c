"""Gaussian anamorphosis: each series mapped, in order, onto a standard normal distribution."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.history import add_history
from xret.preprocess.serieswise import map_series, series_names
from xret.series.record import Record


def gaussianize(record: Record, over: Hashable | Sequence[Hashable] | None) -> xr.Dataset:
    """Replace the value of rank r among n by the normal quantile of (r − ½)/n, at each cell.

    Ranks are taken over the dimensions ``over``, by default the time. Equal values share their mean
    rank, and missing values stay missing. A variable with none of ``over`` is left as it is.

    >>> xr.Dataset({"rain": ("time", [0, 0, 9, 2])}).ret.gaussianize().rain.round(2).values
    array([-0.67, -0.67,  1.15,  0.32])
    """
    ds = record.ds
    over = record.dim if over is None else over
    dims = list(dict.fromkeys(over)) if isinstance(over, list | tuple) else [over]
    if not dims or any(name not in ds.sizes for name in dims):
        raise XretError(f"over={over!r} must name dimensions among {list(ds.sizes)}.")
    names = [name for name in series_names(record) if set(dims) & set(ds[name].dims)]
    out = map_series(ds, names, dims, _normal_scores, "normal score of", "1")
    out.attrs = add_history(ds.attrs, f"gaussianize(over={dims!r})")
    return out


def _normal_scores(values: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    valid = np.isfinite(values)
    # Missing values rank last. SciPy's own way of omitting them loops over the cells.
    ranks = rankdata(values if valid.all() else np.where(valid, values, np.inf), axis=0)
    share = (ranks.astype(float) - 0.5) / np.maximum(valid.sum(axis=0), 1)
    return ndtri(np.where(valid, share, np.nan))
