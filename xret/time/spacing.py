"""The regular step behind sorted stamps, and the number of the step that each one marks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xret.time.calendars import DAY, FIXED_UNITS, SECOND, Calendar, unit_length
from xret.time.composites import Composite, Placement, composites_near
from xret.time.stamps import Stamps

# With fewer single steps than this, the "gaps" are the rule and the axis is irregular. It is
# under a half so that two months of each year pass.
_SINGLE_SHARE = 0.4
_JITTER = 0.02  # of a step
_COARSEST_ROUNDING = 0.25  # of a step; beyond it, gaps cannot be told from rounding
_MONTH_JITTER = 0.2  # of a month: "the 28th" and "day 15.2" wander by some days
_SHORTEST_CHANGE = 6  # gaps in a row that can mean another frequency
_SPARSEST = 8  # steps between the rows of a stretch that was sampled less often, not averaged
_DENSE_STRETCH = 20  # single steps in a row that set the step of a record that is sparser elsewhere


class IrregularError(Exception):
    """The spacing after ``row`` breaks the pattern."""

    def __init__(self, row: int | np.integer, changed: bool = False) -> None:
        self.row, self.changed = int(row), changed


@dataclass(frozen=True)
class Grid:
    """Rows at ``position`` on a lattice of ``size`` ``unit`` steps."""

    position: np.ndarray
    size: float
    unit: str | None = None
    calendar: str = "standard"
    # Given a row and a number of steps past it, the number (see Stamps) that a row there would
    # have. None where interpolation finds it.
    beyond: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    composite: Composite | None = None  # set for dekads and the like

    @property
    def per_year(self) -> int | None:
        """The steps in a year, if they start afresh in each month or year."""
        return None if self.composite is None else self.composite.per_year

    @property
    def mean_ticks(self) -> int:
        """The mean length of a step that has a unit."""
        if self.per_year:
            return round(unit_length("year", self.calendar) / self.per_year)
        return round(self.size * unit_length(str(self.unit), self.calendar))

    @property
    def text(self) -> str:
        """The step in words, such as "6 hour" or "1 dekad"."""
        if self.composite is not None and self.composite.months == 1:
            return f"1 {self.composite.name}"
        return f"{self.size:.10g} {self.unit or ''}".strip()


def find_grid(stamps: Stamps) -> Grid:
    """The lattice of strictly increasing stamps. Raises `IrregularError` if there is none."""
    if not stamps.in_ticks:
        return _numeric(stamps)
    if stamps.calendar is None:
        return _fixed(stamps.numbers, stamps.rounding)
    if _usual(np.diff(stamps.numbers)) < 27 * DAY:
        return _short_steps(stamps, stamps.calendar)
    return _long_steps(stamps, stamps.calendar)


def _usual(spacing: np.ndarray) -> float:
    """A spacing that is a single step, on any axis that can pass."""
    usual = float(np.quantile(spacing, _SINGLE_SHARE, method="inverted_cdf"))
    # A record that goes from every other day to daily is daily, whichever part is the longer.
    shorter = spacing < 0.6 * usual
    if shorter.any() and _longest_run(shorter)[1] >= _DENSE_STRETCH:
        finer = _usual(spacing[shorter])
        return finer if usual <= (_SPARSEST + 0.5) * finer else usual
    return usual


def _longest_run(holds: np.ndarray) -> tuple[int, int]:
    """The start and the length of the longest run of True, of which there must be one."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    return int(starts[lengths.argmax()]), int(lengths.max())


