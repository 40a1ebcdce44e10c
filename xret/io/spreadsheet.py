"""CSV whose names a spreadsheet leaves as they are.

A spreadsheet runs ``=1+1`` as a formula, and turns ``1e5`` into a number and ``MAR1`` into a
date, whether or not the field is quoted. An apostrophe in front makes any of them text.
"""

import re
from collections.abc import Iterable

import pandas as pd

from xret.io.output import atomic_output
from xret.io.paths import PathLike

#: How the months begin in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan|jän|ene|gen|feb|f[eé]v|mar|mär|mrz|mrt|maa|apr|avr|abr|ma[yig]|mei|ju[nli]|giu|lug|"
    "aug|ao[uû]|ago|se[pt]|o[ckut]t|nov|d[eéi][cz]"
)
_DATE = rf"({_MONTHS})[^\W\d_]{{0,7}}[\s.,/-]*\d[\d\s.,/:-]*"
#: Words that spreadsheets or pandas read as a truth value, a number or a missing value.
_VALUE = r"true|false|wahr|falsch|vrai|faux|n/?a|nan|null|none|inf|infinity"
_CONVERTED = re.compile(rf"({_DATE}|{_VALUE})\s*", re.IGNORECASE)
#: Where the list separator is a semicolon or a tab, a field can begin inside a name.
_INNER_FORMULA = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[=+\-@])")


def as_text(name: str) -> str:
    """A name with an apostrophe in front, unless it is sure to stay text without one.

    >>> [as_text(name) for name in ("nino34", "=1+1", "1e5", "MAR1", "marine")]
    ['nino34', "'=1+1", "'1e5", "'MAR1", 'marine']
    """
    name = _INNER_FORMULA.sub("'", name)
    begins_as_a_word = not name or name[0].isalpha() or name[0] == "_"
    return name if begins_as_a_word and not _CONVERTED.fullmatch(name) else f"'{name}"


def write_csv(
    frame: pd.DataFrame, path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """Write a header and every digit of the numbers, through `atomic_output`."""

    def protect(value: object) -> object:
        return as_text(value) if isinstance(value, str) else value

    words = {name: frame[name].map(protect) for name in frame if frame[name].dtype.kind == "O"}
    frame = pd.DataFrame({protect(name): words.get(name, frame[name]) for name in frame})
    text = frame.to_csv(index=False, lineterminator="\r\n")
    # Without the byte order mark, Excel reads UTF-8 in the local code page.
    content = text.encode("ascii" if text.isascii() else "utf-8-sig")
    with atomic_output(path, overwrite=overwrite, inputs=inputs) as temporary:
        temporary.write_bytes(content)
