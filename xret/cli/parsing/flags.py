"""The kinds of flag that the commands share."""

from typing import Any

import click

from xret.cli.parsing import syntax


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


def output(what: str, **settings: Any) -> list[click.Option]:
    return [
        flag("-o --output", what, required=True, metavar="FILE", **settings),
        switch("--overwrite", "Replace that file if it exists. An input is never replaced."),
    ]


def kind(help: str) -> click.Option:
    return choice("--kind", "map matrix network budget specific series", help)


def test(help: str) -> click.Option:
    return choice("--test", "drift transfer noise correlation", help)


def sel() -> click.Option:
    return flag("--sel", "Keep one level, member, ... Repeatable.", type=syntax.SEL, multiple=True)
