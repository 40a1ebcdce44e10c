"""Open the files of a command line, each with the options that are meant for it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from xret import io
from xret.cli.console import say
from xret.cli.syntax import Index
from xret.errors import XretError

_SCOPED = ("missing", "table", "decimal", "encoding")
_FOR_TABLES = ("table", "decimal", "encoding", "dayfirst")


class Inputs:
    """The files that were named. Nothing is read until `open`."""

    def __init__(self, arguments: Sequence[str], flags: Mapping[str, Any]) -> None:
        self._flags = flags
        self._named = [_split_name(argument) for argument in arguments]
        self._of_index = {index: _index_files(index) for index in flags["index"]}
        groups = [files for _, files in (*self._named, *self._of_index.values())]
        self.files = [file for files in groups for file in files]
        self._scopes = {
            key: [(self._scope(key, pattern), value) for pattern, value in flags[key]]
            for key in _SCOPED
        }

    def open(self) -> xr.Dataset:
        """Every input in one lazy dataset."""
        groups: dict[str, tuple[dict[str, Any], list[Path]]] = {}
        for name, files in self._named:
            for file in files:
                options = self._options(file) | {"name": name}
                groups.setdefault(repr(options), (options, []))[1].append(file)
        parts = [self._open(files, options) for options, files in groups.values()]
        return parts[0] if len(parts) == 1 else io.merge(*parts, dim=self._flags["dim"])

    def of_index(self, index: Index) -> tuple[str | None, xr.Dataset | None]:
        """The variable that an index is taken from, and its own dataset if it has one."""
        variable, files = self._of_index[index]
        return variable, self._open(files, self._options(files[0])) if files else None

    def _scope(self, key: str, pattern: str | None) -> set[Path] | None:
        if pattern is None:
            return None
        files = {file.resolve() for file in io.expand(pattern)}
        if not files & {file.resolve() for file in self.files}:
            raise XretError(f"--{key} is given for {pattern}, which is not among the inputs.")
        return files

    def _options(self, file: Path) -> dict[str, Any]:
        options = {key: self._flags[key] for key in ("overlap", "dayfirst")}
        for key, scopes in self._scopes.items():
            general = [value for files, value in scopes if files is None]
            values = [value for files, value in scopes if files and file.resolve() in files]
            values = values or general
            if key == "missing":
                options[key] = [mark for marks in values for mark in marks] or None
            else:
                options[key] = values[-1] if values else None
        return options

    def _open(self, files: list[Path], options: dict[str, Any]) -> xr.Dataset:
        # With no table at all the options stay, for the library to refuse.
        if not any(map(io.is_table, files)) and any(map(io.is_table, self.files)):
            options = {key: value for key, value in options.items() if key not in _FOR_TABLES}
        ds = io.open_dataset(files, **options)
        if "xret_format" in ds.attrs and "target" in ds.coords:
            raise XretError(f"{files[0]} is a result of xret, not data. Draw it with 'xret plot'.")
        _say_inferred(ds)
        return ds


def _split_name(argument: str) -> tuple[str | None, list[Path]]:
    name, equals, pattern = argument.partition("=")
    try:
        return None, io.expand(argument)  # a path may hold "=", as in year=2000/sst.nc
    except XretError:
        if not (name and equals and pattern) or os.sep in name:
            raise
    return name, io.expand(pattern)


def _index_files(index: Index) -> tuple[str | None, list[Path]]:
    """Tell ``VARIABLE``, ``FILE`` and ``FILE:VARIABLE`` apart."""
    source = index.source or ""
    pattern, _, variable = source.rpartition(":")
    if pattern and not Path(source).exists():
        return variable, io.expand(pattern)
    # A bare word is a variable, even beside a folder of that name. Nino3.4 is one too.
    if "*" in source or os.sep in source or (Path(source).suffix and Path(source).exists()):
        return None, io.expand(source)
    return index.source, []


def _say_inferred(ds: xr.Dataset) -> None:
    names: dict[str, list[str]] = {}
    for name, variable in ds.variables.items():
        note = variable.attrs.get("xret_inferred")
        if note and not str(note).endswith("though not declared"):  # that one is a warning
            names.setdefault(str(note), []).append(str(name))
    for note, each in names.items():
        say(f"Note: {', '.join(each)}: {note}.")
