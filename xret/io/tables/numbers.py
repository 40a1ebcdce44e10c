"""Turn columns of text into numbers, under the decimal mark that the table uses."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xret.errors import XretError
from xret.io.tables.spelling import BLANK, VALUE_MARKS, is_number

# Numbers in which the key could be a thousands separator.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?")
    for mark, other in (",.", ".,")
}


def is_numeric(column: Sequence[str], words: Sequence[str]) -> bool:
    """Tell a series, even one with a typing error, from a column of labels."""
    filled = [cell for cell in column if not _is_blank(cell, words)]
    sample = filled[:: len(filled) // 200 + 1]
    return sum(map(is_number, sample)) >= len(sample) / 2


def _is_blank(cell: str, words: Sequence[str]) -> bool:
    return BLANK.fullmatch(cell) is not None or cell.lower() in words


def find_decimal(columns: Sequence[Sequence[str]], separator: str) -> str:
    """Find the decimal mark from a number that can be read only one way."""
    marked: dict[str, list[str]] = {}
    for mark in ".,":
        marked[mark] = [cell for column in columns for cell in column if mark in cell]
        proofs = (c for c in marked[mark] if is_number(c) and not _GROUPED[mark].fullmatch(c))
        if proof := next(proofs, None):
            return max(".,", key=proof.rfind)
    doubtful = [cell for cell in marked[","] if is_number(cell)]
    # A semicolon is the separator of the countries that group thousands with a point.
    if not doubtful and separator == ";":
        doubtful = [cell for cell in marked["."] if is_number(cell)]
    if not doubtful:
        return "."
    raise XretError(
        f"in numbers such as {doubtful[0]!r} the mark could be decimal or group thousands. Name "
        "the decimal mark with decimal=',' or decimal='.' (--decimal)."
    )


def to_numbers(
    column: Sequence[str], numbers: Sequence[int], decimal: str, words: Sequence[str]
) -> NDArray[Any]:
    """Read a column, with NaN for its blanks. `numbers` are the lines, for messages."""
    codes, cells = pd.factorize(np.array(column, dtype=object))
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        value = np.nan if _is_blank(cell, words) else to_number(cell, decimal)
        if value is None:
            cure = f"If it marks missing data, pass missing={cell[:20]!r}; if not, correct it"
            if is_number(cell):
                cure = f"The decimal mark was taken as {decimal!r}: correct it, or pass decimal="
            line = numbers[int(np.argmax(codes == i))]
            raise XretError(f"{cell[:40]!r} on line {line} is not a number. {cure}.")
        values[i] = value
    return np.where(np.isfinite(values), values, np.nan)[codes]


def to_number(cell: str, decimal: str) -> float | None:
    """Read one number, or give None."""
    if not is_number(cell):
        return None
    cell = cell.rstrip(VALUE_MARKS).replace("'", "").replace(" ", "").lower().replace("d", "e")
    grouping = "," if decimal == "." else "."
    if grouping in cell:
        if not _GROUPED[grouping].fullmatch(cell):
            return None
        cell = cell.replace(grouping, "")
    return float(cell.replace(",", ".")) if cell.count(decimal) < 2 else None
