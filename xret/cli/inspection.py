"""``xret inspect``."""

from typing import Any

import click

from xret.cli.console import as_flags, show
from xret.cli.parsing.input_flags import joining_flags, reading_flags


@click.command(
    params=[click.Argument(["inputs"], nargs=-1, required=True), *reading_flags(), *joining_flags()]
)
@click.pass_context
def inspect(ctx: click.Context, inputs: tuple[str, ...], **flags: Any) -> None:
    """Show how files are read, and the flag that settles each doubt.

    The other commands take the same flags. The exit status is 1 if a file is refused.

    \b
      xret inspect buoy.txt
      xret inspect buoy.txt 'sst_*.nc' --missing GUST=99 --bin month
    """
    from xret.cli.inputs import Inputs
    from xret.io.inspection import inspect_groups

    groups = Inputs(inputs, flags | {"index": ()}).groups()
    known = {flag for each in ctx.command.params for flag in (*each.opts, *each.secondary_opts)}
    accounts = inspect_groups(groups, flags["resample"], flags["bin"])
    show("\n\n".join(each.text(lambda advice: as_flags(advice, known)) for each in accounts))
    ctx.exit(int(any(each.refusal for each in accounts)))
