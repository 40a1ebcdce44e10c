"""The entry point, and how every run ends: a status, and at most one message."""

import atexit
import gc
import io
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from xret.cli import console
from xret.cli.combining import compare, mean
from xret.cli.demo import demo
from xret.cli.inspection import inspect
from xret.cli.pictures import plot
from xret.cli.validate import validate
from xret.cli.verbs import budget, fit, specific, transfer
from xret.errors import XretError
from xret.version import __version__


class _Stopped(BaseException):
    """A signal to end. Unlike KeyboardInterrupt, click lets it through."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # the main job first


@click.group(
    cls=_Commands,
    commands=[transfer, budget, specific, fit, mean, compare, inspect, plot, validate, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="xret %(version)s")
def command_line() -> None:
    """What drives what? Liang-Kleeman information transfer for nonlinear, noisy systems.

    \b
      xret transfer 'sst_*.nc' nina34.data --anomalies -o enso.nc
      xret plot enso.nc -o enso.png
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    xret 0...
    0
    """
    if arguments is None:
        # The process is ours. As it ends, Python would spend half a second collecting garbage.
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may be in any script
    flags = _flags(arguments)
    # A file name need not be valid Unicode, but a NetCDF attribute must be.
    typed = shlex.join(["xret", *arguments]).encode(errors="backslashreplace").decode()

    def reword(message: object) -> str:
        return console.as_flags(str(message), flags, arguments)

    try:
        with _stopping_cleanly(), console.plain_warnings(reword), console.notes_of_waiting():
            return command_line.main(arguments, "xret", standalone_mode=False, obj=typed) or 0
    except click.ClickException as error:
        shown = io.StringIO()
        error.show(shown)
        console.say(shown.getvalue().rstrip())
        return error.exit_code
    except _Stopped as stop:
        return _stopped(signal.Signals(stop.args[0]))
    except Exception as error:
        message = reword(error) if isinstance(error, XretError) else _outside_cause(error)
        if message is None:
            raise
        console.say(f"Error: {message}")
        return 1


def _flags(arguments: list[str]) -> set[str]:
    command = command_line.commands.get(arguments[0]) if arguments else None
    parameters = command.params if command else []
    return {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}


def _outside_cause(error: Exception) -> str | None:
    """A message for a fault of the machine or of a file. A fault of ours keeps its traceback."""
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --threads, a smaller --region or a longer --stride."
    if isinstance(error, OSError):
        return f"{error.strerror or error}" + (f": {error.filename}" if error.filename else ".")
    return None


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Turn Ctrl-C, a batch system's SIGTERM and a hang-up into an exception, so cleanup runs."""

    def stop(number: int, frame: object) -> None:
        raise _Stopped(number)

    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            # Under nohup a hang-up is to stay ignored.
            if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                earlier[number] = signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _stopped(number: signal.Signals) -> int:
    console.say(f"Stopped by {number.name}. No partial output was left.")
    if number == signal.SIGINT:
        # A shell ends its loop only if we die of the signal. Python sees to that after an
        # uncaught KeyboardInterrupt, once it has cleaned up.
        sys.excepthook = lambda *exception: None
        raise KeyboardInterrupt from None
    return 128 + number
