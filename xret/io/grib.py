"""Open a GRIB file through cfgrib, with its valid times as the axis."""

import datetime
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from xret.errors import XretError, add_note
from xret.io.intervals import centred_beside, with_intervals
from xret.io.reading import Source

#: cfgrib needs each of these keys to have one value in all the messages of a variable.
_KIND = (
    *("typeOfLevel", "paramId", "stepType", "dataType", "gridType", "numberOfPoints"),
    *("uvRelativeToGrid", "edition", "centre", "subCentre"),
)

#: GRIB's units of time, as table 4 of edition 1 and table 4.4 of edition 2 number them.
_MONTHS = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}
_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200}
_SECONDS_BY_EDITION = {1: _SECONDS | {13: 900, 14: 1800, 254: 1}, 2: _SECONDS | {13: 1}}

#: Edition 1's time ranges that run from P1 to P2. ecCodes reads the last two as extremes.
_FROM_P1_TO_P2 = (2, 3, 4, 5, 118, 119)

_EPOCH, _SECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(seconds=1)


@dataclass(eq=False)
class _Messages(Mapping[Any, Any]):
    """The messages of one variable, by their places in the file. Each is read when it is needed."""

    source: Source
    places: list[Any] = field(default_factory=list)

    def __getitem__(self, place: Any) -> Any:
        from cfgrib import Message

        with self.source.content() as file:
            return Message.from_file(file, place)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


@dataclass
class _Variable:
    """What the headers say of a variable's times, all in seconds since 1970."""

    messages: _Messages
    forecasts: set[tuple[int, int]] = field(default_factory=set)  # each start and valid time
    intervals: dict[int, tuple[int, int]] = field(default_factory=dict)  # by valid time


def open_grib(source: Source) -> list[xr.Dataset]:
    """The undecoded datasets of the file: one for each variable, kind of level and kind of step."""
    try:
        import cfgrib  # noqa: F401
    except (ImportError, RuntimeError) as error:  # the second if the ecCodes library is missing
        raise XretError(
            f"{source.path} is GRIB. To read it, run: pip install 'xret[grib]'"
        ) from error
    try:
        return _parts(_variables(source))
    except XretError:
        raise
    except Exception as error:  # ecCodes has errors of its own, which share no other base
        raise XretError(
            f"{source.path} cannot be read as GRIB ({error}). If it is truncated, download it "
            "again. Otherwise convert it, with 'cdo -f nc copy'."
        ) from error


def _variables(source: Source) -> list[_Variable]:
    from cfgrib import COMPUTED_KEYS, FileStream

    found: dict[tuple[Any, ...], _Variable] = {}
    with source.content() as file:
        # cfgrib passes its "path" to `open`, which also takes a descriptor, and then closes it.
        stream = FileStream(os.dup(file.fileno()), errors="raise")
        for place, message in stream.items():
            kind = tuple(message.get(key, "") for key in _KIND)
            variable = found.setdefault(kind, _Variable(_Messages(source)))
            variable.messages.places.append(place)
            start, valid = (COMPUTED_KEYS[key][0](message) for key in ("time", "valid_time"))
            variable.forecasts.add((start, valid))
            if interval := _interval(message, start, valid):
                variable.intervals.setdefault(valid, interval)  # cfgrib too takes the first
    return [found[kind] for kind in sorted(found, key=lambda kind: kind[:2])]


def _interval(message: Any, reference: int, valid: int) -> tuple[int, int] | None:
    """The start and the end of the time of which a message is a statistic, if it is valid then.

    Edition 1's means of N analyses or forecasts, such as ERA5's months, are valid at the first of
    those. They lie within their period already.
    """

    def after(count_key: str, unit_key: str) -> int:
        """ecCodes would give every month 30 days."""
        count, unit = message[count_key], message[f"{unit_key}:int"]
        if unit not in _MONTHS:
            return reference + count * _SECONDS_BY_EDITION[message["edition"]][unit]
        date = _EPOCH + reference * _SECOND + pd.DateOffset(months=count * _MONTHS[unit])
        return (date.to_pydatetime() - _EPOCH) // _SECOND

    # ECMWF's seasonal forecasts name the month of a mean, and otherwise pass it for an instant.
    if month := message.get("verifyingMonth"):
        first = datetime.datetime(month // 100, month % 100, 1)
        following = (first + datetime.timedelta(days=31)).replace(day=1)
        return (first - _EPOCH) // _SECOND, (following - _EPOCH) // _SECOND
    if message["edition"] == 1:
        if message["timeRangeIndicator"] in _FROM_P1_TO_P2:
            return after("P1", "unitOfTimeRange"), after("P2", "unitOfTimeRange")
    elif message.get("yearOfEndOfOverallTimeInterval") and "forecastTime" in message:
        start = after("forecastTime", "indicatorOfUnitOfTimeRange")
        return min(start, valid), valid
    return None


def _parts(variables: list[_Variable]) -> list[xr.Dataset]:
    # Forecasts that overlap keep their start and their lead as two dimensions.
    if any(len({valid for _, valid in each.forecasts}) < len(each.forecasts) for each in variables):
        return [_dataset(each.messages, ("time", "step")).squeeze() for each in variables]
    # Beside a record, a single map has no time. But a file may hold one step of a longer record.
    is_one_step = all(len(each.forecasts) == 1 for each in variables)
    keeps_time = is_one_step and any(each.intervals for each in variables)
    parts = []
    for variable in variables:
        part = _dataset(variable.messages, ("valid_time",)).rename(valid_time="time")
        single = [dim for dim, size in part.sizes.items() if size == 1]
        part = part.squeeze([dim for dim in single if dim != "time" or not keeps_time])
        if 1 < len({start for start, _ in variable.forecasts}) < len(variable.forecasts):
            add_note(part["time"].attrs, "successive forecasts joined by their valid times")
        if variable.intervals and "time" in part.dims:
            times = part["time"].values.tolist()
            part = with_intervals(part, [variable.intervals.get(at, (at, at)) for at in times])
        parts.append(part)
    return [centred_beside(part, parts) for part in parts]


def _dataset(messages: _Messages, time_dims: tuple[str, ...]) -> xr.Dataset:
    settings = {"errors": "raise", "time_dims": time_dims, "squeeze": False}
    undecoded: Any = dict.fromkeys(["decode_times", "decode_timedelta", "mask_and_scale"], False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of cfgrib's own calls to xarray
        store: Any = messages
        ds = xr.open_dataset(
            store, engine="cfgrib", backend_kwargs=settings, cache=False, **undecoded
        )
    ds.attrs.pop("history", None)  # It says when cfgrib was called.
    return ds
