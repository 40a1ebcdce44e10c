"""Average uneven or finer times over regular steps."""

import math
import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import XretError, add_note
from xret.history import add_history
from xret.preprocess.serieswise import series_names
from xret.series.means import period_means
from xret.series.record import Record
from xret.series.values import as_numbers
from xret.time import dates
from xret.time.calendars import FIXED_UNITS, SECOND, UNITS
from xret.time.decoding import ENDS_AT_STAMP, decode_time
from xret.time.dimension import find_dim, time_dims
from xret.time.stamps import Stamps, read_stamps

_STEP = re.compile(rf"(\d[\d.e+-]*|\.\d+)? ?(?:({'|'.join(UNITS)})s?)?")
_MONTHS = {"month": 1, "year": 12}
#: A step so short that there are more of them than this for each row is taken for a mistake.
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Step:
    """So many units of time, or so many of the axis's own units if `unit` is None."""

    size: float
    unit: str | None

    def __str__(self) -> str:
        return f"{self.size:.10g} {self.unit or ''}".strip()

    @classmethod
    def parse(cls, given: object) -> "Step":
        """Read 0.5, "0.5", "month" or "10 days"."""
        size, unit = math.nan, None
        if isinstance(given, Real) and not isinstance(given, bool | np.timedelta64):
            size = float(given)
        elif isinstance(given, str) and (match := _STEP.fullmatch(given.strip().lower())):
            with suppress(ValueError):
                size, unit = float(match[1] or (1 if match[2] else 0)), match[2]
        if not 0 < size < math.inf:
            raise XretError(
                f"{given!r} is no step to bin by. Give one of {list(UNITS)}, a multiple such as "
                "'10 days', or a positive number in the axis's own unit."
            )
        return cls(size, unit)


def bin_times(ds: xr.Dataset, step: float | str, dim: Hashable | None = None) -> xr.Dataset:
    """See `Dataset.ret.bin`."""
    wanted, dim = Step.parse(step), find_dim(ds, dim)
    if not ds.sizes[dim]:
        raise XretError(f"{dim!r} has no rows to bin. Select a longer period.")
    if wanted.unit or dim not in ds.coords or ds[dim].dtype.kind not in "iuf":
        ds = decode_time(ds, dim)  # which also moves a stamp from the end of its bounds
    record = Record.of(ds, dim)
    names, stamps = series_names(record), record.time.stamps
    if stamps.variable.dtype.kind in "US":
        raise XretError(f"{dim!r} holds text, such as {stamps.text(0)!r}. Give it dates first.")
    if stamps.variable.dtype.kind in "MOm" and wanted.unit is None:
        wanted = Step(wanted.size, _own_unit(record, wanted))
    # The rain of the hour up to midnight belongs to the day that then ends.
    ending = [name for name in names if stamps.in_ticks and ds[name].encoding.get(ENDS_AT_STAMP)]
    earlier = replace(stamps, numbers=stamps.numbers - SECOND)
    numbers = as_numbers(ds, names, dim)
    means: dict[Hashable, xr.DataArray] = {}
    for own, chosen in ((stamps, [n for n in names if n not in ending]), (earlier, ending)):
        means |= _means(numbers, chosen, own, wanted) if chosen else {}
    aligned = xr.align(*(means[name] for name in names), join="outer", copy=False)
    binned = ds.drop_dims([dim]).assign(dict(zip(names, aligned, strict=True)))
    binned.attrs = add_history(ds.attrs, f"bin({step!r})")
    binned.encoding = {key: value for key, value in ds.encoding.items() if key == "source"}
    return binned


def _means(
    ds: xr.Dataset, names: list[Hashable], stamps: Stamps, step: Step
) -> dict[Hashable, xr.DataArray]:
    """Each of these series' means, on every step from the first to the last."""
    (dim,) = stamps.variable.dims
    number, time = steps_of(stamps, step)
    order = np.argsort(number, kind="stable")
    filled, first, counts = np.unique(number[order], return_index=True, return_counts=True)
    rows = "1 row" if counts.max() == 1 else f"up to {counts.max()} rows"
    note = f"means of {rows} over steps of {step}, with {time.size - filled.size} empty"
    ds = ds.isel({dim: order}) if (np.diff(order) != 1).any() else ds
    means = {name: period_means(ds.variables[name], dim, first, 1, note) for name in names}
    every = xr.Dataset(means, {dim: filled}).reindex({dim: np.arange(time.size)})
    return dict(every.assign_coords({dim: time}).items())


def bin_parts(
    parts: list[xr.Dataset], step: float | str, dim: Hashable | None = None
) -> list[xr.Dataset]:
    """Bin the records that are about to be merged. One with no time, as a mask is, stays whole."""
    return [
        bin_times(part, step, axis) if axis is not None else part
        for part, axis in zip(parts, time_dims(parts, dim), strict=True)
    ]


