"""Lazy arrays that hold no file open, and that notice when their file has changed.

Each read opens the file, takes its part and closes it again. So there is nothing to release, a
file can be rewritten at any time, and no two datasets share a handle.
"""

import atexit
import gzip
import importlib.util
import mmap
import os
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing  # as xarray's guide to writing a backend has it

from xret.errors import XretError
from xret.io.classic import check_complete
from xret.io.paths import ZARR_METADATA, Format, is_gzipped


@dataclass(frozen=True)
class Source:
    """A file or a Zarr store, in the state in which it was opened."""

    path: Path
    form: Format
    version: tuple[int, ...]

    @classmethod
    def of(cls, path: Path, form: Format) -> "Source":
        path = path.resolve()
        if form != "zarr" and is_gzipped(path):
            path = _unpacked(path, _version(path))
        return cls(path, form, _version(path))

    def check_unchanged(self) -> None:
        with suppress(OSError):
            if _version(self.path) == self.version:
                return
        raise XretError(
            f"{self.path} has changed or is gone since it was opened, or this process cannot see "
            "it. Open it again. To keep a file's values, call ds.load() before it is replaced."
        )


def _version(path: Path) -> tuple[int, ...]:
    if path.is_dir():
        path = next((path / name for name in ZARR_METADATA if (path / name).exists()), path)
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


@cache
def _unpacked(path: Path, version: tuple[int, ...]) -> Path:
    """A temporary copy, once for each version. It stays until exit: lazy results may need it."""
    folder = tempfile.mkdtemp(prefix="xret-")
    copy = Path(folder, path.stem)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        with gzip.open(path) as packed, copy.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    except (OSError, EOFError, zlib.error) as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise XretError(
            f"{path} cannot be unpacked into {Path(folder).parent} ({error}). If it is truncated, "
            "download it again. If that folder is full, set TMPDIR to another."
        ) from error
    return copy


@contextmanager
def open_raw(source: Source) -> Iterator[xr.Dataset]:
    """The undecoded dataset of a whole NetCDF file or Zarr store, to be read inside the block.

    The block holds the lock on the NetCDF library, so no lazy array may be read in it.
    """
    path = source.path
    if source.form == "netcdf3":
        check_complete(path)
    if source.form == "zarr" and importlib.util.find_spec("zarr") is None:
        raise XretError(f"{path} is a Zarr store. To read it, run: pip install zarr")
    with ExitStack() as stack:
        try:
            if source.form == "zarr":
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
                    raw = xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
            else:
                raw = stack.enter_context(_netcdf(source))
        except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise XretError(
                f"{path} cannot be opened ({reason}). It is probably truncated or damaged, or "
                "still being written. Download or write it again."
            ) from error
        yield raw


@contextmanager
def _netcdf(source: Source) -> Iterator[xr.Dataset]:
    with _handle(source, for_text=True) as file:
        store = xr.backends.NetCDF4DataStore(file, lock=False)
        yield xr.open_dataset(store, decode_cf=False, cache=False)


@contextmanager
def _handle(source: Source, for_text: bool) -> Iterator[Any]:
    """The open file. The NetCDF library is not thread-safe, so this takes xarray's lock on it.

    HDF5 shares its state among all handles to a file. Reading strings through one handle and
    closing it then crashes the process if another, such as the user's own, is still open. A map
    of the file into memory counts as another file, and costs only the pages that are read.
    """
    import netCDF4

    image = None
    if for_text and source.form == "netcdf4":
        with suppress(OSError), source.path.open("rb") as file:  # not every file system can map
            image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(os.fspath(source.path), memory=image) as handle:
        yield handle


def lazy_variable(
    source: Source,
    name: Hashable,
    raw: xr.Variable,
    clean: Callable[[np.ndarray], np.ndarray] | None = None,
) -> xr.Variable:
    """A variable of a raw dataset that can be read later, each part passing through ``clean``."""
    # The arrays of Zarr and GRIB open their files for each read already.
    own = None if source.form.startswith("netcdf") else raw
    array = _Array(source, name, raw.shape, raw.dtype, own, clean)
    return xr.Variable(raw.dims, indexing.LazilyIndexedArray(array), raw.attrs, raw.encoding)


@dataclass(eq=False)
class _Array(xr.backends.BackendArray):
    source: Source
    name: Hashable
    shape: tuple[int, ...]
    dtype: np.dtype
    variable: xr.Variable | None
    clean: Callable[[np.ndarray], np.ndarray] | None

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        self.source.check_unchanged()
        try:
            values = self._from_netcdf(key) if self.variable is None else self.variable[key].values
        finally:
            self.source.check_unchanged()  # a change during the read explains any other error
        return values if self.clean is None else self.clean(values)

    def _from_netcdf(self, key: tuple[Any, ...]) -> np.ndarray:
        with _handle(self.source, for_text=self.dtype.kind not in "iufS") as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            return np.asarray(file.variables[self.name][key], dtype=self.dtype)
