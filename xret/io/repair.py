"""Where `add_note` used to live."""

from xret.errors import add_note

__all__ = ["add_note"]
