"""The options that settle what a table leaves open."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from xret.errors import XretError
from xret.io.markers import Missing

#: A column's heading, or its number from 1.
Column = str | int


@dataclass(frozen=True)
class TableOptions:
    """See `xret.open_dataset`."""

    missing: Missing = field(default_factory=Missing)
    table: int | str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    time: Column | None = None
    columns: Sequence[Column] | Mapping[Any, str] | None = None
    pivot: Column | Sequence[Column] | None = None
    overlap: str | None = None

    def __post_init__(self) -> None:
        if self.overlap not in (None, "first", "last", "mean"):
            raise XretError(f"overlap must be 'first', 'last' or 'mean', not {self.overlap!r}.")
        if self.table is not None and not _is_name_or_number(self.table):
            raise XretError(f"table counts a file's tables from 1, so it cannot be {self.table!r}.")
        if self.dayfirst not in (None, True, False):
            raise XretError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if self.decimal not in (None, ".", ","):
            raise XretError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.time is not None and not _is_name_or_number(self.time):
            raise XretError(f"time takes one column's name or number from 1, not {self.time!r}.")
        for option in ("columns", "pivot"):
            given = getattr(self, option)
            items = _listed(given)
            if given is not None and not (items and all(map(_is_name_or_number, items))):
                raise XretError(f"{option} takes columns' names or numbers from 1, not {given!r}.")
        if isinstance(self.columns, Mapping):
            for name in self.columns.values():
                if not isinstance(name, str) or not name.strip() or "/" in name:
                    raise XretError(f"columns cannot rename to {name!r}. Give text with no slash.")

    @property
    def wanted(self) -> dict[Column, str | None]:
        """The series to keep, each with its new name if it has one."""
        if isinstance(self.columns, Mapping):
            return dict(self.columns)
        return dict.fromkeys(_listed(self.columns))

    @property
    def pivots(self) -> list[Column]:
        return _listed(self.pivot)

    def for_tables_only(self) -> list[str]:
        """Name the options that were given and mean nothing to a gridded file."""
        names = ("table", "dayfirst", "decimal", "encoding", "pivot")
        return [name for name in names if getattr(self, name) is not None]


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _is_name_or_number(given: Any) -> bool:
    if isinstance(given, str):
        return bool(given.strip())
    return isinstance(given, Integral) and int(given) > 0
