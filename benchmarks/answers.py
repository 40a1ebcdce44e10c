"""How far `mean`, `compare` and `effect` can be trusted: ``python -m benchmarks.answers``.

Files of monthly indices may follow, to be given made followers besides Niño 3.4.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import solve_discrete_lyapunov
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import xret
from benchmarks.report import HEADER, Row
from xret.validation.systems.records import CASES

RUNS, AT_ONCE, STEPS, SPINUP, SIDE = 500, 100, 372, 40, 10
DIMS, CELLS = ("time", "run", "row", "column"), ["row", "column"]
CALLS: dict[str, dict[str, Any]] = {"plain": {}, "robust": {"robust": True}}
STRONG = ("slow driver", "ENSO, snapshots", "ENSO, step means", "ENSO, seasonal with errors")
STRONG += ("weather and ocean", "measurement noise", "red forcing", "made index", "slow follower")
rng = np.random.default_rng(20263)


def noise(scale: float, steps: int = STEPS) -> np.ndarray:
    """Unit noise that a Gaussian of `scale` cells has smoothed in space."""
    white = rng.standard_normal((SPINUP + steps, AT_ONCE, SIDE, SIDE))
    smooth = gaussian_filter(white, (0, 0, scale, scale), mode="wrap")
    return smooth / smooth.std()


def fields(scale: float, coupling: Any, gaps: bool = False, steps: int = STEPS) -> xr.Dataset:
    """x drives y in each cell. With `gaps`, each starts in the first third and lacks 5% more."""
    x = lfilter([1], [1, -0.5], noise(scale, steps), axis=0)
    y = lfilter([0, 1], [1, -0.8], coupling * x + noise(scale, steps), axis=0)
    x, y = x[SPINUP:], y[SPINUP:]
    if gaps:
        start = np.linspace(0, steps / 3, SIDE * SIDE).reshape(SIDE, SIDE)
        y[(np.arange(steps)[:, None, None, None] < start) | (rng.random(y.shape) < 0.05)] = np.nan
    return xr.Dataset({"x": (DIMS, x), "y": (DIMS, y)}, {"time": np.arange(steps)})


def link(ds: xr.Dataset, source: str = "x", target: str = "y", **options: Any) -> xr.Dataset:
    return ds.ret.transfer(sources=source, targets=target, replicates=True, **options)


def over_runs(make: Callable[..., xr.Dataset], *arguments: Any) -> xr.Dataset:
    return xr.concat([make(*arguments) for _ in range(RUNS // AT_ONCE)], "run")


def share(case: str, pvalue: xr.DataArray, low: float, high: float) -> Row:
    found = 100 * float((pvalue < 0.05).mean())
    return Row(case, f"{found:.1f}%", f"{low} to {high}%", low <= found <= high)


def means() -> Iterator[Row]:
    def mean(scale: float, coupling: float, gaps: bool, call: str) -> xr.Dataset:
        return link(fields(scale, coupling, gaps), **CALLS[call]).ret.mean(CELLS)

    for call in CALLS:
        for scale in (0, 1.5, 4):
            for gaps in (False, True):
                case = f"{call}, scale {scale}{', gaps' * gaps}"
                for coupling in (0.3, 0):
                    found = over_runs(mean, scale, coupling, gaps, call)
                    ratio = float(np.sqrt((found.stderr**2).mean()) / found.transfer.std())
                    name = f"error over spread, coupling {coupling}: {case}"
                    yield Row(name, f"{ratio:.2f}", "0.85 to 1.2", 0.85 <= ratio <= 1.2)
                    if coupling:
                        power = float((found.pvalue < 0.05).mean())
                        yield Row(f"true links found: {case}", f"{power:.1%}")
                yield share(f"false links, unrelated: {case}", found.pvalue, 2, 8)
    faint = over_runs(mean, 0, 0.03, False, "robust")
    yield Row("true links found: a coupling of 0.03", f"{float((faint.pvalue < 0.05).mean()):.1%}")


def followers() -> Iterator[Row]:
    def mean(index: np.ndarray, scale: float) -> xr.Dataset:
        """Each run takes another stretch of the index, if it is long enough."""
        x = index[rng.integers(len(index) - STEPS + 1, size=AT_ONCE) + np.arange(STEPS)[:, None]]
        forced = lfilter([0, 1], [1, -0.75], x, axis=0)[..., None, None]
        own = lfilter([1], [1, -0.75], noise(scale), axis=0)[SPINUP:]
        y = forced + own * forced.std() / own.std()
        ds = xr.Dataset({"x": (DIMS[:2], x), "y": (DIMS, y)}, {"time": np.arange(STEPS)})
        return link(ds, "y", "x", robust=True).ret.mean(CELLS)

    sst = xret.tutorial.open_dataset("hadisst").sst
    indices = {"Niño 3.4": sst.sel(lat=slice(-5, 5), lon=slice(190, 240)).mean(["lat", "lon"])}
    indices |= {path: xret.open_dataset(path).to_dataarray().squeeze() for path in sys.argv[1:]}
    for name, index in indices.items():
        for scale in (0, 4):
            found = over_runs(mean, index.ret.anomalies().dropna("time").values, scale)
            yield share(f"false links, followers of {name}, scale {scale}", found.pvalue, 0, 12)
    for name in STRONG:
        runs = CASES[name](rng, STEPS, RUNS * 30).data.coarsen(run=30).construct(run=DIMS[1:3])
        found = link(runs, "y", "x", robust=True).ret.mean("row")
        yield share(f"false links, 30 independent members of {name}", found.pvalue, 0, 12)


def differences() -> Iterator[Row]:
    def compared(scale: float, factor: float, paired: bool, steps: int) -> xr.Dataset:
        """The coupling of one half of the field is `factor` times that of the other, or before."""
        coupling = 0.2 * np.where(np.arange(SIDE) < SIDE // 2, factor, 1)
        terms = {"robust": True, "drift": 2, "diffusion": 2, "memory": 8}
        a = link(fields(scale, coupling), **terms)
        b = a.roll(column=SIDE // 2) if paired else link(fields(scale, 0.2, steps=steps), **terms)
        a, b = (each.isel(column=slice(SIDE // 2)) for each in (a, b))
        means = a.ret.mean(CELLS).ret.compare(b.ret.mean(CELLS), paired)
        return xr.Dataset({"means": means.pvalue, "cells": a.ret.compare(b, paired).pvalue})

    kinds = {"paired": (True, 0), "unpaired": (False, STEPS), "half as long": (False, STEPS // 2)}
    for kind, (paired, steps) in kinds.items():
        for scale in (0, 1.5, 4):
            same, doubled = (over_runs(compared, scale, k, paired, steps) for k in (1, 2))
            yield share(f"false differences of cells, {kind}, scale {scale}", same.cells, 2, 8)
            yield share(f"false differences of means, {kind}, scale {scale}", same.means, 2, 8)
            yield share(f"a doubled coupling found, {kind}, scale {scale}", doubled.means, 90, 100)


def effects() -> Iterator[Row]:
    for name in STRONG:
        runs = CASES[name](rng, 600, RUNS).data
        right = 100 * float((link(runs, robust=True).effect > 0).mean())
        yield Row(f"right sign of the effect, {name}", f"{right:.1f}%", "95%", right >= 95)
    covariance = solve_discrete_lyapunov(np.array([[0.5, 0], [-0.3, 0.8]]), np.eye(2))
    exact = -0.3 * np.sqrt(covariance[0, 0] / covariance[1, 1])
    for call, options in CALLS.items():
        runs = xr.concat([fields(0, -0.3).isel(row=0) for _ in range(2)], "run")
        found = link(runs, **options)
        size = 100 * float(found.effect.mean()) / exact
        covered = 100 * float((abs(found.effect - exact) < 1.96 * found.effect_stderr).mean())
        yield Row(f"size of the effect, {call}", f"{size:.1f}%", "95 to 105%", abs(size - 100) <= 5)
        yield Row(f"its coverage, {call}", f"{covered:.1f}%", "90%", covered >= 90)


if __name__ == "__main__":
    print(HEADER)
    for section in (effects, followers, differences, means):
        for row in section():
            print(row, flush=True)