def _lattice(numbers: np.ndarray, rounding: float = 0.0) -> tuple[np.ndarray, float]:
    """The positions and the step of numbers that lie on a lattice, with or without gaps."""
    spacing = np.diff(numbers).astype(float)
    usual = _usual(spacing)
    slack = _JITTER * usual + (rounding if rounding <= _COARSEST_ROUNDING * usual else 0)
    step = spacing[np.abs(spacing - usual) <= 2 * slack].mean()
    jumps = np.maximum(np.rint(spacing / step), 1)
    # A long gap multiplies the error of the step, so the whole span gives the better one.
    refined = spacing.sum() / jumps.sum()
    if np.abs(spacing - jumps * refined).max() > slack:
        raise IrregularError(np.argmax(np.abs(spacing - jumps * step) > slack))
    drift = np.abs(np.cumsum(spacing - jumps * refined))
    if drift.max() > 2 * slack:
        raise IrregularError(min(int(np.argmax(drift)) + 1, spacing.size - 1), changed=True)
    _refuse_change(jumps)
    position = np.concatenate([[0], np.cumsum(jumps.astype(np.int64))])
    # The roundest step that the stamps allow: 0.1, not 0.10000000149.
    doubt = np.abs(spacing - jumps * refined).max() * 2 / position[-1] + 1e-13 * refined
    return position, _roundest(refined, doubt, numbers.dtype.kind == "i")


def _roundest(step: float, doubt: float, in_ticks: bool) -> float:
    lengths = FIXED_UNITS.values() if in_ticks else ()
    candidates = [float(round(step / length) * length) for length in lengths]
    candidates += [float(f"{step:.{digits}g}") for digits in range(1, 18)]
    return next(value for value in candidates if abs(value - step) <= doubt)


def _refuse_change(jumps: np.ndarray) -> None:
    """Refuse a run of wide gaps too long to be chance, as where monthly means follow days."""
    gap = jumps > _SPARSEST
    if not gap.any():
        return
    start, length = _longest_run(gap)
    elsewhere = (gap.sum() - length + 1) / (gap.size - length + 2)
    if length >= _SHORTEST_CHANGE and math.log(gap.size) + length * math.log(elsewhere) < -12:
        raise IrregularError(start if start else length, changed=True)


def _fixed(ticks: np.ndarray, rounding: float, calendar: str = "standard") -> Grid:
    """Steps of one length, in the largest unit that divides it."""
    position, step = _lattice(ticks, rounding)
    unit = next((unit for unit, length in FIXED_UNITS.items() if step % length == 0), "second")
    return Grid(position, step / FIXED_UNITS.get(unit, SECOND), unit, calendar)


def _short_steps(stamps: Stamps, calendar: Calendar) -> Grid:
    """Steps under a month: of one length, or else starting afresh in each month or year."""
    try:
        return _equal_steps(stamps, calendar)
    except IrregularError:
        ticks = stamps.numbers
        fits = [each.fit(ticks, calendar) for each in composites_near(_usual(np.diff(ticks)) / DAY)]
        regular = [fit for fit in fits if fit and _usual(np.diff(fit.periods)) == 1]
        if not regular:
            raise
    # Of two that fit as well, the one that leaves fewer gaps.
    best = min(regular, key=lambda fit: (fit.wander, np.ptp(fit.periods)))
    return _composite_steps(best, ticks, calendar)


