"""Open whatever files the user has as one dataset."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from xret.errors import SEE_INSPECT, XretError
from xret.io import gridded
from xret.io.combine import merge_labelled, same_axis_name
from xret.io.grib import open_grib
from xret.io.intervals import dated_by_intervals
from xret.io.markers import Missing
from xret.io.paths import Format, PathLike, detect_format, expand
from xret.io.pieces import join
from xret.io.reading import Source, open_raw
from xret.io.tables import Reading, TableOptions
from xret.labelled.metadata import FORMAT
from xret.labelled.state import pick
from xret.series.variables import find_series, picked
from xret.time.decoding import decode_time, note_ages
from xret.time.dimension import time_dim


def open_dataset(
    path: PathLike | Iterable[PathLike],
    *,
    chunks: Any = "auto",
    name: str | None = None,
    missing: float | str | Mapping[Any, Any] | Iterable[Any] | None = None,
    overlap: Literal["first", "last", "mean"] | None = None,
    resample: bool = False,
    time: str | int | None = None,
    columns: Sequence[str | int] | Mapping[Any, str] | None = None,
    pivot: str | int | Sequence[str | int] | None = None,
    table: int | str | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Open NetCDF, Zarr, GRIB and index tables as one dataset, with time as dates.

    Files that hold the same variable are joined along time, and different variables are joined
    as by `merge`. What had to be inferred is in the attribute ``xret_inferred`` of the variable
    concerned. The options after `chunks` settle what a file leaves open; an error names the one
    that is needed, and `inspect` shows how a file was read. No file is held open, and one that
    changes while its data are still lazy gives an error.

    Parameters
    ----------
    path
        A path, a glob such as ``"sst_*.nc"``, or a list of either.
    chunks
        ``"auto"`` grows each file's own chunks to dask's preferred size. A dict sets some
        dimensions, and None uses no dask. Tables are read at once, into memory.
    name
        The name of the variable, for files that hold only one.
    missing
        One or more values that mark missing data, besides those that the file declares. A dict
        gives them for single series, as in ``{"GUST": 99}``, and a list may hold both kinds.
        ``"none"`` infers no marker, and applies no ``valid_range``.
    overlap
        What to keep of a time that is repeated with different values: the ``"mean"``, or the row
        or file that comes ``"first"`` or ``"last"``.
    resample
        Average the finer files over the periods of the coarsest, as `merge` does.
    time
        The column or variable that holds the time. A table's columns also count from 1.
    columns
        The series to keep, as a list, or as a dict that renames them: ``{"ANOM": "nino34"}``.
    pivot
        The column of a long table that names its series or its stations.
    table
        Which table to read from a file with several, counting from 1, or a sheet's name.
    dayfirst
        Whether 01/02/2000 is 1 February (True) or 2 January (False).
    decimal
        The decimal mark of a table, ``"."`` or ``","``.
    encoding
        The encoding of a table, such as ``"cp1250"``.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "nao.txt").write_text("1950 1 0.56\\n1950 2 0.01\\n")
    ...     ds = open_dataset(f"{folder}/nao.txt")
    >>> ds.nao.values, ds.time.dt.month.values
    (array([0.56, 0.01]), array([1, 2]))
    """
    parts = open_parts(
        path,
        chunks=chunks,
        name=name,
        missing=missing,
        overlap=overlap,
        time=time,
        columns=columns,
        pivot=pivot,
        table=table,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
    )
    if len(parts) == 1:
        return parts[0]
    return merge_labelled(parts, [part.encoding["source"] for part in parts], resample=resample)


