"""The flags that say how to read and prepare the inputs."""

import click

from xret.cli.parsing import syntax
from xret.cli.parsing.flags import choice, flag, sel, switch


def joining_flags() -> list[click.Option]:
    """The flags that bring the inputs to one step."""
    return [
        flag(
            "--bin",
            "Average each input over regular steps: month, '10 days', 0.5.",
            type=syntax.STEP,
        ),
        switch("--resample", "Average finer inputs to the coarsest one: days to months."),
    ]


def preparation_flags() -> list[click.Option]:
    binning, resampling = joining_flags()
    return [
        binning,
        flag("--start", "First period to use: 1980, 1980-06 or 1980-06-30.", metavar="DATE"),
        flag("--end", "Last period to use, included.", metavar="DATE"),
        resampling,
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
        switch("--no-cycle", "Remove the trend alone, and keep the cycles."),
        switch("--standardize", "Divide the anomalies by their spread for the time of year."),
        switch("--gaussianize", "Replace values by the normal scores of their ranks."),
    ]


def reading_flags() -> list[click.Option]:
    return [
        flag(
            "--time",
            "The column or variable that holds the time, perhaps with units: 'Year [years BP]'.",
            type=syntax.TIME,
            multiple=True,
        ),
        flag(
            "--columns",
            "The series to keep, and new names for them: soi,enso=Nino34.",
            type=syntax.COLUMNS,
            multiple=True,
        ),
        flag(
            "--pivot",
            "The column that names the series or stations of a long table.",
            type=syntax.PIVOT,
            multiple=True,
        ),
        flag(
            "--missing",
            "More marks of missing values, or none. For one series: GUST=99. Repeatable.",
            type=syntax.MISSING,
            multiple=True,
        ),
        flag("--table", "Which table or sheet to read.", type=syntax.TABLE, multiple=True),
        flag("--decimal", "A table's decimal mark.", type=syntax.DECIMAL, multiple=True),
        flag("--encoding", "A table's encoding: cp1250.", type=syntax.ENCODING, multiple=True),
        flag("--dayfirst/--no-dayfirst", "Whether 01/02/2000 is 1 February."),
        choice("--overlap", "first last mean", "What to keep of a time that is repeated."),
    ]
