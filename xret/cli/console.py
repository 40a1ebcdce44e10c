"""Messages and progress. They go to standard error, and results to standard output."""

import logging
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import click

from xret.text import printable_lines

_STRING = r"""(?:"[^"]*"|'[^']*')"""
_PLAIN_LIST = rf"""\[(?:{_STRING}|[^\]"'{{])*\]"""
_DICT = rf"""\{{(?:{_STRING}|[^}}"'])*\}}"""
_LIST = rf"""\[(?:{_STRING}|{_DICT}|[^\]"'{{])*\]"""
_PAIR = re.compile(rf"({_STRING}|\d+): ({_STRING}|{_PLAIN_LIST}|[^,}}]+)")
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_VALUE = rf"(?:{_STRING}|{_LIST}|{_DICT}|xret\.Model\(\.\.\.\)|True|False|None|{_NUMBER})"
_KEYWORD = re.compile(rf"(?<![^\s(])([a-z]+)=({_VALUE})?(?!\w)")
_SPELLINGS = {
    "alpha=None": "--no-marks",
    "model=xret.Model(...)": "--model FILE.toml",
}
_RENAMED = {"groups": "--group"}
#: Cures that the library gives in Python, and the same on the command line.
_CURES = {
    r"(=\S+) \(--[a-z-]+[^)]*\)": r"\1",  # both spellings were given
    r"Add another, as in sst\.ret\.\w+\(nino34\)": "Add another file, or an --index",
    r"To choose the names, rename them first": "To choose a name, give the input as NAME=FILE",
    r"open them one by one and join them with xr\.concat or xret\.merge": (
        "give each its own name, as NAME=FILE"
    ),
    r"for example with result\.isel\(.*\)": "with --sel DIM=VALUE",
    r"(?:ds\.ret| )?\.(map|matrix|network|series)\(\)": r" --kind \1",
    r"(?<!\S)(?:ds\.ret\.|\.)?(transfer|budget|specific|fit)\(\)": r"'xret \1'",
    r"(needs the equations as \S+), not None": r"\1",
    r"ds\.ret\.bin\(([^)]+)\)": r"bin=\1",
    r"a\.ret\.compare\(b\)": "'xret compare'",
    r"result\.ret\.mean(\(dim\))?": "'xret mean'",
    r"with robust=True and replicates=True": "with --robust and --replicates",
    r"with replicates=True": "with --replicates",
    r"use xret\.inspect": "use 'xret inspect'",
    r"for example with ds\.resample\(.*\)\.mean\(\)": "with xarray's resample or with cdo",
    r"name= names a file's only variable, but (.*) Leave it out, and use ds\.rename": (
        r"NAME= names a file's only variable, but \1 Leave it out, and use --variables"
    ),
}


def say(message: str) -> None:
    """Print a note, a warning or an error."""
    click.echo(printable_lines(message), err=True)


def show(result: str) -> None:
    """Print what the command was asked for."""
    click.echo(printable_lines(result))


def as_flags(message: str, flags: Collection[str], arguments: Collection[str] = ()) -> str:
    """Respell the library's keywords as the command's flags, and leave the user's text alone.

    >>> as_flags("Give robust=True or errors=False.", {"--robust", "--no-errors"})
    'Give --robust or --no-errors.'
    >>> as_flags('Use method="linear", or a lower drift=.', {"--method", "--drift"})
    'Use --method linear, or a lower --drift.'
    >>> as_flags("Pass missing=[-9, {'a b': [1, 'none'], 'c': 2}].", {"--missing"})
    "Pass --missing -9 --missing 'a b=1,none' --missing c=2."
    >>> as_flags("Pass columns={2: 'x', 3: 'y'}.", {"--columns"})
    'Pass --columns x=2 --columns y=3.'
    """

    def respell(match: re.Match[str]) -> str:
        name, values = match[1], _as_words(match[1], match[2] or "")
        value = values[0]
        switches = {"True": f"--{name}", "False": f"--no-{name}"}
        flag = switches.get(value, _RENAMED.get(name, f"--{name}"))
        typed = any("=" in each and message.startswith(each, match.start()) for each in arguments)
        if flag not in flags or typed:
            return match[0]
        each = " ".join(f"{flag} {value}".strip() for value in values)
        return _SPELLINGS.get(match[0], flag if value in switches else each)

    for python, shell in _CURES.items():
        message = re.sub(python, shell, message)
    return _KEYWORD.sub(respell, message)


def _as_words(name: str, value: str) -> list[str]:
    """A Python value as words of the shell: one, and one more for each entry of a dict."""
    tokens = re.findall(rf"{_STRING}|{_DICT}|.", value)
    words = [_as_typed("".join(token for token in tokens if not token.startswith("{")))]
    for key, entry in _PAIR.findall("".join(token for token in tokens if token.startswith("{"))):
        left, right = (key, entry) if name == "missing" else (entry, key)
        words.append(shlex.quote(f"{_bare(left)}={_bare(right)}"))
    return list(filter(None, words)) or [""]


def _bare(value: str) -> str:
    """A Python string, number or list without its quotes and brackets."""
    items = re.findall(rf"{_STRING}|[^\s,\[\]]+", value)
    items = [item[1:-1] if re.fullmatch(_STRING, item) else item for item in items]
    is_list = value.startswith("[")  # of names, which the flags read as a row of CSV
    return ",".join(f'"{item}"' if is_list and "," in item else item for item in items)


def _as_typed(value: str) -> str:
    """A Python string, number or list as one word of the shell.

    >>> _as_typed("[-1, 'none']"), _as_typed("'year [BP]'"), _as_typed("['Depth water', 'site']")
    ('-1,none', "'year [BP]'", "'Depth water,site'")
    """
    return shlex.quote(text) if (text := _bare(value)) else ""


@contextmanager
def notes_of_waiting() -> Iterator[None]:
    """Show what the library logs, which is only that it is about to keep the user waiting."""
    logger, handler = logging.getLogger("xret"), logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def plain_warnings(reword: Callable[[object], str]) -> Iterator[None]:
    """Show each warning once, without the file and line that only a programmer wants."""
    from xret.errors import XretWarning

    seen = set()

    def say_once(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"Warning: {reword(message)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", XretWarning)
        warnings.showwarning = say_once
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """Yield a function of (done, total, label). It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total, label: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=False,
    )
    with bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, label: bar.update(
            task, completed=done, total=total, description=label
        )
