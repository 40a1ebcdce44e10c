"""A temporary file that cannot be left behind.

The file has no name in any folder, so the system takes its space back as soon as no process has it
open, however the process ends. Within a process it is closed when the last reference to it goes.
"""

import errno
import os
import shutil
import tempfile
import threading
import uuid
import weakref
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xret.errors import XretError
from xret.parallel import lending

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_lock = threading.Lock()
_being_written: "weakref.WeakValueDictionary[tuple, ScratchFile]" = weakref.WeakValueDictionary()
_by_identity: "weakref.WeakValueDictionary[str, ScratchFile]" = weakref.WeakValueDictionary()


class ScratchFile:
    """An open file that threads share, and that can be sent to another process of this machine."""

    def __init__(self, descriptor: int | None, identity: str, scratch: "Scratch") -> None:
        self.descriptor, self.identity, self.scratch = descriptor, identity, scratch
        self._starts: dict[Hashable, int] = {}
        self._end = 0
        self._lock = threading.Lock()
        _by_identity[identity] = self
        if descriptor is not None:
            # Not at exit: a thread could still be writing, and the number be given to another file.
            weakref.finalize(self, os.close, descriptor).atexit = False

    def reserve(self, label: Hashable, size: int) -> int:
        """Where to write ``size`` bytes. A task that runs again gets the same place."""
        with self._lock:
            if (label, size) not in self._starts:
                self._starts[label, size] = self._end
                self._end += size
            return self._starts[label, size]

    def write(self, start: int, values: np.ndarray) -> None:
        descriptor, left = self._usable(), _bytes(np.ascontiguousarray(values))
        while left:
            if hasattr(os, "pwrite"):
                count = os.pwrite(descriptor, left, start)
            else:  # Windows
                with self._lock:
                    os.lseek(descriptor, start, os.SEEK_SET)
                    count = os.write(descriptor, left)
            start, left = start + count, left[count:]

    def read(self, start: int, out: np.ndarray) -> None:
        """Fill ``out``, which must be contiguous."""
        descriptor, left = self._usable(), _bytes(out)
        while left:
            if hasattr(os, "preadv"):
                count = os.preadv(descriptor, [left], start)
            else:  # Windows
                with self._lock, open(descriptor, "rb", buffering=0, closefd=False) as file:
                    file.seek(start)
                    count = file.readinto(left)
            if not count:
                raise XretError("The temporary copy of the input was cut short. Check the disk.")
            start, left = start + count, left[count:]

    def _usable(self) -> int:
        if self.descriptor is None:
            raise XretError(
                "This result was set up for one machine, and its temporary copy of the input "
                "cannot be shared among these workers. Create a dask.distributed.Client before "
                "calling xret, or compute with threads."
            )
        return self.descriptor

    def __reduce__(self) -> tuple[Any, ...]:
        address = None if self.descriptor is None else lending.lend(self)
        return _received, (address, self.identity, self.scratch)


def _received(address: Any, identity: str, scratch: "Scratch") -> ScratchFile:
    """A failure is raised only when the file is used, where dask can report it as a task's."""
    with _lock:
        known = _by_identity.get(identity)
        return known or ScratchFile(lending.fetch(address, identity), identity, scratch)


def _bytes(values: np.ndarray) -> memoryview:
    return values.reshape(-1).view(np.uint8).data


@dataclass(frozen=True)
class Scratch:
    """Where one calculation keeps its copy. No file exists until a task asks for it."""

    name: str
    folder: str | None  # as dask's setting names it
    needed: int  # the bytes that are sure to be written
    caller: int = field(default_factory=os.getpid)

    @property
    def in_calling_process(self) -> bool:
        return os.getpid() == self.caller

    @contextmanager
    def writing(self) -> Iterator[ScratchFile]:
        """This process's file, which is opened if nothing refers to one any more."""
        key = (self, os.getpid())  # a forked process must not write to its parent's file
        with temporary_folder(self.folder, "the input", self.needed) as folder:
            with _lock:
                file = _being_written.get(key)
                if file is None:
                    file = _being_written[key] = self._open(folder)
            yield file

    def _open(self, folder: str) -> ScratchFile:
        # A worker cannot tell how much of the copy the other workers have written already.
        if self.in_calling_process and (free := shutil.disk_usage(folder).free) < self.needed:
            raise OSError(errno.ENOSPC, f"only {free / 1e9:.3g} GB are free")
        with tempfile.TemporaryFile(dir=folder, prefix="xret-") as file:
            return ScratchFile(os.dup(file.fileno()), uuid.uuid4().hex, self)


@contextmanager
def temporary_folder(setting: str | None, copied: object, needed: int = 0) -> Iterator[str]:
    """The folder for a copy, given dask's setting for it. A failure to write there is explained.

    Python passes over a TMPDIR that it cannot use, and might fill a /tmp that is kept in memory.
    """
    folder = setting or os.environ.get("TMPDIR") or tempfile.gettempdir()
    try:
        yield folder
    except OSError as error:
        size = f" ({needed / 1e9:.3g} GB)" if needed else ""
        origin = ", which TMPDIR names" if not setting and os.environ.get("TMPDIR") else ""
        full = error.errno in _NO_ROOM
        raise XretError(
            f"{'There is no room for' if full else 'Cannot write'} a temporary copy of "
            f"{copied}{size} in {folder}{origin}: {error.strerror}. "
            f"{'Free some space, or name' if full else 'Name'} another folder in the environment "
            "variable DASK_TEMPORARY_DIRECTORY or the dask setting temporary-directory."
        ) from error
