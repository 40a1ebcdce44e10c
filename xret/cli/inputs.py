"""Open the files of a command line, each with the options that are meant for it."""

import os
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from xret import io
from xret.cli.console import say
from xret.cli.parsing.syntax import Index, renamed_columns
from xret.errors import XretError
from xret.io.combine import merge_labelled
from xret.io.grids import GridError
from xret.io.markers import Missing
from xret.io.opening import is_result
from xret.labelled.groups import padded, with_padding_noted
from xret.preprocess.binning import bin_parts
from xret.preprocess.regions import select_time
from xret.time.decoding import dates_along
from xret.time.dimension import find_dim, time_dims

#: The flags that can be aimed at one file.
_SCOPED = ("missing", "table", "decimal", "encoding", "time", "columns", "pivot")
#: Those that go to the tables alone, if there are any, unless they are aimed.
_FOR_TABLES = ("table", "decimal", "encoding", "dayfirst", "time", "columns", "pivot")

Cut = Callable[[xr.Dataset], xr.Dataset]


class Inputs:
    """The files that were named. Nothing is read until `open`."""

    def __init__(self, arguments: Sequence[str], flags: Mapping[str, Any]) -> None:
        self._flags = flags
        self._named = [_split_name(argument) for argument in arguments]
        self._of_index = {index: _index_files(index) for index in flags["index"]}
        groups = [files for _, files in (*self._named, *self._of_index.values())]
        self.files = [file for files in groups for file in files]
        given = {key: flags[key] for key in _SCOPED}
        given["columns"] = [self._split_columns(text) for text in flags["columns"]]
        given["missing"] = [pair for pair in flags["missing"] if not self._is_series(pair[0])]
        by_series = [{key: values} for key, values in flags["missing"] if self._is_series(key)]
        #: The markers of single series, which go to every file.
        self.markers = Missing.parse(by_series)
        self._scopes = {
            key: [(self._scope(key, pattern), value) for pattern, value in given[key]]
            for key in _SCOPED
        }
        self._said: set[tuple[Hashable, str]] = set()

    def open(self, cut: Cut | None = None) -> xr.Dataset:
        """Every input in one lazy dataset, from --start to --end. ``cut`` is made in each file."""
        parts = self._parts(self._named, cut)
        if (
            self._flags["resample"]
            and len(parts) == 1
            and not any(f for _, f in self._of_index.values())
        ):
            raise XretError(
                "--resample averages the finer inputs to the coarsest one's periods, and there is "
                "only one. Add the other input, or leave it out."
            )
        along = self._flags["components"]
        return with_padding_noted(self._merged(padded(parts, along)), along)

    def variable_of(self, index: Index) -> str | None:
        """The variable that an index is taken from, if it names one."""
        return self._of_index[index][0]

    def has_own_files(self, index: Index) -> bool:
        return bool(self._of_index[index][1])

    def of_index(self, index: Index, cut: Cut | None = None) -> xr.Dataset:
        """The dataset that an index is taken from: its own files, or else the inputs."""
        files = self._of_index[index][1]
        return self._merged(self._parts([(None, files)] if files else self._named, cut))

    def groups(self, named: Sequence[tuple[str | None, list[Path]]] = ()) -> list[Any]:
        """Pairs of options and the files that have them, which may continue each other."""
        has_tables = any(map(io.is_table, self.files))
        groups: dict[str, tuple[dict[str, Any], list[Path]]] = {}
        for name, files in named or self._named:
            for file in files:
                options = self._options(file, has_tables) | {"name": name}
                options["missing"] = self.markers.beside(options.get("missing"))
                groups.setdefault(repr(options), (options, []))[1].append(file)
        return list(groups.values())

    def _parts(
        self, named: Sequence[tuple[str | None, list[Path]]], cut: Cut | None
    ) -> list[xr.Dataset]:
        opened = (self._open(files, own | {"cut": cut}) for own, files in self.groups(named))
        return [part for parts in opened for part in parts]

    def _open(self, files: list[Path], options: dict[str, Any]) -> list[xr.Dataset]:
        try:
            parts = io.open_parts(files, **options)
        except GridError:
            raise
        except XretError as error:
            for key, mark in (("time", "="), ("columns", ":"), ("pivot", "=")):
                is_general = any(files is None for files, _ in self._scopes[key])
                if is_general and len(self.files) > 1 and f"{key}=" in str(error):
                    cure = f"To aim the flag at one file, put FILE{mark} before its value."
                    raise XretError(f"{error} {cure}") from error.__cause__
            raise
        if is_result(parts[0]):
            raise XretError(f"{files[0]} is a result of xret, not data. Draw it with 'xret plot'.")
        if step := self._flags["bin"]:
            parts = bin_parts(parts, step, self._flags["dim"])
        for part in parts:
            self.say_inferred(part)
        return parts

    def _merged(self, parts: list[xr.Dataset]) -> xr.Dataset:
        """Cut to the time range first, so that merging judges only the steps that are used."""
        dim, start, end = (self._flags[key] for key in ("dim", "start", "end"))
        labels = [part.encoding["source"] for part in parts]
        axes = time_dims(parts, dim) if start or end else []
        # An axis with no labels is paired by position, and so can only be cut afterwards.
        cut_first = any(axes) and all(
            axis is None or axis in part.coords or dates_along(part, axis) is not None
            for part, axis in zip(parts, axes, strict=True)
        )
        if cut_first:
            parts = [
                part if axis is None else select_time(part, axis, start, end)
                for part, axis in zip(parts, axes, strict=True)
            ]
        ds = parts[0]
        if len(parts) > 1:
            dim = dim if any(dim in part.dims for part in parts) else None
            uneven = bool(self._flags.get("observed"))
            ds = merge_labelled(parts, labels, dim, self._flags["resample"], uneven)
            self.say_inferred(ds)
        if (start or end) and not cut_first:
            ds = select_time(ds, find_dim(ds, dim), start, end)
        return ds

    def say_inferred(self, ds: xr.Dataset) -> None:
        """Print each note once, with the variables that it concerns."""
        names: dict[str, list[str]] = {}
        for name, variable in ds.variables.items():
            for note in str(variable.attrs.get("xret_inferred", "")).split("; "):
                is_warned = note.endswith("though not declared")
                if note and not is_warned and (name, note) not in self._said:
                    self._said.add((name, note))
                    names.setdefault(note, []).append(str(name))
        for note, each in names.items():
            more = f" and {len(each) - 6} more" * (len(each) > 6)
            say(f"Note: {', '.join(each[:6])}{more}: {note}.")

    def _inputs_matching(self, pattern: str) -> set[Path]:
        files = {file.resolve() for file in io.expand(pattern)}
        return files & {file.resolve() for file in self.files}

    def _is_series(self, key: str | None) -> bool:
        """In ``--missing KEY=99``, whatever names no input names a series."""
        with suppress(XretError):
            return key is not None and not self._inputs_matching(key)
        return True

    def _split_columns(self, text: str) -> tuple[str | None, dict[str, str]]:
        """Take an input's name off the front of ``FILE:soi,enso=Nino34``."""
        for mark in re.finditer(r"[:=](?=.)", text):
            with suppress(XretError):
                if mark.start() and self._inputs_matching(text[: mark.start()]):
                    return text[: mark.start()], renamed_columns(text[mark.end() :])
        return None, renamed_columns(text)

    def _scope(self, key: str, pattern: str | None) -> set[Path] | None:
        files = None if pattern is None else self._inputs_matching(pattern)
        if files == set():
            raise XretError(f"--{key} is given for {pattern}, which is not among the inputs.")
        return files

    def _options(self, file: Path, has_tables: bool) -> dict[str, Any]:
        # With no table at all the options stay, for the library to apply or refuse.
        skipped = _FOR_TABLES if has_tables and not io.is_table(file) else ()
        options = {key: self._flags[key] for key in ("overlap", "dayfirst") if key not in skipped}
        for key, scopes in self._scopes.items():
            general = [value for files, value in scopes if files is None and key not in skipped]
            values = [value for files, value in scopes if files and file.resolve() in files]
            if not (values := values or general):
                continue
            if key == "columns":
                names = {old: new for each in values for old, new in each.items()}
                options[key] = list(names) if list(names) == list(names.values()) else names
            elif key in ("missing", "pivot"):
                options[key] = [item for items in values for item in items]
            else:
                options[key] = values[-1]
        return {key: value for key, value in options.items() if value is not None}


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
    # The colon of C:/data/sst_*.nc is followed by no variable's name.
    if pattern and not Path(source).exists() and not re.search(r"[/\\*]", variable):
        return variable, io.expand(pattern)
    # A bare word is a variable, even beside a folder of that name. Nino3.4 is one too.
    if "*" in source or os.sep in source or (Path(source).suffix and Path(source).exists()):
        return None, io.expand(source)
    return index.source, []
