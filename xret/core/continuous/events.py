"""A record on uneven times as one list of events, in the order in which a filter meets them."""

from typing import NamedTuple

import numpy as np

from xret.core.terms import Array

#: Between means, a gap of this many times both its neighbours is a hiatus, which no sample covers.
_HIATUS = 5
#: If this share of their gaps are about equal, the means are over steps of that length.
REGULAR_SHARE = 0.8


class Events(NamedTuple):
    """Each is (estimate, event), or (event,) for one estimate. Padding is all 0."""

    #: The time since the event before. It is infinite where a member starts.
    wait: Array
    variable: Array
    #: The value, or for a mean its integral, and the length of its interval, which is else 1.
    value: Array
    width: Array
    #: Whether there is a value, and not just the start of an interval.
    is_seen: Array


def events_of(times: Array, values: Array, is_mean: Array) -> Events:
    """One estimate's, from `times` (variable, time) and `values` (variable, member, time)."""
    members = []
    for member in values.swapaxes(0, 1):
        own = [_of_one_series(times[k], each, k, is_mean[k]) for k, each in enumerate(member)]
        events = np.hstack(own)
        events = events[:, np.argsort(events[0], kind="stable")]
        events[0] = np.diff(events[0], prepend=-np.inf)
        members.append(events)
    return Events(*np.hstack(members))


def _of_one_series(times: Array, values: Array, variable: int, is_mean: bool) -> Array:
    """The fields of `Events` as rows, but with the time in place of the wait."""
    there = np.isfinite(values)
    times, values = times[there], values[there]
    if not is_mean:
        return np.stack(np.broadcast_arrays(times, variable, values, 1, 1))
    if len(times) < 2:
        return np.zeros((len(Events._fields), 0))
    # A mean reaches halfway to its neighbours, and as far into a hiatus as the next one reaches.
    gaps = np.diff(times)
    around = np.pad(gaps, 1, mode="reflect")
    usual = np.maximum(around[:-2], around[2:])
    is_hiatus = gaps > _HIATUS * usual
    if np.isclose(gaps, step := np.median(gaps), rtol=0.1).mean() >= REGULAR_SHARE:
        usual, is_hiatus = step, gaps > 1.5 * step
    reach = np.pad(np.where(is_hiatus, usual, gaps) / 2, 1, mode="edge")
    starts, ends = times - reach[:-1], times + reach[1:]
    widths = ends - starts
    seen = np.broadcast_arrays(ends, variable, values * widths, widths, 1)
    opened = np.broadcast_arrays(starts[np.r_[True, is_hiatus]], variable, 0, 1, 0)
    return np.hstack([np.stack(seen), np.stack(opened)])


def stacked(estimates: list[Events]) -> Events:
    longest = max(len(each.wait) for each in estimates)
    padded = [np.pad(each, [(0, 0), (0, longest - len(each.wait))]) for each in estimates]
    return Events(*np.stack(padded, axis=1))
