"""Calls whose results must never change: every verb, method and scheme, and the main options.

`results.npz` holds their inputs, and what release 70aabc8 made of them. It was written by running
this file with that release on the path. Never write it with later code, which would guard nothing.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xret

STORE = Path(__file__).with_name("results.npz")

KNOWN = xret.Model(
    {"x": "-x + 0.5*y*z", "y": "sin(z)*x - y", "z": "-z"}, {"x": "1 + y**2", "y": "1 + z**2*x**2"}
)
POTENTIAL = xret.models.potential(alpha_nl=0.5, alpha_l=0.5, alpha_m=0.3)
CURVE = {"at": [-1.0, 0.0, 0.5, 40.0]}

#: The input, the verb and the options of each call.
CALLS = {
    f"{verb}-{method}-{scheme}": ("field", verb, {"method": method, "scheme": scheme} | extra)
    for verb, extra in (("transfer", {}), ("budget", {}), ("specific", CURVE), ("fit", {}))
    for method in ("mf", "linear")
    for scheme in ("forward", "trapezoid", "averaged")
}
for verb, extra in (("transfer", {}), ("budget", {}), ("specific", CURVE)):
    CALLS[f"{verb}-csm"] = ("field", verb, {"model": KNOWN} | extra)
    for density in ("samples", "exact"):
        grid = {"method": "an", "model": POTENTIAL, "density": density, "bins": 24, "bounds": 4}
        CALLS[f"{verb}-an-{density}"] = ("potential", verb, grid | extra)

PERIODIC = ["1", "sin(x)", "cos(x)", "y", "y*sin(x)"]
OPTIONS = {
    "bare": {"errors": False},
    "cubic": {"drift": 3, "diffusion": 1, "conditional": 7},
    "additive-noise": {"diffusion": 0},
    "auto": {"conditional": "auto"},
    "spline": {"conditional": xret.Spline(4)},
    "trim": {"trim": 0.02},
    "bic": {"select": "bic"},
    "aic-trapezoid": {"select": "aic", "scheme": "trapezoid"},
    "bic-averaged": {"select": "bic", "scheme": "averaged", "drift": 1},
    "terms": {"drift": ["1", "x", "tanh(y)", "z*y"], "diffusion": ["1", "cos(y)"]},
    "terms-no-constant": {"drift": ["x", "y", "z"], "diffusion": ["x**2", "exp(-y**2)"]},
    "lags": {"lags": [0, 2], "variables": ["x", "y"]},
    "lags-linear": {"lags": [1, 3], "method": "linear"},
    "windows": {"window": 200, "stride": 90, "variables": ["x", "y"]},
    "pooled": {"over": ["time", "cell"], "targets": ["x", "y"]},
    "pooled-windows": {"over": ["time", "cell"], "targets": "x", "window": 90, "stride": 150},
    "step": {"dt": 0.25, "targets": "y"},
}
for name, options in OPTIONS.items():
    for verb in ("transfer", "budget"):
        CALLS[f"{verb}-{name}"] = ("field", verb, options)
for name in ("bare", "bic", "terms", "lags", "step"):
    CALLS[f"fit-{name}"] = ("field", "fit", OPTIONS[name])
for name in ("auto", "spline", "bic", "terms"):
    CALLS[f"specific-{name}"] = ("field", "specific", OPTIONS[name] | CURVE)
CALLS["specific-quantiles"] = ("field", "specific", {"targets": "y", "sources": "x", "trim": 0.05})
for verb in ("transfer", "fit"):
    periodic = {"conditional": xret.Fourier(2, 2 * np.pi), "drift": PERIODIC, "diffusion": ["1"]}
    CALLS[f"{verb}-fourier"] = ("phase", verb, periodic | {"targets": "x"})
for verb in ("transfer", "budget", "fit"):
    CALLS[f"{verb}-gaps"] = ("gaps", verb, {})
    CALLS[f"{verb}-ensemble"] = ("ensemble", verb, {"over": "member"})
CALLS["transfer-gaps-trapezoid"] = ("gaps", "transfer", {"scheme": "trapezoid"})
CALLS["transfer-gaps-windows"] = ("gaps", "transfer", {"window": 150, "stride": 120, "drift": 1})
CALLS["transfer-where"] = (
    "field",
    "transfer",
    {"where": xr.DataArray(np.arange(420) % 12 < 7, dims="time")},
)
CALLS["transfer-ensemble-averaged"] = (
    "ensemble",
    "transfer",
    {"over": "member", "scheme": "averaged"},
)


def inputs(stored):
    """The Datasets that the calls take, from the stored numbers."""
    x = stored["field"]
    dims = ("time", "cell")
    field = xr.Dataset(
        {"x": (dims, x[..., 0]), "y": (dims, x[..., 1].astype("f4")), "z": ("time", x[:, 0, 2])},
        {"time": np.arange(len(x))},
    )
    gaps = field.isel(cell=[0, 1, 0, 1, 0, 1]).copy(deep=True)
    gaps.x[::17, 0] = gaps.y[100:160, 1] = gaps.x[:, 2] = gaps.x[12:, 3] = np.nan
    gaps.y[:, 4] = 3.0
    gaps.x[50, 5] = 60.0
    members = {
        name: (("time", "member"), stored["ensemble"][..., k]) for k, name in enumerate("xy")
    }
    return {
        "field": field,
        "gaps": gaps.drop_isel(time=[300, 301, 302]),
        "phase": field[["y"]].assign(x=(0.4 * field.x.cumsum("time")) % (2 * np.pi)),
        "ensemble": xr.Dataset(members, {"time": np.arange(5)}),
        "potential": xr.Dataset({f"x{k + 1}": ("time", stored["potential"][k]) for k in range(3)}),
    }


def call(name, datasets):
    data, verb, options = CALLS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xret.XretWarning)
        return getattr(datasets[data].ret, verb)(**options)


def _write():
    from tests.series import nonlinear

    run = POTENTIAL.simulate(3000, 0.05, seed=0)
    stored = {
        "field": nonlinear(420, runs=(2,)),
        "ensemble": nonlinear(40, 2, seed=1, runs=(150,))[-5:],
        "potential": run[["x1", "x2", "x3"]].to_dataarray().values,
    }
    datasets, results = inputs(stored), {}
    for name in CALLS:
        result = call(name, datasets)
        results[name] = {
            key: {
                "dims": each.dims,
                "values": each.values.tolist(),
                "units": each.attrs.get("units"),
            }
            for key, each in result.variables.items()
        }
    np.savez_compressed(STORE, results=json.dumps(results).encode(), **stored)


if __name__ == "__main__":
    _write()
