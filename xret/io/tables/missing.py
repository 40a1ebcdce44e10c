"""Tell the numbers that stand for missing data from the real ones."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.options import Missing, Remarks
from xret.io.tables.parsing.fields import uncommented
from xret.io.tables.parsing.rows import Table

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
_SMALL = re.compile(r"-1|-[09]\.9+")

Verdict = Literal["missing", "real", "doubtful"]


def _is_customary(value: float) -> bool:
    return abs(value) >= 1e20 or _CUSTOMARY.fullmatch(f"{value:.7g}") is not None


def _declared_markers(table: Table) -> list[float]:
    """Read the markers that the header or the footer declares."""
    # As one text, since the sentence may run over the end of a line.
    lines = (*table.above[-500:], ".", *table.below[:500])
    prose = " ".join(uncommented(line[:500]).strip(' "') for line in lines)
    matches = [match for form in _DECLARATIONS for match in form.finditer(prose)]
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


def mask_markers(
    series: dict[str, NDArray[Any]], table: Table, given: Missing, remarks: Remarks
) -> dict[str, list[str]]:
    """Put NaN in place of the markers, in the arrays themselves. Give each series' notes."""
    stated = list(dict.fromkeys([*_declared_markers(table), *given.numbers]))
    notes: dict[str, list[str]] = {name: [] for name in series}
    found: dict[Verdict, dict[float, list[str]]] = {"missing": {}, "doubtful": {}, "real": {}}
    for name, values in series.items():
        counts = {marker: int(_equal(values, marker).sum()) for marker in stated}
        for marker in stated:
            values[_equal(values, marker)] = np.nan
        for marker, verdict in _judge_all(values).items():
            share = f"{marker:g} ({(values == marker).sum()} of {values.size} values)"
            found[verdict].setdefault(marker, []).append(f"{share} in {name!r}")
            if verdict == "missing" and given.infer:
                values[values == marker] = np.nan
                notes[name].append(f"{share} read as missing, though not declared")
        for marker in filter(counts.get, stated):
            notes[name].append(
                f"{marker:g} ({counts[marker]} of {values.size} values) declared missing"
            )
            if marker not in given.numbers and (values < marker).any() and (values > marker).any():
                remarks.warnings.append(
                    f"the declared marker {marker:g} lies among the real values of {name!r}, so a "
                    f"real {marker:g} cannot be told from it. All {counts[marker]} were read as "
                    "missing."
                )
    if found["doubtful"] and given.infer:
        doubt = _doubt(found["doubtful"], [*given.numbers, *found["missing"]])
        if given == Missing():
            raise XretError(doubt)
        remarks.warnings.append(f"{doubt} For now it was kept as data.")
    for marker, places in found["missing"].items():
        remarks.warnings.append(
            f"{_first_of(places)} was read as missing, though the file does not declare it. "
            f"Confirm with missing={marker:g}, or keep it with missing='none'."
            if given.infer
            else f"{_first_of(places)} looks like a marker, but was kept as data."
        )
    return notes


def _first_of(places: list[str]) -> str:
    return places[0] + f" and in {len(places) - 1} more series" * (len(places) > 1)


def _doubt(doubtful: dict[float, list[str]], sure: list[float]) -> str:
    """Ask about all doubtful values at once, so that one answer settles the file."""
    markers = [f"{marker:g}" for marker in doubtful]
    as_missing = markers[0] if len(markers) == 1 else f"[{', '.join(markers)}]"
    others = "".join(f"{marker:g}, " for marker in dict.fromkeys(sure) if marker not in doubtful)
    as_real = f"[{others}'none']" if others else "'none'"
    return (
        f"{' and '.join(map(_first_of, doubtful.values()))} could be real or mark missing data. "
        f"Pass missing={as_missing} for a marker, or "
        f"missing={as_real} for a real value."
    )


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
    negative = np.unique(real[real < 0])
    if negative.size == 1 and (verdict := _judge_only_negative(negative[0], real)) != "real":
        verdicts[float(negative[0])] = verdict
    return verdicts


def _judge_only_negative(suspect: float, values: NDArray[Any]) -> Verdict:
    """A count or a spread cannot be negative, so a number as small as -1 can mark its gaps."""
    hits = values == suspect
    others, counts = np.unique(values[~hits], return_counts=True)
    if hits.sum() < 2 or others.size < 6:
        return "real"
    stands_apart = others[0] - suspect > 3 * np.median(np.diff(others))
    if not stands_apart and hits.sum() <= 2 * counts[others != 0].max():
        return "real"  # as in anomalies that were rounded to whole numbers
    fills_a_run = bool((np.convolve(hits, np.ones(6)) == 6).any())
    return "missing" if fills_a_run and _SMALL.fullmatch(f"{suspect:g}") else "doubtful"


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