def _composite_steps(placed: Placement, ticks: np.ndarray, calendar: Calendar) -> Grid:
    composite, periods = placed.composite, placed.periods
    _refuse_change(np.diff(periods))
    offset = ticks - composite.anchor(periods, calendar, placed.halves)

    def beyond(row: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return composite.anchor(periods[row] + steps, calendar, placed.halves) + offset[row]

    mean_days = unit_length("year", calendar.name) / DAY / composite.per_year
    days = mean_days if composite.months == 1 else float(composite.first_days[1])
    return Grid(periods - periods[0], days, "day", calendar.name, beyond, composite)


def _equal_steps(stamps: Stamps, calendar: Calendar) -> Grid:
    """Steps of one length, in a calendar that may have lost its leap days."""
    without = _without_leap_days(stamps, calendar)
    try:
        grid = _fixed(stamps.numbers, stamps.rounding, calendar.name)
    except IrregularError:
        if without is None:
            raise
        return without
    if without is None:
        return grid
    # Take the leap days as dropped on purpose only if other gaps are too rare to explain it.
    single = np.diff(without.position) == 1
    healed = (single & (np.diff(grid.position) > 1)).sum()
    missing = 1 - without.position.size / (without.position[-1] + 1)
    return without if healed and missing**healed < 0.01 else grid


def _without_leap_days(stamps: Stamps, calendar: Calendar) -> Grid | None:
    ticks = stamps.numbers
    leap = calendar.leap_days(ticks)
    passed = np.searchsorted(leap + DAY, ticks, side="right")
    if not passed[-1] or (passed != np.searchsorted(leap, ticks, side="right")).any():
        return None
    closed = ticks - passed * DAY
    try:
        grid = _fixed(closed, stamps.rounding, "noleap")
    except IrregularError:
        return None
    step = round(grid.size * FIXED_UNITS[str(grid.unit)])

    def beyond(row: np.ndarray, steps: np.ndarray) -> np.ndarray:
        at = closed[row] + steps * step
        return at + DAY * np.searchsorted(leap - DAY * np.arange(leap.size), at, side="right")

    return replace(grid, beyond=beyond)


def _long_steps(stamps: Stamps, calendar: Calendar) -> Grid:
    """Calendar months, seasons and years, or else a fixed step such as 30 days."""
    ticks = stamps.numbers
    spacing = np.diff(ticks)
    # No four calendar months in a row are equally long.
    even = spacing.size > 3 and np.ptp(spacing) == 0 and spacing[0] % DAY == 0
    if even and spacing[0] <= 31 * DAY and calendar.name != "360_day":
        return _fixed(ticks, stamps.rounding, calendar.name)
    month, fraction = calendar.elapsed(ticks, months=1)
    try:
        grid, count = _months(month + fraction)
    except IrregularError as uneven_months:
        try:
            return _fixed(ticks, stamps.rounding, calendar.name)
        except IrregularError:
            raise uneven_months from None
    stride = count[-1] // grid.position[-1]

    def anchor(months: np.ndarray, halves: int) -> np.ndarray:
        start = calendar.month_start(months)
        return start + (calendar.month_start(months + 1) - start) // 2 * halves

    # Missing rows are stamped as the others are: from the month's start, middle or end.
    months = month[0] + count
    halves = min(range(3), key=lambda halves: np.ptp(ticks - anchor(months, halves)))
    offset = ticks - anchor(months, halves)
    return replace(
        grid,
        calendar=calendar.name,
        beyond=lambda row, steps: anchor(months[row] + steps * stride, halves) + offset[row],
    )


def _months(months: np.ndarray) -> tuple[Grid, np.ndarray]:
    """The grid of fractional month numbers, and each row's whole months since the first."""
    count = np.rint(months - months[0]).astype(np.int64)
    wander = months - months[0] - count
    astray = (np.abs(wander[1:]) > _MONTH_JITTER) | (np.diff(count) == 0)
    if astray.any():
        raise IrregularError(np.argmax(astray))
    jumps = np.diff(count)
    stride = int(_usual(jumps))
    if (jumps % stride).any():
        raise IrregularError(np.argmax(jumps % stride > 0))
    _refuse_change(jumps // stride)
    size, unit = (stride, "month") if stride % 12 else (stride // 12, "year")
    return Grid(count // stride, float(size), unit), count


def _numeric(stamps: Stamps) -> Grid:
    """Plain numbers keep their own unit, but decimal years a month apart are months."""
    numbers = stamps.numbers
    months = 12 * _usual(np.diff(numbers))
    undeclared = "units" not in stamps.variable.attrs and numbers[0] > 1000 and numbers[-1] < 3000
    if (stamps.unit == "year" and 0.9 < months < 11) or (undeclared and 0.9 < months < 1.1):
        try:
            return _months(12 * numbers)[0]
        except IrregularError:
            pass  # tenths of a year, say
    position, step = _lattice(numbers, stamps.rounding)
    return Grid(position, step, stamps.unit)
