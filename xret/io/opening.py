"""Open whatever files the user has as one dataset."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from xret.errors import XretError
from xret.io import gridded
from xret.io.combine import merge_labelled, same_axis_name, time_dim
from xret.io.handles import release
from xret.io.paths import Format, PathLike, detect_format, expand
from xret.io.pieces import join
from xret.io.tables import Missing, TableOptions, read_table
from xret.labelled.metadata import FORMAT
from xret.time.axis import data_variables


def open_dataset(
    path: PathLike | Iterable[PathLike],
    *,
    chunks: Any = "auto",
    name: str | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    overlap: Literal["first", "last"] | None = None,
    time: str | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    pivot: str | Sequence[str] | None = None,
    table: int | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Open NetCDF files, Zarr stores and index tables as one dataset, with time as dates.

    Files that hold the same variable are joined along time, and different variables are joined
    as by `merge`. What had to be inferred is in the attribute ``xret_inferred`` of the variable
    concerned. The options after `chunks` settle what a file leaves open; an error names the one
    that is needed.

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
        One or more values that mark missing data, besides those that the file declares.
        ``"none"`` infers no marker.
    overlap
        Which copy to keep of a step that is repeated with different values: that of the file
        that starts ``"first"``, or ``"last"``.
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
    if overlap not in (None, "first", "last"):
        raise XretError(f"overlap must be 'first' or 'last', not {overlap!r}.")
    options = TableOptions(
        missing=Missing.parse(missing),
        table=table,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        time=time,
        columns=columns,
        pivot=pivot,
    )
    forms = {file: detect_format(file) for file in expand(path)}
    if "table" not in forms.values() and (unused := options.for_tables_only()):
        raise XretError(f"{unused[0]}= applies to text tables, and no file is one. Leave it out.")
    alone = list(forms.values()).count("table") == 1
    datasets = []
    for file, form in forms.items():
        if form == "table":
            ds = read_table(file, options, alone)
        else:
            ds = _open_gridded(file, form, options.missing.numbers, chunks)
        if "xret_format" in ds.attrs and "target" in ds.coords:
            if len(forms) > 1:
                raise XretError(f"{file} is a result of xret, not data. Leave it out of the list.")
            return ds
        datasets.append(_named(ds, name, file))
    named = chunks if isinstance(chunks, dict) else {}
    if unknown := [d for d in named if not any(d in ds.dims for ds in datasets)]:
        raise XretError(
            f"chunks names {unknown[0]!r}, which is no dimension. Choose from "
            f"{list(datasets[0].dims)}."
        )
    return _combine(datasets, [str(file) for file in forms], overlap)


def open_result(path: PathLike) -> xr.Dataset:
    """Read a result that xret wrote, whole, and close its file."""
    file, *more = expand(path)
    if more:
        raise XretError(f"{path} matches {len(more) + 1} files. Name one result.")
    form = detect_format(file)
    version = None
    if form != "table":
        with gridded.open_raw(file, form) as raw:
            version = raw.attrs.get("xret_format")
            if isinstance(version, Integral) and int(version) >= 1:
                return _load_result(raw, file)
    raise XretError(
        f"{file} is not an xret result: it has no valid attribute 'xret_format'. Give a file "
        "written by transfer, budget, specific or fit."
    )


def _load_result(raw: xr.Dataset, file: Path) -> xr.Dataset:
    version = raw.attrs["xret_format"]
    if not isinstance(version, Integral) or int(version) > FORMAT:
        raise XretError(
            f"{file} was written by a newer xret, in format {version}; this one reads format "
            f"{FORMAT}. Upgrade xret to open it."
        )
    try:
        return xr.decode_cf(raw).load()
    except (OSError, RuntimeError) as error:
        raise XretError(f"{file} is damaged ({error}). Write it again.") from error


def _open_gridded(file: Path, form: Format, missing: Sequence[float], chunks: Any) -> xr.Dataset:
    raw = gridded.open_raw(file, form)
    try:
        if "xret_format" in raw.attrs and "target" in raw.variables:
            with raw:
                return _load_result(raw, file)
        ds = gridded.decode(raw, file, form, missing)
        return gridded.chunk(ds, chunks, f"{file.resolve()}{file.stat().st_mtime_ns}{missing}")
    finally:
        release(raw)


def _named(ds: xr.Dataset, name: str | None, file: Path) -> xr.Dataset:
    if name is None:
        return ds
    dim = time_dim(ds)
    found = list(ds.data_vars) if dim is None else data_variables(ds, dim)
    if len(found) != 1:
        raise XretError(
            f"name= names a file's only variable, but {file} holds {found}. Leave it out, and "
            "use ds.rename."
        )
    if name != found[0] and (name in ds.variables or name in ds.dims):
        raise XretError(f"name={name!r} is taken by a coordinate of {file}. Choose another.")
    return ds.rename_vars({found[0]: name})


def _combine(datasets: list[xr.Dataset], files: list[str], overlap: str | None) -> xr.Dataset:
    """Join each variable's files along time, then the variables with each other."""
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
        return join(datasets, files, dim, overlap) if is_dated else datasets[0]
    if dim is None and sum(len(ds.data_vars) for ds in datasets) > len(holders):
        raise XretError(
            f"{files[0]} and the other files repeat a variable, but have no time axis to join "
            "them along. Open them one by one, and join them with xr.concat or xret.merge."
        )
    groups: dict[tuple[int, ...], list[Hashable]] = {}
    for name, members in holders.items():
        groups.setdefault(tuple(members), []).append(name)
    joined, labels = [], []
    for group, names in groups.items():
        pieces = [_only(datasets[i], names, dim) for i in group]
        joined.append(join(pieces, [files[i] for i in group], dim, overlap))
        labels.append(files[group[0]] + (f" (and {len(group) - 1} more)" if group[1:] else ""))
    if not joined:
        raise XretError(f"{files[0]} and the other files hold coordinates only, and no data.")
    return merge_labelled(joined, labels)


def _only(ds: xr.Dataset, names: list[Hashable], dim: Hashable | None) -> xr.Dataset:
    ds = ds.drop_vars(set(ds.data_vars) - set(names))
    if dim in ds.dims and not any(dim in ds[name].dims for name in names):
        return ds.drop_dims([dim])  # or a mask would cut the record to its own file's span
    return ds


def _with_time_dimension(ds: xr.Dataset) -> xr.Dataset:
    """A file with a single step may keep its date as a scalar."""
    if time_dim(ds) is None:
        for name in ("time", "valid_time"):
            if name in ds.coords and not ds[name].ndim:
                return ds.expand_dims(name)
    return ds
