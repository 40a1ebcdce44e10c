"""Writing that leaves a whole file or none, and never touches an input."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from xret.errors import XretError
from xret.io.paths import PathLike

_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your disk quota is used up",
    errno.EFBIG: "the file would pass the size limit of this system",
}
_STREAM_ABOVE_BYTES = 2**29


@contextmanager
def atomic_output(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with its suffix, and rename it on success.

    Every refusal comes on entry, so enter before a long computation. The temporary file is
    removed after any exception, `KeyboardInterrupt` included.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_output(f"{folder}/note.txt", overwrite=False) as temporary:
    ...         _ = temporary.write_text("whole")
    ...     os.listdir(folder)
    ['note.txt']
    """
    # Resolving writes through a symbolic link, as the shell would, and keeps the link.
    target = Path(os.path.realpath(Path(path).expanduser()))
    temporary = target.parent / f".xret-{secrets.token_hex(6)}{Path(path).suffix}"
    try:
        with _explained(path):
            _check_target(target, path, overwrite, inputs)
            # Removed at once, so that a job killed while it computes leaves nothing.
            temporary.touch(exist_ok=False)
            temporary.unlink()
        try:
            yield temporary
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            raise _cannot_write(path, error) from error
        with _explained(path):
            _publish(temporary, target, path, overwrite)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_netcdf(ds: xr.Dataset, path: PathLike, *, overwrite: bool) -> None:
    """Compute `ds` if it is lazy and write it as NetCDF 4, through `atomic_output`."""
    with atomic_output(path, overwrite=overwrite) as temporary:
        if not _should_stream(ds):
            ds = ds.compute()
        try:
            ds.to_netcdf(temporary, engine="netcdf4")
        except (OSError, RuntimeError) as error:
            # HDF5 reports a full disk as "HDF error" or "Permission denied". A write of
            # our own raises the system's true reason, if that is it.
            with temporary.open("ab") as file:
                file.write(bytes(2**20))
                os.fsync(file.fileno())
            if str(error).startswith("NetCDF:"):
                raise XretError(
                    f"Cannot write {path} ({error}). Rename any series whose name NetCDF does not "
                    "allow, or choose another folder."
                ) from error
            raise


def _should_stream(ds: xr.Dataset) -> bool:
    """Write chunk by chunk only from this process: a cluster may not see the folder."""
    if ds.nbytes <= _STREAM_ABOVE_BYTES:
        return False
    import dask.base
    import dask.threaded

    return dask.base.get_scheduler() in (None, dask.threaded.get, dask.get)


def _check_target(
    target: Path, shown: PathLike, overwrite: bool, inputs: Iterable[PathLike]
) -> None:
    # Comparing inodes sees through hard links and case-blind file systems. The parents
    # matter because a Zarr input is a folder.
    places = [place for place in (target, *target.parents) if place.exists()]
    for source in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        source = Path(source).expanduser()
        if source.exists() and any(place.samefile(source) for place in places):
            raise XretError(
                f"Writing {shown} would change the input {source}, and an input is never "
                "overwritten. Choose another name for the output."
            )
    if not target.parent.is_dir():
        raise XretError(f"Cannot write {shown}: there is no folder {target.parent}. Create it.")
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "a device or a pipe"
        raise XretError(f"Cannot write {shown}: it is {kind}. Give the name of a file.")
    if target.exists() and not overwrite:
        raise _exists(shown)


def _publish(temporary: Path, target: Path, shown: PathLike, overwrite: bool) -> None:
    with temporary.open("r+b") as file:
        # Network file systems may report a full disk only now.
        os.fsync(file.fileno())
    if not overwrite:
        # Unlike a rename, a link fails if another job took the name in the meantime.
        with suppress(OSError):
            target.hardlink_to(temporary)
            return
        if target.exists():
            raise _exists(shown)
    with suppress(OSError):  # there may be no old file, or no right to give the new one its group
        shutil.copymode(target, temporary)
        if hasattr(os, "chown"):
            os.chown(temporary, -1, target.stat().st_gid)
    temporary.replace(target)


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _cannot_write(path, error) from error


def _cannot_write(path: PathLike, error: OSError) -> XretError:
    if error.errno in _NO_ROOM:
        return XretError(
            f"Cannot write {path}: {_NO_ROOM[error.errno]}. Nothing was written. "
            "Free some space, or choose another folder."
        )
    return XretError(f"Cannot write {path}: {error.strerror}. Choose another folder or name.")


def _exists(path: PathLike) -> XretError:
    return XretError(f"{path} exists already. Pass --overwrite to replace it, or another name.")
