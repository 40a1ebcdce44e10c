"""The one error and the one warning that xret raises about a user's input, and its notes."""

import sys
import warnings
from pathlib import Path
from types import FrameType
from typing import Any

from xret.text import printable_lines

_PACKAGE = Path(__file__).parent
#: What ends a warning or a refusal about a file.
SEE_INSPECT = " To see how it is read, use xret.inspect."


class XretError(ValueError):
    """The input or the options cannot give an answer. The message names the cause and the cure."""

    def __str__(self) -> str:
        return printable_lines(super().__str__())


class XretWarning(UserWarning):
    """There is an answer, but something about it deserves a look."""


def add_note(attrs: dict[Any, Any], note: str) -> None:
    """Record what was inferred, in the one attribute where users can look it up."""
    earlier = str(attrs.get("xret_inferred", ""))
    if note not in earlier:
        attrs["xret_inferred"] = f"{earlier}; {note}" if earlier else note


def warn(message: str) -> None:
    """Issue an `XretWarning` that points at the caller's line, outside xret."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(printable_lines(message), XretWarning, stacklevel=level)
