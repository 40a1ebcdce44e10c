"""The option `missing`, for files of every kind, and the advice that spells it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from xret.errors import XretError
from xret.text import listing

_MOST_NAMED = 3  # series in a piece of advice; a marker of more of them is named once for all

#: "among" is for a declared marker that lies among the real values, and "kept" for a number that
#: would be "missing", had the user not said "none".
Verdict = Literal["declared", "among", "missing", "kept", "doubtful", "real"]


@dataclass(frozen=True)
class Missing:
    """The user's markers of missing data: for all series, and in `by_series` for single ones."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    by_series: tuple[tuple[Any, Any], ...] = field(default=(), compare=False)
    #: The names for which markers were looked up, in the files that were read so far.
    met: dict[Any, None] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def parse(cls, given: Any) -> "Missing":
        """Accept a marker, as a number or as text, a dict of them by series, or a list of those."""
        numbers, words, by_series = [], [], []
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        for item in given if is_list else [] if given is None else [given]:
            if isinstance(item, Mapping):
                for name, markers in item.items():
                    if (own := cls.parse(markers)).by_series or own == cls():
                        raise XretError(f"missing takes markers for {name!r}, not {markers!r}.")
                    by_series += [(name, marker) for marker in (*own.numbers, *own.words)]
                continue
            try:
                numbers.append(float(item))
            except (TypeError, ValueError):
                if not isinstance(item, str):
                    raise XretError(f"missing takes numbers or words, not {item!r}.") from None
                words.append(item.strip().lower())
        return cls(tuple(numbers), tuple(words), tuple(by_series))

    @property
    def infer(self) -> bool:
        return "none" not in self.words

    def of(self, *names: Any) -> "Missing":
        """The markers of the series that goes by these names."""
        self.met.update(dict.fromkeys(names))
        own = [marker for name, marker in self.by_series if name in names]
        both = Missing.parse([*self.numbers, *self.words, *own])
        return replace(self, numbers=both.numbers, words=both.words)

    def beside(self, general: Any) -> "Missing":
        """These markers of single series, with `general` ones for all."""
        return replace(Missing.parse(general), by_series=self.by_series, met=self.met)

    def check_names(self) -> None:
        """Once all files are read, refuse a name that none of them had."""
        for name, _ in self.by_series:
            if name not in self.met:
                raise XretError(
                    f"missing= names {name!r}, which is no series of these files. Choose "
                    f"from {listing(self.met, 'or', most=20)}."
                )

    def with_more(self, more: Iterable[tuple[Any, float | str]]) -> str:
        """Spell the option as it was given, with more markers for single series.

        >>> Missing.parse(-99).with_more([("a", -1.0), ("a", "none"), ("b", 9.9)])
        "missing=[-99, {'a': [-1, 'none'], 'b': 9.9}]"
        """
        own: dict[Any, list[str]] = {}
        for name, marker in dict.fromkeys([*self.by_series, *more]):
            own.setdefault(name, []).append(spelled(marker))
        pairs = ", ".join(f"{name!r}: {_one_or_list(markers)}" for name, markers in own.items())
        general = [*map(spelled, self.numbers), *map(spelled, self.words)]
        return "missing=" + _one_or_list([*general, *[f"{{{pairs}}}"] * bool(own)])


def spelled(marker: float | str) -> str:
    """Write a marker as it would be typed, with all its digits."""
    return repr(marker if isinstance(marker, str) else float(marker)).removesuffix(".0")


def _one_or_list(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"[{', '.join(items)}]"


class Found(NamedTuple):
    """A number in a series that is a marker, or may be one."""

    series: str
    marker: float
    text: str  # as the file has it
    times: int
    size: int
    verdict: Verdict

    def __str__(self) -> str:
        return f"{self.text} ({self.times} of {self.size} values) in {self.series!r}"


def notes_on(markers: list[Found]) -> list[str]:
    """Record the markers of one series that were applied."""
    declared = "declared missing"
    said = {
        "missing": "read as missing, though not declared",
        "declared": declared,
        "among": declared,
    }
    return [
        f"{spelled(each.marker)} ({each.times} of {each.size} values) {said[each.verdict]}"
        for each in markers
        if each.verdict in said
    ]


def inferences(markers: list[Found], given: Missing) -> list[str]:
    """Warn of the markers that nobody declared, or that may be real values too."""
    warnings = [
        f"the declared marker {each} lies among the real values, so a real {each.text} cannot be "
        "told from it. All were read as missing."
        for each in markers
        if each.verdict == "among"
    ]
    if inferred := [each for each in markers if each.verdict == "missing"]:
        as_missing, as_real = _answers(inferred, markers, given)
        warnings.append(
            f"{_summary(inferred)} was read as missing, though the file does not declare it. "
            f"Confirm with {as_missing}, or keep it with {as_real}."
        )
    # Whoever has said "none" of one series has looked at it.
    if not given.infer and (kept := [each for each in markers if each.verdict == "kept"]):
        warnings.append(f"{_summary(kept)} looks like a marker, but was kept as data.")
    return warnings


def question(doubtful: list[Found], markers: list[Found], given: Missing) -> str:
    """Ask about all doubtful values at once, so that one answer settles the file."""
    as_missing, as_real = _answers(doubtful, markers, given)
    return (
        f"{_summary(doubtful)} could be real or mark missing data. Pass {as_missing} for a "
        f"marker, or {as_real} for a real value."
    )


def _summary(markers: list[Found]) -> str:
    """Name the first series that has each number."""
    alike: dict[float, list[Found]] = {}
    for each in markers:
        alike.setdefault(each.marker, []).append(each)
    return " and ".join(
        f"{first}" + f" and in {len(more)} more series" * bool(more)
        for first, *more in alike.values()
    )


def _answers(asked: list[Found], markers: list[Found], given: Missing) -> tuple[str, str]:
    """Give the options that blank these numbers and that keep them, and change no other series."""
    names = {each.series for each in asked}
    others = [each for each in markers if each.verdict == "missing" and each not in asked]
    as_real: list[tuple[Any, float | str]] = [(each.series, "none") for each in asked]
    as_real += [(each.series, each.marker) for each in others if each.series in names]
    numbers = dict.fromkeys(each.marker for each in asked)
    is_general = all(m in asked or m.verdict == "declared" for m in markers if m.marker in numbers)
    if len(names) > _MOST_NAMED and is_general and all(abs(number) >= 99 for number in numbers):
        general = replace(given, numbers=(*given.numbers, *numbers)).with_more([])
        kept = replace(given, words=(*given.words, "none"))
        return general, kept.with_more((each.series, each.marker) for each in others)
    return given.with_more((each.series, each.marker) for each in asked), given.with_more(as_real)
