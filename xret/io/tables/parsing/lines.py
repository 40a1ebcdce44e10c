"""From a file's bytes to lines of text, whether it is plain, gzipped or a workbook."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from dataclasses import dataclass
from pathlib import Path

from xret.errors import XretError
from xret.io.tables.parsing.fields import SEPARATORS, is_comment
from xret.io.tables.parsing.workbook import read_workbook

# Hourly data of a century, or a thousand monthly series of four centuries, are within these.
MAX_BYTES = 50_000_000
MAX_LINES = 1_000_000
MAX_COLUMNS = 2_000
MAX_ENTRIES = 5_000_000
_LONGEST_LINE = 500_000
_CHEAPER = "Convert it once with pandas.read_csv(...).to_xarray().to_netcdf(...), and open that."

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Minus signs, dashes and spaces as word processors set them, wide digits, and invisible marks.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\u2010\u2011", "-")
    | dict.fromkeys("\xa0\u202f\u2009\u3000\x0c", " ")
    | dict(zip("０１２３４５６７８９．－", "0123456789.-", strict=True))
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
)
_BLOCK_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
# A month in fixed widths, with no gaps: the station, year, month and element, and then for each
# day five places for the value and three for its flags.
_PACKED_MONTH = re.compile(r"(\w+)([12]\d{3})([01]\d)([A-Z][\w*#]{3})((?:[ \d-]{4}\d.{3}){31})")


@dataclass(frozen=True)
class Sheet:
    """The lines of a text file, or of one sheet of a workbook."""

    lines: list[str]
    name: str = ""
    encoding_is_guessed: bool = False
    #: The headings and the column that names the series, where the format itself fixes them.
    headings: tuple[str, ...] = ()
    pivot: str | None = None


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """Give a workbook's sheets, or a text file as a single one."""
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise XretError(f"it has {size:,} bytes, and a table may have {MAX_BYTES:,}. {_CHEAPER}")
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = _gunzip(data)
    if data.startswith(b"PK\x03\x04"):
        texts = read_workbook(data, MAX_BYTES, MAX_LINES)
        return [Sheet(_to_lines(text), name) for name, text in texts.items()]
    text, guessed = _decode(data, encoding)
    lines = _to_lines(text)
    return [_packed_months(lines) or Sheet(lines, encoding_is_guessed=guessed)]


def _packed_months(lines: list[str]) -> Sheet | None:
    """Part the fields of a file in the form of GHCN-Daily, which touch, by commas."""
    if not any(_PACKED_MONTH.match(f"{line[:300]}   ") for line in lines[:50]):
        return None
    parted, begun = [], False
    for number, line in enumerate(lines, 1):
        # An editor may have trimmed the last flags, which are often blank.
        match = _PACKED_MONTH.match(f"{line[:300]}   ")
        if match and not line[match.end() :].strip():
            values = (match[5][start : start + 5] for start in range(0, 248, 8))
            line, begun = ",".join([*match.groups()[:4], *values]), True
        elif match or (begun and not is_comment(line)):
            raise XretError(f"line {number} is not 31 days in fixed widths. Download it again.")
        parted.append(line)
    headings = ("station", "year", "month", "element", *(f"day{day}" for day in range(1, 32)))
    return Sheet(parted, headings=headings, pivot="element")


def check_size(columns: int, entries: int) -> None:
    """Refuse a table that is larger than any table of indices."""
    for count, limit, what in (
        (columns, MAX_COLUMNS, "columns"),
        (entries, MAX_ENTRIES, "entries"),
    ):
        if count > limit:
            raise XretError(f"it has over {limit:,} {what}, the limit for a table. {_CHEAPER}")


def _gunzip(packed: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise XretError(f"it is a damaged gzip file ({error}). Download it again.") from error
    if len(data) > MAX_BYTES:
        raise XretError(f"it unpacks to over {MAX_BYTES:,} bytes, a table's limit. {_CHEAPER}")
    return data


def _to_lines(text: str) -> list[str]:
    if "\0" in text:
        raise XretError("it is not NetCDF, Zarr or text. If it is text, give its encoding=.")
    if not text.isascii() or "\x1a" in text or "\x0c" in text:
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise XretError(f"it has over {MAX_LINES:,} lines, the limit for a table. {_CHEAPER}")
    if block := _BLOCK_COMMENT.match(text):  # PANGAEA describes its data between /* and */
        text = block[0].replace("\n", "\n# ") + text[block.end() :]
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise XretError(f"it has a line of over {_LONGEST_LINE:,} characters, so it is no table.")
    return _with_whole_quotes(lines) if '"' in text else lines


def _with_whole_quotes(lines: list[str]) -> list[str]:
    """Join a quoted field that runs over a few lines, and leave the lines' numbers as they are."""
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
