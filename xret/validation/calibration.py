"""False alarms, power, coverage and bias, measured where the truth is known."""

import numpy as np
import xarray as xr

from xret.validation.calibration_figures import FIGURES
from xret.validation.checks import report
from xret.validation.tables import Progress, counted, described
from xret.validation.trials import (
    groups,
    observations,
    observed,
    schemes,
    sparse,
    uncertainty,
    unrelated,
)
from xret.validation.trials.common import ENOUGH_RUNS, Size, joined

__all__ = ["FIGURES", "compare", "compute"]

TRIALS = (observations, observed, sparse, unrelated, uncertainty, groups, schemes)

FULL = Size(
    runs=2000,
    steps=(400, 2000),
    variables=(2, 5),
    potential_runs=1000,
    lengths=(150, 600, 2000),
    white=(2, 5, 8, 12, 20),
    groups=(2, 3, 4, 5),
    days=3650,
    observed_runs=500,
)
QUICK = Size(runs=200, steps=(400,), variables=(3,), potential_runs=60)


def compute(quick: bool, progress: Progress) -> xr.Dataset:
    size = QUICK if quick else FULL
    jobs = [(label, (label, work)) for trial in TRIALS for label, work in trial.jobs(size)]
    # Seeded by its label, a job gives the same numbers whatever other jobs there are.
    results = joined(
        work(np.random.default_rng(list(label.encode()))) for label, work in counted(jobs, progress)
    )
    long_names = {name: text for trial in TRIALS for name, text in trial.LONG_NAMES.items()}
    results = described(results, "Calibration of xret's errors and p-values", long_names)
    return results.assign_attrs(
        runs=size.runs,
        costly_runs=size.costly_runs,
        potential_runs=size.potential_runs,
        observed_runs=size.observed_runs,
    )


def compare(results: xr.Dataset) -> tuple[str, bool]:
    runs = int(results.attrs["runs"])
    heading = [f"Calibration over {runs} runs a case, at the 5% level."]
    if (costly := int(results.attrs["costly_runs"])) != runs:
        heading[0] += f" Sparse series, white noise and groups have {costly}."
    heading[0] += f" The cases with observed= have {results.attrs['observed_runs']}."
    heading += [trial.table(results) for trial in TRIALS]
    if runs < ENOUGH_RUNS:
        heading.append("With so few runs, each range is widened by three standard errors.")
    sections = [section for trial in TRIALS for section in trial.sections(results)]
    return report("\n\n".join(heading), sections)
