"""Any coordinate as an axis: numbers, dates in every calendar, lead times and names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axis import Axis

from xret.plot.content import wording
from xret.plot.earth import geography
from xret.plot.layout import canvas


@dataclass(frozen=True)
class Scale:
    """Where a coordinate's values lie on an axis, and how the axis is marked."""

    positions: np.ndarray
    label: str
    ticks: dict[float, str] | None = None
    integer: bool = False
    names: bool = False  # the values have no order, so no line may join them
    discrete: bool = False  # nothing lies between the values, so errors are bars and not a band
    spell: Any = None

    @property
    def numbers(self) -> np.ndarray:
        """The positions as matplotlib stores them."""
        dated = self.positions.dtype.kind == "M"
        return dates.date2num(self.positions) if dated else self.positions

    def mark(self, axis: Axis) -> None:
        """Put ticks on `axis` that are far enough apart to be read."""
        if self.ticks is not None:
            letters = max(map(len, self.ticks.values())) * len(self.ticks)
            crowded = axis is axis.axes.xaxis and 0.095 * letters > canvas.inches(axis.axes)[0]
            slant = wording.SLANTED if crowded else {}
            axis.set_ticks(list(self.ticks), list(self.ticks.values()), **slant, **wording.PLAIN)
        elif self.positions.dtype.kind == "M":
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            steps = [1, 2, 3, 6, 10] if self.spell else [1, 2, 5, 10]
            axis.set_major_locator(ticker.MaxNLocator("auto", steps=steps, integer=self.integer))
            axis.set_major_formatter(self.spell or ticker.ScalarFormatter(useOffset=False))


def scale(coord: xr.DataArray) -> Scale:
    """The axis for a one-dimensional coordinate."""
    values, name = coord.values, str(coord.name)
    if values.dtype.kind == "M":
        return Scale(values, name)
    if values.dtype.kind == "m":
        hours = values / np.timedelta64(1, "h")
        if np.abs(hours).max() > 96:
            return Scale(hours / 24, f"{name} (days)")
        return Scale(hours, f"{name} (hours)")
    if values.dtype.kind in "fiu":
        for which, spell in (
            ("latitude", wording.degrees_north),
            ("longitude", wording.degrees_east),
        ):
            if geography.find(xr.Dataset(coords={name: coord.variable}), which) is not None:
                positions = values.astype(float)
                positions = geography.gather(positions) if which == "longitude" else positions
                return Scale(positions, which, spell=spell)
        whole = values.dtype.kind != "f"
        return Scale(
            values.astype(float), wording.label(coord), integer=whole, discrete=name == "lag"
        )
    if hasattr(values[0], "calendar"):
        return _model_dates(coord)
    every = -(-values.size // 30)
    ticks = {float(i): str(values[i]) for i in range(0, values.size, every)}
    return Scale(np.arange(values.size, dtype=float), name, ticks, names=True, discrete=True)


def _model_dates(coord: xr.DataArray) -> Scale:
    """Matplotlib has no model calendars: count in years, or label a few of the dates."""
    years = coord.dt.decimal_year.values
    if np.ptp(years) >= 3:
        return Scale(years, f"{coord.name} (year)", integer=True)
    values = coord.values
    days = np.array([(value - values[0]).total_seconds() / 86400 for value in values])
    shown = range(0, values.size, -(-values.size // 4))
    return Scale(days, str(coord.name), {days[i]: wording.stamp(values[i]) for i in shown})
