"""How often `strongest` finds a false link, and the true lag: ``python -m benchmarks.lags``."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xret  # noqa: F401

RUNS, STEPS, SPINUP, LAG = 1000, 600, 100, 2
CALLS: dict[str, dict[str, Any]] = {
    "linear, 12 lags": {"method": "linear", "lags": range(12)},
    "linear, robust, 12 lags": {"method": "linear", "robust": True, "lags": range(12)},
    "default, 3 lags": {"lags": range(3)},
    "robust, 3 lags": {"robust": True, "lags": range(3)},
}


def pairs(memory: float, coupling: float, rng: np.random.Generator) -> xr.Dataset:
    """x(t+1) = 0.7·x(t) + coupling·y(t − LAG) and y(t+1) = memory·y(t), each with unit noise."""
    x, y = np.moveaxis(rng.standard_normal((SPINUP + STEPS, RUNS, 2)), -1, 0)
    for t in range(LAG + 1, len(x)):
        y[t] += memory * y[t - 1]
        x[t] += 0.7 * x[t - 1] + coupling * y[t - 1 - LAG]
    dims = ("time", "run")
    return xr.Dataset({"x": (dims, x[SPINUP:]), "y": (dims, y[SPINUP:])})


def shares(options: dict[str, Any], memory: float, rng: np.random.Generator) -> dict[str, float]:
    absent, present = (
        pairs(memory, coupling, rng).ret.transfer(sources="y", targets="x", **options)
        for coupling in (0, 0.2)
    )
    outcomes = {
        "false, smallest p": absent.pvalue.min("lag") < 0.05,
        "false, strongest": absent.ret.strongest().pvalue < 0.05,
        "true lag": present.ret.strongest().lag == LAG,
        "true lag by transfer": present.ret.strongest(by="transfer").lag == LAG,
    }
    return {name: 100 * float(outcome.mean()) for name, outcome in outcomes.items()}


if __name__ == "__main__":
    generator = np.random.default_rng(20261)
    rows = {
        (name, memory): shares(options, memory, generator)
        for name, options in CALLS.items()
        for memory in (0, 0.5, 0.9)
    }
    print(pd.DataFrame(rows).T.round(1).to_string())
