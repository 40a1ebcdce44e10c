"""Departures from the seasonal cycle, the daily cycle and the trend."""

import math
from collections.abc import Hashable
from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr

from xret.arguments import truth
from xret.errors import XretError, warn
from xret.history import add_history
from xret.preprocess.cycles import Design, Fit, design, seasonal_spread
from xret.preprocess.fine_cycle import fine_residual
from xret.preprocess.serieswise import in_batches, map_series, series_names
from xret.preprocess.sharpness import is_sharp
from xret.series.interpolated import hint_at_interpolation
from xret.series.record import Record
from xret.time.axis import TimeAxis

_HIGHEST_DEGREE = 10
_JOINED = 16  # rows
_GLANCE = 16  # rows
_SAMPLE_CELLS = 100
_SAMPLE_BYTES = 2**28  # what the sampled period may hold, on the whole grid
_SAMPLE_YEARS = 4  # unless that is less than this


def anomalies(record: Record, detrend: int, standardize: bool, cycle: bool) -> xr.Dataset:
    """Remove the cycles and a polynomial trend of degree ``detrend``, fitted jointly at each cell.

    Monthly and seasonal data lose a mean for each calendar month. Shorter steps lose six annual
    harmonics, apart for each time of day, or a finer cycle in the cells whose season is too sharp
    for those. Yearly data and plain numbers lose the mean and trend.
    ``standardize`` divides by the standard deviation for the time of year and of day.
    With ``cycle=False`` only the mean and the trend go, and ``standardize`` divides by one number.

    >>> time = xr.date_range("2000", periods=48, freq="MS")
    >>> ds = xr.Dataset({"x": ("time", time.month**2 + 0.1 * np.arange(48))}, {"time": time})
    >>> float(abs(ds.ret.anomalies().x).max())
    0.0
    """
    if not isinstance(detrend, Integral) or not 0 <= detrend <= _HIGHEST_DEGREE:
        raise XretError(
            f"detrend is the degree of the trend, a whole number from 0 (keep the trend) to "
            f"{_HIGHEST_DEGREE}, not {detrend!r}."
        )
    cycle = truth(cycle, "cycle")
    ds, dim, names = record.ds, record.dim, series_names(record)
    hint_at_interpolation(ds, names, dim)  # Without the cycle, it could no longer be seen.
    terms = design(_axis(record), int(detrend))
    if not cycle:
        terms = terms.without_cycles()
    _check_length(terms, dim)
    function = partial(_anomalies, terms, Fit(terms, _all_rows(terms)), bool(standardize))
    long_name, units = ("standardized anomaly of", "1") if standardize else ("anomaly of", None)
    out = map_series(ds, names, [dim], function, long_name, units, light=not standardize)
    options = f"detrend={int(detrend)}, standardize={bool(standardize)}"
    call = f"anomalies({options}, {'' if cycle else 'cycle=False, '}dim={dim!r})"
    out.attrs = add_history(ds.attrs, f"{call}, cycles: {' and '.join(terms.cycles) or 'none'}")
    return out


def _axis(record: Record) -> TimeAxis:
    # Giving a step admits irregular axes, on which a cycle and a trend are as well defined.
    return record.time.axis(dt=1)


def _all_rows(terms: Design) -> np.ndarray:
    return np.ones((len(terms.trend), 1), bool)


def _check_length(terms: Design, dim: Hashable) -> None:
    if terms.years is None and "seasonal" in terms.cycles and terms.record < 2:
        raise XretError(
            f"{dim!r} spans {terms.record * 12:.0f} months, and it takes two years to tell the "
            "seasonal cycle from the anomalies. Take anomalies before selecting a period."
        )
    if 0 < terms.record < 1:
        warn(
            f"{dim!r} spans less than a year, so no seasonal cycle was removed. Take anomalies "
            "before selecting a period, or let detrend=2 follow the season."
        )
    if len(terms.trend) <= sum(curve.shape[1] for curve in terms.curves) + terms.trend.shape[1]:
        raise XretError(
            f"The cycle and the trend would pass through all {len(terms.trend)} rows of {dim!r}. "
            "Use a longer period or a lower detrend."
        )


def _anomalies(terms: Design, full: Fit, standardize: bool, values: np.ndarray) -> np.ndarray:
    low, high = _extreme(np.minimum, values), _extreme(np.maximum, values)
    complete = np.isfinite(low) & np.isfinite(high)
    dtype = np.result_type(values.dtype, float if standardize else np.float32)
    # Fitting every cell costs less than picking out the complete ones. The others are redone.
    with np.errstate(invalid="ignore"):
        # A large offset would cost float64 values some digits. Narrower ones have digits to spare.
        residual = full.residual(values - low if values.itemsize > 4 else values, dtype)
        out = _finished(full, residual, values, _rounding(values, low, high, 1e-12), standardize)
    if not complete.all():
        out *= np.where(complete, 1, np.nan).astype(dtype)  # far quicker than assigning by a mask
        if (gappy := np.isfinite(values).any(axis=0) & ~complete).any():
            with_gaps = partial(_with_gaps, terms, standardize)
            out[:, gappy] = in_batches(with_gaps, values.compress(gappy, axis=1))
    return out


def _with_gaps(terms: Design, standardize: bool, values: np.ndarray) -> np.ndarray:
    """The anomalies of cells that each have some valid value."""
    fit = Fit(terms, np.isfinite(values))
    values = np.where(fit.valid, values, np.nan)
    low, high = _range(values)
    residual = np.subtract(values, low, dtype=float, order="C")
    residual[~fit.valid] = 0
    # Gaps can make the normal equations ill-conditioned; a second pass restores the digits.
    for _ in range(2):
        residual -= fit.fitted(residual) * fit.valid
    return _finished(fit, residual, values, _rounding(values, low, high, 1e-6), standardize)


