"""What is known of one reading, and how it is laid out as text."""

import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xret.errors import SEE_INSPECT, XretError, XretWarning
from xret.text import aligned, listing, printable

#: The columns of the table of series, text first. Those that are empty throughout are not shown.
_TEXTS = ("name", "column", "along", "units")
_NUMBERS = ("first", "least", "greatest", "missing")
_SHOWN = re.compile(r"^(columns of|columns beside|header line) | values\) ")


@dataclass
class Account:
    """The sections of one file's report, or of the report on several files together."""

    title: str
    time: list[str] = field(default_factory=list)
    dimensions: list[str] = field(default_factory=list)
    series: list[dict[str, str]] = field(default_factory=list)
    markers: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    #: What the file holds, where a refusal came before its series were known.
    contents: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    refusal: str | None = None
    #: The series that allow no estimate, each with the reason.
    useless: dict[str, str] = field(default_factory=dict)
    #: Whether the names may be misspelt, so that advice should not ask anyone to type them.
    encoding_is_open: bool = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take the warnings inside the block as doubts, and an error as the refusal."""
        with catch_warnings(record=True) as caught:
            simplefilter("always", XretWarning)
            try:
                yield
            except XretError as error:
                self.refusal = str(error).removesuffix(SEE_INSPECT)
        ours = [each for each in caught if each.category is XretWarning]
        self.doubts += [str(each.message).removesuffix(SEE_INSPECT) for each in ours]

    def add_series(
        self, name: Hashable, variable: xr.Variable, values: NDArray[Any] | None, **more: str
    ) -> None:
        """Describe a series by `values`, which are all of its own, a sample of them, or None."""
        row = {"name": str(name), "units": str(variable.attrs.get("units", "")), **more}
        self.series.append(row)
        if variable.ndim > 1:
            row["along"] = ", ".join(map(str, variable.dims))
        if not variable.size:
            empty = listing(dim for dim, size in variable.sizes.items() if not size)
            self.useless[str(name)] = f"empty, as {empty} has length 0"
        if values is None or not values.size:
            return
        real, is_whole = values[np.isfinite(values)], values.size == variable.size
        row["missing"] = f"{values.size - real.size:,} of {values.size:,}" + " read" * (
            not is_whole
        )
        if real.size:
            row |= {"least": number(real.min()), "greatest": number(real.max())}
        if variable.ndim == 1 and is_whole:
            row["first"] = "-" if np.isnan(values[0]) else number(values[0])
        if is_whole and not real.size:
            self.useless[str(name)] = "missing throughout"
        elif is_whole and real.size > 1 and real.min() == real.max():
            self.useless[str(name)] = "constant"

    def add_notes(self, ds: xr.Dataset) -> None:
        """Repeat what the attributes say was inferred, unless another section has it."""
        for variable in ds.variables.values():
            notes = str(variable.attrs.get("xret_inferred", "")).split("; ")
            self.notes += [note for note in notes if note and not _SHOWN.search(note)]

    def doubt_useless(self, are_picked: bool) -> None:
        """Say which series would leave a verb with no estimate."""
        others = [row["name"] for row in self.series if row["name"] not in self.useless]
        cure = f" To read only the others, pass columns={others}." if others else ""
        if self.useless:
            faults = "; ".join(
                f"{listing(name for name in self.useless if self.useless[name] == why)} ({why})"
                for why in dict.fromkeys(self.useless.values())
            )
            cure = " Leave it out of columns=." if are_picked and others else cure
            self.doubts.append(f"No estimate is possible with {faults}.{cure}")

    def text(self, reword: Callable[[str], str]) -> str:
        """Lay the account out. `reword` respells the advice, and never the file's own text."""
        shown = [key for key in (*_TEXTS, *_NUMBERS) if any(row.get(key) for row in self.series)]
        rows = [shown, *([row.get(key, "") for key in shown] for row in self.series)]
        table = aligned(rows, len(set(shown) & set(_TEXTS))) if self.series else []
        doubts = [_without_names(each) if self.encoding_is_open else each for each in self.doubts]
        sections = {
            "Time": self.time,
            "Dimensions": self.dimensions,
            "Series": [line[2:] for line in table],
            "Markers of missing values": self.markers,
            "Contents": self.contents,
            "Left out": self.left_out,
            "Inferred": self.notes,
            "Doubts": [f"- {reword(_sentence(doubt, self.title))}" for doubt in doubts],
            "Refused": [reword(_sentence(self.refusal, self.title))] if self.refusal else [],
        }
        lines = [self.title]
        for heading, section in sections.items():
            lines += [f"  {heading}", *(f"    {x}" for x in dict.fromkeys(section))] * bool(section)
        return "\n".join(map(printable, lines))


def number(value: Any) -> str:
    """Spell a value with the digits that a file would have given it."""
    text = str(value).removesuffix(".0")
    return text if len(text) <= 12 else f"{value:.7g}"


def _without_names(doubt: str) -> str:
    advice = re.search(r"To read [\w ]+, pass columns=.*", doubt)
    if advice is None or advice[0].isascii():
        return doubt
    return doubt.replace(advice[0], "Give the encoding first, to see the names to choose from.")


def _sentence(text: str, title: str) -> str:
    """Begin with a capital, unless the first word is an option or the file's name."""
    is_word = re.match(r"[a-z]+[ (]", text) and not text.startswith(f"{title} ")
    return text[0].upper() + text[1:] if is_word else text
