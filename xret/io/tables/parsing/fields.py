"""Split a line into its fields: the pieces of text between separators."""

import csv
import re

from xret.io.tables.spelling.headings import role_of
from xret.io.tables.spelling.numbers import FAILED_FORMULA, NUMBER
from xret.time.grammar import MONTH_WORD, read_date

WHITESPACE = " "
SEPARATORS = (";", "\t", "|", ",", WHITESPACE)

_COMMENT_MARKS = "#%!/"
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
# A heading may hold single spaces: before its units, after an abbreviation, or anywhere if
# wider gaps part the columns.
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_HEADING = re.compile(r"(?:\S+\. (?=\S))*\S+(?: (?:\([^)]{0,40}\)|\[[^\]]{0,40}\]))*")


def is_comment(line: str) -> bool:
    """Say whether a line is a comment, or empty."""
    line = line.lstrip(' \t"')
    return line[:1] in _COMMENT_MARKS and not FAILED_FORMULA.match(line)


def uncommented(line: str) -> str:
    """Strip the marks that open a comment."""
    return line.strip(" ").lstrip(_COMMENT_MARKS).strip(" ")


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


def split_header(line: str, separator: str) -> list[list[str]]:
    """Give the ways in which a line of headings can be split, the plainest first."""
    line = uncommented(line[:100_000])
    if separator != WHITESPACE:
        return [split(line, separator)]
    if role_of(line.partition(",")[0]) and "," in line:  # commas, though the rows have none
        return [[name.partition(". ")[0].rstrip(".") for name in split(line, ",")]]
    return [split(line, separator), _WIDE_GAP.split(line.strip()), _HEADING.findall(line)]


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
