"""Warnings and notes about the inputs that can be given before anything is estimated."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import xarray as xr

from xret.errors import XretError, warn

# A remark such as "(comment: over 3 months)", but not CMIP's "(comment: over land and sea ice)".
_RUNNING = re.compile(r"\([^)]*(running|moving|comment: over \d+ (hour|day|month|year))")
_CURES = {
    "boolean": "To use it as 0 and 1, name it in variables=. To end this note, name the others.",
    "complex": "Take its real part (.real) or modulus (abs) before any anomalies, or drop it.",
    "without time": "Give it the others' time dimension, or name the others in variables=.",
}
_MOST_NOTES = 3


def hint_at_constants(ds: xr.Dataset, names: Sequence[Hashable]) -> None:
    """Name the variables in memory that never change: one of them fails every target."""
    for name in names:
        if ds[name].chunks is not None:
            continue
        values = ds[name].values
        # The first values settle it for nearly every variable.
        if not values.size or _varies(values.flat[:1000]) or _varies(values):
            continue
        what = "is missing throughout" if np.isnan(values).all() else "is constant"
        warn(f"{name!r} {what}, so nothing can be estimated with it. Leave it out of variables.")


def hint_at_no_cells(cells: Mapping[Hashable, int]) -> None:
    for dim in (dim for dim, size in cells.items() if not size):
        warn(
            f"{dim!r} has length 0, so the result is empty. Check the selection along it: a slice "
            "must run in the order of the coordinate, which for latitudes may be north to south."
        )


def _varies(values: np.ndarray) -> bool:
    return bool(np.fmin.reduce(values, axis=None) < np.fmax.reduce(values, axis=None))


def hint_at_unused(left_out: Mapping[Hashable, str], where: object) -> None:
    """Name the variables that could have been meant as series, but cannot serve as they are."""
    for name, kind in left_out.items():
        if kind in _CURES and name != getattr(where, "name", None):
            warn(_unused(name, kind))


@contextmanager
def naming_unused(left_out: Mapping[Hashable, str]) -> Iterator[None]:
    """Add to a refusal the variables that were left out, since their absence may be its cause."""
    try:
        yield
    except XretError as error:
        said = str(error)
        # Bounds and dates are in most files, and seldom meant. What has a cure is named first.
        notes = [
            _unused(name, kind)
            for name, kind in sorted(left_out.items(), key=lambda each: each[1] not in _CURES)
            if (kind not in ("bounds", "time") or repr(name) in said)
            and not said.startswith(f"{name!r} holds")
        ]
        error.args = (" ".join([said, *notes[:_MOST_NOTES]]),)
        raise


def _unused(name: Hashable, kind: str) -> str:
    if kind in _CURES:
        return f"{name!r} is {kind}, and was left out of the state. {_CURES[kind]}"
    cure = "Convert it to numbers" if kind == "text" else "Name it in variables="
    return f"{name!r} was taken for {kind}, and left out of the state. {cure} to use it."


def _is_a_mean(array: xr.DataArray, dim: Hashable) -> bool:
    # CF writes "time: mean", and "area: time: mean" for one method over several names.
    pattern = rf"(?<!\S)(time|{re.escape(str(dim))}):\s*(\w+:\s*)*(mean|sum)\b"
    return bool(re.search(pattern, re.sub(r"\(.*?\)", "", str(array.attrs.get("cell_methods")))))


def hint_at_snapshots(ds: xr.Dataset, observed: Mapping[Hashable, str], dim: Hashable) -> None:
    """Warn where `observed` says other than the file does."""
    for name, kind in observed.items():
        if kind == "snapshots" and _is_a_mean(ds[name], dim):
            warn(
                f"The cell_methods of {name!r} say that it holds means, but it is taken as "
                'snapshots. Give observed="means" unless they are over much less than a step.'
            )


def hint_at_means(
    ds: xr.Dataset, names: Sequence[Hashable], dim: Hashable, memory: bool = False
) -> None:
    """Warn of means over each step, unless ``memory`` allows for them, and of running means."""
    means = [name for name in names if _is_a_mean(ds[name], dim)]
    running = [name for name in means if _RUNNING.search(str(ds[name].attrs["cell_methods"]))]
    if running:
        cause = (
            f"{running[0]!r} is a running mean, whose steps overlap. That makes false links under "
            "every scheme, so use the unsmoothed series if you can."
        )
    elif means and not memory:
        cause = (
            f"The cell_methods of {means[0]!r} say that it is a mean over each step. On such means "
            "the default forward difference finds false links in reverse, which robust=True "
            "avoids, and underestimates the true ones. For their size, give transfer "
            'observed="means".'
        )
    else:
        return
    warn(f'{cause} Give scheme="forward" to keep the default without this note.')
