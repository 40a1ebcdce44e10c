"""Times, as ratios within one run, on data that are already in memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import dask
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xret
from benchmarks.products import products_seconds
from benchmarks.report import Row

_BLOCK_CELLS = 2700
_LOOPED_CELLS = 200


def _main_shape(quick: bool) -> tuple[int, int, int]:
    return (300, 20, 36) if quick else (1000, 90, 180)


def _dataset(steps: int, rows: int, columns: int) -> xr.Dataset:
    """Red noise in float32: a field in blocks of whole series, and an index that drives it."""
    rng = np.random.default_rng(0)
    field = rng.standard_normal((steps, rows, columns), np.float32)
    series = rng.standard_normal(steps, np.float32)
    for step in range(1, steps):
        series[step] += 0.7 * series[step - 1]
        field[step] += 0.6 * field[step - 1] + 0.2 * series[step - 1]
    ds = xr.Dataset({"field": (("time", "lat", "lon"), field)})
    ds = ds.chunk(lat=max(1, _BLOCK_CELLS * 1000 // (steps * columns))).persist()
    return ds.assign(index=("time", series))


def _race(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each call's median time. They take turns, so that a machine's moods fall on all alike.

    A first round, which pays for compiling, is not counted.
    """
    times = np.empty((rounds + 1, len(calls)))
    with dask.config.set(scheduler="threads", num_workers=2):
        for row in times:
            for k, call in enumerate(calls):
                start = time.perf_counter()
                call()
                row[k] = time.perf_counter() - start
    return list(np.median(times[1:], axis=0))


def _transfer(
    ds: xr.Dataset, threads: int = 2, engine: str = "auto", **options: object
) -> Callable[[], object]:
    def call() -> object:
        with dask.config.set({"num_workers": threads, "xret.engine": engine}):
            return ds.ret.transfer(**options).compute()

    return call


def _loop(ds: xr.Dataset) -> Callable[[], object]:
    """LK-Info-Flow on a sample of cells."""
    vars(np).setdefault("mat", np.asmatrix)  # it predates NumPy 2
    from LK_Info_Flow import multi_causality_est

    cells = ds.field[:, 0, :_LOOPED_CELLS].values.T.astype(float)
    pairs = [np.stack([cell, ds["index"].values]) for cell in cells]
    return lambda: [multi_causality_est(pair) for pair in pairs]


def _plain_arithmetic(threads: int) -> Callable[[], object]:
    """Six tasks of products that stay in cache. They show what a second core is worth here."""
    matrix = np.ones((180, 180))

    def multiply() -> None:
        product = np.empty_like(matrix)
        for _ in range(200):
            np.matmul(matrix, matrix, out=product)

    def call() -> object:
        with threadpool_limits(1):
            return dask.compute(*(dask.delayed(multiply)() for _ in range(6)), num_workers=threads)

    return call


def speed(quick: bool) -> Iterator[Row]:
    """The ordinary calls against xr.corr, and the linear one against LK-Info-Flow."""
    ds = _dataset(*_main_shape(quick))
    holes = np.random.default_rng(1).random(ds.field.shape) < 0.05
    #: Each call, and the most that it may take as a multiple of xr.corr.
    calls = {
        "default": (_transfer(ds), 1.0),
        "linear": (_transfer(ds, method="linear"), 0.3),
        "`robust=True`": (_transfer(ds, robust=True), 3),
        "5% of values missing": (_transfer(ds.assign(field=ds.field.where(~holes).persist())), 1.5),
        "`lags=[0, 1]`": (_transfer(ds, lags=[0, 1]), 4),
        '`select="bic"`': (_transfer(ds, select="bic"), 4),
        '`conditional="auto"`': (_transfer(ds, conditional="auto"), 6),
        "`Spline(4)`": (_transfer(ds, conditional=xret.Spline(4)), 6),
        "windows of 240 steps, 12 apart": (_transfer(ds, window=240, stride=12), 30),
        "`errors=False`": (_transfer(ds, errors=False), None),
        "input chunked along time": (_transfer(ds.chunk(time=100, lat=-1).persist()), None),
    }
    band = ds.isel(lat=slice(2)).chunk(lat=1)
    corr, single, reference, loop, plain_single, plain, *rest = _race(
        lambda: xr.corr(ds.field, ds["index"], dim="time").compute(),
        _transfer(ds, threads=1),
        _transfer(band, engine="numpy"),
        _loop(ds),
        _plain_arithmetic(threads=1),
        _plain_arithmetic(threads=2),
        *(call for call, _ in calls.values()),
    )
    times = dict(zip(calls, rest, strict=True))
    yield Row(f"`xr.corr`, {' × '.join(map(str, ds.field.shape))}, two threads", f"{corr:.2f} s")
    for case, (_, limit) in calls.items():
        figure = f"{times[case]:.2f} s, {times[case] / corr:.2f} × `xr.corr`"
        if limit is None:
            yield Row(case, figure)
        else:
            yield Row(case, figure, f"at most {limit} ×", times[case] <= limit * corr)

    reference *= ds.sizes["lat"] / band.sizes["lat"]
    yield Row("NumPy engine, from a sample of cells", f"{reference / corr:.0f} × `xr.corr`")
    loop *= ds.field[0].size / min(_LOOPED_CELLS, ds.sizes["lon"]) / times["linear"]
    yield Row(
        "LK-Info-Flow, from a sample of cells", f"{loop:.0f} × linear", "at least 50 ×", loop >= 50
    )
    gain = single / times["default"]
    figure = f"{single:.2f} s, {gain:.2f} × two threads"
    yield Row("default call, one thread", figure, "at least 1.8 ×", gain >= 1.8)
    yield Row("the same, per sample and cell", f"{single / ds.field.size * 1e9:.0f} ns")
    yield Row("BLAS alone, one thread", f"{plain_single / plain:.2f} × two threads")


