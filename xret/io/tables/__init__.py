"""Tables of series, as text or in a workbook. `reader` takes one through the other modules."""

from xret.io.markers import Missing
from xret.io.tables.options import TableOptions
from xret.io.tables.reader import Reading

__all__ = ["Missing", "Reading", "TableOptions"]
