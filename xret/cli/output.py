"""Refuse a bad output path before the work, and save pictures whole."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from xret.errors import XretError
from xret.io import atomic_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = ("png", "pdf", "svg", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")


class _Rehearsal(Exception):
    """Leaves `atomic_output` before it publishes anything."""


def check_output(path: str, *, overwrite: bool, inputs: Iterable[Path | str] = ()) -> None:
    with suppress(_Rehearsal), atomic_output(path, overwrite=overwrite, inputs=inputs):
        raise _Rehearsal


def check_picture(path: str, *, overwrite: bool, inputs: Iterable[Path | str] = ()) -> None:
    """Also choose a backend that needs no screen."""
    import matplotlib

    check_output(path, overwrite=overwrite, inputs=inputs)
    if Path(path).suffix[1:].lower() not in PICTURES:
        raise XretError(f"{path} has no picture's suffix. End it with .png, .pdf or .svg.")
    matplotlib.use("agg")


def save_picture(figure: "Figure", path: str, *, overwrite: bool, dpi: float) -> None:
    from matplotlib import pyplot

    try:
        with atomic_output(path, overwrite=overwrite) as temporary:
            figure.savefig(temporary, dpi=dpi, bbox_inches="tight")
    finally:
        pyplot.close(figure)
