"""Spell the sheets of an xlsx workbook as text, so that one reader serves both."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from xret.errors import XretError


def read_workbook(data: bytes, max_bytes: int, max_rows: int) -> dict[str, str]:
    """Give each sheet as tab-separated text, in which line n is the sheet's row n."""
    try:
        import openpyxl
    except ImportError:
        raise XretError(
            "it is a workbook, which needs openpyxl. Install it with pip install 'xret[excel]', "
            "or save the sheet as CSV."
        ) from None
    try:
        # openpyxl holds all shared text in memory. No part unpacks to more than its stated size.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > max_bytes:
                raise _too_large(f"{max_bytes:,} bytes")
        with (
            warnings.catch_warnings(),
            closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as typed,
            closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as computed,
        ):
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and drawings
            texts: dict[str, str] = {}
            for sheet in typed.worksheets:
                rows = _rows(sheet, computed[sheet.title])
                room = max_bytes - sum(map(len, texts.values()))
                texts[sheet.title] = _as_text(rows, room, max_rows)
            return texts
    except XretError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
        raise XretError(f"it is no readable xlsx workbook ({error}). Save it again.") from error


def _too_large(size: str) -> XretError:
    return XretError(f"it unpacks to over {size}, a table's limit. Save the sheet alone, as CSV.")


def _rows(typed: Any, computed: Any) -> Iterator[list[Any]]:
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
        yield [result.value for result in results]


def _spell(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, so 01:00 may come back as 00:59:59.999.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return "" if value is None else " ".join(str(value).split())


def _as_text(rows: Iterator[list[Any]], room: int, max_rows: int) -> str:
    kept: list[list[str]] = []
    characters = width = 0
    for values in rows:
        kept.append(row := [])
        for value in values:  # one at a time, since a long text can be shared by every cell
            row.append(_spell(value))
            characters += len(row[-1])
            if characters > room:
                break
        while row and not row[-1]:  # formatting alone makes a row longer
            row.pop()
        width = max(width, len(row))
        if characters + width * len(kept) > room:
            raise _too_large(f"{room:,} characters")
        if len(kept) > max_rows:
            raise _too_large(f"{max_rows:,} rows")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) if row else [] for row in kept)
    return text.getvalue()
