"""Chunks that hold whole series."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr


def whole_series(arrays: Sequence[xr.Variable], dims: Sequence[Hashable]) -> list[xr.Variable]:
    """The arrays with each of ``dims`` in one chunk, and the same chunks along the others."""
    lazy = [array for array in arrays if array.chunks is not None]
    if not lazy:
        return list(arrays)
    chunks: dict[Hashable, Any] = dict.fromkeys(dims, -1)
    for array in sorted(lazy, key=lambda array: -array.size):
        wanted = {dim: chunks.get(dim, "auto") for dim in array.dims}
        chunks.update(array.chunk(wanted).chunksizes)
    return [array.chunk({dim: chunks.get(dim, -1) for dim in array.dims}) for array in arrays]
