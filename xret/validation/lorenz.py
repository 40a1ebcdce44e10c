"""The Lorenz system: section 6 of the paper, with Tables 2 and 3 and Figures 4-7."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

import xret
from xret.validation import lorenz_printed as printed
from xret.validation.lorenz_checks import compare
from xret.validation.lorenz_figures import FIGURES
from xret.validation.tables import VARIABLES, Progress, blank, counted, described, parts_of, stacked

__all__ = ["FIGURES", "compare", "compute"]

DT = 0.02
SPINUP = 100  # time units
LENGTHS = (400, 80)
DEGREE = 10
DIFFUSION = ["1", "exp(-x1**2)"]
#: The terms of each variable's true drift.
TRUE_TERMS = {"x1": ["x1", "x2"], "x2": ["x1", "x2", "x1*x3"], "x3": ["x3", "x1*x2"]}


@dataclass(frozen=True)
class Size:
    seeds: int
    #: Of the conditional means, in Figure 5.
    degrees: tuple[int, ...]
    #: The length of the run behind Figure 4.
    attractor: int


FULL = Size(30, (2, 4, 6, 8, 10, 14), 10_000)
QUICK = Size(6, (2, 4, 6, 10), 2_000)

_LONG_NAMES = {
    "transfer_drift": "drift part of the transfer, nats per time unit",
    "transfer_noise": "noise part of the transfer, nats per time unit",
    "printed_drift": "drift part as printed in Table 2 and eq. 79",
    "printed_noise": "noise part as printed in Table 2",
    "printed_drift_spread": "printed standard deviation of the drift part",
    "printed_noise_spread": "printed standard deviation of the noise part",
    "exact_drift": "drift part, where the equations alone decide it",
    "exact_noise": "noise part, where the equations alone decide it",
    "budget": "entropy budget by CSM on the long runs, nats per time unit",
    "printed_budget": "entropy budget as printed in Table 3",
    "convergence": "drift part of the transfer to x2 on the short runs, by degree",
    "density": "joint density of two variables without noise",
    "series": "x1^2 - 1 and x3 without noise",
    "specific": "specific transfer to x2 without noise, nats per time unit",
    "pair": "linear transfer between x1^2 and x3 without noise, nats per time unit",
    "printed_pair": "linear transfer between x1^2 and x3 as printed after eq. 81",
    "length": "length of a run in time units",
    "method": (
        "an: estimated density; csm; mf: quadratic drift; mf_half_step: at half the time step; "
        "mf_true_terms: only the model's own terms; linear; mn: minimal regressions"
    ),
}


def compute(quick: bool, progress: Progress) -> xr.Dataset:
    size = QUICK if quick else FULL

    @cache
    def runs(scenario: str, dt: float = DT) -> xr.Dataset:
        entropy = list(printed.SCENARIOS).index(scenario)
        n, spinup = round(max(LENGTHS) / dt), round(SPINUP / dt)
        return _model(scenario).simulate(n, dt, size.seeds, entropy, spinup).rename(member="seed")

    def table_2(scenario: str, length: int) -> xr.Dataset:
        run, halved = (_first(runs(scenario, dt), length) for dt in (DT, DT / 2))
        return _transfers(scenario, run, halved).expand_dims(scenario=[scenario], length=[length])

    steps: list[tuple[str, Any]] = [
        (f"Table 2, {scenario}, {length} time units", partial(table_2, scenario, length))
        for scenario in printed.SCENARIOS
        for length in LENGTHS
    ]
    steps += [
        (
            "Table 3",
            lambda: stacked("scenario", {s: _budget(s, runs(s)) for s in printed.SCENARIOS}),
        ),
        ("Figure 4", lambda: _densities(size.attractor)),
        (
            "Figure 5",
            lambda: stacked(
                "scenario", {s: _convergence(s, runs(s), size) for s in ("free", "additive")}
            ),
        ),
        ("Figure 6 and eq. 81", lambda: _pair(runs("free"))),
        ("Figure 7", lambda: _specific(runs("free"))),
    ]
    parts = [step() for step in counted(steps, progress)]
    results = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="drop")
    results = results.sel(scenario=list(printed.SCENARIOS), length=list(LENGTHS))
    results = results.transpose("scenario", "method", "length", "seed", "source", "target", ...)
    results = described(results.assign(_references(results)), "The Lorenz system", _LONG_NAMES)
    return results.assign_attrs(dt=DT, quick=int(quick))


def _model(scenario: str) -> xret.Model:
    return xret.models.lorenz63(*printed.SCENARIOS[scenario])


def _first(run: xr.Dataset, length: float) -> xr.Dataset:
    return run.isel(time=slice(round(length / float(run.time[1]))))


def _transfers(scenario: str, run: xr.Dataset, halved: xr.Dataset) -> xr.Dataset:
    model = _model(scenario)
    fitted = {"diffusion": DIFFUSION, "conditional": DEGREE}
    true_terms = [
        parts_of(run, targets=[target], drift=["1", *terms], **fitted)
        for target, terms in TRUE_TERMS.items()
    ]
    methods = {
        "an": parts_of(run, model=model, method="an", bins=200, bounds=4),
        "csm": parts_of(run, model=model, conditional=DEGREE),
        "mf": parts_of(run, drift=2, **fitted),
        "mf_half_step": parts_of(halved, drift=2, **fitted),
        "mf_true_terms": xr.concat(true_terms, "target"),
        "linear": parts_of(run, method="linear"),
        "mn": minimal_regressions(run),
    }
    return stacked("method", methods)


def minimal_regressions(run: xr.Dataset) -> xr.Dataset:
    """MN: the drift parts of eq. 72, with the regressions of eq. 78."""
    x1, x2, x3 = (run[name] for name in VARIABLES)

    def slope(y: xr.DataArray, x: xr.DataArray) -> xr.DataArray:
        return xr.cov(y, x, "time") / x.var("time", ddof=1)

    # The coefficients of eq. 71.
    x2_in_f1, x1_in_f2, x1x3_in_f2 = (
        10 * 8.76 / 7.74,
        7.74 / 8.76 * (27 - 22.61),
        -7.74 * 8.35 / 8.76,
    )
    links = {"source": VARIABLES, "target": VARIABLES}
    drift = xr.DataArray(np.where(np.eye(3), np.nan, 0), links) * xr.ones_like(run.seed)
    drift.loc["x2", "x1"] = x2_in_f1 * slope(x2, x1)
    drift.loc["x1", "x2"] = (x1_in_f2 + x1x3_in_f2 * x3.mean("time")) * slope(x1, x2)
    drift.loc["x3", "x2"] = x1x3_in_f2 * slope(x1, x2) * 2 * slope(x3, x2**2) * (x2**2).mean("time")
    return xr.Dataset({"transfer_drift": drift, "transfer_noise": drift * np.nan})


def _budget(scenario: str, run: xr.Dataset) -> xr.Dataset:
    terms = run.ret.budget(model=_model(scenario), conditional=DEGREE, errors=False)
    # Table 3 gives the whole of eq. 7c: the target's own share and the transfers through the noise.
    terms["multiplicative"] = terms.self_multiplicative + terms.single_noise + terms.synergy_noise
    return terms[list(printed.TABLE_3)].to_dataarray("term").to_dataset(name="budget")


def _densities(length: int) -> xr.Dataset:
    run = _model("free").simulate(round(length / DT), DT, seed=0, spinup=round(SPINUP / DT))
    edges = np.linspace(-4, 4, 161)
    centres = (edges[1:] + edges[:-1]) / 2
    planes = {
        f"{a} {b}": np.histogram2d(run[a], run[b], [edges, edges], density=True)[0]
        for a, b in (("x1", "x2"), ("x1", "x3"), ("x2", "x3"))
    }
    coords = {"plane": list(planes), "first": centres, "second": centres}
    return xr.DataArray(list(planes.values()), coords).to_dataset(name="density")


def _convergence(scenario: str, run: xr.Dataset, size: Size) -> xr.Dataset:
    short = partial(parts_of, _first(run, min(LENGTHS)), targets=["x2"])
    options: dict[str, Any] = {
        "csm": {"model": _model(scenario)},
        "mf": {"drift": 2, "diffusion": 0},
    }
    methods = {
        method: stacked("degree", {d: short(conditional=d, **chosen) for d in size.degrees})
        for method, chosen in options.items()
    }
    drift = stacked("estimator", methods).transfer_drift.sel(target="x2", drop=True)
    return drift.to_dataset(name="convergence")


def _pair(run: xr.Dataset) -> xr.Dataset:
    pair = xr.Dataset({"x1^2": run.x1**2 - 1, "x3": run.x3})
    found = pair.ret.transfer(method="linear", errors=False).transfer
    both = [found.loc[source, target].values for source, target in (("x1^2", "x3"), ("x3", "x1^2"))]
    return xr.Dataset(
        {
            "pair": (("direction", "seed"), both),
            "printed_pair": ("direction", list(printed.PAIR.values())),
            "series": _first(pair, 10).isel(seed=0, drop=True).to_dataarray("component"),
        },
        {"direction": list(printed.PAIR)},
    )


def _specific(run: xr.Dataset) -> xr.Dataset:
    at = np.linspace(-2.4, 2.4, 97)
    found = run.ret.specific(
        model=_model("free"), targets=["x2"], conditional=DEGREE, at=at, errors=False
    ).sel(target="x2", drop=True)
    curves = {source: found.transfer.sel(source=source, drop=True) for source in ("x1", "x3")}
    specific = xr.Dataset({**curves, "synergy": found.synergy}).to_dataarray("curve")
    specific = specific.drop_vars("point", errors="ignore").rename(point="state")
    return specific.assign_coords(state=at).to_dataset(name="specific")


def _references(results: xr.Dataset) -> dict[str, xr.DataArray]:
    empty = blank(results.transfer_drift, "scenario", "method", "length", "source", "target")
    values = {
        f"printed_{part}{kind}": empty.copy()
        for part in ("drift", "noise")
        for kind in ("", "_spread")
    }
    for entry in printed.table_2():
        values[f"printed_{entry.part}"].loc[entry.where] = entry.mean
        values[f"printed_{entry.part}_spread"].loc[entry.where] = entry.spread
    for link, value in printed.MINIMAL.items():
        values["printed_drift"].loc["free", "mn", max(LENGTHS), *link] = value
    table = xr.DataArray(list(printed.TABLE_3.values()), dims=("term", "scenario", "target"))
    values["printed_budget"] = table.assign_coords(term=list(printed.TABLE_3))

    drift = blank(results.transfer_drift, "scenario", "source", "target")
    noise = drift.copy()
    drift.loc[:, "x3", "x1"] = 0  # eq. 72b
    # Without noise the budget of x1 has two terms that cancel (eq. 21), and the flow's symmetry
    # makes both single transfers to x3 vanish.
    drift.loc["free", "x2", "x1"] = 10
    drift.loc[:, ["x1", "x2"], "x3"] = 0
    through_noise = (noise.scenario == "multiplicative") & (noise.source == "x1")
    noise = noise.where(through_noise | (noise.source == noise.target), 0)  # eq. 72i
    return values | {"exact_drift": drift, "exact_noise": noise}
