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
from xret.labelled.where import parse_months
from xret.preprocess.regions import Box

if TYPE_CHECKING:
    from xret.models import Model

_MAX_LAG = 100_000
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
    #: The variable and its test. Without them, the text names seasons or months.
    variable: str | None = None
    holds: Callable[[Any], Any] | None = None


def _names(text: str) -> list[str]:
    # As a row of CSV, so that a name which holds a comma can be quoted.
    names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    if not names or not all(names):
        raise ValueError(text)
    return names


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _lags(text: str) -> list[int]:
    lags: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d+)(?:-|\.\.)(\d+)\s*", part)
        first, last = (int(span[1]), int(span[2])) if span else (int(part), int(part))
        if not 0 <= last - first <= _MAX_LAG:
            raise ValueError(text)
        lags += range(first, last + 1)
    return lags


def renamed_columns(text: str) -> dict[str, str]:
    """Give each column's new name, by its old one: ``a,new=b`` keeps "a" and renames "b"."""
    pairs = [_pair(item) if "=" in item else (item, item) for item in _names(text)]
    return {old.strip(): new.strip() for new, old in pairs}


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


def _table(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def _step(text: str) -> str:
    from xret.preprocess.binning import Step

    Step.parse(text)
    return text


def _columns(text: str) -> str:
    renamed_columns(text)
    return text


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
    try:
        parse_months(text)
    except XretError:
        raise ValueError(text) from None  # the library's message speaks Python
    return Condition(text)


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
LAGS = Parsed(_lags, "STEPS", "whole numbers or ranges, such as 0,1,3 or 0-11")
MEMORY = Parsed(_memory, "STEPS|auto", "a whole number of steps, or auto")
GROUP = Parsed(_group, "NAME=VARIABLES", "a name and its variables, as in pacific=pc1,pc2")
BASIS = Parsed(_basis, "DEGREE|TERMS", "a degree, additive, auto, or terms such as '1,x,x*y'")
CONDITIONAL = Parsed(_conditional, "BASIS", "a degree, auto, spline:N or fourier:N:PERIOD")
MODEL = Parsed(_model, "FILE", "a TOML file, or a system such as potential:alpha_nl=1,b=1")
AT = Parsed(_scoped(_numbers), "[TARGET=]VALUES", "numbers, such as -1,0,1 or sst=-1,0,1")
OBSERVED = Parsed(_scoped(str), "[NAME=]KIND", "means or snapshots")
BOUNDS = Parsed(_scoped(_bounds), "[NAME=]LOW,HIGH", "a half-width, LOW,HIGH or NAME=LOW,HIGH")
BOX = Parsed(_box, "S,N,W,E", "south,north,west,east, such as -5,5,190,240 or 5S,5N,170W,120W")
INDEX = Parsed(_index, "NAME=[FROM:]S,N,W,E", "a name and a box, as in nino34=sst:5S,5N,170W,120W")
WHERE = Parsed(
    _condition,
    "CONDITION",
    "a season (DJF), months (12,1,2), the word season or month, or a test ('nino34>0.5')",
)
SEL = Parsed(_pair, "DIM=VALUE", "a dimension and its value, such as level=500")
TABLE = Parsed(_scoped(_table), "[FILE=]N|SHEET", "a number from 1, or a sheet's name")
TIME = Parsed(_scoped(str), "[FILE=]NAME", "a column or a variable")
PIVOT = Parsed(_scoped(_names), "[FILE=]NAMES", "a column, or several with commas between them")
# Only the inputs can tell a file in front of the names from a name with a colon in it.
COLUMNS = Parsed(_columns, "[FILE:][NEW=]OLD,...", "names, such as soi,enso=Nino34")
MISSING = Parsed(_scoped(lambda text: text.split(",")), "[FILE=|SERIES=]VALUES", "values")
STEP = Parsed(_step, "STEP", "a unit of time, a multiple of one, or a number")
DECIMAL = Parsed(_scoped(str), "[FILE=]MARK", "a point or a comma")
ENCODING = Parsed(_scoped(str), "[FILE=]NAME", "an encoding")
