"""The ``xret`` command. Each subcommand parses, calls the library and prints."""

from xret.cli._main import main

__all__ = ["main"]
