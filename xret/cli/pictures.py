"""``xret plot``."""

import inspect
from typing import Any

import click

from xret.cli.console import show
from xret.cli.parsing import flags
from xret.cli.parsing.flags import flag
from xret.errors import XretError

_POSITIVE = click.FloatRange(0, min_open=True)


@click.command(
    params=[
        click.Argument(["result"]),
        *flags.output("The picture to write: .png, .pdf, .svg, ..."),
        flags.kind("[what suits the result]"),
        flags.names("--source", "The sources to draw.  [all]"),
        flags.names("--target", "The targets to draw.  [all]"),
        flag("--variable", "What to draw, such as normalized.  [transfer]", metavar="NAME"),
        flags.sel(),
        flag("--alpha", "The level of significance.  [0.05]", type=float, metavar="LEVEL"),
        flag("--fdr/--no-fdr", "Control the false discovery rate.  [fdr]"),
        flags.test("What the marks test.  [what suits --variable]"),
        flag("--notes/--no-notes", "Explain the marks and the doubts below the picture.  [notes]"),
        flag("--each-lag", "A matrix for each lag, in place of the strongest.", is_flag=True),
        flags.switch("--no-marks", "Draw no marks of significance and no error bands."),
        flag("--vmax", "The end of a map's or matrix's colour scale.", type=_POSITIVE),
        flag("--cmap", "A matplotlib colour map for it.", metavar="NAME"),
        flag("--dpi", "Dots per inch.", type=click.IntRange(20, 1200), default=150),
    ]
)
def plot(
    result: str,
    output: str,
    overwrite: bool,
    kind: str | None,
    sel: tuple[tuple[str, str], ...],
    no_marks: bool,
    dpi: int,
    **flags: Any,
) -> None:
    """Draw a result as a map, matrix, network, budget or curves.

    \b
      xret plot enso.nc -o enso.png
      xret plot indices.nc --kind network -o network.pdf
    """
    from xret.cli.output import check_picture, save_picture
    from xret.cli.selecting import select
    from xret.io import expand, open_result

    check_picture(output, overwrite=overwrite, inputs=expand(result))
    from xret.plot import Plotter, figure_of

    options = {name: value for name, value in flags.items() if value is not None}
    if no_marks:
        if options.keys() & {"alpha", "fdr", "test"}:
            raise XretError(
                "--no-marks leaves nothing for --alpha, --fdr or --test. Leave one out."
            )
        options["alpha"] = None
    plotter = Plotter(select(open_result(result), sel))
    kind = kind or plotter.kind(options.get("variable"))
    draw = getattr(plotter, kind)
    _check_apply(options, kind, set(inspect.signature(draw).parameters))
    save_picture(figure_of(draw(**options)), output, overwrite=overwrite, dpi=dpi)
    show(f"Wrote {output}")


def _check_apply(options: dict[str, Any], kind: str, accepted: set[str]) -> None:
    """What a plot does not take goes on to matplotlib, whose complaint would name no flag."""
    from matplotlib import colormaps

    if kind in ("map", "matrix"):
        accepted |= {"vmax", "cmap"}
    for name in options:
        if name not in accepted:
            spelled = name.replace("_", "-")
            raise XretError(f"--{spelled} does not apply to a {kind} plot. Leave it out.")
    if options.get("cmap", "RdBu") not in colormaps:
        raise XretError(f"matplotlib has no colour map {options['cmap']!r}. Try RdBu_r or PuOr.")
