"""Join different series and fields into one dataset."""

from collections import Counter
from collections.abc import Hashable, Sequence

import xarray as xr

from xret.errors import XretError, warn
from xret.io.grids import conform
from xret.io.periods import common_periods
from xret.series.values import without_quantities
from xret.series.variables import not_series, picked, positions
from xret.time.dimension import find_dim, labelled_as_age, time_dims


def merge(
    *objects: xr.Dataset | xr.DataArray, dim: Hashable | None = None, resample: bool = False
) -> xr.Dataset:
    """Join datasets and arrays into one dataset, on the periods that they all hold.

    January is January, whether it is stamped on the 1st, the 16th or the 31st, and in any
    calendar. Nothing is interpolated and no data are computed. Objects that already share their
    axis are joined as they are.

    Parameters
    ----------
    *objects
        Datasets and DataArrays. The variables keep this order. An array without a name is
        called ``series1``, ``series2``, ... by its position. A second variable called ``sst``
        becomes ``sst_2``, with a warning.
    dim
        The axis of evolution, if it is not recognisable as time.
    resample
        Average the finer objects over the periods of the coarsest, lazily: a daily field over the
        months of an index. A mean that lacks over a fifth of its values is NaN.

    Raises
    ------
    XretError
        If the frequencies differ, the times do not overlap, or the grids do not match.

    Examples
    --------
    >>> import pandas as pd
    >>> starts = pd.date_range("2000-01", periods=3, freq="MS")
    >>> ends = pd.date_range("2000-02", periods=3, freq="ME")
    >>> ds = merge(
    ...     xr.DataArray([1, 2, 3], {"time": starts}, name="nao"),
    ...     xr.DataArray([20, 30, 40], {"time": ends}, name="soi"),
    ... )
    >>> ds.time.dt.month.values, ds.nao.values, ds.soi.values
    (array([2, 3]), array([2, 3]), array([20, 30]))
    """
    if not objects:
        raise XretError("There is nothing to merge. Pass one or more Datasets or DataArrays.")
    datasets = [_as_dataset(obj, position) for position, obj in enumerate(objects, 1)]
    labels = [_label(ds, position) for position, ds in enumerate(datasets, 1)]
    return merge_labelled(datasets, labels, dim, resample)


def merge_labelled(
    datasets: Sequence[xr.Dataset],
    labels: Sequence[str],
    dim: Hashable | None = None,
    resample: bool = False,
    uneven: bool = False,
) -> xr.Dataset:
    """Do the work of `merge`, calling the datasets by `labels` in messages.

    With `uneven`, datasets that have no regular step keep their own times, with NaN at the others'.
    """
    if len(datasets) == 1 and dim is None:
        return datasets[0].copy()
    datasets, dim = same_axis_name(datasets, labels, dim)
    if dim is not None:
        held = Counter(name for ds in datasets for name in ds.variables)
        datasets = [ds.set_coords(_labels(ds, dim, held)) for ds in datasets]
    timed = [i for i, ds in enumerate(datasets) if dim in ds.dims]
    own = [datasets[i] for i in timed], [labels[i] for i in timed]
    cut = common_periods(*own, dim, resample, uneven)
    for i, ds in zip(timed, cut, strict=True):
        datasets[i] = ds
    datasets = _agreeing_coords(conform(datasets, labels, dim))
    datasets = _distinct_names(datasets, labels, dim)
    merged = xr.merge(datasets, compat="override", join="override", combine_attrs="override")
    merged.attrs = _shared_attrs(datasets)
    merged.encoding = {}
    return merged


def _labels(ds: xr.Dataset, dim: Hashable, held: Counter[Hashable]) -> list[Hashable]:
    """The positions, and the dates and flags that would pass for series if a clash renamed them."""
    clashing = [name for name in ds.data_vars if held[name] > 1]
    kinds = not_series(ds, dim) if clashing else {}
    return positions(ds, dim) + [
        name for name in clashing if kinds.get(name) in ("time", "flag or ID")
    ]


def _as_dataset(obj: object, position: int) -> xr.Dataset:
    if isinstance(obj, xr.Dataset):
        return without_quantities(obj)
    if not isinstance(obj, xr.DataArray):
        cure = {
            "list": "Unpack it: merge(*objects)",
            "tuple": "Unpack it: merge(*objects)",
            "str": "Open files with xret.open_dataset, and pass options by keyword",
            "Series": "Convert it with .to_xarray()",
            "DataFrame": "Convert it with .to_xarray()",
        }.get(type(obj).__name__, "Wrap it in one, with its time coordinate")
        raise XretError(
            f"Series {position} is of type {type(obj).__name__}, not a Dataset or DataArray. "
            f"{cure}."
        )
    name = f"series{position}" if obj.name is None else obj.name
    name = f"{name}_{position}" if name in obj.coords else name
    return picked(without_quantities(obj.to_dataset(name=name)), [name])


def _label(ds: xr.Dataset, position: int) -> str:
    names = [repr(name) for name in ds.data_vars]
    return f"input {position} ({', '.join(names[:3])}{', ...' * (len(names) > 3)})"


