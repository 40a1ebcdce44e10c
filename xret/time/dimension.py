"""Which dimension is time, and which variable dates it where its own coordinate does not."""

import re
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xret.errors import XretError, add_note
from xret.time import dates
from xret.time.ages import read_age
from xret.time.conventions import as_dates, declares_dates, holds_dates
from xret.time.parsing import words

Data = xr.Dataset | xr.DataArray

#: The attribute by which `open_dataset` remembers the coordinate that ``time=`` named.
CHOSEN = "xret_time"

_USUAL_NAMES = ("time", "valid_time", "t", "time_counter", "times", "date", "year", "years", "yr")
_LEAD_NAMES = ("lead", "lead_time", "leadtime", "step", "forecast_period")
_TIME_WORD = re.compile(r"x?times?|timestamp|dates?|datetime|years?|yr")
_START = re.compile(r"\b(init\w*|reference|reftime|start)\b")
_FIELDS = (("year", "yr"), ("month", "mon"), ("day",), ("hour", "hr"), ("minute",))


def find_dim(obj: Data, dim: Hashable | None = None) -> Hashable:
    """The dimension that is time: ``dim`` if given, else by its attributes, type or name.

    >>> find_dim(xr.DataArray(np.zeros((3, 2)), dims=["valid_time", "station"]))
    'valid_time'
    """
    dims = list(obj.sizes)
    if dim is not None:
        if not isinstance(dim, Hashable) or dim not in dims:
            raise XretError(f"dim={dim!r} is not a dimension. Choose one of {dims}.")
        return dim
    signs = (_is_chosen, _is_declared, _has_dates, _is_named, _is_lead, _has_ages, _has_auxiliary)
    # A reference time of length 1 is no rival to the lead time beside it.
    long = [name for name in dims if obj.sizes[name] > 1]
    for candidates, tests in ((long, signs[:-2]), (dims, signs[:-2]), (long, signs[-2:])):
        for is_time in tests:
            found = [name for name in candidates if is_time(obj, name)]
            if len(found) > 1:
                raise XretError(f"Each of {found} could be time. Choose one with dim=.")
            if found:
                return found[0]
    raise XretError(f"None of the dimensions {dims} looks like time. Name it with dim=.")


def time_dim(obj: Data) -> Hashable | None:
    """The dimension that is clearly time, if there is one."""
    try:
        return find_dim(obj)
    except XretError:
        return None


def time_dims(datasets: Iterable[xr.Dataset], dim: Hashable | None) -> list[Hashable | None]:
    """The time of each dataset: ``dim`` where it has that, or else what is clearly its own."""
    return [dim if dim in ds.dims else time_dim(ds) for ds in datasets]


def find_step_dim(obj: Data, dim: Hashable | None = None, over: object = None) -> Hashable:
    """The dimension along which one row evolves into the next.

    It is that of `find_dim`, except in forecasts, where both the start dates and the lead are
    times. There the one that holds the samples, ``over``, is meant.
    """
    found = find_dim(obj, dim)
    if dim is not None or _is_chosen(obj, found):
        return found
    arrays = obj.data_vars.variables.values() if isinstance(obj, xr.Dataset) else [obj]
    beside = {name for array in arrays if found in array.dims for name in array.dims} - {found}
    leads = [name for name in obj.sizes if name in beside and _is_lead(obj, name)]
    rivals = [found, *(name for name in leads if obj.sizes[name] > 1)]
    if len(rivals) == 1:
        return found
    pooled = list(over) if isinstance(over, Iterable) and not isinstance(over, str) else [over]
    sampled = [name for name in rivals if name in pooled]
    # Pooled start dates are as likely an ensemble, to be followed along the lead.
    if len(sampled) == 1 and not _is_start(sampled[0], obj[sampled[0]].variable):
        return sampled[0]
    raise XretError(
        f"Each of {rivals} could be time. A forecast evolves along its lead: give "
        f"dim={rivals[1]!r}, with over={rivals[::-1]} to pool the starts. To step from one start "
        f"to the next, give dim={found!r}."
    )


def is_time(obj: Data, dim: Hashable) -> bool:
    """Whether a dimension is called time, or its attributes say that it is."""
    return _is_chosen(obj, dim) or _is_named(obj, dim) or _is_declared(obj, dim)


