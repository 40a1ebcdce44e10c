"""Files in, files out."""

from xret.io.combine import merge
from xret.io.opening import open_dataset, open_parts, open_result
from xret.io.output import atomic_output, write_netcdf
from xret.io.paths import expand, is_table

__all__ = [
    "atomic_output",
    "expand",
    "is_table",
    "merge",
    "open_dataset",
    "open_parts",
    "open_result",
    "write_netcdf",
]
