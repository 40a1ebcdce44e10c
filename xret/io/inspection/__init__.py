"""Show how files are read: `table` and `grid` each fill in an `account`, and `files` joins them."""

from xret.io.inspection.files import Inspection, inspect, inspect_groups

__all__ = ["Inspection", "inspect", "inspect_groups"]
