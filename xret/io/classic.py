"""The length that a NetCDF 3 file must have, according to its own header.

The NetCDF library reads zeros past the end of a truncated file and reports nothing, and it does
not expose the variables' offsets. The layout is that of the NetCDF User's Guide, "File Format
Specifications", in its three versions: classic, 64-bit offset and 64-bit data.
"""

import math
import os
from pathlib import Path
from typing import IO

from xret.errors import XretError

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def check_complete(file: IO[bytes], path: Path) -> None:
    """Raise if the file, which is the content of ``path``, ends before its last value."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    try:
        needed = _Header(file, size).end_of_data()
    except (EOFError, LookupError) as error:
        raise XretError(
            f"{path} is truncated or damaged: its header cannot be read. Download it again."
        ) from error
    if size < needed:
        raise XretError(
            f"{path} is truncated: it has {size:,} of {needed:,} bytes. Download it again."
        )


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: IO[bytes], size: int) -> None:
        self.file, self.size = file, size
        version = file.read(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self.count()
        if records == 256**self.count_bytes - 1:  # "streaming": the length gives the count
            records = 0
        lengths = [self.dimension() for _ in self.entries()]
        self.skip_attributes()
        variables = [self.variable(lengths) for _ in self.entries()]
        slabs = [size for _, size, is_record in variables if is_record]
        # A lone record variable is stored without padding.
        stride = slabs[0] if len(slabs) == 1 else sum(map(_padded, slabs))
        ends = [
            begin + size + (stride * (records - 1) if is_record else 0)
            for begin, size, is_record in variables
            if records or not is_record
        ]
        return max(ends, default=0)

    def dimension(self) -> int:
        self.skip(self.count())
        return self.count()

    def variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Give its offset, its bytes (in one record, if it has records) and whether it has."""
        self.skip(self.count())
        shape = [lengths[self.count()] for _ in range(self.count())]
        self.skip_attributes()
        item = _TYPE_BYTES[self.integer(4)]
        self.count()  # the stored size, which overflows for large variables
        is_record = shape[:1] == [0]
        return self.integer(self.offset_bytes), item * math.prod(shape[is_record:]), is_record

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.count())
            item = _TYPE_BYTES[self.integer(4)]
            self.skip(item * self.count())

    def entries(self) -> range:
        self.integer(4)  # the list's tag
        return range(self.count())

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def integer(self, width: int) -> int:
        data = self.file.read(width)
        if len(data) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def skip(self, size: int) -> None:
        if size > self.size:
            raise EOFError
        self.file.seek(_padded(size), 1)
