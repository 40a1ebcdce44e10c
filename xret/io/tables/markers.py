"""Tell the numbers that stand for missing data from the real ones."""

import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.options import Missing
from xret.io.tables.rows import Table, uncommented

_VALUE = r"([-+]?\d{1,40}(?:,\d{1,20}|\.\d{0,20})?(?:e[-+]?\d{1,2})?)(?![\d/-])"
_DECLARATIONS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?:missing|no[ _]?data|undef(?:ined)?|fill_?value)"
        r"(?:[ _]{1,3}(?:values?|data|months?|days?|code|flag|is|are|as|by|with|set|to|denoted"
        r"|indicated|marked|coded|flagged|given|represented)){0,5}[ \t:=\"'(,;]{0,12}"
        + rf"{_VALUE}(?: (?:or|and) {_VALUE})?",
        r"(?<![\w.-])" + _VALUE + r"[\"')]? {0,3}(?:=|:|is|means|indicates?|denotes?|marks?|for)"
        r" {0,3}(?:a )?(?:missing|no data)",
    )
]
_CUSTOMARY = re.compile(r"-?9+\.9+|-?9{2,}|-9|-8{3,}(\.8+)?|-7{3,}(\.7+)?|-?3276[678]")

Verdict = Literal["missing", "real", "doubtful"]


def _is_customary(value: float) -> bool:
    return abs(value) >= 1e20 or _CUSTOMARY.fullmatch(f"{value:.7g}") is not None


def declared_markers(table: Table) -> list[float]:
    """Read the markers that the header or the footer declares."""
    texts = [line[:500] for line in (*table.above[-500:], *table.below[:500])]
    matches = [match for line in texts for form in _DECLARATIONS for match in form.finditer(line)]
    found = [text for match in matches for text in match.groups() if text]
    # In "missing values: 3" or "missing 1950" the number is a count or a year.
    markers = [float(text.replace(",", ".")) for text in found]
    markers = [marker for marker in markers if marker < 0 or _is_customary(marker)]
    # PSL puts the marker alone on the line after the last year.
    footer = next((uncommented(line).strip('\t,;|" ') for line in table.below if line.strip()), "")
    if re.fullmatch(_VALUE, footer, re.IGNORECASE):
        marker = float(footer.replace(",", "."))
        if table.years or _is_customary(marker):
            markers.append(marker)
    return list(dict.fromkeys(markers))


def mask(
    values: NDArray[Any], name: str, declared: Sequence[float], given: Missing
) -> tuple[NDArray[Any], list[str], list[str]]:
    """Give the series with NaN for its markers, notes for the record, and warnings."""
    notes, warnings = [], []
    stated = list(dict.fromkeys([*declared, *given.numbers]))
    counts = {marker: int(_equal(values, marker).sum()) for marker in stated}
    for marker in stated:
        values = np.where(_equal(values, marker), np.nan, values)
    verdicts = _judge_all(values)
    sure = [marker for marker, verdict in verdicts.items() if verdict == "missing"]
    doubtful = [marker for marker, verdict in verdicts.items() if verdict == "doubtful"]
    if doubtful and given == Missing():
        raise XretError(_doubt(doubtful[0], sure, values, name))
    for marker in sure:
        found = f"{marker:g} ({(values == marker).sum()} of {len(values)} values)"
        if not given.infer:
            warnings.append(f"{found} in {name!r} looks like a marker, but was kept as data.")
            continue
        values = np.where(values == marker, np.nan, values)
        notes.append(f"{found} read as missing, though not declared")
        warnings.append(
            f"{found} in {name!r} was read as missing, though the file does not declare it. "
            f"Confirm with missing={marker:g}, or keep it with missing='none'."
        )
    real = values[~np.isnan(values)]
    for marker in (marker for marker in stated if counts[marker]):
        notes.append(f"{marker:g} ({counts[marker]} of {len(values)} values) declared missing")
        if marker not in given.numbers and real.size and real.min() < marker < real.max():
            warnings.append(
                f"the declared marker {marker:g} lies among the real values of {name!r}, so a real "
                f"{marker:g} cannot be told from it. All {counts[marker]} were read as missing."
            )
    return values, notes, warnings


def _equal(values: NDArray[Any], marker: float) -> NDArray[Any]:
    """Allow for a marker that went through float32: -99.9 printed as -99.900002."""
    return np.isclose(values, marker, rtol=6e-8, atol=0)


def _judge_all(values: NDArray[Any]) -> dict[float, Verdict]:
    """Judge the suspects from the smallest up, so that those found real widen the range."""
    values = values[~np.isnan(values)]
    distinct, counts = np.unique(values, return_counts=True)
    # A customary marker ends the range or repeats; this spares a look at every value.
    ends = np.r_[distinct[:8], distinct[-8:], distinct[np.argsort(-counts, kind="stable")[:8]]]
    suspects = sorted({value for value in ends.tolist() if _is_customary(value)}, key=abs)
    is_real = ~np.isin(values, suspects)
    verdicts: dict[float, Verdict] = {}
    for suspect in suspects:
        verdicts[suspect] = _judge(suspect, values, values[is_real])
        if verdicts[suspect] == "real":
            is_real |= values == suspect
    real = values[is_real]
    # Any other number that repeats, far from all the rest, deserves a question.
    for extreme in (real.min(), real.max()) if real.size else ():
        rest = real[real != extreme]
        repeats = len(np.unique(rest)) >= 12 and len(real) - len(rest) > 1
        if repeats and extreme != 0 and _distance(extreme, rest) > 10:
            verdicts[float(extreme)] = "doubtful"
    return verdicts


def _distance(value: float, real: NDArray[Any]) -> float:
    """How far a value lies outside the real ones, in units of their range."""
    low, high = float(real.min()), float(real.max())
    # A few values say little about the range, so their size counts too.
    span = high - low if len(real) >= 24 and high > low else max(high - low, -low, high, 1)
    return max(low - value, value - high, 0) / span


def _judge(suspect: float, values: NDArray[Any], real: NDArray[Any]) -> Verdict:
    if not real.size:
        return "missing" if suspect <= -99 or suspect >= 999 else "real"
    hits = values == suspect
    count, distance = int(hits.sum()), _distance(suspect, real)
    pads = len(hits) > 3 and bool(hits[:3].all() or hits[-3:].all())
    if distance > 3 and (abs(suspect) >= 99 or len(real) >= 12):
        return "missing"
    if suspect <= -99 and (distance > 1 or real.min() >= 0):
        return "missing"
    if len(real) >= 12 and ((count > 2 and distance > 0.5) or (pads and distance > 0.25)):
        return "missing"
    if distance > 0.5 or (suspect < 0 <= real.min() and len(real) >= 12):
        return "doubtful"
    # Within reach of the real values, only too many repeats give a marker away.
    usual = np.unique(real[real != 0], return_counts=True)[1].max(initial=1)
    return "doubtful" if (pads and count > usual + 1) or count > 3 * usual + 2 else "real"


def _doubt(suspect: float, sure: list[float], values: NDArray[Any], name: str) -> str:
    rest = values[~np.isin(values, [suspect, *sure]) & ~np.isnan(values)]
    keep = f"missing={sure[0]:g}" if sure else "missing='none'"
    return (
        f"{suspect:g} ({(values == suspect).sum()} of {len(values)} values) in {name!r} could be "
        f"real or mark missing data: the others run from {rest.min():g} to {rest.max():g}. Pass "
        f"missing={suspect:g} (--missing={suspect:g}) if it is a marker, or {keep} if it is real."
    )
