"""Text for a terminal, on which a name from a file must never act."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

# The control characters, and the marks that break a line or turn the direction of writing.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(line: str) -> str:
    r"""Spell out whatever a terminal would obey.

    >>> print(printable("a\x1b[2J\n"))
    a\x1b[2J\n
    """
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), line)


def printable_lines(text: str) -> str:
    """As `printable`, but the text keeps its lines."""
    return "\n".join(map(printable, text.split("\n")))


def aligned(rows: Sequence[Sequence[str]], n_labels: int) -> list[str]:
    """Lay out a table, with its first `n_labels` columns flush left and the rest flush right."""
    rows = [[printable(text) for text in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        line = ""
        for i, (text, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - _width(text))
            line += f"  {text}{padding}" if i < n_labels else f"  {padding}{text}"
        lines.append(line.rstrip())
    return lines


def _width(text: str) -> int:
    """A Chinese or Japanese character takes two places."""
    return len(text) + sum(unicodedata.east_asian_width(each) in "WF" for each in text)


def listing(names: Iterable[object], last: str = "and", most: int = 6) -> str:
    """Quote names for a sentence.

    >>> listing(["x", "y", "z"]), listing("abcde", most=2)
    ("'x', 'y' and 'z'", "'a', 'b' and 3 more")
    """
    quoted = [repr(str(name)) for name in names]
    if len(quoted) > most:
        quoted[most:] = [f"{len(quoted) - most} more"]
    return f" {last} ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def counted(number: int, noun: str) -> str:
    """A number of things.

    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{number:,} {noun}{'s' * (number != 1)}"


def in_plural(step: str) -> str:
    """Turn a step as results record it into a part of a sentence.

    >>> in_plural("10 day"), in_plural("1 month"), in_plural("0.5")
    ('10 days', '1 month', '0.5')
    """
    return re.sub(r"^(?!1 )\S+ (second|minute|hour|day|month|year)$", r"\g<0>s", step)
