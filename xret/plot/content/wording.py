"""The words on a picture. Names come from users' files, so they are never read as mathematics."""

import calendar
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}

# The long names in a result are definitions, too long for an axis.
TERMS = {
    "self_drift": "own drift",
    "self_additive": "own additive noise",
    "self_multiplicative": "own multiplicative noise",
    "single_drift": "single transfers, drift",
    "single_noise": "single transfers, noise",
    "synergy_drift": "synergy, drift",
    "synergy_noise": "synergy, noise",
    "entropy_rate": "entropy rate",
}
_RATES = TERMS | {
    "transfer": "transfer",
    "transfer_drift": "transfer through the drift",
    "transfer_noise": "transfer through the noise",
    "synergy": "synergy",
    "joint": "joint transfer",
    "stderr": "standard error",
}
_EFFECTS = {"effect": "effect", "effect_stderr": "standard error of the effect"}
_OTHERS = {
    "normalized": "normalized transfer (fraction)",
    "pvalue": "p-value of the drift link",
    "pvalue_noise": "p-value of the noise link",
    "normalized_stderr": "standard error of the normalized transfer",
    "pvalue_memory": "p-value of the target's memory",
    "noise_correlation": "correlation within a step",
    "pvalue_correlation": "p-value of the correlation within a step",
    "n_samples": "number of samples",
    "flag": "flag",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def units(array: xr.DataArray) -> str:
    """The units as they are printed: ``month-1`` has its exponent raised, and ``1`` is nothing."""
    text = str(array.attrs.get("units", ""))
    if text == "1":
        return ""
    return re.sub(r"(?<=[A-Za-z])-?\d+\b", lambda m: m[0].translate(_SUPERSCRIPTS), text)


def rate_label(name: str, array: xr.DataArray) -> str:
    """An axis label for an entropy rate. Files cannot say "nats" in their units, but we can."""
    return f"{name} (nats {units(array) or 'per unit time'})"


def label(array: xr.DataArray) -> str:
    """An axis label, with units, for a variable of a result or for a coordinate."""
    plain, statistic = _plain_label(array), array.attrs.get("xret_statistic")
    if statistic is None:
        return plain
    if plain.startswith("standard error"):
        return f"{plain}, for the {statistic.removesuffix(' in')}"
    return f"{statistic} {plain}"


def _plain_label(array: xr.DataArray) -> str:
    name = str(array.name)
    if name == "pvalue" and "whether" in array.attrs.get("long_name", ""):
        return "p-value"
    if name in _RATES:
        return rate_label(_RATES[name], array)
    if name in _EFFECTS:
        return f"{_EFFECTS[name]} (σ of target {units(array) or 'per unit time'}, per σ of source)"
    if name in _OTHERS:
        return _OTHERS[name]
    if name == "lag":
        return "lag (steps)"
    name = str(array.attrs.get("long_name", name))
    return f"{name} ({units(array)})" if units(array) else name


def name_of(variable: Hashable) -> str:
    """A variable's name in words, without its units."""
    return _RATES.get(str(variable), str(variable))


def season(dim: str, value: Any) -> str:
    """A value of the dimension `season` or `month`: DJF, or January for 1."""
    if dim == "month" and value in range(1, 13):
        return calendar.month_name[int(value)]
    return value if isinstance(value, str) else f"{dim} {value}"


def number(value: float, digits: int = 3) -> str:
    """A short number with a true minus sign."""
    return f"{value:.{digits}g}".replace("-", "−")


def degrees_east(value: float, _position: Any = None) -> str:
    """A longitude such as 120°W, whichever convention it came in."""
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°" + ("" if abs(value) in (0, 180) else "E" if value > 0 else "W")


def degrees_north(value: float, _position: Any = None) -> str:
    """A latitude such as 30°S."""
    value = round(value, 6)
    return f"{abs(value):g}°" + ("" if value == 0 else "N" if value > 0 else "S")


def stamp(value: Any) -> str:
    """One value of a coordinate. A date at midnight loses its time of day."""
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 'h'):g} hours"
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if hasattr(value, "strftime"):
        return str(value.strftime("%Y-%m-%d %H:%M")).removesuffix(" 00:00")
    return number(float(value), 6) if isinstance(value, float | np.floating) else str(value)