def open_parts(
    path: PathLike | Iterable[PathLike],
    *,
    chunks: Any = "auto",
    name: str | None = None,
    missing: Any = None,
    cut: Callable[[xr.Dataset], xr.Dataset] | None = None,
    **others: Any,
) -> list[xr.Dataset]:
    """What `open_dataset` merges: each variable's files joined along time, and no more.

    Each part names its files in ``encoding["source"]``. Whoever gives `missing` as a `Missing`
    has more files to open with it, and checks its names after the last.
    """
    markers = missing if isinstance(missing, Missing) else Missing.parse(missing)
    options = TableOptions(missing=markers, **others)
    forms = {file: detect_format(file) for file in expand(path)}
    if "table" not in forms.values() and (unused := options.for_tables_only()):
        raise XretError(f"{unused[0]}= applies to text tables, and no file is one. Leave it out.")
    alone = list(forms.values()).count("table") == 1
    datasets = []
    for file, form in forms.items():
        ds = open_file(Reading(file, options, alone), form, chunks, name, cut)
        if is_result(ds):
            if len(forms) > 1:
                raise XretError(f"{file} is a result of xret, not data. Leave it out of the list.")
            return [ds]
        datasets.append(ds)
    if markers is not missing:
        markers.check_names()
    named = chunks if isinstance(chunks, dict) else {}
    if unknown := [d for d in named if not any(d in ds.dims for ds in datasets)]:
        raise XretError(
            f"chunks names {unknown[0]!r}, which is no dimension. Choose from "
            f"{list(datasets[0].dims)}."
        )
    if cut is not None:  # a selection from each file, before their grids are compared
        datasets = [cut(ds) for ds in datasets]
    joined = _joined(datasets, [str(file) for file in forms], options.overlap)
    return [part for ds in joined for part in dated_by_intervals(ds)]


def open_file(
    reading: Reading, form: Format, chunks: Any, name: str | None, cut: Any = None
) -> xr.Dataset:
    """Open the one file that `reading` names. If it is a table, `reading` then tells how."""
    file, options = reading.path, reading.options
    if name is not None:  # the markers for that name are those of the file's only variable
        reading.options = options = replace(options, missing=options.missing.of(name))
    if form == "table":
        ds = note_ages(reading.dataset(), "time")
    elif is_result(ds := _open_gridded(file, form, options, chunks, cut)):
        return ds
    return _named(ds if options.columns is None else picked(ds, ds.data_vars), name, file)


def open_result(path: PathLike) -> xr.Dataset:
    """Read a result that xret wrote, whole, and close its file."""
    file, *more = expand(path)
    if more:
        raise XretError(f"{path} matches {len(more) + 1} files. Name one result.")
    form = detect_format(file)
    version = None
    if form not in ("table", "grib"):
        with open_raw(Source.of(file, form)) as raw:
            version = raw.attrs.get("xret_format")
            if isinstance(version, Integral) and int(version) >= 1:
                return _load_result(raw, file)
    raise XretError(
        f"{file} is not an xret result: it has no valid attribute 'xret_format'. Give a file "
        "written by transfer, budget, specific or fit."
    )


def is_result(ds: xr.Dataset) -> bool:
    return "xret_format" in ds.attrs and "target" in ds.variables


def _load_result(raw: xr.Dataset, file: Path) -> xr.Dataset:
    version = raw.attrs["xret_format"]
    if not isinstance(version, Integral) or int(version) > FORMAT:
        raise XretError(
            f"{file} was written by a newer xret, in format {version}; this one reads format "
            f"{FORMAT}. Upgrade xret to open it."
        )
    result = xr.decode_cf(raw).load()
    result.set_close(None)
    for name, variable in result.coords.variables.items():
        if variable.dtype.kind == "O" and "char_dim_name" in variable.encoding:
            text = variable.values.astype(str)  # as it was before it was stored as characters
            result = result.assign_coords(
                {name: (variable.dims, text, variable.attrs, {"dtype": "S1"})}
            )
    return result


def _open_gridded(
    file: Path, form: Format, options: TableOptions, chunks: Any, cut: Any = None
) -> xr.Dataset:
    source = Source.of(file, form)
    if form == "grib":
        parts = [gridded.detach(raw, source, options.missing) for raw in open_grib(source)]
    else:
        with open_raw(source) as raw:
            if is_result(raw):
                return _load_result(raw, file)
            parts = [gridded.detach(raw, source, options.missing)]
    try:
        parts = [gridded.decode(part, options.time) for part in parts]
    except XretError as error:
        raise XretError(f"Cannot read {file}: {error}{SEE_INSPECT}") from error
    token = f"{source}{options.missing}"
    parts = [gridded.chunk(part, chunks, f"{token}{i}") for i, part in enumerate(parts)]
    ds = gridded.merged(parts, file, options.columns, cut)
    return ds if options.columns is None else _columns(ds, options.columns, file)


