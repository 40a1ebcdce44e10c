"""Text tables of climate indices: text, then rows, then dates and numbers, then a dataset."""

from xret.io.tables.options import Missing, TableOptions
from xret.io.tables.reader import read_table

__all__ = ["Missing", "TableOptions", "read_table"]
