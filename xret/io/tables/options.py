"""The options that settle what a table leaves open."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from xret.errors import XretError


@dataclass(frozen=True)
class Missing:
    """The user's markers of missing data."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    infer: bool = True

    @classmethod
    def parse(cls, given: Any) -> "Missing":
        """Accept one marker or several, as numbers or as the text of a command line."""
        if given is None:
            return cls()
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        numbers, words = [], []
        for item in items:
            try:
                numbers.append(float(item))
            except (TypeError, ValueError):
                if not isinstance(item, str):
                    raise XretError(f"missing takes numbers or words, not {item!r}.") from None
                words.append(item.strip().lower())
        return cls(tuple(numbers), tuple(words), "none" not in words)


@dataclass(frozen=True)
class TableOptions:
    """See `xret.open_dataset`."""

    missing: Missing = field(default_factory=Missing)
    table: int | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    time: str | None = None
    columns: Sequence[str] | Mapping[str, str] | None = None
    pivot: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.table is not None and (not isinstance(self.table, Integral) or self.table < 1):
            raise XretError(f"table counts a file's tables from 1, so it cannot be {self.table!r}.")
        if self.dayfirst not in (None, True, False):
            raise XretError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if self.decimal not in (None, ".", ","):
            raise XretError(f"decimal must be '.' or ',', not {self.decimal!r}.")

    def for_tables_only(self) -> list[str]:
        """Name the options that were given and mean nothing to a gridded file."""
        names = ("table", "dayfirst", "decimal", "encoding", "pivot")
        return [name for name in names if getattr(self, name) is not None]