def _is_chosen(obj: Data, dim: Hashable) -> bool:
    return dim in obj.coords and CHOSEN in obj[dim].attrs


def _is_declared(obj: Data, dim: Hashable) -> bool:
    if dim not in obj.coords:
        return False
    if _has_dates(obj, dim) and _is_named(obj, dim):
        return True  # the common case is spared the import
    pointers = ("bounds", "climatology", "grid_mapping")
    texts = [(k, v) for k, v in obj[dim].attrs.items() if isinstance(v, str) and k not in pointers]
    return bool(texts) and _cf_says_time(tuple(texts))


@lru_cache(maxsize=256)  # every file of a record asks the same of the same coordinates
def _cf_says_time(attrs: tuple[tuple[Hashable, str], ...]) -> bool:
    import cf_xarray  # noqa: F401

    # The coordinate alone, so that faults in other variables' metadata raise no warning.
    alone = xr.Dataset(coords={"coordinate": ("coordinate", [0], dict(attrs))})
    return "T" in alone.cf.axes or "time" in alone.cf.coordinates


def _has_dates(obj: Data, dim: Hashable) -> bool:
    if dim not in obj.coords or obj[dim].size == 0:
        return False
    return holds_dates(obj[dim].variable) or declares_dates(obj[dim].variable)


def _is_named(obj: Data, dim: Hashable) -> bool:
    return str(dim).lower() in _USUAL_NAMES


def _is_lead(obj: Data, dim: Hashable) -> bool:
    declared = obj[dim].attrs.get("standard_name") == "forecast_period"
    return obj[dim].dtype.kind == "m" or declared or str(dim).lower() in _LEAD_NAMES


def _is_start(name: Hashable, variable: xr.Variable) -> bool:
    label = f"{name} {variable.attrs.get('standard_name', '')}"
    return bool(_START.search(" ".join(words(label))))


def _has_ages(obj: Data, dim: Hashable) -> bool:
    return (
        dim in obj.coords and obj[dim].dtype.kind in "iuf" and bool(read_age(dim, obj[dim].attrs))
    )


def _has_auxiliary(obj: Data, dim: Hashable) -> bool:
    return auxiliary_time(obj, dim) is not None


class Auxiliary(NamedTuple):
    """Dates or ages along a dimension, and the variables that they were read from."""

    variable: xr.Variable
    names: list[Hashable]


def auxiliary_time(obj: Data, dim: Hashable) -> Auxiliary | None:
    """The time of a dimension that has no coordinate, or only a counter: WRF's ``XTIME(Time)``."""
    if dim in obj.coords and not _is_counter(obj, dim):
        return None
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    along = {name: v for name, v in variables.items() if name != dim and v.dims[:1] == (dim,)}
    ranked: dict[int, list[Auxiliary]] = {}
    for name, variable in along.items():
        rank = _rank(name, variable, is_coordinate=name in obj.coords)
        read = None if rank is None else read_time_variable(name, variable)
        if rank is None or read is None or not _tells_rows_apart(read):
            continue
        # A sea ice's age is no axis. An axis of ages only rises, or only falls.
        if holds_dates(read) or (_is_monotonic(read) and not _counts_time(obj, dim)):
            ranked.setdefault(rank, []).append(Auxiliary(read, [name]))
    best = _agreed(ranked[min(ranked)], dim) if ranked else _from_fields(along, dim)
    if best is None:
        return None
    variable = best.variable.copy(deep=False)
    add_note(variable.attrs, f"time read from {', '.join(map(repr, best.names))}")
    return Auxiliary(variable, best.names)


def _is_counter(obj: Data, dim: Hashable) -> bool:
    own = obj[dim].variable
    if own.dtype.kind not in "iuf" or _is_chosen(obj, dim) or _has_ages(obj, dim):
        return False
    if _is_lead(obj, dim) and (own.attrs or dim != "step"):
        return False
    # Bare numbers that merely look like years give way to real dates.
    says_what_it_is = "units" in own.attrs or str(dim).lower().startswith("y")
    return not (says_what_it_is and as_dates(own, dim) is not None)


