"""From the text of a flag to the value of an option. Nothing is evaluated."""

import csv
import inspect
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import xret
from xret.errors import XretError
from xret.preprocess.regions import Box

if TYPE_CHECKING:
    from xret.models import Model

_INITIALS = "JFMAMJJASOND"
_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


class Parsed(click.ParamType):
    """A flag read by a function. `expected` is what a user is told when that fails."""

    def __init__(self, parse: Callable[[str], Any], metavar: str, expected: str) -> None:
        self.parse, self.name, self.expected = parse, metavar, expected

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value)
        except XretError as error:
            self.fail(str(error), param, ctx)
        except (ValueError, csv.Error):
            self.fail(f"cannot read {value!r}. Give {self.expected}.", param, ctx)


@dataclass(frozen=True)
class Index:
    name: str
    #: A variable, a file, ``FILE:VARIABLE``, or None for the only field.
    source: str | None
    box: Box


@dataclass(frozen=True)
class Condition:
    text: str
    #: None for the month of the year.
    variable: str | None
    holds: Callable[[Any], Any]


def _names(text: str) -> list[str]:
    # As a row of CSV, so that a name which holds a comma can be quoted.
    names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    if not names or not all(names):
        raise ValueError(text)
    return names


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def _memory(text: str) -> int | str:
    return "auto" if text.strip().lower() == "auto" else int(text)


def _group(text: str) -> tuple[str, list[str]]:
    name, members = _pair(text)
    return name.strip(), _names(members)


def _basis(text: str) -> int | str | list[str]:
    if re.fullmatch(r"\s*-?\d+\s*", text):
        return int(text)
    if (word := text.strip().lower()) in ("additive", "auto"):
        return word
    terms, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            terms.append("")
        else:
            terms[-1] += character
    return [term.strip() for term in terms if term.strip()]


def _conditional(text: str) -> Any:
    match re.split(r"[\s:,()]+", text.lower().strip(" )")):
        case ["auto"]:
            return "auto"
        case ["spline", n]:
            return xret.Spline(int(n))
        case ["fourier", n, period]:
            return xret.Fourier(int(n), float(period))
    return int(text)


def _model(text: str) -> "Model":
    name, _, settings = text.partition(":")
    if name not in ("lorenz63", "potential") or Path(text).is_file():
        # The file is an input too, which the output must not replace.
        click.get_current_context().meta["xret.read"] = [text]
        return xret.Model.from_toml(text)
    system = getattr(xret.models, name)
    known = list(inspect.signature(system).parameters)
    values = {key: float(value) for key, value in map(_pair, filter(None, settings.split(",")))}
    if unknown := [key for key in values if key not in known]:
        raise XretError(f"{name} has no parameter {unknown[0]!r}. It has {', '.join(known)}.")
    return system(**values)


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals and value):
        raise ValueError(text)
    return key, value


def _scoped(parse: Callable[[str], Any]) -> Callable[[str], tuple[str | None, Any]]:
    """``VALUE`` for everything, or ``KEY=VALUE`` for one variable or file."""

    def scoped(text: str) -> tuple[str | None, Any]:
        key, _, value = text.rpartition("=")
        return key or None, parse(value)

    return scoped


def _bounds(text: str) -> float | list[float]:
    return _numbers(text) if "," in text else float(text)


def _box(text: str) -> Box:
    edges = zip(text.upper().split(","), ("NS", "NS", "EW", "EW"), strict=True)
    return Box(*(_degrees(edge.strip(), *letters) for edge, letters in edges))  # type: ignore[misc]


def _degrees(text: str, positive: str, negative: str) -> float:
    if not text.endswith((positive, negative)):
        return float(text)
    if text.startswith("-"):
        raise ValueError(text)  # -5S could mean either hemisphere
    return float(text[:-1]) * (-1 if text.endswith(negative) else 1)


