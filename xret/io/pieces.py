"""Join the pieces of a record that was split along time."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError, add_note
from xret.io.grids import conform
from xret.series.means import mean_of_repeats
from xret.series.rows import as_slice
from xret.text import counted
from xret.time.dates import GREGORIAN, label
from xret.time.stamps import read_stamps

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "_Unsigned")


def join(
    pieces: Sequence[xr.Dataset], files: Sequence[str], dim: Hashable, overlap: str | None
) -> xr.Dataset:
    """Concatenate in time order, with each step once."""
    if len(pieces) == 1 and (dim not in pieces[0].indexes or pieces[0].indexes[dim].is_unique):
        return pieces[0]
    _check_alike(pieces, files, dim)
    pieces = _one_calendar(conform(pieces, files, dim), files, dim)
    times = [read_stamps(piece, dim).numbers for piece in pieces]
    ranked = sorted(range(len(pieces)), key=lambda i: times[i].min())
    whole = _concatenate([pieces[i] for i in ranked], dim)
    time = np.concatenate([times[i] for i in ranked])
    origin = np.repeat(ranked, [len(times[i]) for i in ranked])
    order = np.argsort(time, kind="stable")
    again = np.flatnonzero(np.diff(time[order]) == 0)
    if again.size and overlap == "mean":
        return mean_of_repeats(_take(whole, dim, order), dim)
    if again.size:
        earlier, later = order[again], order[again + 1]
        if overlap is None and (found := _first_difference(whole, dim, earlier, later)):
            name, i = found
            stamp = label(whole[dim].values[earlier[i]])
            raise _differing(name, stamp, files[origin[earlier[i]]], files[origin[later[i]]])
        kept = f"the {overlap} copy" if overlap else "one of the identical copies"
        add_note(whole[dim].attrs, f"{counted(again.size, 'repeated step')}: kept {kept}")
        order = np.delete(order, again if overlap == "last" else again + 1)
    return _take(whole, dim, order)


def _numeric_along(ds: xr.Dataset, dim: Hashable) -> list[Hashable]:
    return [name for name, v in ds.data_vars.items() if dim in v.dims and v.dtype.kind in "iuf"]


def _check_alike(pieces: Sequence[xr.Dataset], files: Sequence[str], dim: Hashable) -> None:
    first = pieces[0]
    names = [dim, *_numeric_along(first, dim)]
    for piece, file in zip(pieces, files, strict=True):
        if dim not in piece.indexes:
            raise XretError(
                f"{file} has no coordinate along {dim!r}, so its place among the files is "
                "unknown. Open each file, and join them with xr.concat."
            )
        for name in names:
            for what, ours, theirs in (
                (
                    "dimensions",
                    sorted(map(str, first[name].dims)),
                    sorted(map(str, piece[name].dims)),
                ),
                ("units", first[name].attrs.get("units"), piece[name].attrs.get("units")),
            ):
                if None not in (ours, theirs) and str(ours) != str(theirs):
                    raise XretError(
                        f"{name!r} has the {what} {ours!r} in {files[0]} but {theirs!r} in {file}. "
                        "Open the files one by one, make them agree, and join them with xr.concat."
                    )


def _one_calendar(
    pieces: list[xr.Dataset], files: Sequence[str], dim: Hashable
) -> list[xr.Dataset]:
    """A record that passes 2262 has datetime64 in its early files and cftime in the late ones."""
    kinds = [_time_kind(piece.indexes[dim]) for piece in pieces]
    if len(set(kinds)) == 1:
        return pieces
    real = ("datetime64", "standard", GREGORIAN)
    if not set(kinds) <= set(real):
        other = next(i for i, kind in enumerate(kinds) if kind != kinds[0])
        raise XretError(
            f"The time of {files[0]} is of the kind {kinds[0]!r}, and that of {files[other]} is "
            f"{kinds[other]!r}. Pieces of one record must share a calendar. If these are "
            "different data, open them one by one and join them with xret.merge."
        )
    calendar: Any = "standard" if "standard" in kinds else GREGORIAN
    # Bounds are not converted with their axis, so they are left behind.
    return [
        piece.drop_vars([piece[dim].attrs.get("bounds")], errors="ignore").convert_calendar(
            calendar, dim=str(dim), use_cftime=True
        )
        for piece in pieces
    ]


def _time_kind(index: pd.Index) -> str:
    return getattr(index, "calendar", "datetime64" if index.dtype.kind == "M" else "numbers")


def _concatenate(pieces: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
    first = pieces[0]

    def is_common(name: Hashable) -> bool:
        variables = [piece.variables.get(name) for piece in pieces]
        if any(v is None or set(v.dims) != set(first[name].dims) for v in variables):
            return False
        is_label = name in first.coords and not first[name].ndim
        return not is_label or all(first.variables[name].equals(v) for v in variables)

    common = {name for name in first.variables if is_common(name)}
    whole = xr.concat(
        [piece.drop_vars(set(piece.variables) - common) for piece in pieces],
        dim,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="override",
        combine_attrs="override",
    ).copy()
    # Each file may be packed to its own range, and the first one's would clip the rest.
    for variable in whole.variables.values():
        if dim in variable.dims:
            variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _PACKING}
    if whole[dim].attrs.get("bounds") not in whole.variables:
        whole[dim].attrs.pop("bounds", None)
    return whole


def _first_difference(
    ds: xr.Dataset, dim: Hashable, earlier: NDArray[Any], later: NDArray[Any]
) -> tuple[Hashable, int] | None:
    """Read the repeated steps only. One step is tried first, which settles most mistakes."""
    for count in sorted({1, len(earlier)}):
        for name in _numeric_along(ds, dim):
            a, b = (ds.variables[name].isel({dim: as_slice(r[:count])}) for r in (earlier, later))
            differs = (a != b) & (a.notnull() | b.notnull())
            steps = differs.any([other for other in a.dims if other != dim]).values
            if steps.any():
                return name, int(steps.argmax())
    return None


def _differing(name: Hashable, stamp: str, first: str, second: str) -> XretError:
    where = f"twice in {first}" if first == second else f"in both {first} and {second}"
    return XretError(
        f"{stamp} is {where}, with different values of {name!r}. Choose with overlap='mean', "
        "overlap='first' or overlap='last'. If the files are different runs, members or levels, "
        "open them one by one and join them with xr.concat or xret.merge."
    )


def _take(ds: xr.Dataset, dim: Hashable, rows: NDArray[Any]) -> xr.Dataset:
    """Select rows as a few slices where possible, so that the chunks still follow the files."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    if len(runs) == 1 or len(runs) > 200:
        return ds.isel({dim: as_slice(rows)})
    return _concatenate([ds.isel({dim: as_slice(run)}) for run in runs], dim)
