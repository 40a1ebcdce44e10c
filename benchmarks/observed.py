"""What `observed=` costs, on a map and on uneven times."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from benchmarks.report import Row
from benchmarks.speed import _race, _transfer
from xret.validation.systems.linear import continuous, red_noise


def _fields(steps: int, rows: int, columns: int) -> xr.Dataset:
    """Step means of a fast wind that drives a slow ocean, in float32."""
    drift, noise = [[-2, 0], [0.5, -0.2]], np.diag([4, 1])
    _, means = continuous(np.random.default_rng(0), steps, rows * columns, drift, noise)
    wind, ocean = means.astype(np.float32).swapaxes(0, 1).reshape(2, steps, rows, columns)
    dims = ("time", "lat", "lon")
    return xr.Dataset({"wind": (dims, wind), "ocean": (dims, ocean)}).chunk(lat=15).persist()


def _uneven_pair(count: int) -> xr.Dataset:
    """Two series that share no time, with `count` times between them."""
    rng = np.random.default_rng(0)
    x = red_noise(rng, (20 * count,), 0.985)
    y = np.convolve(x, 0.03 * 0.97 ** np.arange(300))[: len(x)] + red_noise(rng, x.shape, 0.97)
    rows, is_x = np.sort(rng.choice(len(x), count, replace=False)), rng.random(count) < 0.5
    series = {"x": np.where(is_x, x[rows], np.nan), "y": np.where(is_x, np.nan, y[rows])}
    return xr.Dataset({name: ("time", each) for name, each in series.items()}, {"time": rows})


def _peak(call: Callable[[], object]) -> int:
    """The most bytes that a call holds at once."""
    tracemalloc.start()
    call()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def observed(quick: bool) -> Iterator[Row]:
    """Sizes from the continuous model: two fields against xr.corr, and one uneven pair."""
    shape = (120, 4, 9) if quick else (480, 60, 180)
    ds, case = _fields(*shape), "two fields of {} × {} × {}".format(*shape)
    calls = _transfer(ds, robust=True), _transfer(ds, observed="means")
    corr, _, seconds = _race(lambda: xr.corr(ds.wind, ds.ocean, "time").compute(), *calls, rounds=3)
    figure = f"{seconds:.1f} s, {seconds / corr:.0f} × xr.corr"
    yield Row(case, figure, "at most 60", seconds <= 60 * corr)
    robust, peak = map(_peak, calls)
    figure = f"{peak / 1e6:.0f} MB, {peak / robust:.2f} × `robust=True`"
    yield Row(f"{case}, peak of the arrays", figure, "at most 1", round(peak / robust, 1) <= 1)

    count = 200 if quick else 2000
    pairs = (_transfer(_uneven_pair(each), observed="snapshots") for each in (count, 10 * count))
    short, long = _race(*pairs, rounds=1)
    yield Row(f"an uneven pair of {count:,} times", f"{short:.1f} s", "under 5 s", short < 5)
    yield Row("ten times as long", f"{long / short:.1f} × that", "at most 12", long <= 12 * short)
