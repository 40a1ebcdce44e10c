"""The potential model: section 5 and Figures 1-3 of the paper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

import xret
from xret.validation.checks import Check, mean_and_spread, report
from xret.validation.potential_figures import FIGURES
from xret.validation.quadrature import exact_transfers
from xret.validation.tables import VARIABLES, Progress, blank, counted, described, parts_of, stacked

__all__ = ["FIGURES", "compare", "compute"]

DT = 0.04
#: The integrator's error falls as 1/substeps, and is several per cent with none.
SUBSTEPS = 16


class Scenario(NamedTuple):
    alpha_nl: float
    alpha_l: float
    alpha_m: float

    def __str__(self) -> str:
        return f"nl={self.alpha_nl:g} l={self.alpha_l:g} m={self.alpha_m:g}"


#: The scenarios in which the estimates are held to the exact values.
CHECKED = (
    Scenario(0.5, 0, 0),
    Scenario(1, 0, 0),
    Scenario(0, 0.5, 0.3),
    Scenario(0, 0.5, 0.6),
    Scenario(0.5, 0.5, 0.3),
    Scenario(1, 0.5, 0.3),
)
#: The other links equal these by symmetry (eq. 54).
LINKS = (("x2", "x1"), ("x1", "x2"), ("x1", "x3"))


@dataclass(frozen=True)
class Size:
    seeds: int
    lengths: tuple[int, ...]
    #: Besides `CHECKED`, to fill in the figures.
    others: tuple[Scenario, ...]
    #: Cells along each axis of the AN grid.
    bins: int


FULL = Size(
    30,
    (4000, 400),
    (
        *(Scenario(alpha_nl, 0, 0) for alpha_nl in (0, 0.25, 0.75)),
        *(Scenario(0, 0.5, alpha_m) for alpha_m in (0, 0.15, 0.45, 0.8, 1)),
        *(Scenario(alpha_nl, 0.5, 0.3) for alpha_nl in (0.25, 0.75)),
    ),
    200,
)
QUICK = Size(8, (1000, 400), (Scenario(0, 0, 0), Scenario(0, 0.5, 0)), 100)

_LONG_NAMES = {
    "transfer_drift": "drift part of the transfer, nats per time unit",
    "transfer_noise": "noise part of the transfer, nats per time unit",
    "exact_drift": "drift part by quadrature on the exact density",
    "exact_noise": "noise part by quadrature on the exact density",
    "printed_drift": "drift part as printed in the paper's text",
    "printed_noise": "noise part as printed in the paper's text",
    "length": "length of a run in time units",
    "method": (
        "an: exact density; csm4, csm8: CSM of degree 4 and 8; mn: minimal regressions; linear; "
        f"*_fine: on runs with {SUBSTEPS} substeps; mf: cubic drift, trapezoid scheme"
    ),
}


def compute(quick: bool, progress: Progress) -> xr.Dataset:
    size = QUICK if quick else FULL
    scenarios = sorted({*CHECKED, *size.others}, key=lambda s: (s.alpha_l, s.alpha_nl, s.alpha_m))
    steps = [(f"potential model, {scenario}", scenario) for scenario in scenarios]
    results = stacked("scenario", {str(s): _scenario(s, size) for s in counted(steps, progress)})
    results = results.assign_coords(
        {
            name: ("scenario", values)
            for name, values in zip(Scenario._fields, np.array(scenarios).T, strict=True)
        }
    )
    results = results.transpose("scenario", "method", "length", "seed", "source", "target")
    results = described(results.assign(_printed(results)), "The potential model", _LONG_NAMES)
    return results.assign_attrs(dt=DT, quick=int(quick))


def _scenario(scenario: Scenario, size: Size) -> xr.Dataset:
    model = xret.models.potential(*scenario)
    n = round(max(size.lengths) / DT)
    # Seeds of the generator differ between scenarios, so that their errors are independent.
    entropy = round(100 * np.dot(scenario, [1, 1_000, 1_000_000]))
    plain, fine = (
        model.simulate(n, DT, size.seeds, entropy, substeps=substeps).rename(member="seed")
        for substeps in (1, SUBSTEPS)
    )
    integrals = parts_of(
        plain.isel(seed=0, drop=True),
        model=model,
        method="an",
        density="exact",
        bins=size.bins,
        # The quartic term narrows the density: it needs the paper's cells more than its bounds.
        bounds=size.bins / 20 if scenario.alpha_nl else 10,
    )
    by_length = {}
    for length in size.lengths:
        part = {"time": slice(round(length / DT))}
        methods = _estimates(model, scenario, plain.isel(part), fine.isel(part))
        by_length[length] = stacked(
            "method", {"an": integrals.expand_dims(seed=plain.seed), **methods}
        )
    drift, noise = exact_transfers(*scenario)
    links = ("source", "target")
    return stacked("length", by_length).assign(
        exact_drift=(links, drift), exact_noise=(links, noise)
    )


def _estimates(
    model: xret.Model, scenario: Scenario, plain: xr.Dataset, fine: xr.Dataset
) -> dict[str, xr.Dataset]:
    methods = {
        "csm4": parts_of(plain, model=model, conditional=4),
        "csm8": parts_of(plain, model=model, conditional=8),
        "mn": minimal_regressions(plain, scenario),
        "linear": parts_of(plain, method="linear"),
        "csm8_fine": parts_of(fine, model=model, conditional=8),
    }
    if scenario.alpha_l == scenario.alpha_m == 0:  # the drift is cubic, and the noise additive
        methods["mf_fine"] = parts_of(fine, drift=3, diffusion=0, conditional=8, scheme="trapezoid")
    else:
        methods["mf_fine"] = methods["linear"] * np.nan
    return methods


def minimal_regressions(run: xr.Dataset, scenario: Scenario) -> xr.Dataset:
    """MN: eqs. 68 and 70 for every link. Eqs. 64, 65 and 67 are their special cases."""
    alpha_nl, alpha_l, alpha_m = scenario
    x = run[VARIABLES].to_dataarray("source").transpose(..., "time")

    def slopes(values: xr.DataArray) -> xr.DataArray:
        source = values - values.mean("time")
        covariance = xr.dot(source, source.rename(source="target"), dim="time")
        return covariance / (source**2).sum("time").rename(source="target")

    linear, quadratic = slopes(x), slopes(x**2)
    square = (x**2).mean("time").rename(source="target")
    links = {"source": VARIABLES, "target": VARIABLES}
    coupled = alpha_nl * xr.DataArray([[0, 1, 0], [1, 0, 1], [0, 1, 0]], links)
    drift = -2 * coupled * quadratic * square + alpha_l * linear
    noise = alpha_m / 2 * ((coupled * square).sum("target") + 1 + alpha_l**2) * quadratic
    both = xr.Dataset({"transfer_drift": drift, "transfer_noise": noise})
    return both.where(both.source != both.target)


def _printed(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """The numbers of sections 5.3.1 and 5.3.2. The rest is shown only in figures."""
    drift = blank(results.transfer_drift, "scenario", "method", "source", "target")
    noise = drift.copy()
    drift.loc[str(Scenario(1, 0, 0)), ["an", "mn"], "x2", "x1"] = [0.094, 0.088]
    linear = (results.alpha_nl == 0) & (results.alpha_l == 0.5)
    drift.loc[linear, "mn", "x2", "x1"] = 0.33  # eq. 65
    noise.loc[linear, "mn", "x2", "x1"] = 0.325 * results.alpha_m[linear]  # eq. 67
    return {"printed_drift": drift, "printed_noise": noise}


def compare(results: xr.Dataset) -> tuple[str, bool]:
    longest = results.sel(length=results.length.max())
    quick = bool(results.attrs["quick"])
    heading = (
        f"The potential model: mean ± standard deviation over {results.sizes['seed']} runs of "
        f"{int(longest.length)} time units, in nats per time unit."
    )
    if quick:
        heading += "\nA quick run: three standard errors are added to each tolerance."

    def against_exact(method: str, share: float, floor: float) -> list[Check]:
        return [
            _check(longest, scenario, method, part, link, share, floor, quick)
            for scenario in CHECKED
            for link in LINKS
            for part in ("drift", "noise")[: 2 if scenario.alpha_m else 1]
        ]

    quartic = Scenario(1, 0, 0)
    fitted = [
        _check(longest, quartic, "mf_fine", "drift", LINKS[0], 0.03, 0.003, quick, "MF"),
        _check(longest, quartic, "linear", "drift", LINKS[0], 0, 0.003, quick, "linear", 0.0),
    ]
    printed = float(longest.printed_drift.loc[str(quartic), "mn", "x2", "x1"])
    fitted.append(
        _check(longest, quartic, "mn", "drift", LINKS[0], 0.03, 0.003, quick, "MN", printed)
    )
    sections = [
        (
            "AN on the exact density, against quadrature (1% or 0.001)",
            against_exact("an", 0.01, 0.001),
        ),
        (
            f"CSM of degree 8 with {SUBSTEPS} substeps, against quadrature (3% or 0.003)",
            against_exact("csm8_fine", 0.03, 0.003),
        ),
        (
            "MF against quadrature, the linear method against 0, MN against eq. 64 (3% or 0.003)",
            fitted,
        ),
    ]
    return report(heading, sections)


def _check(
    results: xr.Dataset,
    scenario: Scenario,
    method: str,
    part: str,
    link: tuple[str, str],
    share: float,
    floor: float,
    quick: bool,
    label: str | None = None,
    expected: float | None = None,
) -> Check:
    found = results.sel(
        {"scenario": str(scenario), "method": method, "source": link[0], "target": link[1]}
    )
    mean, spread = mean_and_spread(found[f"transfer_{part}"])
    if expected is None:
        expected = float(found[f"exact_{part}"])
    tolerance = max(share * abs(expected), floor)
    if quick:
        tolerance += 3 * spread / np.sqrt(results.sizes["seed"])
    name = f"{scenario!s:19} {link[0]} to {link[1]} {label or part}"
    return Check(name, mean, expected, tolerance, None if method == "an" else spread)
