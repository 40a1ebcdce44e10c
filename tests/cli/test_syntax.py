"""The text of a flag becomes the value that the library takes."""

import click
import pytest

from xret.cli.parsing import syntax


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (syntax.MEMORY, "12", 12),
        (syntax.MEMORY, "Auto", "auto"),
        (syntax.BASIS, "additive", "additive"),
        (syntax.BASIS, "auto", "auto"),
        (syntax.BASIS, "1,auto", ["1", "auto"]),
        (syntax.LAGS, "0-2, 6,11..12", [0, 1, 2, 6, 11, 12]),
        (syntax.TABLE, "a.xlsx=Monthly", ("a.xlsx", "Monthly")),
        (syntax.GROUP, 'pacific=pc1, "pc,2"', ("pacific", ["pc1", "pc,2"])),
    ],
)
def test_values(kind, text, value):
    assert kind.convert(text, None, None) == value


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (syntax.LAGS, "3-1"),
        (syntax.COLUMNS, "a,=b"),
        (syntax.MEMORY, "1.5"),
        (syntax.GROUP, "pc1,pc2"),
        (syntax.GROUP, "pacific=pc1,"),
    ],
)
def test_what_cannot_be_read_is_answered_with_an_example(kind, text):
    with pytest.raises(click.BadParameter, match=kind.expected):
        kind.convert(text, None, None)


def test_each_group_is_given_once():
    assert syntax.by_group(None, None, []) is None
    assert syntax.by_group(None, None, [("a", ["x"]), ("b", ["y"])]) == {"a": ["x"], "b": ["y"]}
    with pytest.raises(click.BadParameter, match="each group once"):
        syntax.by_group(None, None, [("a", ["x"]), ("a", ["y"])])
