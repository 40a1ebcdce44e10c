"""Values that stand for "missing": those that a variable declares, and the huge customary ones."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from xret.errors import warn

#: The key in a variable's `encoding` which says that its valid range needs no more attention.
CHECKED = "xret_checked"

# Size alone marks nothing, since an ocean holds 1e22 J. These very numbers do: round ones, and the
# defaults of NetCDF, CDO and float32.
_HUGE = np.array(
    [
        *(nines * 10.0**power for power in range(15, 39) for nines in (1, 0.999, 0.9999, 0.99999)),
        *(9.969209968386869e36, 9e33, np.finfo(np.float32).max),
    ],
    dtype=np.float32,
)


def without_fills(values: np.ndarray) -> np.ndarray:
    """NaN in place of 1e20 and its like. An array that has none comes back itself.

    >>> without_fills(np.array([1e20, 1.2345e22, -9.99e33]))
    array([       nan, 1.2345e+22,        nan])
    """
    return values if is_ordinary(values) else search_for_fills(values)


def is_ordinary(values: np.ndarray) -> bool:
    """One quick pass that clears most arrays: no value is NaN, infinite or as large as a fill."""
    if values.dtype.kind != "f" or not values.size:
        return values.dtype.kind in "fiub"
    return values.itemsize > 2 and _sum_of_squares(values) < 9e14**2


def search_for_fills(values: np.ndarray) -> np.ndarray:
    """`without_fills`, for an array that is known not to be ordinary."""
    if values.dtype.kind != "f":
        return values
    largest = max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None))
    if not float(largest) > 9e14:
        return values
    with np.errstate(over="ignore"):
        is_fill = np.isin(np.abs(values).astype(np.float32), _HUGE)
    return np.where(is_fill, np.nan, values) if is_fill.any() else values


def _sum_of_squares(values: np.ndarray) -> float:
    # BLAS is quicker, but would copy a strided array, and start its own threads for float64.
    if values.dtype == np.float32 and values.flags.c_contiguous:
        return float(np.vdot(values, values))
    axes = list(range(values.ndim))
    return float(np.einsum(values, axes, values, axes, []))


def doubt_range(name: object, values: np.ndarray, low: float, high: float) -> None:
    """Warn if the values beyond a valid range look like the data's own tail, not like codes."""
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        with np.errstate(over="ignore"):
            beyond = values[is_beyond(values, float(limit))] if np.isfinite(limit) else np.empty(0)
        excess = np.abs(np.unique(beyond[:10_000]).astype(float) - limit)
        if (
            excess.size > 10
            and beyond.size > 0.01 * values.size
            and excess.min() < np.median(excess) / 2
        ):
            warn(
                f"The valid range of {name!r} cuts through its values, and those beyond it were "
                "taken as missing. If the range is left over from other data, as on anomalies, "
                'delete the attribute, or open the file with missing="none".'
            )
            return


@dataclass(frozen=True)
class Invalid:
    """Which stored values of a variable are missing. All its numbers are as `read` gives them."""

    dtype: np.dtype  # as stored
    unsigned: bool
    markers: np.ndarray
    low: float
    high: float

    @classmethod
    def declared(
        cls, attrs: Mapping[Any, Any], dtype: np.dtype, extra: Sequence[float] = ()
    ) -> "Invalid":
        """Gather the markers and the valid range from a variable's undecoded attributes."""
        unsigned = dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        meant = np.dtype(f"u{dtype.itemsize}") if unsigned else dtype
        wrap = 2 ** (8 * dtype.itemsize) if unsigned else 0

        def numbers(given: Any) -> list[float]:
            found = []
            for item in np.ravel(given).tolist():
                with suppress(ValueError, TypeError):  # the attribute may be text
                    number = item if isinstance(item, int) else float(item)
                    found.append(number + wrap if -wrap / 2 <= number < 0 else number)
            return found

        given = [attrs.get("_FillValue", []), attrs.get("missing_value", []), extra]
        markers = [marker for each in given for marker in numbers(each) if _fits(marker, meant)]
        limits = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
        if np.size(attrs.get("valid_range", [])) == 2:
            limits = list(np.ravel(attrs["valid_range"]))
        scale, offset = packing(attrs)
        # CF has the limits packed. Decimals that limit packed integers are plainly not.
        unpacked = dtype.kind != "f" and all(np.asarray(each).dtype.kind == "f" for each in limits)
        if unpacked and scale and (scale, offset) != (1, 0):
            low, high = np.rint(sorted((float(each) - offset) / scale for each in limits))
        else:
            low, high = (
                max(numbers(limits[0]), default=-np.inf),
                min(numbers(limits[1]), default=np.inf),
            )
        if not low < high:
            low, high = -np.inf, np.inf
        return cls(dtype, unsigned, np.array(list(dict.fromkeys(markers)), meant), low, high)

    def read(self, stored: np.ndarray) -> np.ndarray:
        return stored.astype(f"u{self.dtype.itemsize}") if self.unsigned else stored

    @property
    def fill(self) -> Any:
        """The one marker that `unify` leaves, as stored. None if integers need none."""
        spare = list(self.markers)
        if self.dtype.kind == "f":
            spare.append(np.nan)
        else:
            ends = np.iinfo(self.markers.dtype)
            spare += [end for end in (ends.min, ends.max) if not self.low <= end <= self.high]
        return np.array(spare[0], self.markers.dtype).astype(self.dtype)[()] if spare else None

    def unify(self, stored: np.ndarray) -> np.ndarray:
        """Put `fill` in place of every missing value, which leaves xarray one marker to mask."""
        values = self.read(stored)
        missing = np.zeros(values.shape, bool)
        for marker in self.markers[1:]:
            missing |= values == marker
        # As Python's floats, limits are compared at the precision of the values.
        with np.errstate(over="ignore"):
            if self.low > -np.inf:
                missing |= values < float(self.low)
            if self.high < np.inf:
                missing |= values > float(self.high)
        return np.where(missing, self.fill, stored) if missing.any() else stored

    def unified_attrs(self, attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        """The attributes that describe the result of `unify`."""
        kept = {k: v for k, v in attrs.items() if k not in ("missing_value", "_FillValue")}
        if self.unsigned:
            kept["_Unsigned"] = "true"
        return kept if self.fill is None else kept | {"_FillValue": self.fill}


def packing(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    """The scale and the offset that turn stored numbers into the variable's own units."""
    scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _fits(marker: float, dtype: np.dtype) -> bool:
    if dtype.kind == "f":
        return abs(marker) <= float(np.finfo(dtype).max)
    limits = np.iinfo(dtype)
    return limits.min <= marker <= limits.max and marker == int(marker)
