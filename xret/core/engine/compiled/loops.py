"""Write the loops of a pass over the samples.

Each block is cut into strips of samples, and all of a pass's loops run over one strip before the
next. What a loop hands to a later one lies in `strip`, and what a pass hands on lies in `kept`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.body import Body
from xret.core.engine.compiled.instructions import ZERO, Function
from xret.core.engine.compiled.passes import Sweep, at_samples, plan_loops
from xret.core.engine.compiled.places import SIZES, SKEW, Places
from xret.core.engine.compiled.scalars import Scalar

#: The vectors in `strip`, so few that they stay in cache, and the samples that it holds at least.
_STRIP_VECTORS = 800
_SHORTEST_STRIP = 16


class _Loop:
    """One loop of a pass: what it computes, what it finds in the strip, and what it leaves."""

    def __init__(self, sweep: Sweep, known: set[Scalar], for_later_passes: list[Scalar]) -> None:
        self.sums, self.to_strip, self.to_kept = sweep.sums, sweep.keeps, for_later_passes
        wanted = sweep.values + for_later_passes
        self.computed = at_samples(wanted, known)
        self.used = {*wanted, *(used for each in self.computed for used in each.inputs)}
        #: Where each `previous` holds its value for the next sample.
        self.before: dict[Scalar, int] = {}


def _loops_of(one_pass: Sweep, kept: set[Scalar]) -> list[_Loop]:
    """A value for later passes is stored by the first loop that has it, or else by the last."""
    sweeps = plan_loops(one_pass, kept)
    loops, known, waiting = [], set(kept), one_pass.keeps
    for sweep in sweeps:
        made = set(waiting if sweep is sweeps[-1] else at_samples(sweep.values, known))
        loops.append(_Loop(sweep, known, [each for each in waiting if each in made]))
        waiting = [each for each in waiting if each not in made]
        known.update(sweep.keeps)
    return loops


def _columns_of_strip(loops: Sequence[_Loop]) -> dict[Scalar, int]:
    """Each value takes the first column that no value still needs."""
    last_use = {each: k for k, loop in enumerate(loops) for each in loop.used}
    columns: dict[Scalar, int] = {}
    for k, loop in enumerate(loops):
        taken = {column for each, column in columns.items() if last_use[each] >= k}
        free = (column for column in count() if column not in taken)
        columns.update(zip(loop.to_strip, free, strict=False))
    return columns


class PassWriter:
    """Writes each pass in turn, and finds out what memory they need."""

    def __init__(self, places: Places) -> None:
        self._places = places
        #: The number of each (series, shift, span) that is read, and of each value that is kept.
        self.reads: dict[tuple[int, int, int], int] = {}
        self.kept: dict[Scalar, int] = {}
        self.strip_size = 0

    def write(self, one_pass: Sweep, code: Function) -> None:
        earlier = set(self.kept)
        loops = _loops_of(one_pass, earlier)
        self.kept.update(zip(one_pass.keeps, count(len(self.kept))))
        columns = _columns_of_strip(loops)
        n_columns = max(columns.values(), default=-1) + 1
        width = max(_STRIP_VECTORS // n_columns, _SHORTEST_STRIP) if columns else "%length"
        self.strip_size = max(self.strip_size, _STRIP_VECTORS, _SHORTEST_STRIP * n_columns)

        with code.loop(0, BLOCKS) as blocks:
            frame = code.offset("%work", blocks.counter)
            for each in one_pass.sums:
                code.store(ZERO, frame, self._places.allot(each))
            for loop in loops:
                for each in loop.computed:
                    if each.operation == "previous":
                        loop.before[each] = self._places.reserve(1)
                        code.store(ZERO, "%work", loop.before[each])
            start = code.integer("mul", blocks.counter, "%length")
            with _strips(code, code.load(frame, SIZES), width) as (first, last, has_strip):
                for loop in loops:
                    with code.loop(first, last, carried=[ZERO] * len(loop.sums)) as samples:
                        position = code.integer("sub", samples.counter, first)
                        row = code.offset("%strip", code.integer("mul", position, n_columns))
                        sample = code.integer("add", start, samples.counter)
                        body = self._body(code, loop, sample, row, columns)
                        for each in loop.to_strip:
                            code.store(body.value(each), row, columns[each])
                        for each in loop.to_kept:
                            code.store(body.value(each), self._kept_array(code, each), sample)
                        body.add_products([each.inputs for each in loop.sums], samples.carried)
                    for each, total in zip(loop.sums, samples.carried, strict=True):
                        so_far = code.load(frame, self._places[each])
                        total = code.arithmetic("where", has_strip, total, ZERO)
                        code.store(code.arithmetic("add", so_far, total), frame, self._places[each])

    def _body(
        self, code: Function, loop: _Loop, sample: str, strip_row: str, columns: dict[Scalar, int]
    ) -> Body:
        """A body that computes each value at one sample when it is first asked for."""
        row, own = code.load_integer("%rows", sample), set(loop.computed)

        def fetch(scalar: Scalar) -> str:
            if scalar not in own:
                if scalar in columns:
                    return code.load(strip_row, columns[scalar])
                if scalar in self.kept:
                    return code.load(self._kept_array(code, scalar), sample)
                return code.load("%work", self._places[scalar])
            if scalar.operation == "read":
                number = self.reads.setdefault(scalar.detail, len(self.reads))
                with code.at_entry():
                    series = code.offset("%series", code.load_integer("%starts", number))
                return code.load(series, row)
            if scalar.operation == "given":
                return code.load(_array(code, "%given", scalar.detail), sample)
            value = code.load("%work", loop.before[scalar])
            code.store(body.value(scalar.inputs[0]), "%work", loop.before[scalar])
            return value

        body = Body(code, fetch, {each for each in own if each.inputs} - loop.before.keys())
        return body

    def _kept_array(self, code: Function, value: Scalar) -> str:
        return _array(code, "%kept", self.kept[value], SKEW)


@contextmanager
def _strips(code: Function, sizes: str, width: int | str) -> Iterator[tuple[str, str, str]]:
    """A loop over a block: each strip's first position, its end, and the lanes that have it.

    A strip stops where a lane's block does, so each lane has all of it or none.
    """
    with code.loop(0, code.extreme("maximum", sizes)) as strips:
        first = strips.counter
        has_strip = code.arithmetic("less", code.spread(first), sizes)
        ends = code.arithmetic("where", has_strip, sizes, code.spread("%length"))
        last = code.smaller(code.integer("add", first, width), code.extreme("minimum", ends))
        strips.following = last
        yield first, last, has_strip


def _array(code: Function, base: str, number: int, extra: int = 0) -> str:
    """The start of one of some arrays that each hold all the samples, and `extra` vectors more."""
    with code.at_entry():
        length = code.integer("add", code.integer("mul", "%length", BLOCKS), extra)
        return code.offset(base, code.integer("mul", length, number))
