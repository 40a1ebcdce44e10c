"""Turn columns of text into numbers, under the decimal mark that the table uses."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xret.errors import XretError
from xret.time.grammar import VALUE_MARKS

# Anything that may be a number under some decimal mark. Fortran writes exponents with a D.
NUMBER = re.compile(
    r"[-+]?(?:\d{1,40}(?:[.,]\d{0,60})?|[.,]\d{1,60}|\d{1,3}(?:[.,' ]\d{3}){1,6}(?:[.,]\d{1,60})?)"
    r"(?:[eEdD][-+]?\d{1,3})?",
    re.ASCII,
)
FAILED_FORMULA = re.compile(r"#(?:n/a|div/0!|value!|num!|ref!)", re.IGNORECASE)
BLANK = re.compile(
    r"|[*?._-]+|[+-]?(?:nan|inf|infinity)|n/?a|n\.a\.?|nd|null|none|m|missing|<na>|nat"
    rf"|{FAILED_FORMULA.pattern}",
    re.IGNORECASE,
)
_DRESSED = re.compile(r"[(<>~]?-?\d+([.,]\d+ ?[^\d,]{0,5}| ?[%)-])")
# Numbers in which the key could be a thousands separator.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (",.", ".,")
}


def is_number(field: str) -> bool:
    """Say whether a field is a number, perhaps with a footnote mark."""
    return NUMBER.fullmatch(field.rstrip(VALUE_MARKS)) is not None


def is_numeric(column: Sequence[str], words: Sequence[str]) -> bool:
    """Tell a series, even one with a typing error, from a column of labels."""
    filled = [entry for entry in column if not _is_blank(entry, words)]
    sample = filled[:: len(filled) // 200 + 1]
    return sum(map(is_number, sample)) >= len(sample) / 2


def has_dressed_numbers(column: Sequence[str]) -> bool:
    """Whether a column of text is mostly numbers with a sign or unit: "(0.5)", "12%", "3.5 mm"."""
    sample = [entry for entry in column[:200] if entry]
    return 2 * sum(_DRESSED.fullmatch(entry) is not None for entry in sample) > len(sample)


def _is_blank(entry: str, words: Sequence[str]) -> bool:
    return BLANK.fullmatch(entry) is not None or entry.lower() in words


def find_decimal(columns: Sequence[Sequence[str]], separator: str) -> str:
    """Find the decimal mark from a number that can be read only one way."""
    marked: dict[str, list[str]] = {}
    for mark in ".,":
        marked[mark] = [entry for column in columns for entry in column if mark in entry]
        proofs = (c for c in marked[mark] if is_number(c) and not _GROUPED[mark].fullmatch(c))
        if proof := next(proofs, None):
            return max(".,", key=proof.rfind)
    doubtful = [entry for entry in marked[","] if is_number(entry)]
    # A semicolon is the separator of the countries that group thousands with a point.
    if not doubtful and separator == ";":
        doubtful = [entry for entry in marked["."] if is_number(entry)]
    if not doubtful:
        return "."
    raise XretError(
        f"in numbers such as {doubtful[0]!r} the mark could be decimal or group thousands. Name "
        "the decimal mark with decimal=',' or decimal='.' (--decimal)."
    )


def to_numbers(
    column: Sequence[str], line_numbers: Sequence[int], decimal: str, words: Sequence[str]
) -> NDArray[Any]:
    """Read a column, with NaN for its blanks."""
    codes, distinct = pd.factorize(np.array(column, dtype=object))
    values = np.empty(len(distinct))
    for i, entry in enumerate(distinct):
        value = np.nan if _is_blank(entry, words) else to_number(entry, decimal)
        if value is None:
            cure = f"If it marks missing data, pass missing={entry[:20]!r}; if not, correct it"
            if is_number(entry):
                cure = f"The decimal mark was taken as {decimal!r}: correct it, or pass decimal="
            line = line_numbers[int(np.argmax(codes == i))]
            raise XretError(f"{entry[:40]!r} on line {line} is not a number. {cure}.")
        values[i] = value
    return np.where(np.isfinite(values), values, np.nan)[codes]


def to_number(entry: str, decimal: str) -> float | None:
    """Read one number, or give None."""
    if not is_number(entry):
        return None
    entry = entry.rstrip(VALUE_MARKS).replace("'", "").replace(" ", "").lower().replace("d", "e")
    grouping = "," if decimal == "." else "."
    if grouping in entry:
        if not _GROUPED[grouping].fullmatch(entry):
            return None
        entry = entry.replace(grouping, "")
    return float(entry.replace(",", ".")) if entry.count(decimal) < 2 else None


def roughly(column: Sequence[str] | NDArray[Any]) -> NDArray[Any]:
    """Read a column before its decimal mark is known, with NaN for whatever is no number."""
    codes, distinct = pd.factorize(np.array(column, dtype=object))
    values = [to_number(entry, "," if "," in entry else ".") for entry in distinct]
    return np.array(values, dtype=float).clip(-1e100, 1e100)[codes]
