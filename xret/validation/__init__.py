"""Experiments with known answers, run through xret's public interface.

An experiment is a module ``xret.validation.<name>`` that provides:

``compute(quick: bool, progress: Progress) -> xarray.Dataset``
    Every number, ready for NetCDF. It calls ``progress(done, total, label)`` as it goes.
``compare(results) -> tuple[str, bool]``
    The comparison as plain text, and whether it is free of unexplained misses.
``FIGURES: Mapping[str, Callable[[xarray.Dataset], matplotlib.figure.Figure]]``
    What draws each picture from the results, without pyplot.

`run` writes them as ``<name>.nc``, ``<name>.txt`` and ``<name>_<key>.png``.
"""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from xret.errors import XretError
from xret.version import __version__

__all__ = ["EXPERIMENTS", "Report", "run"]

EXPERIMENTS = ("potential", "lorenz", "calibration")

Progress = Callable[[int, int, str], object]


@dataclass(frozen=True)
class Report:
    """The outcome of an experiment."""

    #: The comparison with the printed and the exact values, as plain text.
    text: str
    files: tuple[Path, ...]
    #: False if some value misses its reference and no known cause explains it.
    passed: bool


def run(
    name: str,
    directory: str | os.PathLike[str] = ".",
    *,
    quick: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Run an experiment, and write its numbers, figures and comparison into `directory`.

    Parameters
    ----------
    name
        ``"potential"``, ``"lorenz"`` or ``"calibration"``.
    quick
        Use fewer runs, to finish within a minute.
    overwrite
        Replace the files of an earlier run. Otherwise they are refused before the work starts.
    progress
        Called with (steps done, steps in all, what is under way).
    """
    from xret.io import atomic_output, write_netcdf

    if name not in EXPERIMENTS:
        raise XretError(f"There is no experiment {name!r}. Choose from {', '.join(EXPERIMENTS)}.")
    experiment = import_module(f"xret.validation.{name}")
    folder = _folder(directory)
    files = [folder / f"{name}.nc", folder / f"{name}.txt"]
    files += [folder / f"{name}_{key}.png" for key in experiment.FIGURES]

    with ExitStack() as stack:
        numbers, table, *pictures = [
            stack.enter_context(atomic_output(file, overwrite=overwrite)) for file in files
        ]
        results = experiment.compute(quick, progress or (lambda done, total, label: None))
        text, passed = experiment.compare(results)
        write_netcdf(results.assign_attrs(xret_version=__version__), numbers, overwrite=False)
        table.write_text(f"{text}\n", encoding="utf-8")
        for draw, picture in zip(experiment.FIGURES.values(), pictures, strict=True):
            draw(results).savefig(picture, dpi=130)
    return Report(text, tuple(files), bool(passed))


def _folder(directory: str | os.PathLike[str]) -> Path:
    folder = Path(directory).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise XretError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None
    return folder
