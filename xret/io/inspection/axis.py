"""The account of a time axis: its span, step and calendar, and what to do if it has no step."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xret.errors import XretError
from xret.io.inspection.account import Account
from xret.preprocess.binning import Step, steps_of
from xret.text import counted, in_plural
from xret.time.axis import fitting_step, read_axis
from xret.time.dates import label
from xret.time.stamps import Stamps, read_stamps

NO_STEP = "no regular step"


def describe_time(account: Account, ds: xr.Dataset, dim: Hashable, advise: bool = True) -> None:
    """Add the axis to an account. With `advise`, the lack of a regular step becomes a doubt."""
    if not ds.sizes[dim]:
        account.time.append("no steps")
        return
    try:
        stamps = read_stamps(ds, dim)
    except XretError as error:
        account.doubts.append(str(error))
        return
    first, last = (
        _stamp(stamps, row) for row in (stamps.numbers.argmin(), stamps.numbers.argmax())
    )
    rows = np.sort(np.unique(stamps.numbers, return_index=True)[1])
    count, distinct = stamps.numbers.size, rows.size
    repeats = f", of which {count - distinct:,} repeat an earlier one" * (distinct < count)
    account.time.append(f"{counted(count, 'time')} from {first} to {last}{repeats}")
    account.time.append(_kind(stamps))
    if distinct < 2:
        return
    # Repeated dates are settled, or refused, when the file is joined.
    if advise and distinct < count and stamps.calendar is None:
        account.doubts.append("Some times repeat. To average them, pass overlap='mean'.")
    try:
        axis = read_axis(ds.isel({dim: rows}), dim)
    except XretError as error:
        account.time.append(NO_STEP)
        is_text = stamps.variable.dtype.kind in "US"
        if advise:
            account.doubts.append(str(error) if is_text else _bin(stamps))
        return
    absent = int(axis.position[-1]) + 1 - distinct
    lacking = f"{absent:,}" if absent else "none"
    account.time.append(f"a step of {in_plural(axis.step)}, with {lacking} absent")


def _stamp(stamps: Stamps, row: int | np.integer) -> str:
    value = stamps.variable.values[row]
    return label(value) if isinstance(value, np.datetime64) else stamps.text(int(row))


def _kind(stamps: Stamps) -> str:
    if stamps.calendar is not None:
        return f"dates in the {stamps.calendar.name.replace('numpy', 'standard')} calendar"
    units = stamps.variable.attrs.get("units")
    return f"{stamps.kind}{f' in the unit {units!r}' if units else ''}, with no calendar"


def _bin(stamps: Stamps) -> str:
    """Advise a step, and say what averaging over it would do."""
    step = fitting_step(stamps)
    try:
        number, every = steps_of(stamps, Step.parse(step))
    except XretError:
        return "The times have no regular step, and a few lie far from the rest. Select a period."
    counts = np.bincount(number)
    advice = (
        f"The times have no regular step, which the verbs need. Average them with "
        f"ds.ret.bin({step!r}), which gives {every.size:,} steps, {(counts == 0).sum():,} of them "
        "empty."
    )
    if counts.max() == 1:
        return advice
    a, b = np.flatnonzero(number == np.argmax(counts > 1))[:2]
    return (
        f"{advice} In {counted(int((counts > 1).sum()), 'step')}, times such as "
        f"{_stamp(stamps, a)} and {_stamp(stamps, b)} are averaged together."
    )