def _columns(ds: xr.Dataset, columns: Any, file: Path) -> xr.Dataset:
    """Keep the variables that were asked for, under the names that were asked for."""
    available = [name for name in ds.variables if name not in ds.dims]
    names = pick(columns, available, "columns", f"variables of {file}")
    ds = ds.reset_coords([name for name in names if name in ds.coords])
    ds = ds.drop_vars([name for name in ds.data_vars if name not in names])
    new = [columns[name] for name in names] if isinstance(columns, Mapping) else names
    if taken := [name for name in new if new.count(name) > 1 or name in {*ds.coords, *ds.dims}]:
        raise XretError(f"columns gives the name {taken[0]!r}, which is taken. Choose another.")
    renamed = {to: ds.variables[name] for name, to in zip(names, new, strict=True)}
    return ds.drop_vars(names).assign(renamed)


def _named(ds: xr.Dataset, name: str | None, file: Path) -> xr.Dataset:
    if name is None:
        return ds
    dim = time_dim(ds)
    found = list(ds.data_vars) if dim is None else find_series(ds, dim)
    if len(found) != 1:
        raise XretError(
            f"name= names a file's only variable, but {file} holds {found}. Leave it out, and "
            "use ds.rename."
        )
    if name != found[0] and (name in ds.variables or name in ds.dims):
        raise XretError(f"name={name!r} is taken by a coordinate of {file}. Choose another.")
    return ds.rename_vars({found[0]: name})


def _joined(datasets: list[xr.Dataset], files: list[str], overlap: str | None) -> list[xr.Dataset]:
    """Join each variable's files along time."""
    if len(datasets) > 1:
        datasets = [_with_time_dimension(ds) for ds in datasets]
    datasets, dim = same_axis_name(datasets, files, None)
    holders: dict[Hashable, list[int]] = {}
    for i, ds in enumerate(datasets):
        if ds.sizes.get(dim) == 0:
            raise XretError(f"{files[i]} has no time steps. Download or write it again.")
        for name in ds.data_vars:
            # Of a variable without time, the first file's copy serves.
            if name not in holders or dim in ds[name].dims:
                holders.setdefault(name, []).append(i)
    if len(datasets) == 1:
        is_dated = dim in datasets[0].indexes and datasets[0][dim].dtype.kind in "MO"
        is_asked = overlap is not None and dim in datasets[0].indexes
        ds = join(datasets, files, dim, overlap) if is_dated or is_asked else datasets[0]
        ds.encoding["source"] = files[0]
        return [ds]
    if dim is None and sum(len(ds.data_vars) for ds in datasets) > len(holders):
        raise XretError(
            f"{files[0]} and the other files repeat a variable, but have no time axis to join "
            "them along. Open them one by one, and join them with xr.concat or xret.merge."
        )
    groups: dict[tuple[int, ...], list[Hashable]] = {}
    for name, members in holders.items():
        groups.setdefault(tuple(members), []).append(name)
    joined = []
    for group, names in groups.items():
        pieces = [_only(datasets[i], names, dim) for i in group]
        joined.append(join(pieces, [files[i] for i in group], dim, overlap))
        more = f" (and {len(group) - 1} more)" if group[1:] else ""
        joined[-1].encoding = joined[-1].encoding | {"source": files[group[0]] + more}
    if not joined:
        raise XretError(f"{files[0]} and the other files hold coordinates only, and no data.")
    return joined


def _only(ds: xr.Dataset, names: list[Hashable], dim: Hashable | None) -> xr.Dataset:
    ds = ds.drop_vars(set(ds.data_vars) - set(names))
    if dim in ds.dims and not any(dim in ds[name].dims for name in names):
        return ds.drop_dims([dim])  # or a mask would cut the record to its own file's span
    return ds


def _with_time_dimension(ds: xr.Dataset) -> xr.Dataset:
    """A file with a single step may keep its date as a scalar, and any file in another variable."""
    dim = time_dim(ds)
    if dim is not None:
        return ds if dim in ds.coords and ds[dim].dtype.kind in "MO" else decode_time(ds, dim)
    for name in ("time", "valid_time"):
        if name in ds.coords and not ds[name].ndim:
            return ds.expand_dims(name)
    return ds
