"""Date a mean, a sum or an extreme by the interval that it covers, and not by that interval's end.

In GRIB each variable has intervals of its own, and the end of January is February. One file may
not show whether its intervals follow each other or all start together. So they travel with the
variable as two coordinates, and the dates are settled once the files are joined.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xret.errors import add_note, warn
from xret.time.axis import TimeAxis
from xret.time.conventions import counted_dates
from xret.time.decoding import ENDS_AT_STAMP, period_middles
from xret.time.matching import Periods

#: The key in a variable's `encoding` that names the coordinates with its starts and its ends.
_EDGES = "xret_interval"

_CENTRED = "dated by the middle of the interval that each value covers"


def with_intervals(part: xr.Dataset, seconds: Sequence[tuple[int, int]]) -> xr.Dataset:
    """Attach the start and the end of each step, counted from 1970, to the only variable."""
    ((name, variable),) = part.data_vars.variables.items()
    kind = "_".join(str(variable.attrs.get(f"GRIB_{key}")) for key in ("typeOfLevel", "stepType"))
    names = variable.encoding[_EDGES] = (f"{name}_{kind}_from", f"{name}_{kind}_to")
    edges = np.array(seconds, dtype=np.int64).T
    return part.assign_coords({key: ("time", each) for key, each in zip(names, edges, strict=True)})


def centred_beside(part: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """The undecoded part, stamped so that it loses no steps when the file's parts are merged."""
    seconds = _middles(part, *part.data_vars)
    staying = (other for other in parts if _middles(other, *other.data_vars) is None)
    if seconds is None or any(np.array_equal(other["time"], part["time"]) for other in staying):
        return part
    return part.assign_coords(time=("time", seconds, part["time"].attrs))


def _edges(ds: xr.Dataset, name: Hashable) -> list[xr.Variable]:
    return [ds.variables[key] for key in ds.variables[name].encoding.get(_EDGES, ()) if key in ds]


def _start_together(start: xr.Variable, end: xr.Variable) -> bool:
    return np.unique(start.values).size < np.unique(end.values).size


def _middles(ds: xr.Dataset, name: Hashable) -> np.ndarray | None:
    """The seconds at which a variable is to be stamped, if not at the ends of its intervals."""
    edges = _edges(ds, name)
    if not edges or _start_together(*edges):
        return None
    middles = period_middles(*(edge.values.astype("M8[s]") for edge in edges))
    return None if middles is None else middles.astype(np.int64)


def dated_by_intervals(ds: xr.Dataset) -> list[xr.Dataset]:
    """A joined record as one dataset for each set of dates that its variables need."""
    edge_names = {key for v in ds.variables.values() for key in v.encoding.get(_EDGES, ())}
    if not edge_names:
        return [ds]
    ds = ds.copy()
    by_dates: dict[tuple[int, ...], list[Hashable]] = {}
    for name in ds.data_vars:
        by_dates.setdefault(_settled(ds, name), []).append(name)
    (dim,) = {dim for key in edge_names if key in ds for dim in ds[key].dims} or {"time"}
    parts = []
    for seconds, names in by_dates.items():
        part = ds.drop_vars({*ds.data_vars, *edge_names} - set(names), errors="ignore")
        if seconds:
            attrs = ds[dim].attrs | {"units": "seconds since 1970-01-01"}
            if _CENTRED in part[names[0]].attrs["xret_inferred"]:
                add_note(attrs, _CENTRED)
            part = part.assign_coords({dim: counted_dates(xr.Variable([dim], [*seconds], attrs))})
        elif not any(dim in part[name].dims for name in names):
            part = part.drop_dims([dim])  # or a mask would cut the others to their earlier dates
        parts.append(part)
    return parts


def _settled(ds: xr.Dataset, name: Hashable) -> tuple[int, ...]:
    """Give a variable's dates in seconds, or none if it has no intervals, and note the choice."""
    variable, edges, middles = ds.variables[name], _edges(ds, name), _middles(ds, name)
    variable.encoding.pop(_EDGES, None)
    if not edges:
        return ()
    if middles is not None:
        add_note(variable.attrs, _CENTRED)
        return tuple(middles.tolist())
    if _start_together(*edges):
        warn(
            f"The intervals of {name!r} start together, as a forecast's totals do, so each value "
            "includes those before it. That makes false links. They are dated by their ends: "
            "take the differences within each forecast, or leave it out with columns=."
        )
    else:
        variable.encoding[ENDS_AT_STAMP] = True
    add_note(variable.attrs, "each value covers an interval that ends at its stamp")
    return tuple(edges[1].values.tolist())


def in_own_periods(
    variable: xr.Variable, dim: Hashable, axis: TimeAxis, periods: Periods
) -> xr.Variable:
    """Before averaging, give the hours up to midnight to the day that they end.

    The rows are in the order of time. Each value moves to the row at which its step starts.
    """
    stamps = axis.stamps.variable.values
    if (
        not variable.encoding.get(ENDS_AT_STAMP)
        or not (stamps[periods.first_rows] == periods.starts).any()
    ):
        return variable
    has_next = xr.Variable([dim], np.append(np.diff(axis.position) == 1, False))
    return variable.copy(data=variable.shift({dim: -1}).where(has_next).data)
