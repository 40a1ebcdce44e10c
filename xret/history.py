"""The CF ``history`` attribute."""

from collections.abc import Mapping
from typing import Any

from xret.version import __version__


def add_history(attrs: Mapping[Any, Any], call: str) -> dict[Any, Any]:
    """A copy of ``attrs`` whose history ends with a line for ``call``.

    The line has no time stamp, so that the same call on the same data gives an identical result.

    >>> add_history({"history": "regridded"}, "anomalies(detrend=1)")["history"].splitlines()
    ... # doctest: +ELLIPSIS
    ['regridded', 'xret ...: anomalies(detrend=1)']
    """
    earlier = attrs.get("history", "")
    lines = [*earlier] if isinstance(earlier, list | tuple) else [earlier]
    lines = [str(line).rstrip() for line in lines if str(line).strip()]
    return {**attrs, "history": "\n".join([*lines, f"xret {__version__}: {call}"])}
