"""``xret transfer``, ``budget``, ``specific`` and ``fit``."""

from dataclasses import fields
from typing import Any

import click

from xret.cli.parsing.command import VerbCommand
from xret.errors import XretError
from xret.labelled.options import Options
from xret.labelled.resolving import resolve


@click.command(cls=VerbCommand)
def transfer(**flags: Any) -> None:
    """The information that each variable transfers to each other.

    \b
      xret transfer 'sst_*.nc' nina34.data --anomalies -o enso.nc
      xret transfer sst.nc --index nino34=5S,5N,170W,120W --anomalies -o enso.nc
      xret transfer indices.csv --where season -o links.csv -o network.png --kind network
    """
    _run("transfer", flags)


@click.command(cls=VerbCommand)
def budget(**flags: Any) -> None:
    """The terms of each variable's entropy budget.

    \b
      xret budget indices.csv --anomalies -o budget.nc
    """
    _run("budget", flags)


@click.command(cls=VerbCommand)
def specific(**flags: Any) -> None:
    """Transfers as curves over the target's own value.

    \b
      xret specific indices.csv --targets nino34 --at -2,-1,0,1,2 -o curves.nc
    """
    _run("specific", flags)


@click.command(cls=VerbCommand)
def fit(**flags: Any) -> None:
    """Each variable's fitted drift and diffusivity.

    \b
      xret fit indices.csv --drift 3 --select bic -o equations.nc
    """
    _run("fit", flags)


def _run(verb: str, flags: dict[str, Any]) -> None:
    from xret.cli.computing import computer
    from xret.cli.delivery import Delivery
    from xret.cli.inputs import Inputs
    from xret.cli.prepare import check_seasonal_cycle, prepare
    from xret.cli.summary import Causes
    from xret.history import add_history
    from xret.labelled.verbs import run

    options = _given_options(verb, flags)
    inputs = Inputs(flags["inputs"], flags)
    protected = [*inputs.files, *click.get_current_context().meta.get("xret.read", ())]
    delivery = Delivery(verb, flags, protected)
    with computer(flags["threads"], flags["workers"], flags["scheduler"]) as machine:
        record, where = prepare(inputs, flags, machine)
        ds, names = record.ds, flags["variables"] or record.series
        inputs.markers.check_names()
        if flags["bin"] and ": bin(" not in str(ds.attrs.get("history")):
            raise XretError("--bin found no input with a time. Name that dimension with --dim.")
        result = run(record, verb, flags["variables"], {"where": where, **options})
        if not flags["anomalies"] or flags["no_cycle"]:
            check_seasonal_cycle(record, names)
        if flags["strongest"]:
            result = result.ret.strongest("lag")
        result.attrs = add_history(result.attrs, click.get_current_context().obj)
        state = ds.reset_coords([name for name in names if name in ds.coords])[names]
        delivery.deliver(result, machine, Causes(record.with_data(state), where, options))


def _given_options(verb: str, flags: dict[str, Any]) -> dict[str, Any]:
    """The library's options that the user gave, checked before any file is opened."""
    if not flags["anomalies"] and (flags["detrend"] is not None or flags["standardize"]):
        raise XretError("--detrend and --standardize belong to --anomalies. Give that too.")
    if flags["no_cycle"] and not flags["anomalies"]:
        raise XretError("--no-cycle belongs to --anomalies. Give that too.")
    if flags["strongest"] and (verb != "transfer" or not flags["lags"]):
        raise XretError("--strongest chooses among the --lags of 'xret transfer'. Give those too.")
    names = [field.name for field in fields(Options) if field.name != "where"]
    options = {name: flags[name] for name in names if flags[name] is not None}
    resolve(verb, options)
    return options
