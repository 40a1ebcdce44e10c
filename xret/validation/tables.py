"""The labelled layout that the experiments share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import xarray as xr

VARIABLES = ["x1", "x2", "x3"]
REFERENCE = "Pires, Docquier and Vannitsem, Physica D 458 (2024) 133988"

#: Is told the steps done, the steps in all, and what is under way.
Progress = Callable[[int, int, str], object]
T = TypeVar("T")


def counted(steps: Sequence[tuple[str, T]], progress: Progress) -> Iterator[T]:
    """Go through (label, item) pairs, and tell `progress`."""
    for done, (label, item) in enumerate(steps):
        progress(done, len(steps), label)
        yield item
    progress(len(steps), len(steps), "done")


def parts_of(run: xr.Dataset, **options: Any) -> xr.Dataset:
    """The transfers through the drift and through the noise, with no errors."""
    return run.ret.transfer(errors=False, **options)[["transfer_drift", "transfer_noise"]]


def stacked(dim: str, parts: Mapping[Any, xr.Dataset]) -> xr.Dataset:
    """Join results along a new dimension, with NaN for the links that one of them lacks."""
    joined = xr.concat(
        [part.drop_attrs() for part in parts.values()],
        dim,
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
    )
    return joined.assign_coords({dim: list(parts)})


def blank(like: xr.DataArray, *dims: str) -> xr.DataArray:
    """NaN on some of the dimensions of `like`."""
    first = like.isel({dim: 0 for dim in like.dims if dim not in dims}, drop=True)
    return xr.full_like(first, float("nan")).drop_attrs()


def described(results: xr.Dataset, title: str, long_names: Mapping[str, str]) -> xr.Dataset:
    """Add the metadata. The models have no units, so rates are in nats per unit of model time."""
    for name, variable in results.variables.items():
        variable.attrs = {"long_name": long_names.get(str(name), str(name))}
        if variable.dtype.kind == "f":
            variable.attrs["units"] = "1"
    return results.assign_attrs(title=title, references=REFERENCE)
