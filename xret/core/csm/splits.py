"""The ways to read a term as a·b·c.

a depends on the target, b on the source and c on the remaining variables.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from xret.core.terms import CONSTANT, Factor, Group, Term

#: In place of a source: all the other variables together.
_JOINT = -1


class Split(NamedTuple):
    """One way to read the term of this number."""

    term: int
    source: int
    b: Term
    c: Term
    #: A term with one source has no synergy, since its joint transfer is its single one.
    sign_in_synergy: int


class Form(NamedTuple):
    """What some splits have in common, in words that hold for any target."""

    #: The factors of a, with the variables counted within the target.
    a: tuple[tuple[int, Factor], ...]
    has_c: bool

    def a_of(self, target: Group) -> Term:
        return Term(tuple((target[i], factor) for i, factor in self.a))


Splits = dict[Form, list[Split]]


class Splitter:
    """Splits some terms, for any of the `groups` as the target."""

    def __init__(self, terms: Sequence[Term], groups: Sequence[Group]) -> None:
        self._terms, self._groups = terms, groups
        self._group_of = {variable: k for k, group in enumerate(groups) for variable in group}
        # Most terms do not hold the target, and those are split alike for all targets.
        self._without_target = [list(self._of_term(number, ())) for number in range(len(terms))]
        self._variables = [set(term.variables) for term in terms]

    def splits(self, target: Group) -> Splits:
        """Each term for each of its sources."""
        found = defaultdict(list)
        for number, usual in enumerate(self._without_target):
            lacks_target = self._variables[number].isdisjoint(target)
            for form, split in usual if lacks_target else self._of_term(number, target):
                found[form].append(split)
        return found

    def _of_term(self, number: int, target: Group) -> Iterator[tuple[Form, Split]]:
        term = self._terms[number]
        a = tuple((target.index(v), factor) for v, factor in term.factors if v in target)
        rest = term.without(*target)
        sources = list(dict.fromkeys(self._group_of[variable] for variable in rest.variables))
        if len(sources) == 1:
            yield Form(a, False), Split(number, sources[0], rest, CONSTANT, 0)
        elif sources:
            yield Form(a, False), Split(number, _JOINT, rest, CONSTANT, 1)
            for source in sources:
                b, c = rest.only(*self._groups[source]), rest.without(*self._groups[source])
                yield Form(a, True), Split(number, source, b, c, -1)
