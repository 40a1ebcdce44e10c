"""Tables of series, as text or in a workbook. `reader` takes one through the other modules."""

from xret.io.tables.options import Missing, TableOptions
from xret.io.tables.reader import read_table

__all__ = ["Missing", "TableOptions", "read_table"]
