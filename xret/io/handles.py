"""One handle for each NetCDF file.

HDF5 crashes the process if a file with strings, such as ERA5's ``expver``, is opened twice, closed
once and opened again. Running a notebook's cell again is enough for that.
"""

from pathlib import Path
from weakref import WeakValueDictionary

import xarray as xr


class _Store(xr.backends.NetCDF4DataStore):
    """Unlike its base, this can be weakly referenced."""


_stores: WeakValueDictionary[tuple[object, ...], _Store] = WeakValueDictionary()


def shared_store(path: Path) -> _Store:
    """The store that all live datasets of this version of the file read through."""
    path, status = path.resolve(), path.stat()
    key = (path, status.st_ino, status.st_mtime_ns, status.st_size)
    store = _stores.get(key)
    if store is None:
        store = _stores[key] = _Store.open(str(path))
    return store


def release(raw: xr.Dataset) -> None:
    """Close a file until xarray reopens it to read, unless the user's own handle could crash."""
    if not any(variable.dtype.kind in "OUT" for variable in raw.variables.values()):
        raw.close()
