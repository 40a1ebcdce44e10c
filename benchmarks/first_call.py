"""What a user waits for: the only call of a new process, on a few fields."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import dask
import numpy as np
import xarray as xr

import xret  # noqa: F401  (It registers the accessor.)
from benchmarks.products import products_seconds
from benchmarks.report import Row

_STEPS, _THREADS = 480, 2

#: The number of variables, the options, and the most that the call may take, in xr.corr's times.
_CALLS: list[tuple[int, dict[str, Any], float]] = [
    (2, {}, 3),
    (2, {"robust": True}, 5),
    (3, {"robust": True}, 6),
    (4, {"robust": True}, 6),
    (6, {"robust": True, "method": "linear"}, 3),
]


def fields(count: int, rows: int, columns: int) -> xr.Dataset:
    """Red noise in float32, in memory in six blocks. Each field drives the next."""
    values = np.random.default_rng(0).standard_normal((_STEPS, count, rows, columns), np.float32)
    for step in range(1, _STEPS):
        values[step] += 0.6 * values[step - 1]
        values[step, 1:] += 0.2 * values[step - 1, :-1]
    ds = xr.Dataset({f"x{k}": (("time", "lat", "lon"), values[:, k].copy()) for k in range(count)})
    axes = {"time": np.arange(_STEPS), "lat": np.arange(rows), "lon": np.arange(columns)}
    return ds.assign_coords(axes).chunk(lat=rows // 6).persist()


def _seconds(shape: tuple[int, int, int], options: dict[str, Any] | None, cache: str) -> float:
    """The time of one call in a new process. With no options it is xr.corr of all the pairs."""
    command = [sys.executable, "-m", __name__, json.dumps([shape, options])]
    return float(subprocess.check_output(command, env=os.environ | {"XRET_CACHE_DIR": cache}))


def first_call(quick: bool) -> Iterator[Row]:
    """The only call of a new process on fields of 480 × 60 × 180, beside xr.corr of all pairs."""
    for count, options, limit in _CALLS[:2] if quick else _CALLS:
        shape = (count, 6, 8) if quick else (count, 60, 180)
        with tempfile.TemporaryDirectory() as cache:
            empty = _seconds(shape, options, cache)
            rounds = [
                [_seconds(shape, each, cache) for each in (None, options)]
                for _ in range(1 if quick else 3)
            ]
        corr, seconds = np.median(rounds, axis=0)
        case = ", ".join([f"{count} fields", *(f"{k}={v}" for k, v in options.items())])
        figure = (
            f"{seconds:.2f} s, {seconds / corr:.1f} × `xr.corr`; {empty:.2f} s with an empty cache"
        )
        yield Row(case, figure, f"at most {limit} ×", seconds <= limit * corr)


def variables(quick: bool) -> Iterator[Row]:
    """All links among 2 to 20 fields of 480 steps, in a new process with an empty cache."""
    grids = {2: 10800, 3: 10800, 4: 5400, 6: 2700, 10: 1080, 14: 1080, 20: 1080}
    for count, cells in ({2: 12} if quick else grids).items():
        products = products_seconds(count, _STEPS)
        for options in ({}, {"robust": True}):
            with tempfile.TemporaryDirectory() as cache:
                seconds = _seconds((count, 6, cells // 6), options, cache)
            of_a_core = seconds * _THREADS / cells
            yield Row(
                f"{count} fields of {cells:,} cells, {'robust' if options else 'default'}",
                f"{seconds:.1f} s; {of_a_core * 1e3:.3g} ms of a core for a cell, "
                f"{of_a_core / products:.1f} × the default call's products",
            )


def main(shape: tuple[int, int, int], options: dict[str, Any] | None) -> None:
    dask.config.set(scheduler="threads", num_workers=_THREADS)
    ds = fields(*shape)
    start = time.perf_counter()
    if options is None:
        pairs = itertools.combinations(ds.data_vars.values(), 2)
        dask.compute(*(xr.corr(one, other, dim="time") for one, other in pairs))
    else:
        ds.ret.transfer(**options).compute()
    print(time.perf_counter() - start)


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
