"""Axes that count backwards from an origin, such as years before present."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xret.time.calendars import UNITS
from xret.time.parsing import split_since, time_unit, words

NOTE = "ages count backwards, so the steps run from old to young"
SIGNED_NOTE = "the ages are negative in the past, so the steps run from low to high"

_BACKWARDS = re.compile(r"\b((cal|yrs?|years?|ka|kyr)?(bp|b2k)|before|ago|kya|mya)\b")
_THOUSANDS = re.compile(r"\b(ka|kyrs?|kya?|kiloyears?|thousands?|1000 (years|yr))(bp|b2k)?\b")
_MILLIONS = re.compile(r"\b(ma|myrs?|mya|millions?)\b")
_PRESENT = 1950
# No record reaches this many years past its "present", so such ages must be signed times.
_FURTHEST_FUTURE = 500


@dataclass(frozen=True)
class Age:
    """An age of 1 lies ``factor`` ``unit`` before ``origin``, which is a year or else 0."""

    factor: float
    unit: str | None
    origin: float

    def is_signed(self, values: np.ndarray) -> bool:
        """Whether the past is negative, as where a model's run goes from -22 to 0 "ka BP"."""
        deepest = -float(values.min())
        return deepest > float(values.max()) and (
            self.unit != "year" or deepest * self.factor > _FURTHEST_FUTURE
        )


def read_age(name: Hashable, attrs: Mapping[Any, Any]) -> Age | None:
    """What a coordinate's units, long name or name say of ages. None if it counts forwards.

    >>> read_age("time", {"units": "ka b2k"})
    Age(factor=1000.0, unit='year', origin=2000)
    >>> read_age("Age (yr CE)", {}) is None
    True
    """
    if split_since(attrs.get("units")):
        return None
    labels = (attrs.get("units", ""), attrs.get("long_name", ""), name)
    found = [word for label in labels for word in words(label)]
    text = " ".join(found)
    counts_back = bool(_BACKWARDS.search(text))
    if not counts_back and {"ce", "ad", "since"} & set(found):
        return None
    before_christ = not counts_back and bool({"bc", "bce"} & set(found))
    if not (counts_back or before_christ or {"age", "ages", "ka", "ma"} & set(found)):
        return None
    factor, unit = next(filter(None, map(_scale, labels)), (1.0, None))
    if before_christ:
        return Age(factor, unit or "year", 1)
    stated = re.search(r"\bbefore (?:ad |ce )?(\d{4})\b", text)
    origin = int(stated[1]) if stated else 2000 if "b2k" in text else _PRESENT
    return Age(factor, unit, origin if unit == "year" else 0)


def _scale(label: object) -> tuple[float, str] | None:
    text = " ".join(words(label))
    for pattern, factor in ((_THOUSANDS, 1e3), (_MILLIONS, 1e6)):
        if pattern.search(text):
            return factor, "year"
    spelled = (re.sub(r"bp$|b2k$", "", word) for word in text.split())
    units = ("year" if word in ("a", "y") else time_unit(word) for word in spelled)
    return next(((1.0, unit) for unit in units if unit in UNITS), None)
