"""What --sel and --region keep: of one dataset, or of each file where their grids differ."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.io.grids import direction_of
from xret.labelled.state import pick
from xret.preprocess import regions
from xret.series.variables import positions
from xret.time.dimension import time_dim

Pairs = Sequence[tuple[str, str]]


def select(ds: xr.Dataset, pairs: Pairs) -> xr.Dataset:
    """Keep one value of each named dimension. A near miss is refused, not rounded."""
    for dim, text in pairs:
        pick(dim, list(ds.dims), "--sel", "dimensions")
        values = ds[dim].values
        labels = [str(value) for value in values]
        if values.dtype.kind in "iuf":
            try:
                distance = abs(values - float(text))
            except ValueError:
                raise XretError(f"--sel: {dim!r} holds numbers, and {text!r} is none.") from None
            slack = 2 * np.spacing(abs(values).astype("f4")) if values.dtype.kind == "f" else 0
            if dim in ds.coords and direction_of(ds, dim) == "east" and (distance > slack).all():
                distance = abs(distance - 360)  # The file has the other convention.
            found = np.flatnonzero(distance <= slack)
            labels = [labels[k] for k in np.argsort(abs(values - float(text)), kind="stable")]
        elif values.dtype.kind == "M" or hasattr(values[0], "year"):
            rows = ds[[dim]].assign(position=(dim, np.arange(values.size)))
            found = regions.select_time(rows, dim, text, text)["position"].values
        else:
            found = np.flatnonzero([label == text for label in labels])
        if found.size > 1:
            raise XretError(f"--sel: {found.size} values of {dim!r} match {text}. Be more exact.")
        if not found.size:
            some = ", ".join(labels[:6]) + ", ..." * (len(labels) > 6)
            raise XretError(f"--sel: {dim!r} has no value {text}. It has {some}.")
        # A plot wants the link's dimensions, even for a single link.
        ds = ds.isel({dim: found if dim in ("source", "target") else found[0]})
    return ds


def fields_of(ds: xr.Dataset) -> list[Hashable]:
    """The variables that have a map."""
    return [name for name in ds.data_vars if regions.find_grid(ds[name])]


@dataclass
class FileCut:
    """Applies --sel and a box to one file after another, each in its own names and conventions."""

    pairs: Pairs
    box: regions.Box | None
    axis: Hashable | None  # as --dim names it
    keeps_grid: bool = False  # whether --sel spares latitude and longitude, as for a box mean
    #: For each dimension that was selected from, whether it had labels, and where it points.
    _seen: dict[str, tuple[bool, str | None]] = field(default_factory=dict)

    def __call__(self, ds: xr.Dataset) -> xr.Dataset:
        source, time = ds.encoding.get("source", "one of the inputs"), time_dim(ds)
        try:
            for dim, text in self.pairs:
                own = self._own_name(ds, dim)
                # The files may continue each other in time, so that selection has to wait.
                if own is not None and own not in (time, self.axis):
                    self._remember(dim, own in ds.coords, direction_of(ds, own))
                    ds = select(ds, [(own, text)])
            if self.box and fields_of(ds.set_coords(positions(ds, time))):
                ds = regions.select_region(ds, self.box)
        except XretError as error:
            raise XretError(f"In {source}: {error}") from error
        return ds

    def left_to_select(self, joined: xr.Dataset) -> Pairs:
        """What the files could not answer on their own."""
        named = ((self._own_name(joined, dim), dim, text) for dim, text in self.pairs)
        return [(own or dim, text) for own, dim, text in named if own or dim not in self._seen]

    def _own_name(self, ds: xr.Dataset, dim: str) -> str | None:
        """One file's `lat` is another's `latitude`, as when they are merged."""
        towards = self._seen[dim][1] if dim in self._seen else direction_of(ds, dim)
        if towards and self.keeps_grid:
            return None
        alike = (str(name) for name in ds.dims if towards and direction_of(ds, name) == towards)
        return dim if dim in ds.dims else next(alike, None)

    def _remember(self, dim: str, has_labels: bool, towards: str | None) -> None:
        if self._seen.setdefault(dim, (has_labels, towards))[0] != has_labels:
            raise XretError(
                f"--sel: {dim!r} has labels in only some of the files, so the value could mean "
                "different rows in each. Give every file a coordinate along it."
            )


def for_mean(name: Hashable | None, ds: xr.Dataset) -> xr.Dataset:
    """A file as it bears on the box mean of a field. Of most, only the times do: one cell stays."""
    time = time_dim(ds)
    labels = (f"{key} {each.attrs.get('standard_name')}" for key, each in ds.variables.items())
    has_areas = time is None and any("area" in label.lower() for label in labels)
    if name is None or name in ds.data_vars or has_areas:
        return ds
    return ds.isel({dim: 0 for dim in ds.dims if dim != time}, drop=True)
