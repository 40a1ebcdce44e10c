"""The size of a link from real daily weather, once the days are averaged: for docs/observed.md.

    python -m benchmarks.real_days FILE VARIABLE...

Each station's standardized anomalies drive a made series, so the exact transfer is known.
"""

import sys

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.signal import lfilter

import xret
from xret.validation.systems.linear import red_noise
from xret.validation.systems.records import Record

RUNS = 500


def followed_daily(rng: np.random.Generator, days: ArrayLike, runs: int, damping: float) -> Record:
    """Means of 30 of the given `days` as x, and of a y that follows them day by day.

    `damping` is y's for 30 days, and half of y's variance comes from its own noise. The exact
    transfer is for 30 days too, and follows from the coupling and the daily covariances.
    """
    x = np.asarray(days, float)
    x, kept = x[: len(x) // 30 * 30, None] - x.mean(), np.exp(-damping / 30)
    # A day's x acts throughout that day, so that the day's mean of y feels half of it.
    forced = lfilter([0.5, 0.5], [1, -kept], x, axis=0)
    y = forced + forced.std() * np.sqrt(1 - kept**2) * red_noise(rng, (len(x), runs), kept)
    truth = damping / (1 - kept) * np.mean(x * y) / y.var()
    daily = np.stack(np.broadcast_arrays(x, y), axis=1)
    means = daily.reshape(-1, 30, 2, runs).mean(axis=1)
    data = xr.Dataset({name: (("time", "run"), means[:, k]) for k, name in enumerate("xy")})
    return Record(data, True, float(truth))


def main(path: str, *names: str) -> None:
    rng = np.random.default_rng(2718)
    ds = xret.open_dataset(path)[list(names)].load().ret.anomalies(standardize=True).fillna(0)
    print("| variable | station | damping | size | coverage | flagged | size with robust |")
    for name in names:
        stations = ds[name].transpose(..., "time").values.reshape(-1, ds.sizes["time"])
        for station, days in enumerate(stations):
            for damping in (0.3, 1.0):
                record = followed_daily(rng, days, RUNS, damping)
                link, robust = (
                    record.data.ret.transfer(**options).sel(source="x", target="y")
                    for options in ({"observed": "means"}, {"robust": True})
                )
                shares = (
                    link.transfer.median() / record.truth,
                    (abs(link.transfer - record.truth) < 1.96 * link.stderr).mean(),
                    (link.flag != 0).mean(),
                    robust.transfer.median() / record.truth,
                )
                figures = (f"{float(each):.0%}" for each in shares)
                print("|", " | ".join([name, str(station), str(damping), *figures]), "|")


if __name__ == "__main__":
    main(*sys.argv[1:])
