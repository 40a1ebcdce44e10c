"""Calls whose results must never change: every verb, method and scheme, and the main options.

`inputs.npz` holds their inputs, and `<release>.npz` what each release made of the calls that it
added. To store a release, list its calls in `RELEASES` and run `python calls.py <release>` with
that release on the path. Never write such a file with later code, which would guard nothing.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xret

FOLDER = Path(__file__).parent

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

ROBUST = {"robust": True}
GROUPS = {"groups": {"pair": ["x", "y"]}}
TAPER = {"window": 200, "stride": 110, "taper": "hann"}
EXPONENTIAL = {"method": "linear", "scheme": "exponential"}
#: The input, the verbs and the options of the calls that came with memory and groups.
LATER_OPTIONS = {
    "robust": ("field", "transfer budget specific fit", ROBUST),
    "robust-linear": ("field", "transfer specific", ROBUST | {"method": "linear"}),
    "robust-pair": ("field", "transfer", ROBUST | {"variables": ["x", "y"]}),
    "robust-bare": ("field", "transfer", ROBUST | {"errors": False}),
    "robust-gaps": ("gaps", "transfer", ROBUST),
    "robust-lags": ("field", "transfer", ROBUST | {"lags": [0, 1, 3], "variables": ["x", "y"]}),
    "robust-far-lag": ("field", "transfer", ROBUST | {"lags": [2], "method": "linear"}),
    "robust-season": (
        "field",
        "transfer",
        ROBUST | {"where": xr.DataArray(np.arange(420) % 12 < 7, dims="time")},
    ),
    "robust-windows": ("field", "transfer", ROBUST | {"window": 200, "stride": 110}),
    "robust-pooled": ("field", "transfer", ROBUST | OPTIONS["pooled"]),
    "robust-groups": ("field", "transfer budget", ROBUST | GROUPS),
    "robust-taper": ("field", "transfer", ROBUST | TAPER),
    "robust-terms": ("field", "transfer", ROBUST | OPTIONS["terms"]),
    "robust-averaged": ("field", "transfer", ROBUST | {"scheme": "averaged", "memory": 0}),
    "memory": ("field", "transfer specific", {"memory": 4}),
    "short-memory": ("field", "transfer", {"memory": 1, "method": "linear"}),
    "debias": ("field", "transfer budget specific fit", {"debias": True}),
    "groups": ("field", "transfer budget", GROUPS),
    "groups-linear": ("field", "transfer", GROUPS | {"method": "linear"}),
    "groups-csm": ("field", "transfer", GROUPS | {"model": KNOWN}),
    "groups-averaged": ("field", "transfer", GROUPS | {"method": "linear", "scheme": "averaged"}),
    "taper": ("field", "transfer budget fit", TAPER),
    "exponential": ("field", "transfer budget specific fit", EXPONENTIAL),
    "exponential-debias": ("field", "transfer", EXPONENTIAL | {"debias": True}),
    "additive": ("field", "transfer fit", {"drift": "additive", "diffusion": "additive"}),
    "default": ("field", "transfer", {}),
    "default-gaps": ("gaps", "transfer", {}),
    "default-averaged": ("field", "transfer", {"scheme": "averaged"}),
}
RELEASES = {
    "70aabc8": CALLS,
    "f3196b6": {
        f"{verb}-{name}": (data, verb, options | (CURVE if verb == "specific" else {}))
        for name, (data, verbs, options) in LATER_OPTIONS.items()
        for verb in verbs.split()
    },
}


def inputs():
    """The Datasets that the calls take, from the stored numbers."""
    with np.load(FOLDER / "inputs.npz") as file:
        stored = dict(file)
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


def stored_results(release):
    with np.load(FOLDER / f"{release}.npz") as file:
        return json.loads(file["results"].item())


def call(release, name, datasets):
    data, verb, options = RELEASES[release][name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xret.XretWarning)
        return getattr(datasets[data].ret, verb)(**options)


def _write(release):
    datasets, results = inputs(), {}
    for name in RELEASES[release]:
        result = call(release, name, datasets)
        results[name] = {
            key: {
                "dims": each.dims,
                "values": each.values.tolist(),
                "units": each.attrs.get("units"),
            }
            for key, each in result.variables.items()
        }
    np.savez_compressed(FOLDER / f"{release}.npz", results=json.dumps(results).encode())


if __name__ == "__main__":
    _write(sys.argv[1])
