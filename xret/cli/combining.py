"""``xret mean`` and ``xret compare``, which make a result from results."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import click

from xret.cli.parsing import flags, syntax
from xret.cli.parsing.flags import flag
from xret.errors import XretError

if TYPE_CHECKING:
    import xarray as xr

    from xret.cli.delivery import Delivery


def _shared_flags() -> list[click.Option]:
    files = "A file to write: .nc for the result, .csv for a table, .png or .pdf for a picture."
    return [
        *flags.output(f"{files} Repeatable.", multiple=True),
        flags.kind("The picture's kind.  [what suits the result]"),
        flags.test("What counts as significant.  [drift]"),
        flags.sel(),
        flag("--region", "Keep the cells in this box: -30,30,120E,80W.", type=syntax.BOX),
    ]


@click.command(
    params=[
        click.Argument(["result"]),
        *_shared_flags(),
        flags.names("--dim", "The dimensions to average over.  [all those of the cells]"),
        flags.choice("--weights", "area none", "How the cells are weighed.  [area]"),
    ]
)
def mean(result: str, dim: list[Hashable] | None, weights: str | None, **given: Any) -> None:
    """Average each link of a result over cells or members.

    \b
      xret transfer sst.nc wind.nc --anomalies --robust --replicates -o map.nc
      xret mean map.nc --region 20S,20N,0,360 -o tropics.csv -o tropics.png
    """
    from xret.results.links import map_dims

    delivery, (opened,) = _open([result], given)
    others = (opened.attrs["xret_dim"], "replicate")
    dims = dim or [each for each in map_dims(opened) if each not in others]
    if not dims:
        raise XretError(f"{result} has no cells or members to average over. Give a map's result.")
    _deliver(delivery, opened.ret.mean(dims, None if weights == "none" else "area"))


@click.command(
    params=[
        click.Argument(["first"]),
        click.Argument(["second"]),
        *_shared_flags(),
        flags.switch("--paired", "The two are from the same steps, and have --replicates."),
    ]
)
def compare(first: str, second: str, paired: bool, **given: Any) -> None:
    """Test whether two results differ: FIRST less SECOND.

    \b
      xret compare late.nc early.nc -o change.nc -o change.png
    """
    delivery, (a, b) = _open([first, second], given)
    _deliver(delivery, a.ret.compare(b, paired))


def _open(paths: list[str], given: dict[str, Any]) -> tuple["Delivery", list["xr.Dataset"]]:
    from xret.cli.delivery import Delivery
    from xret.cli.selecting import fields_of, select
    from xret.io import expand, open_result
    from xret.preprocess.regions import select_region

    delivery = Delivery("transfer", given, [file for path in paths for file in expand(path)])
    results = [select(open_result(path), given["sel"]) for path in paths]
    if given["region"]:
        if not all(map(fields_of, results)):
            raise XretError("--region needs a result with latitude and longitude. Leave it out.")
        results = [select_region(each, given["region"]) for each in results]
    return delivery, results


def _deliver(delivery: "Delivery", result: "xr.Dataset") -> None:
    from xret.cli.computing import computer
    from xret.history import add_history

    if result["transfer"].isnull().all():
        raise XretError("No chosen cell has an estimate, so nothing was written. Choose others.")
    result.attrs = add_history(result.attrs, click.get_current_context().obj)
    with computer() as machine:
        delivery.deliver(result, machine, None)
