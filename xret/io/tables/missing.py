"""Tell the numbers that stand for missing data from the real ones."""

import re
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xret.io.markers import Found, Missing, Verdict, spelled
from xret.io.tables.parsing.fields import uncommented
from xret.io.tables.parsing.rows import Table
from xret.io.tables.spelling.numbers import roughly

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


def _is_customary(value: float) -> bool:
    spellings = (f"{value:.7g}", spelled(value))  # the first undoes the rounding of float32
    return abs(value) >= 1e20 or any(map(_CUSTOMARY.fullmatch, spellings))


def declared_markers(table: Table) -> list[float]:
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
    name: str, values: NDArray[Any], entries: list[str], declared: list[float], given: Missing
) -> list[Found]:
    """Put NaN in place of a series' markers, in the array itself. `entries` spell its values."""

    def found(marker: float, hits: NDArray[Any], verdict: Verdict) -> Found:
        digit = f"{abs(marker):e}"[0]
        likely = [entry for entry in dict.fromkeys(entries) if entry.lstrip("+-0.,")[:1] == digit]
        text = next(compress(likely, _equal(roughly(likely), marker)), spelled(marker))
        return Found(name, marker, text, int(hits.sum()), values.size, verdict)

    stated = {marker: _equal(values, marker) for marker in (*declared, *given.numbers)}
    values[np.any([np.isnan(values), *stated.values()], axis=0)] = np.nan
    markers = []
    for marker, verdict in judge_markers(values).items():
        if not given.infer:
            verdict = "kept" if verdict == "missing" else "real"
        markers.append(found(marker, values == marker, verdict))
        if verdict == "missing":
            values[values == marker] = np.nan
    for marker, hits in ((marker, hits) for marker, hits in stated.items() if hits.any()):
        is_among = marker not in given.numbers and (values < marker).any() & (values > marker).any()
        markers.append(found(marker, hits, "among" if is_among else "declared"))
    return markers


def _equal(values: NDArray[Any], marker: float) -> NDArray[Any]:
    """Allow for a marker that went through float32: -99.9 printed as -99.900002."""
    return np.isclose(values, marker, rtol=6e-8, atol=0)


def judge_markers(values: NDArray[Any]) -> dict[float, Verdict]:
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
        # A sensor that was absent throughout leaves nothing but its marker.
        if suspect <= -99 or suspect >= 999 or len(values) >= 12:
            return "missing"
        return "doubtful" if (values == suspect).sum() > 3 else "real"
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
