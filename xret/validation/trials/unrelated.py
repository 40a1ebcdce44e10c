"""What each call makes of series that have nothing to do with each other."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from xret.validation.checks import Check, Section
from xret.validation.systems import records
from xret.validation.trials.common import (
    CALLS,
    ENOUGH_RUNS,
    ROBUST,
    Job,
    Size,
    by_call,
    estimate,
    share,
    significant,
    tabulated,
)

#: Thirty-one years of months, as in the demo.
SHORT = 372
WHITE_STEPS = 600
MOST_BIAS = 0.005

LONG_NAMES = {
    "unrelated_mean": f"mean transfer between unrelated series of {SHORT} steps, in nats a step, "
    "in the direction where it is further from zero",
    "unrelated_spread": "its standard deviation over the runs",
    "white_flagged": "share of targets with a flag, on white noise",
    "white_false_links": "share of links with pvalue < 0.05, on white noise",
    "white": "number of variables of white noise",
}


def jobs(size: Size) -> Iterator[Job]:
    yield f"unrelated series, {SHORT} steps", partial(_bias, size.runs)
    for variables in size.white:
        yield f"white noise, {variables} variables", partial(_white, variables, size.costly_runs)


def _bias(runs: int, rng: np.random.Generator) -> xr.Dataset:
    data = records.unrelated(rng, SHORT, runs).data

    def measure(call: str) -> dict[str, float]:
        transfer = estimate(data, **CALLS[call]).transfer
        both = transfer.sel(source="x", target="y"), transfer.sel(source="y", target="x")
        worse = max((each.values for each in both), key=lambda values: abs(values.mean()))
        return {"unrelated_mean": worse.mean(), "unrelated_spread": worse.std()}

    return by_call(measure)


def _white(variables: int, runs: int, rng: np.random.Generator) -> xr.Dataset:
    data = records.white_noise(rng, WHITE_STEPS, runs, variables)

    def measure(call: str) -> dict[str, float]:
        # The variables are all alike, so one link stands for the rest at a fraction of the cost.
        result = estimate(data, sources="x2", targets="x1", **CALLS[call])
        flagged = float((result.flag != 0).mean())
        return {"white_flagged": flagged, "white_false_links": significant(result.pvalue)}

    return by_call(measure, white=variables)


def sections(results: xr.Dataset) -> Iterator[Section]:
    runs = results.attrs["runs"]

    def bias(call: str) -> Check:
        mean, spread = results.unrelated_mean.loc[call], results.unrelated_spread.loc[call]
        chance = 0 if runs >= ENOUGH_RUNS else 3 * float(spread) / runs**0.5
        return Check(call, float(mean), 0, MOST_BIAS + chance, float(spread))

    def white(name: str, aim: tuple[float, float]) -> list[Check]:
        return [
            share(f"{variables} variables, {call}", results[name].loc[variables, call], aim, runs)
            for variables, call in product(results.white.values, ROBUST)
        ]

    yield f"Unrelated series of {SHORT} steps: mean transfer", [bias(call) for call in ROBUST]
    yield "White noise: flagged targets", white("white_flagged", (0, 0.05))
    yield "White noise: false links", white("white_false_links", (0.02, 0.08))


def table(results: xr.Dataset) -> str:
    bias = {"unrelated_mean": "mean", "unrelated_spread": "spread"}
    white = {"white_flagged": "flagged", "white_false_links": "false"}
    return "\n\n".join(
        [
            tabulated("Transfer between unrelated series, in 0.01 nats a step.", results, bias),
            tabulated("White noise by the number of variables, in per cent.", results, white),
        ]
    )
