"""Which variables of a Dataset are series, and which only describe them."""

import re
from collections.abc import Hashable, Iterable, Sequence

import pandas as pd
import xarray as xr

from xret.time.ages import read_age
from xret.time.conventions import declares_dates, holds_dates
from xret.time.dimension import auxiliary_time
from xret.time.parsing import words

#: The key in a variable's `encoding` which says that the user picked it as a series.
PICKED = "xret_series"

_POINTERS = ("bounds", "climatology", "grid_mapping", "edges")
_BOUNDS_NAME = re.compile(r"(^|_)(bnds?|bounds?)$", re.IGNORECASE)
_POSITION_UNITS = re.compile(r"degrees?_?(N|north|E|east)", re.IGNORECASE)
# A name made of these words alone spells the time again: "year", "decimal_date", "TIMESTAMP_END".
_TIME_WORD = r"(year|yr|month|day|doy|hour|minute|second|date|datetime|x?times?|timestamp|yyyy\w*)"
_BESIDE_TIME = r"(decimal|dec|frac|fractional|julian|of|utc|counter|step|centered|instant)"
_TIME_NAME = re.compile(
    rf"({_BESIDE_TIME} )*{_TIME_WORD}( ({_TIME_WORD}|{_BESIDE_TIME}))*|time(stamp)? (start|end)"
)
# The counters that CESM, E3SM, GFDL's models and WRF write among their variables.
_CLOCK_NAME = re.compile(
    r"datesec|[nm][cds](base|cur|date|sec)|nb(date|sec)|nsteph?|i?timestep|average (t1|t2|dt)"
)
_FLAG_OR_ID_NAME = re.compile(r"(.* )?(qc|flags?|[a-z]flag|id)|(qc|flag|quality)( .*)?")
_FLAG_ATTRS = {"flag_values", "flag_masks", "flag_meanings", "cf_role"}


def find_series(ds: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The data variables that hold measurements along ``dim``.

    >>> ds = xr.Dataset({"x": ("time", [0.5]), "x_qc": ("time", [1]), "year": ("time", [1990])})
    >>> find_series(ds, "time")
    ['x']
    """
    left_out = not_series(ds, dim)
    along = [name for name, variable in ds.data_vars.variables.items() if dim in variable.dims]
    return [name for name in along if name not in left_out]


def not_series(ds: xr.Dataset, dim: Hashable) -> dict[Hashable, str]:
    """What lies along ``dim`` or was picked, and yet is no series, with what it is instead."""
    describing = set(descriptions(ds))
    ancillary = _pointed_to(ds, ["ancillary_variables"])
    time = auxiliary_time(ds, dim)
    found: dict[Hashable, str] = {}
    for name, variable in ds.data_vars.variables.items():
        if variable.encoding.get(PICKED):
            found |= {} if dim in variable.dims else {name: "without time"}
        elif dim not in variable.dims:
            continue
        elif name in describing:
            found[name] = "bounds"
        elif (time and name in time.names) or tells_time(name, variable):
            found[name] = "time"
        elif name in ancillary or _is_flag_or_id(name, variable):
            found[name] = "flag or ID"
        elif kind := _other_than_real(variable):
            found[name] = kind
    return found


def picked(ds: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """Mark variables as series, whatever their names and types suggest."""
    ds = ds.copy()
    for name in names:
        ds.variables[name].encoding[PICKED] = True
    return ds


def descriptions(ds: xr.Dataset) -> list[Hashable]:
    """The bounds and grid mappings among the data variables, even if nothing points to them."""
    named = _pointed_to(ds, _POINTERS)
    return [
        name
        for name, variable in ds.data_vars.variables.items()
        if name in named
        or "grid_mapping_name" in variable.attrs
        or (_BOUNDS_NAME.search(str(name)) and variable.ndim > 1 and variable.shape[-1] <= 4)
    ]


def positions(ds: xr.Dataset, dim: Hashable | None) -> list[Hashable]:
    """The latitudes and longitudes of the cells, where they are data variables: ``lat(ncol)``."""
    # Without a known time, a jet's latitude is told from a cell's by having every dimension.
    most = max((variable.ndim for variable in ds.data_vars.values()), default=0)
    return [
        name
        for name, variable in ds.data_vars.variables.items()
        if (variable.ndim < most if dim is None else dim not in variable.dims)
        and variable.dtype.kind in "iuf"
        and (
            _POSITION_UNITS.fullmatch(str(variable.attrs.get("units")))
            or variable.attrs.get("standard_name") in ("latitude", "longitude")
            or str(name).lower() in ("lat", "lon", "latitude", "longitude")
        )
    ]


def tells_time(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable is the date in another spelling, or a model's own clock."""
    if holds_dates(variable) or declares_dates(variable):
        return True
    spelled = " ".join(words(name))
    is_age = "age" in words(name) and read_age("", {"units": variable.attrs.get("units", "")})
    is_named = _TIME_NAME.fullmatch(spelled) or _CLOCK_NAME.fullmatch(spelled)
    return variable.ndim <= 1 and bool(is_named or is_age)


def _is_flag_or_id(name: Hashable, variable: xr.Variable) -> bool:
    standard = str(variable.attrs.get("standard_name", ""))
    # The name counts only without units: "ID" in days is the index of ice days.
    is_named = _FLAG_OR_ID_NAME.fullmatch(" ".join(words(name)))
    return bool(
        _FLAG_ATTRS & set(variable.attrs)
        or standard.endswith(("_flag", "number_of_observations"))
        or (is_named and str(variable.attrs.get("units", "1")).strip() in ("", "1", "-"))
    )


def _other_than_real(variable: xr.Variable) -> str | None:
    kind = variable.dtype.kind
    if kind == "O" and variable.chunks is None:
        held = pd.api.types.infer_dtype(variable.values.ravel())
        if held in ("integer", "floating", "mixed-integer-float", "decimal"):
            return None
        kind = {"boolean": "b", "complex": "c"}.get(held, kind)
    return None if kind in "iufm" else {"b": "boolean", "c": "complex"}.get(kind, "text")


def _pointed_to(ds: xr.Dataset, keys: Sequence[str]) -> set[str]:
    """The variables that attributes of these names point to."""
    pointers = (
        str(metadata[key])
        for variable in ds.variables.values()
        for metadata in (variable.attrs, variable.encoding)
        for key in keys
        if key in metadata
    )
    return {name for pointer in pointers for name in named_in(pointer)}


def named_in(pointer: str) -> list[str]:
    """The variables that an attribute names: crs, of "crs" or "crs: x y"."""
    return re.findall(r"([^\s:]+) ?:", pointer) or pointer.split()
