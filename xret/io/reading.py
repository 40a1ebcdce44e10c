"""Lazy arrays that hold no file open, and that notice when their file has changed.

Each read opens the file, takes its part and closes it again. So there is nothing to release, a
file can be rewritten at any time, and no two datasets share a handle.
"""

import errno
import gzip
import importlib.util
import mmap
import os
import tempfile
import threading
import warnings
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing  # as xarray's guide to writing a backend has it

from xret.errors import XretError
from xret.io.classic import check_complete
from xret.io.paths import ZARR_METADATA, Format, is_gzipped
from xret.io.versions import ArrayVersion, FileVersion
from xret.parallel.scratch import temporary_folder

#: Each unpacked copy is an open file, of which macOS allows 256. Others are unpacked again.
_COPIES_KEPT = 64

#: The library reads past the end of a NetCDF 3 header, and in memory there must be bytes there.
_SPARE_BYTES = 2**20


@dataclass(frozen=True)
class Source:
    """A file or a Zarr store, in the state in which it was opened."""

    path: Path
    form: Format
    version: FileVersion  # for a store, that of its metadata
    arrays: dict[Any, ArrayVersion]  # of a store
    is_packed: bool

    @classmethod
    def of(cls, path: Path, form: Format) -> "Source":
        path = path.resolve()
        with _explained(path):
            version = FileVersion.of(_main_file(path))
            folders = sorted(path.iterdir()) if form == "zarr" else []
            arrays = {each.name: found for each in folders if (found := ArrayVersion.of(each))}
        return cls(path, form, version, arrays, form != "zarr" and is_gzipped(path))

    def check_unchanged(self, name: Hashable, key: tuple[Any, ...], shape: tuple[int, ...]) -> None:
        """Raise unless the part ``key`` of a variable is as it was."""
        array = self.arrays.get(name)
        with suppress(OSError):
            if self.version.is_current(_main_file(self.path)) and (
                array is None or array.is_current(self.path / str(name), key, shape)
            ):
                return
        raise XretError(
            f"{self.path} has changed or is gone since it was opened, or this process cannot see "
            "it. Open it again. To keep a file's values, call ds.load() before it is replaced."
        )

    @contextmanager
    def content(self) -> Iterator[BinaryIO]:
        """The file's bytes from their start, unpacked if they are gzipped."""
        if not self.is_packed:
            with self.path.open("rb") as file:
                yield file
            return
        copy = _copy_of(self.path, self.form, self.version, os.getpid())
        # A new Python object each time, since ecCodes moves the position behind its back.
        with copy.lock, open(copy.descriptor(), "rb", buffering=0, closefd=False) as unpacked:
            unpacked.seek(0)
            yield unpacked


def _main_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    return next((path / name for name in ZARR_METADATA if (path / name).exists()), path)


class _Copy:
    """A gzipped file, unpacked at its first use into a file that has no name.

    So the copy ends with its process, however that ends. Any other process makes its own.
    """

    def __init__(self, path: Path, form: Format) -> None:
        self.lock = threading.Lock()  # for all use of the descriptor, which has one position
        self._path, self._form = path, form
        self._descriptor: int | None = None

    def descriptor(self) -> int:
        import dask

        if self._descriptor is None:
            setting = dask.config.get("temporary-directory", None)
            with (
                temporary_folder(setting, self._path) as folder,
                tempfile.TemporaryFile(dir=folder, prefix="xret-") as plain,
            ):
                for part in self._parts():
                    plain.write(part)
                plain.flush()
                if self._form == "netcdf3":
                    check_complete(plain, self._path)
                    plain.truncate(plain.seek(0, os.SEEK_END) + _SPARE_BYTES)
                self._descriptor = os.dup(plain.fileno())
            weakref.finalize(self, os.close, self._descriptor).atexit = False
        return self._descriptor

    def _parts(self) -> Iterator[bytes]:
        with _explained(self._path), gzip.open(self._path) as packed:
            yield from iter(lambda: packed.read(2**20), b"")


@lru_cache(_COPIES_KEPT)
def _copy_of(path: Path, form: Format, version: FileVersion, process: int) -> _Copy:
    """One copy for each version, and for each process: a forked one would share the position."""
    return _Copy(path, form)


@contextmanager
def _explained(what: object) -> Iterator[None]:
    """Name the file at fault. Every library and every codec has errors of its own for damage."""
    try:
        yield
    except (XretError, MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EMFILE):
            cure = "Check its permissions, and the limit of open files (ulimit -n)."
        else:
            cure = (
                "It is probably truncated or damaged, or still being written. Download or write "
                "it again."
            )
        reason = getattr(error, "strerror", None) or error
        raise XretError(f"{what} cannot be read ({reason}). {cure}") from error


@contextmanager
def open_raw(source: Source) -> Iterator[xr.Dataset]:
    """The undecoded dataset of a whole NetCDF file or Zarr store, to be read inside the block.

    The block holds the lock on the NetCDF library, so no lazy array may be read in it.
    """
    path = source.path
    if source.form == "zarr" and importlib.util.find_spec("zarr") is None:
        raise XretError(f"{path} is a Zarr store. To read it, run: pip install zarr")
    with _explained(path):
        if source.form == "netcdf3" and not source.is_packed:  # a copy is checked as it is made
            with source.content() as file:
                check_complete(file, path)
        if source.form == "zarr":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
                raw = xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
            yield raw
        else:
            with _handle(source, for_text=True) as handle:
                store = xr.backends.NetCDF4DataStore(handle, lock=False)
                yield xr.open_dataset(store, decode_cf=False, cache=False)


@contextmanager
def _handle(source: Source, for_text: bool) -> Iterator[Any]:
    """The open file. The NetCDF library is not thread-safe, so this takes xarray's lock on it.

    HDF5 shares its state among all handles to a file. Reading strings through one handle and
    closing it then crashes the process if another, such as the user's own, is still open. A map
    of the file into memory counts as another file, and costs only the pages that are read. It
    is also the only way to give the library a copy that has no name.
    """
    import netCDF4

    image: Any = None
    if source.is_packed or (for_text and source.form == "netcdf4"):
        with source.content() as file:
            try:
                image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            except OSError:  # not every file system can map
                image = file.read() if source.is_packed else None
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
    # Each array travels to the workers on its own, and needs no other's version.
    source = replace(source, arrays={k: v for k, v in source.arrays.items() if k == name})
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
        self.source.check_unchanged(self.name, key, self.shape)
        try:
            with _explained(f"{self.name!r} in {self.source.path}"):
                own = self.variable
                values = self._from_netcdf(key) if own is None else own[key].values
        finally:
            # A change during the read explains any other error.
            self.source.check_unchanged(self.name, key, self.shape)
        return values if self.clean is None else self.clean(values)

    def _from_netcdf(self, key: tuple[Any, ...]) -> np.ndarray:
        with _handle(self.source, for_text=self.dtype.kind not in "iufS") as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            return np.asarray(file.variables[self.name][key], dtype=self.dtype)
