"""The flags of the four verbs, in the sections that ``--help`` shows."""

from typing import Any

import click

from xret.cli import _syntax as syntax

_COUNT = click.IntRange(min=1)
_EACH: dict[str, Any] = {"multiple": True, "callback": syntax.by_variable}

#: What the library refuses for a verb stays out of its help, but still gets the library's reason.
_HIDDEN = {
    "transfer": {"at"},
    "budget": {"at", "sources"},
    "specific": set(),
    "fit": {"at", "sources", "conditional", "trim", "model", "density", "bins", "bounds"},
}


def flag(names: str, help: str, **settings: Any) -> click.Option:
    """An option whose value is None unless it is given, so the defaults stay the library's."""
    if not settings.get("multiple") and not settings.get("required"):
        settings.setdefault("default", None)
    return click.Option(names.split(), help=help, **settings)


def switch(names: str, help: str) -> click.Option:
    return click.Option(names.split(), is_flag=True, help=help)


def choice(names: str, choices: str, help: str) -> click.Option:
    return flag(names, help, type=click.Choice(choices.split()))


def names(name: str, help: str) -> click.Option:
    return flag(name, help, type=syntax.NAMES, multiple=True, callback=syntax.joined)


def output(what: str) -> list[click.Option]:
    return [
        flag("-o --output", what, required=True, metavar="FILE"),
        switch("--overwrite", "Replace that file if it exists. An input is never replaced."),
    ]


def sel() -> click.Option:
    return flag("--sel", "Keep one level, member, ... Repeatable.", type=syntax.SEL, multiple=True)


def _preparation() -> list[click.Option]:
    return [
        flag("--start", "First period to use: 1980, 1980-06 or 1980-06-30.", metavar="DATE"),
        flag("--end", "Last period to use, included.", metavar="DATE"),
        sel(),
        flag(
            "--index",
            "Add the area-weighted mean of a variable, or of another file, over a box: "
            "nino34=sst:5S,5N,170W,120W. Taken before --region. Repeatable.",
            type=syntax.INDEX,
            multiple=True,
        ),
        flag("--region", "Keep the cells in this box: -30,30,120E,80W.", type=syntax.BOX),
        switch("--anomalies", "Remove the seasonal and daily cycles, and the trend."),
        flag("--detrend", "Degree of that trend; 0 keeps it.  [1]", type=int, metavar="DEGREE"),
        switch("--standardize", "Divide the anomalies by their spread for the time of year."),
        switch("--gaussianize", "Replace values by the normal scores of their ranks."),
    ]


def _samples() -> list[click.Option]:
    return [
        names("--variables", "The state, with commas between names.  [all]"),
        names("--sources", "The sources to report. The rest stay as context.  [all]"),
        names("--targets", "The targets to fit and report.  [all]"),
        flag("--dim", "The axis of evolution.  [time, however it is named]", metavar="NAME"),
        names("--over", "Dimensions of the samples: time,member or member.  [time]"),
        flag(
            "--where",
            "Keep the steps that start in a season (DJF), in months (12,1,2) or in a phase "
            "('nino34>0.5'). If repeated, all must hold.",
            type=syntax.WHERE,
            multiple=True,
        ),
        flag("--window", "Estimate in sliding windows this long.", type=int, metavar="STEPS"),
        flag("--stride", "Distance between windows.  [1]", type=int, metavar="STEPS"),
        flag("--lags", "Shifted copies that join the state: 0,1,3.", type=syntax.LAGS),
        flag("--dt", "The step, whatever the axis says.", type=float, metavar="STEP"),
        choice("--per", "second minute hour day month year", "The rates' unit.  [the step's]"),
    ]


def _method() -> list[click.Option]:
    return [
        choice(
            "--method",
            "mf linear csm an",
            "Fit nonlinear or linear equations, or use those of --model.  [mf; csm with a model]",
        ),
        choice(
            "--scheme",
            "forward trapezoid averaged",
            "trapezoid suits snapshots, and averaged suits means over the step.  [forward]",
        ),
        flag("--drift", "A degree, or terms: '1,x,exp(-y**2)'.  [2]", type=syntax.BASIS),
        flag("--diffusion", "The same for the noise; 0 is additive.  [2]", type=syntax.BASIS),
        flag(
            "--conditional",
            "Conditional means: a degree, auto, spline:N or fourier:N:PERIOD.  [4]",
            type=syntax.CONDITIONAL,
        ),
        flag("--trim", "Extremes to leave out, each side.  [0]", type=float, metavar="FRACTION"),
        choice("--select", "aic bic", "Choose the terms stepwise."),
        flag("--errors/--no-errors", "Standard errors and p-values.  [errors]"),
        flag("--at", "The target's values on the curves.  [quantiles]", type=syntax.AT, **_EACH),
        flag("--model", "Known equations: TOML, lorenz63 or potential:b=1,...", type=syntax.MODEL),
        choice("--density", "samples exact", "For --method an: whence the density.  [samples]"),
        flag("--bins", "For --method an: cells along each axis.", type=int, metavar="N"),
        flag("--bounds", "For --method an: the grid's limits.", type=syntax.BOUNDS, **_EACH),
    ]


def _reading() -> list[click.Option]:
    return [
        flag("--missing", "More missing-value marks, or none.", type=syntax.MISSING, multiple=True),
        flag("--table", "Which of a file's tables to read.", type=syntax.TABLE, multiple=True),
        flag("--decimal", "A table's decimal mark.", type=syntax.DECIMAL, multiple=True),
        flag("--encoding", "A table's encoding: cp1250.", type=syntax.ENCODING, multiple=True),
        flag("--dayfirst/--no-dayfirst", "Whether 01/02/2000 is 1 February."),
        choice("--overlap", "first last", "Which file's copy of a repeated step to keep."),
    ]


def _computing() -> list[click.Option]:
    return [
        flag(
            "--threads", "Threads, for each worker if any.  [all cores]", type=_COUNT, metavar="N"
        ),
        flag("--workers", "Start a local cluster of N processes.", type=_COUNT, metavar="N"),
        flag("--scheduler", "Use a running dask scheduler.", metavar="ADDRESS"),
    ]


class VerbCommand(click.Command):
    """A command with every shared flag."""

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self.sections = {
            "Output": output("The NetCDF file to write."),
            "Preparation, in this order": _preparation(),
            "Variables and samples": _samples(),
            "Method": _method(),
            "Files that can be read two ways": _reading(),
            "Computing": _computing(),
        }
        self.params.append(click.Argument(["inputs"], nargs=-1, required=True))
        for options in self.sections.values():
            self.params += options
            for option in options:
                option.hidden = option.name in _HIDDEN[name]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_paragraph()
        formatter.write_text(
            "INPUTS are NetCDF files, Zarr stores, index tables and globs. They are joined on the "
            "periods that they share. NAME=FILE names a file's only variable. Defaults are in "
            "brackets."
        )
        for title, options in self.sections.items():
            with formatter.section(title):
                records = (option.get_help_record(ctx) for option in options)
                # click adds "[x>=1]" to a count, which would read as a default here.
                rows = [(row[0], row[1].removesuffix("  [x>=1]")) for row in records if row]
                formatter.write_dl(rows, col_max=26)
