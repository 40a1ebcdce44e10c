"""The axis of evolution: which dimension it is, what lies along it, and its regular step."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.time.calendars import UNITS, unit_length
from xret.time.spacing import Grid, IrregularError, find_grid
from xret.time.stamps import Stamps, read_stamps

_USUAL_NAMES = ("time", "valid_time", "t", "time_counter", "times", "date", "year", "years")
_LEAD_NAMES = ("lead", "lead_time", "leadtime", "step", "forecast_period")
_BOUNDS_NAME = re.compile(r"(^|_)(bnds?|bounds?)$", re.IGNORECASE)
_REFERENCES = ("bounds", "climatology", "grid_mapping")


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Where the rows of a dataset lie on a regular axis."""

    order: slice | np.ndarray  # puts the rows in time order
    position: np.ndarray  # each ordered row's step number from 0; missing rows leave jumps
    dt: float  # the step, in `unit`
    unit: str | None
    step: str  # such as "1 month"
    stamps: Stamps = field(repr=False)  # in time order
    grid: Grid = field(repr=False)

    def label(self, positions: np.ndarray) -> xr.Variable:
        """The coordinate at any positions from 0 to the last, whole or not, present or not."""
        positions = np.atleast_1d(np.asarray(positions, dtype=float))
        below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)
        start = self._numbers(below)
        numbers = start + self._part(self._numbers(above) - start, positions - below)
        rows = np.searchsorted(self.position, below, side="right") - 1
        return self.stamps.coordinate(numbers, np.where(self.position[rows] == positions, rows, -1))

    def _numbers(self, positions: np.ndarray) -> np.ndarray:
        row = np.searchsorted(self.position, positions, side="right") - 1
        steps = positions - self.position[row]
        if self.grid.beyond is not None:
            return self.grid.beyond(row, steps)
        numbers, following = self.stamps.numbers, np.minimum(row + 1, self.position.size - 1)
        jump = np.maximum(self.position[following] - self.position[row], 1)
        return numbers[row] + self._part((numbers[following] - numbers[row]) / jump, steps)

    def _part(self, span: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return np.rint(span * factor).astype(np.int64) if self.stamps.in_ticks else span * factor


def find_dim(obj: xr.Dataset | xr.DataArray, dim: Hashable | None = None) -> Hashable:
    """The dimension along which the data evolve: ``dim`` if given, else the one that is time.

    >>> find_dim(xr.DataArray(np.zeros((3, 2)), dims=["valid_time", "station"]))
    'valid_time'
    """
    dims = list(obj.sizes)
    if dim is not None:
        if not isinstance(dim, Hashable) or dim not in dims:
            raise XretError(f"dim={dim!r} is not a dimension. Choose one of {dims}.")
        return dim
    # A reference time of length 1 is no rival to the lead time beside it.
    long = [name for name in dims if obj.sizes[name] > 1]
    for candidates in (long, dims):
        for is_time in (_declared_time, _holds_dates, _named_time, _holds_leads):
            found = [name for name in candidates if is_time(obj, name)]
            if len(found) > 1:
                raise XretError(f"Each of {found} could be time. Choose one with dim=.")
            if found:
                return found[0]
    raise XretError(f"None of the dimensions {dims} looks like time. Name it with dim=.")


def _declared_time(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    if dim not in obj.coords:
        return False
    if _holds_dates(obj, dim) and _named_time(obj, dim):
        return True  # the common case is spared the import
    if not obj[dim].attrs:
        return False
    import cf_xarray  # noqa: F401

    # The coordinate alone, so that faults in other variables' metadata raise no warning.
    attrs = {key: value for key, value in obj[dim].attrs.items() if key not in _REFERENCES}
    alone = xr.Dataset(coords={"coordinate": ("coordinate", [0], attrs)})
    return "T" in alone.cf.axes or "time" in alone.cf.coordinates


def _holds_dates(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    if dim not in obj.coords or obj[dim].size == 0:
        return False
    if obj[dim].dtype.kind == "O":
        return hasattr(obj[dim].values.flat[0], "year")
    return obj[dim].dtype.kind == "M" or " since " in str(obj[dim].attrs.get("units"))


def _named_time(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    return str(dim).lower() in _USUAL_NAMES


def _holds_leads(obj: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    return obj[dim].dtype.kind == "m" or str(dim).lower() in _LEAD_NAMES


def data_variables(ds: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The real numeric data variables along ``dim``: no bounds, grid mappings, text or dates.

    >>> ds = xr.Dataset({"x": ("time", [0.5]), "time_bnds": (("time", "nv"), [[0, 1]])})
    >>> data_variables(ds, "time")
    ['x']
    """
    referenced = {
        word.rstrip(":")
        for variable in ds.variables.values()
        for metadata in (variable.attrs, variable.encoding)
        for key in _REFERENCES
        for word in str(metadata.get(key, "")).split()
    }
    return [
        name
        for name, variable in ds.data_vars.variables.items()
        if dim in variable.dims
        and variable.dtype.kind in "iuf"
        and name not in referenced
        and not (_BOUNDS_NAME.search(str(name)) and variable.ndim > 1)
        and "grid_mapping_name" not in variable.attrs
        and not re.search(r" since +-?\d", str(variable.attrs.get("units")))
    ]


def read_axis(
    ds: xr.Dataset | xr.DataArray, dim: Hashable, dt: float | None = None, per: str | None = None
) -> TimeAxis:
    """Find the order, the step and the gaps of ``dim``.

    ``per`` is the unit in which to give the step. ``dt`` is the step whatever the axis says: the
    gaps of a regular axis still count, and an irregular one is taken as consecutive rows.

    >>> months = np.array(["2000-01-16", "2000-02-15", "2000-04-16"], dtype="datetime64[s]")
    >>> axis = read_axis(xr.Dataset(coords={"time": months}), "time")
    >>> axis.step, axis.position
    ('1 month', array([0, 1, 3]))
    """
    _check_options(dt, per)
    if ds.sizes[dim] < 2:
        raise XretError(
            f"{dim!r} has length {ds.sizes[dim]}, and a step needs two rows. "
            "Select a longer period, or name another dimension with dim=."
        )
    stamps = read_stamps(ds, dim)
    order = _order(stamps, dim)
    stamps = stamps.take(order)
    if dt is None:
        _refuse_spelled_dates(stamps, dim)
    try:
        grid = find_grid(stamps)
    except IrregularError as fault:
        if dt is None:
            raise XretError(_irregular(fault, stamps, order, dim)) from None
        grid = Grid(np.arange(ds.sizes[dim]), dt)
    size, unit = (grid.size, grid.unit) if dt is None else (float(dt), per)
    step = f"{size:.10g} {unit or ''}".strip()
    if per is not None and per != unit:
        if unit is None:
            raise XretError(
                f"per={per!r} needs to know the unit of {dim!r}, which has none. Set its "
                f"'units' attribute, or give the step in {per}s with dt=."
            )
        size, unit = size * unit_length(unit, grid.calendar) / unit_length(per, grid.calendar), per
    return TimeAxis(order, grid.position, float(size), unit, step, stamps, grid)


def _check_options(dt: object, per: object) -> None:
    if per is not None and per not in UNITS:
        raise XretError(f"per={per!r} is not a unit of time. Choose one of {list(UNITS)}.")
    if dt is None:
        return
    if (
        not isinstance(dt, Real)
        or isinstance(dt, bool | np.timedelta64)
        or not 0 < float(dt) < math.inf
    ):
        raise XretError(f"dt must be a positive number, not {dt!r}. Give its unit with per=.")


def _refuse_spelled_dates(stamps: Stamps, dim: Hashable) -> None:
    """Text has no step, and 19500101, 19500201, ... would pass for a step of 100 with gaps."""
    if stamps.variable.dtype.kind in "US":
        raise XretError(
            f"{dim!r} holds text, such as {stamps.text(0)!r}. Convert it to dates or numbers, "
            "or give the step with dt= to take the rows as consecutive."
        )
    if stamps.in_ticks or not 1e5 <= stamps.numbers[0] <= stamps.numbers[-1] < 3e7:
        return
    for spelling, scale in (("%Y%m", 1), ("%Y%m%d", 100)):
        year, month = np.divmod(stamps.numbers // scale, 100)
        if 1000 <= year[0] < year[-1] < 3000 and ((month >= 1) & (month <= 12)).all():
            raise XretError(
                f"{dim!r} holds numbers that spell dates, such as {stamps.text(0)}. Convert them "
                f"with pandas.to_datetime(values, format={spelling!r}), or give the step with dt=."
            )


def _order(stamps: Stamps, dim: Hashable) -> slice | np.ndarray:
    values = stamps.variable.values
    text = values.dtype.kind in "US"
    keys = values if text else stamps.numbers
    if (keys[1:] > keys[:-1]).all():
        return slice(None)
    if not text and (keys[1:] < keys[:-1]).all():
        return slice(None, None, -1)
    order = np.argsort(keys, kind="stable")
    repeated = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    if repeated.size:
        first, second = order[repeated[0] : repeated[0] + 2]
        more = f", and has {repeated.size - 1} more repeats" if repeated.size > 1 else ""
        raise XretError(
            f"{dim!r} holds {stamps.text(first)} twice (positions {first} and {second}){more}. "
            f"Remove one with ds.drop_duplicates({dim!r})."
        )
    return slice(None) if text else order


def _irregular(
    fault: IrregularError, stamps: Stamps, order: slice | np.ndarray, dim: Hashable
) -> str:
    rows = np.arange(stamps.numbers.size)[order]
    what = "changes its frequency" if fault.changed else "has no regular step: the spacing breaks"
    return (
        f"{dim!r} {what} between {stamps.text(fault.row)} and {stamps.text(fault.row + 1)} "
        f"(positions {rows[fault.row]} and {rows[fault.row + 1]}). Select a regular part, put the "
        "data on a regular axis with ds.resample or ds.reindex (NaN may fill the gaps), or give "
        "the step with dt= to take the rows as consecutive."
    )