def _own_unit(record: Record, step: Step) -> str | None:
    """Dates count in the unit of their step, if they have one."""
    try:
        return record.time.axis().unit
    except XretError:
        raise XretError(
            f"The times along {record.dim!r} have no regular step, and so no unit of their own. "
            f"Name one with the number, as in '{step} days'."
        ) from None


def steps_of(stamps: Stamps, step: Step) -> tuple[NDArray[np.int64], xr.Variable]:
    """Give the step that each row falls in, from 0 for the earliest, and every step's stamp."""
    if stamps.unit == "year" and step.unit and not stamps.is_age:
        stamps = _dated(stamps)
    is_plain = not stamps.in_ticks or step.unit is None
    number, values = (_of_numbers if is_plain else _of_ticks)(stamps, step)
    stale = ("bounds", "climatology", "actual_range", *(() if is_plain else ("units", "calendar")))
    attrs = {key: value for key, value in stamps.variable.attrs.items() if key not in stale}
    return number, xr.Variable(stamps.variable.dims, values, attrs)


def _dated(stamps: Stamps) -> Stamps:
    """Date decimal years. Uneven ones are each that share of their year."""
    years, (dim,) = stamps.numbers, stamps.variable.dims
    if abs(years).max() >= 1e5:
        raise XretError(f"The years along {dim!r} are too large for dates. Give a plain number.")
    time = dates.from_decimal_years(years)
    if time is None:
        year = np.floor(years).astype("int64")
        seconds = (years - year) * (337 + dates.days_in_month(year, 2)) * 86400
        time = dates.from_fields(year, 1, 1, np.rint(seconds))
    attrs = dict(stamps.variable.attrs)
    add_note(attrs, "decimal years read as dates")
    return read_stamps(xr.Dataset(coords={dim: (dim, time, attrs)}), dim)


def _of_numbers(stamps: Stamps, step: Step) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Steps run from one multiple of their size to the next, and take the lower as their stamp."""
    values, size = stamps.variable.values.astype(float), step.size
    if step.unit is not None:
        if step.unit != stamps.unit:
            raise XretError(
                f"{stamps.variable.dims[0]!r} holds no dates, so it has no steps of {step}. "
                f"It runs from {stamps.text(0)} to {stamps.text(-1)}: give a number in that unit."
            )
        size /= abs(stamps.scale)  # 100 years are 0.1 ka
    # 0.3 belongs to the step that begins there, though 0.3 / 0.1 is 2.9999999999999996.
    slack = np.clip(stamps.rounding / abs(stamps.scale) / size, 1e-9, 1e-3)
    number, every = _counted(np.floor(values / size + slack), step)
    lower = np.round(every * size, 12 - math.floor(math.log10(size)))
    return (number, lower) if stamps.scale > 0 else (every.size - 1 - number, lower[::-1])


def _of_ticks(stamps: Stamps, step: Step) -> tuple[NDArray[np.int64], NDArray[np.generic]]:
    """Steps start with a year, a month or a day where they divide it, and are stamped there."""
    calendar, unit = stamps.calendar, str(step.unit)
    length = step.size * (_MONTHS | FIXED_UNITS)[unit]
    if length < 1 or abs(length - round(length)) > 1e-6 or (unit in _MONTHS and not calendar):
        cure = "a whole number of months" if unit in _MONTHS and calendar else "days or seconds"
        raise XretError(f"These times cannot be cut into steps of {step}. Give {cure}.")
    # Times stored as floats may fall just short of the step that they mean.
    ticks = stamps.numbers + (SECOND // 2 if unit != "second" else 0)
    length = min(round(length), 2**62)
    if calendar and unit in _MONTHS:
        number, every = _counted(calendar.month_of(ticks) // length, step)
        starts = calendar.month_start(every * length)
    else:
        # Every calendar counts from the same day, so that two records get the same steps.
        origin = calendar.month_start(np.array([1970 * 12]))[0] if calendar else 0
        number, every = _counted((ticks - origin) // length, step)
        starts = origin + every * length
    values = calendar.dates(starts) if calendar else starts.astype("m8[us]")
    if (
        stamps.variable.dtype.kind in "Mm"
        and (values.astype(stamps.variable.dtype) == values).all()
    ):
        values = values.astype(stamps.variable.dtype)
    return number, values


def _counted(number: np.ndarray, step: Step) -> tuple[NDArray[np.int64], np.ndarray]:
    """Count the rows' steps from the lowest, and list all the steps up to the highest."""
    count = number.max() - number.min() + 1
    if not count <= _MOST_STEPS * number.size:
        raise XretError(
            f"A step of {step} would spread {number.size:,} rows over {count:,.0f} steps, nearly "
            "all of them empty. Give a longer one."
        )
    return (number - number.min()).astype(np.int64), number.min() + np.arange(int(count))
