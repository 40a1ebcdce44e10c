"""Rows arranged by the day of the year, so that the years can be compared with each other."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xret.time.axis import TimeAxis
from xret.time.calendars import DAY, unit_length

FEWEST_PARTS = 24
_BAND = 24  # days that are smoothed at once


class Bins:
    """Reduces ``(row, cell)`` values to ``(bin, cell)``, given the bin of each row."""

    def __init__(self, labels: np.ndarray, size: int) -> None:
        self.labels, self.count = labels, np.bincount(labels, minlength=size)
        order, start = np.argsort(labels, kind="stable"), np.cumsum(self.count) - self.count
        # A layer takes one row from every bin that has one left. That is far quicker than ufunc.at.
        filled = (np.flatnonzero(self.count > depth) for depth in range(self.count.max()))
        self._layers = [
            (as_slice(bins), as_slice(order[start[bins] + depth]))
            for depth, bins in enumerate(filled)
        ]

    def reduce(self, how: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
        dtype = np.result_type(values.dtype, np.float32)
        out = np.full((self.count.size, values.shape[1]), empty, dtype)
        for bins, rows in self._layers:
            part = out[bins]
            how(part, values[rows], out=part)
            if not isinstance(bins, slice):  # then `part` is a copy
                out[bins] = part
        return out

    def sum(self, values: np.ndarray) -> np.ndarray:
        """The sum in each bin.

        >>> Bins(np.array([0, 2, 0]), 3).sum(np.array([[1.0], [2.0], [4.0]])).ravel()
        array([5., 0., 2.])
        """
        return self.reduce(np.add, values, 0)


def as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """Evenly spaced rows as a slice, which NumPy takes without a copy."""
    steps = rows[1:] - rows[:-1]
    is_even = steps.size and steps[0] > 0 and (steps == steps[0]).all()
    return slice(rows[0], rows[-1] + 1, steps[0]) if is_even else rows


@dataclass(frozen=True)
class Days:
    """Where each of some rows lies in the year."""

    length: int  # the days of a year, without a leap day
    year: np.ndarray  # numbered from 0
    day: np.ndarray  # counted from 1 January
    date: np.ndarray  # the same, but a leap year's dates have the numbers of other years

    def take(self, rows: np.ndarray) -> "Days":
        return Days(self.length, self.year[rows], self.day[rows], self.date[rows])

    @cached_property
    def by_day(self) -> Bins:
        return Bins(self.day, self.length)

    @cached_property
    def by_date(self) -> Bins:
        return Bins(self.date, self.length)

    @cached_property
    def by_half(self) -> Bins:
        """The days of the even years, and then those of the odd years."""
        return Bins(self.year % 2 * self.length + self.day, 2 * self.length)

    @cached_property
    def parts(self) -> int:
        """Into how many parts a year is cut: of about four days, or more if the step is longer."""
        seen = np.sort(self.year * self.length + self.day)
        step = np.median(np.diff(np.unique(seen), prepend=seen[0] - 1))
        finer = (4 * FEWEST_PARTS, 2 * FEWEST_PARTS)
        return next((parts for parts in finer if parts * step <= self.length), FEWEST_PARTS)

    @cached_property
    def by_part(self) -> Bins:
        part = self.day * self.parts // self.length
        return Bins(self.year * self.parts + part, (self.year.max() + 1) * self.parts)

    def part_sums(self, values: np.ndarray) -> np.ndarray:
        """The sums of ``(row, cell)`` values, as ``(year, part, cell)``."""
        return self.by_part.sum(values).reshape(self.year.max() + 1, self.parts, values.shape[1])


def find_days(axis: TimeAxis) -> Days:
    """The days of an axis of dates, in time order."""
    calendar, ticks = axis.stamps.calendar, axis.stamps.numbers
    assert calendar is not None
    length = int(unit_length("year", axis.grid.calendar) // DAY)
    years, year = np.unique(calendar.month_of(ticks) // 12, return_inverse=True)
    start, end = (calendar.month_start(12 * (years + side))[year] for side in (0, 1))
    day = (ticks - start) // DAY
    after_leap_day = (end - start > length * DAY) & (day >= 31 + 28)
    return Days(length, year, np.minimum(day, length - 1), day - after_leap_day)


def smooth(table: np.ndarray, width: float) -> np.ndarray:
    """Average ``(..., day, cell)`` around the year, with Gaussian weights of this deviation.

    >>> smooth(np.eye(8)[:, :1], 1).ravel().round(2)
    array([0.4 , 0.24, 0.05, 0.  , 0.  , 0.  , 0.05, 0.24])
    """
    length, reach = table.shape[-2], math.ceil(4 * width) - 1
    if reach < 1:
        return table
    # A band of the matrix at a time is several times quicker than all of it, or a convolution.
    apart = np.arange(-reach, _BAND + reach) - np.arange(_BAND)[:, None]
    band = np.exp(-0.5 * (apart / width).clip(-4, 4) ** 2) * (abs(apart) <= reach)
    band /= band[0].sum()
    wrapped = table.take(np.arange(-reach, length + _BAND + reach) % length, axis=-2)
    windows = sliding_window_view(wrapped, band.shape[1], axis=-2)[..., :length:_BAND, :, :]
    out = band @ windows.mT
    return out.reshape(*out.shape[:-3], out.shape[-3] * _BAND, out.shape[-1])[..., :length, :]


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """``above / below``, in which 0 / 0 is 0. ``below`` is never negative."""
    return above / np.maximum(below, np.finfo(np.result_type(below, np.float32)).tiny)
