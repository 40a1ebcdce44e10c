"""Experiments with known answers, run through xret's public interface. Start with `run`."""

# An experiment is a module xret.validation.<name> that provides:
#
# compute(quick: bool, progress: Progress) -> xarray.Dataset
#     Every number, ready for NetCDF. It calls progress(done, total, label) as it goes.
# compare(results) -> tuple[str, bool]
#     The comparison as plain text, and whether it passed.
# FIGURES: Mapping[str, Callable[[xarray.Dataset], matplotlib.figure.Figure]]
#     What draws each picture from the results, without pyplot.

import os
from contextlib import ExitStack
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import xarray as xr

from xret.errors import XretError
from xret.validation.tables import Progress
from xret.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["EXPERIMENTS", "Report", "run"]

EXPERIMENTS = ("potential", "lorenz", "calibration")


@dataclass(frozen=True)
class Report:
    """The outcome of an experiment. Printing it shows the comparison."""

    #: The comparison with the printed and the exact values, as plain text.
    text: str = field(repr=False)
    #: The files that were written, if any.
    files: tuple[Path, ...]
    #: False if some value misses its reference, other than in a way that the docs state.
    passed: bool
    #: Every number of the experiment, as in its NetCDF file.
    results: xr.Dataset = field(default_factory=xr.Dataset, repr=False, compare=False)

    def __str__(self) -> str:
        return self.text

    def figures(self) -> "dict[str, Figure]":
        """Draw the experiment's pictures, and return them by name."""
        experiment = _experiment(self.results.attrs.get("xret_experiment", ""))
        return {key: draw(self.results) for key, draw in experiment.FIGURES.items()}


def run(
    name: str,
    directory: str | os.PathLike[str] | None = ".",
    *,
    quick: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Run an experiment whose answer is known, and compare.

    Parameters
    ----------
    name
        ``"potential"`` or ``"lorenz"``, which redo the paper's experiments, or ``"calibration"``,
        which measures false alarms, power, coverage and bias.
    directory
        Where to write the numbers as ``<name>.nc``, the comparison as ``<name>.txt`` and the
        pictures as ``<name>_<key>.png``. With None, nothing is written.
    quick
        Use fewer runs, to finish within a minute.
    overwrite
        Replace the files of an earlier run. Otherwise they are refused before the work starts.
    progress
        Called with (steps done, steps in all, what is under way).

    Returns
    -------
    Report
        Its ``results`` are the numbers, as a Dataset.

    Examples
    --------
    >>> import xret
    >>> report = xret.validation.run("lorenz", directory=None, quick=True)  # doctest: +SKIP
    >>> report.results.budget.mean("seed").sel(scenario="additive")  # doctest: +SKIP
    """
    from xret.io import atomic_output, write_netcdf

    experiment = _experiment(name)
    files = []
    if directory is not None:
        folder = _folder(directory)
        files = [folder / f"{name}.nc", folder / f"{name}.txt"]
        files += [folder / f"{name}_{key}.png" for key in experiment.FIGURES]

    with ExitStack() as stack:
        drafts = [stack.enter_context(atomic_output(file, overwrite=overwrite)) for file in files]
        results = experiment.compute(quick, progress or (lambda done, total, label: None))
        results = results.assign_attrs(xret_version=__version__, xret_experiment=name)
        text, passed = experiment.compare(results)
        report = Report(text, tuple(files), bool(passed), results)
        if drafts:
            numbers, table, *pictures = drafts
            write_netcdf(results, numbers, overwrite=False)
            table.write_text(f"{text}\n", encoding="utf-8")
            for figure, picture in zip(report.figures().values(), pictures, strict=True):
                figure.savefig(picture, dpi=130)
    return report


def _experiment(name: str) -> ModuleType:
    if name not in EXPERIMENTS:
        raise XretError(f"There is no experiment {name!r}. Choose from {', '.join(EXPERIMENTS)}.")
    return import_module(f"xret.validation.{name}")


def _folder(directory: str | os.PathLike[str]) -> Path:
    folder = Path(directory).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise XretError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None
    return folder
