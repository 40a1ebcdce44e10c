"""From bytes to lines, and from a line to its fields."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

from xret.errors import XretError
from xret.io.tables.spelling import MONTH_WORD, NUMBER, read_date

# Hourly data of a century, or a thousand monthly series of four centuries, are within these.
MAX_BYTES = 50_000_000
MAX_LINES = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 5_000_000
_LONGEST_LINE = 500_000
_CHEAPER = "Convert it once with pandas.read_csv(...).to_xarray().to_netcdf(...), and open that."

WHITESPACE = " "
SEPARATORS = (";", "\t", "|", ",", WHITESPACE)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Minus signs, dashes and spaces as word processors set them, and invisible marks.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\u2010\u2011", "-")
    | dict.fromkeys("\xa0\u202f\u2009\u3000\x0c", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
)
_CLOCK = r"(?:,? +\d\d?:\d\d[\d:.]{0,13}(?: ?[ap]m\b)?(?:z|[+-]\d\d:?\d\d| utc)?(?!\S))"
# Between spaces, a quoted name and a date with spaces in it are still one field.
_WORD = re.compile(
    rf"""\"[^"]{{0,200}}"
    |(?:\d\d?\.?\ {MONTH_WORD}\ \d{{4}}|{MONTH_WORD}\ \d\d?,\ \d{{4}})(?![\d.])CLOCK?
    |[\d./-]{{8,10}}CLOCK
    |\S+""".replace("CLOCK", _CLOCK.replace(" ", r"\ ")),
    re.VERBOSE | re.IGNORECASE,
)
_NEEDS_CARE = re.compile(r'[":]|[A-Za-z]\.? \d')
_TOUCHING = re.compile(r"\d-[\d.]|\.\d+\.|\*-?\d|\d\*\*")
_RUN = re.compile(r"\*{2,}|-?[\d.,]+(?:[eE][-+]?\d+)?")
_REMARK = re.compile(r"\s#\s+[^\W\d].*")


def read_lines(path: Path, encoding: str | None) -> tuple[list[str], bool]:
    """Give the lines, and whether the encoding had to be guessed."""
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise XretError(f"it has {size:,} bytes, and a table may have {MAX_BYTES:,}. {_CHEAPER}")
    text, guessed = _decode(path.read_bytes(), encoding)
    if "\0" in text:
        raise XretError("it is not NetCDF, Zarr or text. If it is text, give its encoding=.")
    if not text.isascii() or "\x1a" in text or "\x0c" in text:
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise XretError(f"it has over {MAX_LINES:,} lines, the limit for a table. {_CHEAPER}")
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise XretError(f"it has a line of over {_LONGEST_LINE:,} characters, so it is no table.")
    return _with_whole_quotes(lines) if '"' in text else lines, guessed


def _with_whole_quotes(lines: list[str]) -> list[str]:
    """Join a quoted cell that runs over a few lines, and leave the lines' numbers as they are."""
    odd = [i for i, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(odd[::2], odd[1::2], strict=False):
        opens = lines[first].rpartition('"')[0][-1:] in SEPARATORS[:4] or lines[first][0] == '"'
        if opens and last - first <= 3 and lines[last].partition('"')[2][:1] in ("", *SEPARATORS):
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return lines


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    chosen = encoding or _marked_encoding(data)
    try:
        return data.decode(chosen or "utf-8"), False
    except UnicodeError as error:
        if chosen:
            raise XretError(f"it is not {chosen} text ({error}). Give its encoding=.") from error
    except (LookupError, TypeError) as error:
        raise XretError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error
    # Digits are the same in every code page, so this guess can only misspell a name.
    return data.decode("cp1252", errors="replace"), True


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head):
            return encoding
    return None


def split(line: str, separator: str) -> list[str]:
    """Give a line's fields, without quotes or padding."""
    if "#" in line[1:]:
        line = _REMARK.sub("", line) if '"' not in line and line.lstrip()[0] != "#" else line
    if separator == WHITESPACE:
        return _words(line)
    if '"' in line:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    else:
        fields = line.split(separator)
    return [field.strip().strip("'") for field in fields]


def check_size(columns: int, cells: int) -> None:
    """Refuse a table that is larger than any table of indices."""
    for count, limit, what in ((columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise XretError(f"it has over {limit:,} {what}, the limit for a table. {_CHEAPER}")


def _words(line: str) -> list[str]:
    if _NEEDS_CARE.search(line):
        words = [word.strip('"') for word in _WORD.findall(line)]
    else:
        words = line.split()
    if not _TOUCHING.search(line):
        return words
    return [part for word in words for part in _separate(word)]


def _separate(word: str) -> list[str]:
    """Split fixed-width fields that touch: "0.3-999.9", "99.9999.99", "12*****"."""
    if len(word) > 2000 or NUMBER.fullmatch(word) or read_date(word):
        return [word]
    parts = _RUN.findall(word)
    if "".join(parts) != word or re.fullmatch(r"\d+\*{1,3}", word):
        return [word]
    # A span such as 1981-2010, or a date that cannot be read, is not a run of fields.
    if re.fullmatch(r"\d{1,4}(-\d{1,2}){2}|\d{4}-[012]\d{1,3}|\d\d?-\d\d?-\d{4}", word):
        return [word]
    if re.fullmatch(r"\d{4}-\d\d", word) and (int(word[:4]) + 1) % 100 == int(word[5:]):
        return [word]  # the winter of 1990-91
    return [piece for part in parts for piece in _by_decimals(part)]


def _by_decimals(word: str) -> list[str]:
    if word.count(".") < 2 or re.fullmatch(r"-?\d{1,3}(\.\d{3})+(,\d+)?", word):
        return [word]
    decimals = len(word) - word.rindex(".") - 1
    pieces = re.findall(rf"-?\d+\.\d{{{decimals}}}", word)
    return pieces if "".join(pieces) == word else [word]
