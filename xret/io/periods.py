"""Bring datasets to the periods that they all hold, averaging the finer ones if asked to."""

from collections.abc import Hashable, Sequence

import xarray as xr

from xret.errors import XretError
from xret.io.intervals import in_own_periods
from xret.series.means import period_means
from xret.series.rows import as_slice
from xret.series.values import as_numbers
from xret.series.variables import find_series
from xret.text import in_plural
from xret.time.ages import read_age
from xret.time.axis import TimeAxis, read_axis
from xret.time.conventions import as_dates
from xret.time.decoding import decode_time, without_bounds
from xret.time.dimension import auxiliary_time
from xret.time.matching import Periods, coarser_periods, shared_rows


def common_periods(
    datasets: Sequence[xr.Dataset],
    labels: Sequence[str],
    dim: Hashable,
    resample: bool = False,
    uneven: bool = False,
) -> list[xr.Dataset]:
    """Select the shared periods along `dim`, and stamp them alike."""
    if _share_their_axis(datasets, dim):
        return list(datasets)
    datasets = [decode_time(ds, dim) for ds in datasets]
    named = zip(datasets, labels, strict=True)
    axes = [_axis(ds, label, dim, uneven and not resample) for ds, label in named]
    if any(axis.times is not None for axis in axes):
        return _on_all_times(datasets, labels, dim)
    for i, periods in enumerate(coarser_periods(axes, labels) if resample else ()):
        if periods is not None:
            datasets[i] = _averaged(datasets[i], dim, axes[i], periods)
            axes[i] = _axis(datasets[i], labels[i], dim)
    rows, chosen = shared_rows(axes, labels, dim)
    cut = [ds.isel({dim: as_slice(own)}) for ds, own in zip(datasets, rows, strict=True)]
    stamps = cut[chosen].variables[dim]
    return [
        ds if i == chosen else without_bounds(ds, dim).assign_coords({dim: stamps})
        for i, ds in enumerate(cut)
    ]


def _share_their_axis(datasets: Sequence[xr.Dataset], dim: Hashable) -> bool:
    """Whether the rows correspond as they stand. A row without a date matches no dated one."""
    if len({ds.sizes[dim] for ds in datasets}) > 1:
        return False
    times = [time for ds in datasets if (time := _time(ds, dim)) is not None]
    if not _count_alike(times, dim):
        return False
    if not all(time.to_index().equals(times[0].to_index()) for time in times):
        return False
    if len(times) in (0, len(datasets)):
        return True
    return as_dates(times[0], dim) is None and read_age(dim, times[0].attrs) is None


def _count_alike(times: Sequence[xr.Variable], dim: Hashable) -> bool:
    """Equal numbers are not equal times if they count from different origins, or the other way."""
    meanings = {
        (
            getattr(time.to_index(), "calendar", time.attrs.get("calendar")),
            read_age(dim, time.attrs),
        )
        for time in times
    }
    units = {str(time.attrs["units"]) for time in times if "units" in time.attrs}
    return len(meanings) <= 1 and len(units) <= 1


def _on_all_times(
    datasets: Sequence[xr.Dataset], labels: Sequence[str], dim: Hashable
) -> list[xr.Dataset]:
    """Each dataset on the times of all, with NaN where it has none."""
    times = [ds.variables[dim] for ds in datasets]
    if not _count_alike(times, dim) or len({time.dtype.kind in "iuf" for time in times}) > 1:
        raise XretError(
            f"The uneven times of {' and '.join(labels)} are in different units or calendars. "
            "Convert them to the same."
        )
    series = (as_numbers(without_bounds(ds, dim), find_series(ds, dim), dim) for ds in datasets)
    others = [name for ds in datasets for name in ds.dims if name != dim]
    return list(xr.align(*series, join="outer", exclude=others))


def _time(ds: xr.Dataset, dim: Hashable) -> xr.Variable | None:
    if auxiliary := auxiliary_time(ds, dim):
        return auxiliary.variable
    return ds.variables[dim] if dim in ds.coords else None


def _axis(ds: xr.Dataset, label: str, dim: Hashable, uneven: bool = False) -> TimeAxis:
    if dim not in ds.coords:
        raise XretError(
            f"The {ds.sizes[dim]} steps of {label} have no coordinate along {dim!r}, so they "
            "cannot be matched to the others'. Give them their times with assign_coords."
        )
    try:
        return read_axis(ds, dim, uneven=uneven)
    except XretError as error:
        raise XretError(f"Cannot match the times of {label} to the others'. {error}") from error


def _averaged(ds: xr.Dataset, dim: Hashable, axis: TimeAxis, periods: Periods) -> xr.Dataset:
    """The mean of each series over each period. Whatever else lies along `dim` is dropped."""
    names = find_series(ds, dim)
    ds = as_numbers(ds, names, dim).isel({dim: axis.order})
    attrs = {key: ds[dim].attrs[key] for key in ("long_name", "axis") if key in ds[dim].attrs}
    averaged = ds.drop_dims([dim]).assign_coords({dim: (dim, periods.starts, attrs)})
    note = f"steps of {in_plural(axis.step)} averaged over each {periods.name}"
    for name in names:
        variable = in_own_periods(ds.variables[name], dim, axis, periods)
        averaged[name] = period_means(variable, dim, periods.first_rows, periods.fewest, note)
    return averaged