def _rounding(values: np.ndarray, low: np.ndarray, high: np.ndarray, share: float) -> np.ndarray:
    """The largest anomaly that rounding could make: the values' own, and a share of their range."""
    eps = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    return 4 * eps * np.maximum(-low, high) + share * (high - low)


def _finished(
    fit: Fit, residual: np.ndarray, values: np.ndarray, noise: np.ndarray, standardize: bool
) -> np.ndarray:
    varying = fit.valid
    # `noise` is not finite in the cells whose gaps the fit ignored, which are redone.
    sharp = is_sharp(fit, values, residual) & np.isfinite(noise) & ~_never_above(residual, noise)
    if sharp.any():
        fine = in_batches(partial(fine_residual, fit.terms), values.compress(sharp, axis=1))
        residual[np.broadcast_to(sharp, residual.shape)] = fine.ravel()  # quicker than by columns
        varying = varying & ~np.isnan(residual)
        np.copyto(residual, 0, where=~varying)
    # The estimates are blind to scale, so they would take mere rounding for a signal.
    residual[:, _never_above(residual, noise)] = 0
    if standardize:
        residual = _standardized(fit.terms, residual, varying, values, noise)
    # A lone January is its own climatology: its anomaly is unknown, not zero.
    known = fit.valid & fit.spare
    return residual if known.all() else np.where(known, residual, np.nan)


def _never_above(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Which columns stay within ``limit`` of zero. A few rows usually show that none does."""
    within = (np.abs(values[:: max(len(values) // _GLANCE, 1)]) <= limit).all(axis=0)
    if within.any():
        within = np.maximum(_extreme(np.maximum, values), -_extreme(np.minimum, values)) <= limit
    return within


def _extreme(which: np.ufunc, values: np.ndarray) -> np.ndarray:
    """The least or greatest of each column. NumPy is slow on short rows, so they are joined."""
    rows, cells = len(values) // _JOINED * _JOINED, values.shape[1]
    if rows and cells:
        joined = which.reduce(values[:rows].reshape(-1, _JOINED * cells))
        values = np.vstack([joined.reshape(_JOINED, cells), values[rows:]])
    return which.reduce(values).astype(float)


def _range(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _extreme(np.fmin, values), _extreme(np.fmax, values)


def _standardized(
    terms: Design, residual: np.ndarray, varying: np.ndarray, values: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    for rows in terms.groups:
        # A month that is always free of ice holds only the other months' trend. Don't magnify it.
        low, high = _range(values[rows])
        residual[np.ix_(rows, low == high)] = 0
    spread = seasonal_spread(terms, residual, varying)
    return np.divide(residual, spread, out=np.zeros_like(residual), where=spread > noise / 8)


def seasonal_share(record: Record, name: Hashable) -> float:
    """The share of the detrended variance that lies in the seasonal and daily cycles, 0 to 1.

    It is the covariance of the cycles fitted to the two halves of the record, to which chance adds
    nothing on average, however persistent the series. Only a sample of cells is read, and of a
    large array only the first years.

    >>> time = xr.date_range("2000", periods=240, freq="MS")
    >>> ds = xr.Dataset({"x": ("time", np.cos(time.month))}, {"time": time})
    >>> round(seasonal_share(Record.of(ds), "x"), 2)
    1.0
    """
    variable, dim = record.ds[name], record.dim
    if variable.sizes[dim] < 2 or not variable.size:
        return 0.0
    axis = _axis(record)
    rows = axis.position.size * _SAMPLE_BYTES / variable.nbytes
    if years := design(axis, 0).record:
        rows = max(rows, axis.position.size * _SAMPLE_YEARS / years)
    sample = variable.isel({dim: slice(max(math.ceil(rows), 2)), **_strides(variable, dim)})
    axis = axis.first_rows(sample.sizes[dim])
    terms = design(axis, 0)
    if not terms.cycles or ("seasonal" in terms.cycles and terms.record < 2):
        return 0.0
    values = sample.transpose(dim, ...).to_numpy().reshape(sample.sizes[dim], -1)
    line = design(axis, 1).without_cycles()
    values = _anomalies(line, Fit(line, _all_rows(line)), False, values).astype(float)
    valid = np.isfinite(values)
    values = np.where(valid, values, 0)
    early = line.trend < np.median(line.trend)
    first, second = (Fit(terms, valid & half).fitted(values * half) for half in (early, ~early))
    shared, total = (first * second * valid).sum(axis=0), (values**2).sum(axis=0)
    shares = np.clip(shared[total > 0] / total[total > 0], -1, 1)
    return max(float(shares.mean()), 0.0) if shares.size else 0.0


def _strides(variable: xr.DataArray, dim: Hashable) -> dict[Hashable, slice]:
    """Evenly spread cells, as slices since those can be passed down to a file."""
    others = sorted((d for d in variable.dims if d != dim), key=variable.sizes.__getitem__)
    strides, cells = {}, float(_SAMPLE_CELLS)
    for done, other in enumerate(others):
        size = variable.sizes[other]
        stride = math.ceil(size / max(cells ** (1 / (len(others) - done)), 1))
        strides[other] = slice(stride // 2, None, stride)
        cells /= len(range(size)[strides[other]])
    return strides
