"""Steps that start afresh in each month or year: dekads, pentads, half-months and composites.

Such steps differ a little in length. The last dekad of a month has 8 to 11 days, and the last
8-day composite of a year has 5 or 6. They count as equal, as months do.
"""

from dataclasses import dataclass

import numpy as np

from xret.time.calendars import DAY, Calendar

_MONTH_PARTS = {"dekad": (0, 10, 20), "half-month": (0, 15), "pentad": (0, 5, 10, 15, 20, 25)}
_SHORTEST, _LONGEST = 4, 16  # days
_WANDER = DAY  # "the 15th" for the 16th, and a day of the year that ignores leap years


@dataclass(frozen=True)
class Composite:
    """A division of each month, or of each year, into periods that are numbered from year 0."""

    name: str
    months: int  # after how many months the division starts afresh: 1 or 12
    first_days: tuple[int, ...]  # of the periods, counted from 0

    @property
    def per_year(self) -> int:
        return len(self.first_days) * 12 // self.months

    def start(self, periods: np.ndarray, calendar: Calendar) -> np.ndarray:
        """The tick at which each period begins."""
        cycle, part = np.divmod(periods, len(self.first_days))
        return calendar.month_start(cycle * self.months) + np.take(self.first_days, part) * DAY

    def period_of(self, ticks: np.ndarray, calendar: Calendar) -> np.ndarray:
        """The period in which each tick lies."""
        cycle = calendar.month_of(ticks) // self.months
        day = (ticks - calendar.month_start(cycle * self.months)) // DAY
        return cycle * len(self.first_days) + np.searchsorted(self.first_days, day, "right") - 1

    def anchor(self, periods: np.ndarray, calendar: Calendar, halves: int) -> np.ndarray:
        """The start (0 halves), the middle (1) or the end (2) of each period."""
        start = self.start(periods, calendar)
        return start + (self.start(periods + 1, calendar) - start) // 2 * halves

    def fit(self, ticks: np.ndarray, calendar: Calendar) -> "Placement | None":
        """Place sorted stamps in periods, if each marks a period of its own in the same way."""
        within = self.period_of(ticks, calendar)
        fits = []
        for halves in range(3):
            # A stamp can stray into the next period, so the usual offset decides, not its own.
            offsets = np.sort(ticks - self.anchor(within, calendar, halves))
            for usual in np.unique(offsets[[offsets.size // 4, offsets.size * 3 // 4]]):
                near = within + np.array([[-1], [0], [1]])
                anchors = self.anchor(near.ravel(), calendar, halves).reshape(near.shape)
                periods = within + np.abs(ticks - usual - anchors).argmin(axis=0) - 1
                wander = int(np.ptp(ticks - self.anchor(periods, calendar, halves)))
                if wander <= _WANDER and (np.diff(periods) > 0).all():
                    fits.append(Placement(self, periods, halves, wander))
        # Where the stamps stray, most of them still lie within their own period.
        return min(fits, key=lambda fit: (fit.wander, (fit.periods != within).sum()), default=None)


@dataclass(frozen=True)
class Placement:
    """The period of each stamp, which lies at one offset from an anchor, give or take `wander`."""

    composite: Composite
    periods: np.ndarray
    halves: int
    wander: int


def composites_near(days: float) -> list[Composite]:
    """The divisions whose periods are about this long."""
    found = [
        Composite(name, 1, first_days)
        for name, first_days in _MONTH_PARTS.items()
        if abs(first_days[1] - days) <= 1
    ]
    length = round(days)
    if _SHORTEST <= length <= _LONGEST:
        # The days left at the end of the year make a period, or join the one before.
        for count in sorted({-(-365 // length), round(365 / length)}):
            found.append(Composite(f"{length} day", 12, tuple(range(0, count * length, length))))
    return found
