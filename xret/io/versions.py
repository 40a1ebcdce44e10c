"""Whether a file or a Zarr array is still what it was, even as another machine sees it.

Inodes and devices belong to a mount, so they can prove nothing to a worker that has its own.
Sizes and times of writing belong to the file.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

_SAMPLES, _SAMPLE_BYTES = 16, 4096

#: The nanoseconds to which file systems and their protocols cut a time.
_PRECISIONS = (1, 100, 10**3, 10**6, 10**9)


@dataclass(frozen=True)
class FileVersion:
    size: int
    written: int
    inode: int
    sample: str

    @classmethod
    def of(cls, path: Path) -> "FileVersion":
        status = path.stat()
        return cls(status.st_size, status.st_mtime_ns, status.st_ino, _sample(path, status.st_size))

    def is_current(self, path: Path) -> bool:
        """Another inode is another mount, or another file with that date. The content tells."""
        status = path.stat()
        return (
            status.st_size == self.size
            and _same_time(status.st_mtime_ns, self.written)
            and (status.st_ino == self.inode or _sample(path, self.size) == self.sample)
        )


def _sample(path: Path, size: int) -> str:
    """A digest of parts that are spread over the file, which is all of a small one."""
    digest = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        for start in np.linspace(0, max(size - _SAMPLE_BYTES, 0), _SAMPLES):
            file.seek(int(start))
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()


def _same_time(first: int, second: int) -> bool:
    earlier, later = sorted((first, second))
    return any(earlier == later - later % precision for precision in _PRECISIONS)


@dataclass(frozen=True, eq=False)
class ArrayVersion:
    """The files of a Zarr array. Writing a region changes those, and none of the metadata."""

    pattern: str  # of a file's path within the array's folder, with {} for each of its positions
    extent: tuple[int, ...]  # of the values in one file
    states: np.ndarray  # (*positions, 2): each file's size and time of writing

    @classmethod
    def of(cls, folder: Path) -> "ArrayVersion | None":
        """None if the folder is no array, or has chunks of a kind that Zarr 3.0 does not define."""
        if (folder / "zarr.json").exists():
            about = json.loads((folder / "zarr.json").read_bytes())
            if about.get("chunk_grid", {}).get("name") != "regular":
                return None
            extent = about["chunk_grid"]["configuration"]["chunk_shape"]  # of a shard, if any
            keys = about["chunk_key_encoding"]
            prefix, usual = (["c"], "/") if keys["name"] == "default" else ([], ".")
            separator = keys.get("configuration", {}).get("separator", usual)
        elif (folder / ".zarray").exists():
            about = json.loads((folder / ".zarray").read_bytes())
            extent, prefix, separator = about["chunks"], [], about.get("dimension_separator") or "."
        else:
            return None
        extent = tuple(max(length, 1) for length in extent)
        pattern = separator.join(prefix + ["{}"] * len(extent)) or "0"
        counts = [-(-size // length) for size, length in zip(about["shape"], extent, strict=True)]
        states = (_state(folder, pattern, at) for at in product(*map(range, counts)))
        return cls(pattern, extent, np.fromiter(states, (np.int64, 2)).reshape(*counts, 2))

    def is_current(self, folder: Path, key: Iterable[Any], shape: Iterable[int]) -> bool:
        """Look only at the files that hold the part ``key``, which has an index for each axis."""
        along_axes = [
            np.unique(np.arange(size)[index] // length).tolist()
            for index, size, length in zip(key, shape, self.extent, strict=True)
        ]
        for at in product(*along_axes):
            size, written = _state(folder, self.pattern, at)
            if size != self.states[at][0] or not _same_time(written, int(self.states[at][1])):
                return False
        return True

    def __repr__(self) -> str:
        """dask names an array by its source, and must not take an old state for a new one."""
        return hashlib.sha256(self.states.tobytes()).hexdigest()


def _state(folder: Path, pattern: str, position: tuple[int, ...]) -> tuple[int, int]:
    try:
        status = os.stat(f"{folder}/{pattern.format(*position)}")  # noqa: PTH116 (thrice as quick)
    except FileNotFoundError:  # a chunk that holds only the fill value
        return -1, 0
    return status.st_size, status.st_mtime_ns