def same_axis_name(
    datasets: Sequence[xr.Dataset], labels: Sequence[str], dim: Hashable | None
) -> tuple[list[xr.Dataset], Hashable | None]:
    """Find each dataset's axis, and call them all alike: `dim`, "time", or the first one's name."""
    if dim is not None and not any(dim in ds.dims for ds in datasets):
        find_dim(datasets[0], dim)  # raises, with the choices
    own = time_dims(datasets, dim)
    if dim is None:
        dim = "time" if "time" in own else next((name for name in own if name is not None), None)
    # A dimension that the holders of `dim` have as well is another axis, not another name.
    beside = {name for ds in datasets if dim in ds.dims for name in ds.dims}
    renamed = []
    for i, (ds, name) in enumerate(zip(datasets, own, strict=True)):
        if name is not None and dim not in ds.dims and name not in beside:
            if name in ds.coords and ds[name].dtype.kind in "iuf":
                ds = ds.assign_coords({name: labelled_as_age(ds.variables[name], name)})
            ds = ds.drop_vars([dim], errors="ignore").rename({name: dim})
        elif ds.dims and dim not in ds.dims:
            others = {name for j, other in enumerate(datasets) if j != i for name in other.dims}
            if others and not others & set(ds.dims):
                raise XretError(
                    f"The dimensions of {labels[i]}, {list(ds.dims)}, hold no time and none of "
                    f"the others', {sorted(others, key=str)}. Rename its axis to match theirs."
                )
        renamed.append(ds)
    return renamed, dim


def _agreeing_coords(datasets: list[xr.Dataset]) -> list[xr.Dataset]:
    """Drop labels that would be false of the whole, such as two different heights."""
    dims = {name for ds in datasets for name in ds.dims}
    first: dict[Hashable, xr.Variable] = {}
    false = set()
    for ds in datasets:
        for name, variable in ds.coords.variables.items():
            if name in ds.dims:
                continue
            other = first.setdefault(name, variable)
            if name in dims or not _agree(other, variable):
                false.add(name)
    # Where some label a grid and others a single point, the grid's labels stay.
    ranks = {name: max(ds[name].ndim for ds in datasets if name in ds.coords) for name in false}
    false -= {
        name
        for name in false
        if name not in dims and sum(name in ds.coords and ds[name].ndim > 0 for ds in datasets) == 1
    }
    return [
        ds.drop_vars(
            name
            for name, rank in ranks.items()
            if name in ds.coords and name not in ds.dims and (name in false or ds[name].ndim < rank)
        )
        for ds in datasets
    ]


def _agree(a: xr.Variable, b: xr.Variable) -> bool:
    if set(a.dims) != set(b.dims):
        return False
    # The positions of a grid were compared with a tolerance, and lazy labels are not computed.
    if (a.ndim and a.dtype.kind == "f") or a.chunks is not None or b.chunks is not None:
        return True
    return bool(a.equals(b.transpose(*a.dims)))


def _distinct_names(
    datasets: list[xr.Dataset], labels: Sequence[str], dim: Hashable | None
) -> list[xr.Dataset]:
    given = {name for ds in datasets for name in ds.variables}
    coords = {name for ds in datasets for name in (*ds.coords, *ds.dims)}
    taken: dict[Hashable, xr.Variable] = {}
    distinct, changes = [], []
    for ds, label in zip(datasets, labels, strict=True):
        for name, variable in list(ds.data_vars.variables.items()):
            if name in taken and _is_shared_description(name, variable, taken[name], dim):
                ds = ds.drop_vars([name])
                continue
            new, number = name, 1
            while new in taken or new in coords or (number > 1 and new in given):
                number += 1
                new = f"{name}_{number}"
            taken[new] = variable
            if new != name:
                ds = ds.rename_vars({name: new})
                changes.append(f"{name!r} of {label} is now {new!r}")
        distinct.append(ds)
    if changes:
        warn(f"Names clash, so {', and '.join(changes)}. To choose the names, rename them first.")
    return distinct


def _is_shared_description(
    name: Hashable, a: xr.Variable, b: xr.Variable, dim: Hashable | None
) -> bool:
    """Bounds, masks and areas come with every file of a model, and one copy is enough."""
    if str(name).endswith(("_bnds", "_bounds")):
        return True
    static = dim is not None and dim not in a.dims
    return static and a.chunks is None and b.chunks is None and bool(a.equals(b))


def _shared_attrs(datasets: Sequence[xr.Dataset]) -> dict[Hashable, object]:
    """Keep the attributes on which no two inputs disagree, and every input's history."""
    spellings = Counter(
        key for key, _ in {(key, repr(value)) for ds in datasets for key, value in ds.attrs.items()}
    )
    attrs = {
        key: value for ds in datasets for key, value in ds.attrs.items() if spellings[key] == 1
    }
    histories = dict.fromkeys(str(ds.attrs["history"]) for ds in datasets if "history" in ds.attrs)
    return attrs | ({"history": "\n".join(histories)} if histories else {})
