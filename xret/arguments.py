"""Checks of a single argument. Each gives the value in a plain Python type, or refuses it."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from xret.errors import XretError


def truth(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise XretError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole(value: Any, name: str, least: int, most: float = math.inf) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and least <= value <= most):
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise XretError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)
