"""From what the user typed to files, and from a file's first bytes to its format."""

import glob
import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from xret.errors import XretError

PathLike = str | os.PathLike[str]
Format = Literal["netcdf3", "netcdf4", "zarr", "grib", "table"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NETCDF_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf")
ZARR_METADATA = ("zarr.json", ".zgroup", ".zmetadata")
_FOREIGN = {
    b"\x1f\x9d": "is compressed. Unpack it first, with uncompress",
    b"BZh9": "is compressed with bzip2. Unpack it first, with bunzip2",
    b"\xfd7zXZ": "is compressed with xz. Unpack it first, with unxz",
    b"PK\x03\x04": "is a ZIP archive. Unzip it, or if it is a spreadsheet, save it as xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet of the old kind. Save it as xlsx or CSV",
    b"\x0e\x03\x13\x01": "is HDF4. Convert it to NetCDF first",
}


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """List the files that paths and glob patterns name, each once.

    The arguments keep their order, and the matches of one pattern are sorted. A name that
    exists is taken literally, even if it holds ``*`` or ``[``.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    elif not isinstance(paths, Iterable):
        raise XretError(f"Expected a path, a glob or a list of them, not {type(paths).__name__}.")
    found: dict[str, Path] = {}
    for item in paths:
        for path in _matches(item):
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise XretError("The list of files is empty. Give at least one path.")
    return list(found.values())


def _matches(item: PathLike) -> list[Path]:
    if not isinstance(item, str | os.PathLike):
        raise XretError(f"Expected a path, a glob or a list of them, not {type(item).__name__}.")
    if re.match(r"[a-z][a-z0-9]+://", str(item)):
        raise XretError(f"{item} is an address, not a file. Download it, or open it with xarray.")
    text = os.path.expanduser(item)  # noqa: PTH111 (Path's raises on an unknown user)
    if os.path.exists(text):  # noqa: PTH110 (Path's raises on a name that is too long)
        return [Path(text)]
    if not any(mark in text for mark in "*?["):
        raise XretError(f"There is no file {text!r}. Check the name and the current folder.")
    matches = sorted(glob.glob(text, recursive=True))  # noqa: PTH207 (patterns may be absolute)
    if not matches:
        raise XretError(f"No file matches {text!r}. Check the pattern and the current folder.")
    return [Path(match) for match in matches]


def is_table(path: PathLike) -> bool:
    """Say whether `open_dataset` reads this file as text, so that the table options apply."""
    return detect_format(Path(path)) == "table"


def detect_format(path: Path) -> Format:
    """Tell the format from the content, since index files have every suffix and none."""
    if path.is_dir():
        if any((path / name).exists() for name in ZARR_METADATA):
            return "zarr"
        raise XretError(
            f"{path} is a folder, but no Zarr store. For the files in it, give '{path / '*.nc'}'."
        )
    head = _first_bytes(path)
    if head.startswith(b"PK") and _is_workbook(path):
        return "table"
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return "netcdf3"
    # An HDF5 file may open with a user block, whose size is a power of two.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "netcdf4"
    # A bulletin's header may come first. The eighth byte of a message is its edition.
    if re.search(rb"GRIB...[\x01\x02]", head[:256], re.DOTALL):
        return "grib"
    for magic, advice in _FOREIGN.items():
        if head.startswith(magic):
            raise XretError(f"{path} {advice}.")
    if Path(path.name.lower().removesuffix(".gz")).suffix in _NETCDF_SUFFIXES:
        raise XretError(
            f"{path} is not NetCDF: it begins with {head[:24]!r}. "
            "If it is a download, it failed or is incomplete: fetch it again."
        )
    return "table"


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile as error:
        raise XretError(
            f"{path} is a truncated ZIP file or workbook. Download it again."
        ) from error


def _first_bytes(path: Path) -> bytes:
    """The start of the file's content, unpacked if it is gzipped."""
    if path.exists() and not path.is_file():
        raise XretError(f"{path} is a pipe or a device. Save its content to a file first.")
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
            head = file.read(8192)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise XretError(f"{path} is damaged: gunzip cannot unpack it. Fetch it again.") from error
    except OSError as error:
        raise XretError(f"Cannot read {path}: {error.strerror}.") from error
    if not head:
        raise XretError(f"{path} is empty (0 bytes). Download or write it again.")
    return head