def _counts_time(obj: Data, dim: Hashable) -> bool:
    return dim in obj.coords and "units" in obj[dim].attrs and is_time(obj, dim)


def _rank(name: Hashable, variable: xr.Variable, is_coordinate: bool) -> int | None:
    """How strongly the metadata suggest that this is the time, from 0 down. None if not at all."""
    if variable.ndim > 1 and variable.dtype != "S1":
        return None
    named = any(map(_TIME_WORD.fullmatch, words(name)))
    if named and _is_start(name, variable):
        return 3
    if named and {"end", "stop"} & set(words(name)):
        return 4  # the end of January is in February
    if name in ("time", "valid_time") or variable.attrs.get("standard_name") == "time":
        return 0
    if named:
        # Text is exact where counts may be rounded, as in WRF's Times and XTIME.
        return 1 if variable.dtype.kind in "OSU" else 2
    if is_coordinate and (holds_dates(variable) or declares_dates(variable)):
        return 3
    if variable.dtype.kind in "iuf" and read_age(name, variable.attrs):
        in_units = read_age("", {"units": variable.attrs.get("units", "")})
        is_age = "age" in words(name) and (is_coordinate or in_units or words(name)[0] == "age")
        return 5 if is_age else None
    return None


def read_time_variable(name: Hashable, variable: xr.Variable) -> xr.Variable | None:
    """A variable as dates or ages, or None if it holds neither."""
    variable = variable.to_base_variable().compute()
    if variable.ndim == 2:  # text, as a row of characters for each step
        texts = [b"".join(row) for row in variable.values]
        variable = xr.Variable(variable.dims[:1], np.array(texts), variable.attrs)
    if variable.dtype.kind in "iuf" and read_age(name, variable.attrs):
        return labelled_as_age(variable, name)
    return as_dates(variable, name)


def labelled_as_age(variable: xr.Variable, name: Hashable) -> xr.Variable:
    """Keep in the attributes what only the name says of ages, so that it survives a new name."""
    if read_age(name, variable.attrs) == read_age("", variable.attrs):
        return variable
    labelled = variable.copy(deep=False)
    labelled.attrs["long_name"] = f"{variable.attrs.get('long_name', '')} {name}".strip()
    return labelled


def _tells_rows_apart(variable: xr.Variable) -> bool:
    """A forecast's start is the same on all rows, and a year on twelve. Few repeats are faults."""
    return bool(2 * pd.Series(variable.values).nunique() > variable.size)


def _is_monotonic(variable: xr.Variable) -> bool:
    index = pd.Index(variable.values)
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _agreed(found: list[Auxiliary], dim: Hashable) -> Auxiliary:
    """The first of several times, if the others are within a step of it."""
    first = min(found, key=lambda each: "cent" not in str(each.names[0]))  # NEMO's time_centered
    ours = first.variable.values
    for other in (each for each in found if each is not first):
        try:
            apart = np.abs(other.variable.values - ours).max()
            agree = ours.size < 2 or apart <= np.abs(np.diff(ours)).max()
        except TypeError:  # they are in different calendars
            agree = False
        if not agree:
            raise XretError(
                f"Both {first.names[0]!r} and {other.names[0]!r} could be the time along {dim!r}, "
                f"and they differ. Choose with time= in xret.open_dataset, or with ds.swap_dims."
            )
    return first


def _from_fields(along: dict[Hashable, xr.Variable], dim: Hashable) -> Auxiliary | None:
    """Dates from variables called year, month and perhaps day, hour and minute."""
    numeric = {str(n).lower(): n for n, v in along.items() if v.ndim == 1 and v.dtype.kind in "iuf"}
    names = []
    for spellings in _FIELDS:
        if (name := next((numeric[each] for each in spellings if each in numeric), None)) is None:
            break
        names.append(name)
    if len(names) < 2:
        return None
    fields = [along[name].values.astype(float) for name in names]
    fields += [np.array(default) for default in (1, 0, 0)[len(names) - 2 :]]
    year, month, day, hour, minute = fields
    stamps = dates.from_digits(year * 1e4 + month * 100 + day + hour / 24 + minute / 1440)
    if stamps is None or not _tells_rows_apart(variable := xr.Variable([dim], stamps)):
        return None
    return Auxiliary(variable, names)
