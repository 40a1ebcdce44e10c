"""The ways to read a term as a·b·c.

a depends on the target, b on the source and c on the remaining variables.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xret.core.terms import CONSTANT, Array, Factor, Group, Term, numbers_by_variable

#: In place of a source: all the other variables together.
_JOINT = -1


class Form(NamedTuple):
    """What some splits have in common, in words that hold for any target."""

    #: The factors of a, with the variables counted within the target.
    a: tuple[tuple[int, Factor], ...]
    has_c: bool

    def a_of(self, target: Group) -> Term:
        return Term(tuple((target[i], factor) for i, factor in self.a))


class Splits(NamedTuple):
    """Some ways t to read terms, for each target x. All five are whole numbers (x, t)."""

    term: Array
    #: These rise along t.
    source: Array
    #: Positions among the splitter's `factors`.
    b: Array
    c: Array
    #: A term with one source has no synergy, since its joint transfer is its single one.
    sign_in_synergy: Array


class Splitter:
    """Splits some terms, for any of the `groups` as the target."""

    def __init__(self, terms: Sequence[Term], groups: Sequence[Group]) -> None:
        self._terms, self._groups = terms, groups
        self._group_of = {variable: k for k, group in enumerate(groups) for variable in group}
        self._holding = numbers_by_variable(terms)
        self._numbers: dict[Term, int] = {}
        # Most terms do not hold the target, and those are split alike for all targets.
        self._usual = self._tables(range(len(terms)), ())

    @property
    def factors(self) -> list[Term]:
        """Every b and c that has been met."""
        return list(self._numbers)

    def tables(self, target: Group) -> dict[Form, Array]:
        """Each term for each of its sources: (t, 5), with the fields of `Splits` as columns."""
        own = sorted({number for variable in target for number in self._holding[variable]})
        is_usual = np.ones(len(self._terms), dtype=bool)
        is_usual[own] = False
        # The forms of the target's own terms have an a, and so are none of the usual ones.
        found = {form: table[is_usual[table[:, 0]]] for form, table in self._usual.items()}
        found |= self._tables(own, target)
        return {form: table for form, table in found.items() if len(table)}

    def _tables(self, numbers: Iterable[int], target: Group) -> dict[Form, Array]:
        rows = defaultdict(list)
        for number in numbers:
            term = self._terms[number]
            a = tuple((target.index(v), factor) for v, factor in term.factors if v in target)
            for source, b, c, sign in self._readings(term.without(*target)):
                row = number, source, self._number(b), self._number(c), sign
                rows[Form(a, c != CONSTANT)].append(row)
        return {form: np.array(sorted(own, key=lambda row: row[1])) for form, own in rows.items()}

    def _readings(self, rest: Term) -> Iterator[tuple[int, Term, Term, int]]:
        """Each source of what is left of a term without the target, with its b, c and sign."""
        sources = list(dict.fromkeys(self._group_of[variable] for variable in rest.variables))
        if len(sources) == 1:
            yield sources[0], rest, CONSTANT, 0
        elif sources:
            yield _JOINT, rest, CONSTANT, 1
            for source in sources:
                group = self._groups[source]
                yield source, rest.only(*group), rest.without(*group), -1

    def _number(self, factor: Term) -> int:
        return self._numbers.setdefault(factor, len(self._numbers))
