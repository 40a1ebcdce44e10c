"""Open a GRIB file through cfgrib, with its valid times as the axis."""

import warnings

import pandas as pd
import xarray as xr

from xret.errors import XretError, add_note
from xret.io.reading import Source


def open_grib(source: Source) -> list[xr.Dataset]:
    """The undecoded datasets of the file: one for each kind of level and of step."""
    parts = _parts(source, ("time", "step"))
    times = [part["valid_time"].values.ravel() for part in parts if "valid_time" in part.coords]
    # Forecasts that overlap keep their start and their lead as two dimensions.
    if len(times) < len(parts) or not all(pd.Index(each).is_unique for each in times):
        return parts
    chained = any(part["valid_time"].ndim > 1 for part in parts)
    parts = [part.rename(valid_time="time") for part in _parts(source, ("valid_time",))]
    for part in parts if chained else ():
        add_note(part["time"].attrs, "successive forecasts joined by their valid times")
    return parts


def _parts(source: Source, time_dims: tuple[str, ...]) -> list[xr.Dataset]:
    try:
        import cfgrib
    except (ImportError, RuntimeError) as error:  # the second if the ecCodes library is missing
        raise XretError(
            f"{source.path} is GRIB. To read it, run: pip install 'xret[grib]'"
        ) from error
    # No index file is written beside the input, and a damaged message is not skipped.
    settings = {"indexpath": "", "errors": "raise", "time_dims": time_dims}
    undecoded = dict.fromkeys(["decode_times", "decode_timedelta", "mask_and_scale"], False)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # of cfgrib's own calls to xarray
            return cfgrib.open_datasets(str(source.path), settings, cache=False, **undecoded)
    except Exception as error:  # ecCodes has errors of its own, which share no other base
        raise XretError(
            f"{source.path} cannot be read as GRIB ({error}). If it is truncated, download it "
            "again. Otherwise convert it, with 'cdo -f nc copy'."
        ) from error
