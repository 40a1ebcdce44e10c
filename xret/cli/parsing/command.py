"""The command of a verb, with its flags in the sections that ``--help`` shows."""

from typing import Any

import click

from xret.cli.parsing.flags import flag, kind, output, switch, test
from xret.cli.parsing.input_flags import preparation_flags, reading_flags
from xret.cli.parsing.option_flags import method_flags, samples_flags

_COUNT = click.IntRange(min=1)

#: What the library refuses for a verb stays out of its help, but still gets the library's reason.
_HIDDEN = {
    "transfer": {"at"},
    "budget": {"observed", "at", "sources", "memory", "test", "strongest", "replicates"},
    "specific": {"observed", "groups", "components", "strongest", "replicates"},
    "fit": {
        *("at", "sources", "conditional", "trim", "model", "density", "bins", "bounds"),
        *("observed", "memory", "groups", "components", "kind", "test", "strongest", "replicates"),
    },
}


def _output() -> list[click.Option]:
    files = "A file to write: .nc for the result, .csv for a table, .png or .pdf for a picture."
    return [
        *output(f"{files} Repeatable.", multiple=True),
        kind("The picture's kind.  [what suits the result]"),
        test(
            "What counts as significant in the summary, the table and the picture.  "
            "[drift; transfer with --observed]"
        ),
        switch("--strongest", "With --lags: keep each link at its strongest lag alone."),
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
            "Output": _output(),
            "Preparation, in this order": preparation_flags(),
            "Variables and samples": samples_flags(),
            "Method": method_flags(),
            "Files that can be read two ways": reading_flags(),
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
