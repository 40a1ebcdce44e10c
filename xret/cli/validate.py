"""``xret validate``."""

import click

from xret.cli.console import progress_bar, show


@click.command()
@click.argument("experiment", type=click.Choice(["potential", "lorenz", "calibration"]))
@click.option("-o", "--output", default=".", metavar="FOLDER", help="Where to write.  [here]")
@click.option("--quick", is_flag=True, help="Fewer runs, to finish within a minute.")
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier run.")
def validate(experiment: str, output: str, quick: bool, overwrite: bool) -> None:
    """Redo an experiment whose answer is known, and compare.

    potential and lorenz are those of Pires, Docquier and Vannitsem, Physica D 458 (2024) 133988.
    calibration measures false alarms, power, coverage and bias. Each writes NetCDF, figures and
    its table, and exits with status 1 on a miss that the docs do not state.
    """
    from xret import validation

    with progress_bar() as draw:
        report = validation.run(experiment, output, quick=quick, overwrite=overwrite, progress=draw)
    show(report.text)
    for file in report.files:
        show(f"Wrote {file}")
    if not report.passed:
        raise click.ClickException("Some values miss their reference. The table above marks them.")
