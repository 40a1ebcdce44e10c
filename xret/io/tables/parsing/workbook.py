"""Spell the sheets of an xlsx workbook as text, so that one reader serves both."""

import csv
import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from xret.errors import XretError


def read_workbook(data: bytes, max_characters: int) -> dict[str, str]:
    """Give each sheet as tab-separated text, in which line n is the sheet's row n."""
    try:
        import openpyxl
    except ImportError:
        raise XretError(
            "it is a workbook, which needs openpyxl. Install it with pip install 'xret[excel]', "
            "or save the sheet as CSV."
        ) from None
    try:
        with (
            warnings.catch_warnings(),
            closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as typed,
            closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as computed,
        ):
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and drawings
            return {
                sheet.title: _as_text(_rows(sheet, computed[sheet.title]), max_characters)
                for sheet in typed.worksheets
            }
    except XretError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
        raise XretError(f"it is no readable xlsx workbook ({error}). Save it again.") from error


def _rows(typed: Any, computed: Any) -> Iterator[list[str]]:
    """Give a sheet's rows, with each formula replaced by the value that was saved with it."""
    for sheet in (typed, computed):
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table
    for entries, results in zip(typed.iter_rows(), computed.iter_rows(), strict=True):
        for entry, result in zip(entries, results, strict=True):
            if entry.data_type == "f" and result.value is None and result.data_type == "n":
                raise XretError(
                    f"the formula in {typed.title}!{entry.coordinate} was saved without its "
                    "value. Open the workbook in a spreadsheet program, and save it again."
                )
        yield [_spell(result.value) for result in results]


def _spell(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, so 01:00 may come back as 00:59:59.999.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return "" if value is None else " ".join(str(value).split())


def _as_text(rows: Iterator[list[str]], max_characters: int) -> str:
    kept, characters, width = [], 0, 0
    for row in rows:
        while row and not row[-1]:  # formatting alone makes a row longer
            row.pop()
        kept.append(row)
        characters, width = characters + sum(map(len, row)), max(width, len(row))
        if characters + width * len(kept) > max_characters:
            raise XretError(f"a sheet has over {max_characters:,} characters, a table's limit.")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) if row else [] for row in kept)
    return text.getvalue()