def _index(text: str) -> Index:
    name, rest = _pair(text)
    source, _, box = rest.rpartition(":")
    return Index(name, source or None, _box(box))


def _condition(text: str) -> Condition:
    if match := re.fullmatch(r"(.+?)\s*([<>]=?)([^<>]+)", text):
        compare, limit = _COMPARISONS[match[2]], float(match[3])
        return Condition(text, match[1], lambda values: compare(values, limit))
    months = _season(text.upper()) if text.isalpha() else _integers(text)
    if not all(1 <= month <= 12 for month in months):
        raise ValueError(text)
    return Condition(text, None, lambda values: values.isin(months))


def _season(initials: str) -> list[int]:
    # Two initials or more occur once in the year, where a lone J or M would be a guess.
    if not 2 <= len(initials) <= 12:
        raise ValueError(initials)
    first = (_INITIALS * 2).index(initials)
    return [(first + k) % 12 + 1 for k in range(len(initials))]


def joined(ctx: click.Context, param: click.Parameter, lists: Sequence[list]) -> list | None:
    """A list may be given with commas, by repeating its flag, or both."""
    return [item for items in lists for item in items] or None


def by_variable(ctx: click.Context, param: click.Parameter, pairs: Sequence[tuple]) -> Any:
    """One value for all variables, or a dict with a value for each."""
    values = dict(pairs)
    if len(values) < len(pairs) or (None in values and len(values) > 1):
        raise click.BadParameter("give it once for all variables, or once for each as NAME=VALUE.")
    return values.get(None, values or None)


def by_group(
    ctx: click.Context, param: click.Parameter, groups: Sequence[tuple[str, list[str]]]
) -> dict[str, list[str]] | None:
    """The members of each group, by the group's name."""
    members = dict(groups)
    if len(members) < len(groups):
        raise click.BadParameter("give each group once, with all its members: pacific=pc1,pc2.")
    return members or None


NAMES = Parsed(_names, "NAMES", "names with commas between them, such as sst,nino34")
LAGS = Parsed(_integers, "STEPS", "whole numbers, such as 0,1,3")
MEMORY = Parsed(_memory, "STEPS|auto", "a whole number of steps, or auto")
GROUP = Parsed(_group, "NAME=VARIABLES", "a name and its variables, as in pacific=pc1,pc2")
BASIS = Parsed(_basis, "DEGREE|TERMS", "a degree, additive, auto, or terms such as '1,x,x*y'")
CONDITIONAL = Parsed(_conditional, "BASIS", "a degree, auto, spline:N or fourier:N:PERIOD")
MODEL = Parsed(_model, "FILE", "a TOML file, or a system such as potential:alpha_nl=1,b=1")
AT = Parsed(_scoped(_numbers), "[TARGET=]VALUES", "numbers, such as -1,0,1 or sst=-1,0,1")
BOUNDS = Parsed(_scoped(_bounds), "[NAME=]LOW,HIGH", "a half-width, LOW,HIGH or NAME=LOW,HIGH")
BOX = Parsed(_box, "S,N,W,E", "south,north,west,east, such as -5,5,190,240 or 5S,5N,170W,120W")
INDEX = Parsed(_index, "NAME=[FROM:]S,N,W,E", "a name and a box, as in nino34=sst:5S,5N,170W,120W")
WHERE = Parsed(_condition, "CONDITION", "a season (DJF), months (12,1,2) or a test ('nino34>0.5')")
SEL = Parsed(_pair, "DIM=VALUE", "a dimension and its value, such as level=500")
TABLE = Parsed(_scoped(int), "[FILE=]N", "a whole number, counting from 1")
MISSING = Parsed(_scoped(lambda text: text.split(",")), "[FILE=]VALUES", "values")
DECIMAL = Parsed(_scoped(str), "[FILE=]MARK", "a point or a comma")
ENCODING = Parsed(_scoped(str), "[FILE=]NAME", "an encoding")
