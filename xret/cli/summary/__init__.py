"""What a command prints about its result: tables, flags, their causes, and what to try."""

from xret.cli.summary.advice import check_estimates
from xret.cli.summary.causes import Causes
from xret.cli.summary.tables import describe, is_map, open_lazily, summarize

__all__ = ["Causes", "check_estimates", "describe", "is_map", "open_lazily", "summarize"]