def scaling(quick: bool) -> Iterator[Row]:
    """Ten times the steps, and ten times the cells."""
    steps, rows, columns = _main_shape(quick)
    main = _transfer(_dataset(steps, rows, columns))
    for case, shape in (("steps", (10 * steps, rows)), ("cells", (steps, 10 * rows))):
        base, seconds = _race(main, _transfer(_dataset(*shape, columns)), rounds=3)
        figure = f"{seconds:.1f} s, {seconds / base:.1f} × the main case"
        yield Row(f"ten times the {case}", figure, "at most 11 ×", seconds <= 11 * base)


_ONE_SET = """
import time, tracemalloc, numpy as np, xarray as xr, xret
values = np.random.default_rng(0).standard_normal(({count}, {steps}))
ds = xr.Dataset({{f"x{{i}}": ("time", each) for i, each in enumerate(values)}})
ds.isel(time=slice(500))[["x0", "x1", "x2", "x3"]].ret.transfer()  # so that imports are not timed
start = time.perf_counter()
ds.ret.transfer(**{options})
seconds = time.perf_counter() - start
tracemalloc.start()
ds.ret.transfer(**{options})
print(seconds, 1 + tracemalloc.get_traced_memory()[1] / values.nbytes)
"""


def one_set(quick: bool) -> Iterator[Row]:
    """One set of many series, and one long record. Each is a first call, in a new process."""
    for count in (4,) if quick else (20, 30):
        seconds, _ = _fresh_process(_ONE_SET, count=count, steps=2000, options={})
        figure = f"{seconds:.2f} s, {seconds / products_seconds(count, 2000):.1f} × its products"
        yield Row(f"{count} series of 2,000 steps, default", figure)
    options = {"method": "linear", "lags": [0, 1, 2, 3]}
    steps = 10**4 if quick else 10**6
    seconds, size = _fresh_process(_ONE_SET, count=9, steps=steps, options=options)
    figure = f"{seconds:.0f} s, in {size:.1f} × its size"
    yield Row(f"9 series of {steps:,} steps, linear, four lags", figure, "at most 10 ×", size <= 10)


def tasks(quick: bool) -> Iterator[Row]:
    """The size of the graph, and the time to build it."""
    from benchmarks.jobs import lazy_field

    for years, rows in [(3, 10)] if quick else [(3, 180), (22, 360), (85, 720)]:
        ds = lazy_field(years, rows)
        start = time.perf_counter()
        with dask.config.set(num_workers=2):
            result = ds.assign(index=("time", np.sin(np.arange(365 * years)))).ret.transfer()
        seconds = time.perf_counter() - start
        figure = f"{len(result.__dask_graph__()):,} tasks, built in {seconds:.1f} s"
        yield Row(f"{ds.nbytes / 1e9:.2g} GB in {years} yearly chunks", figure)


_FRESH = """
import time, numpy as np, xarray as xr
values = np.random.default_rng(0).normal(size=(3, 1000))
ds = xr.Dataset({{f"x{{i}}": ("time", each) for i, each in enumerate(values)}})
start = time.perf_counter()
import xret
imported = time.perf_counter()
ds.ret.transfer()
print(imported - start, time.perf_counter() - imported)
"""

_COMPILING = """
import os, time
from xret.core.engine.compiled.machine import loaded_kernels
os.environ["XRET_CACHE_DIR"] = {cache!r}
start = time.perf_counter()
loaded_kernels()
print(time.perf_counter() - start)
"""


def _fresh_process(script: str, **settings: object) -> list[float]:
    printed = subprocess.check_output([sys.executable, "-c", script.format(**settings)])
    return [float(word) for word in printed.split()]


def startup(quick: bool) -> Iterator[Row]:
    """Import, first call and compilation, each in a new process."""
    runs = [_fresh_process(_FRESH) for _ in range(1 if quick else 5)]
    imported, first = np.median(runs, axis=0)
    yield Row("`import xret` after xarray", f"{imported:.3f} s", "under 0.2 s", imported < 0.2)
    yield Row("first call on three indices", f"{first:.2f} s", "under 2 s", first < 2)
    with tempfile.TemporaryDirectory() as cache:
        (seconds,) = _fresh_process(_COMPILING, cache=cache)
    yield Row("compiling the kernels, once", f"{seconds:.1f} s", "under 20 s", seconds < 20)
