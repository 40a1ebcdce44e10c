"""A Dataset with what was read of it: its time and its series. This is what a call hands down."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import xarray as xr

from xret.series.variables import not_series
from xret.time.axis import TimeReading
from xret.time.dimension import find_dim


@dataclass(frozen=True, eq=False)
class Record:
    """Whoever has a record asks it, and never the Dataset, for the time and the series.

    >>> ds = xr.Dataset({"x": ("time", [0.5, 0.7]), "x_qc": ("time", [1, 0])}, {"time": [0, 6]})
    >>> record = Record.of(ds)
    >>> record.dim, record.time.axis().step, record.series, record.left_out
    ('time', '6', ['x'], {'x_qc': 'flag or ID'})
    """

    ds: xr.Dataset
    time: TimeReading
    #: The variables that could pass for series, each with what it is instead.
    left_out: dict[Hashable, str]

    @classmethod
    def of(cls, ds: xr.Dataset, dim: Hashable | None = None) -> "Record":
        """Read a Dataset along `dim`, or else along the dimension that looks like time."""
        dim = find_dim(ds, dim)
        return cls(ds, TimeReading(ds, dim), not_series(ds, dim))

    @property
    def dim(self) -> Hashable:
        return self.time.dim

    @property
    def series(self) -> list[Hashable]:
        """The data variables that hold measurements along the time."""
        along = (
            name for name, each in self.ds.data_vars.variables.items() if self.dim in each.dims
        )
        return [name for name in along if name not in self.left_out]

    def with_data(self, ds: xr.Dataset) -> "Record":
        """The same rows and variables in another form: as numbers, in chunks, or in fewer cells."""
        return replace(self, ds=ds)

    def transformed(self, ds: xr.Dataset) -> "Record":
        """The same rows, with variables whose attributes have changed, as those of anomalies do."""
        return replace(self, ds=ds, left_out=not_series(ds, self.dim))
