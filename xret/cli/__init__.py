"""The ``xret`` command. Each subcommand parses, calls the library and prints."""

from xret.cli.entry import main

__all__ = ["main"]
