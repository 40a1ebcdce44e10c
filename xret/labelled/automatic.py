"""What ``"auto"`` chooses. Only the size of the record counts, so that results stay lazy."""

from dataclasses import replace
from math import comb
from typing import Any

from xret.core.flags import SOUND_PER_TERM
from xret.core.plan import spans
from xret.labelled.options import Options
from xret.labelled.state import State

#: The samples that each term needs for a basis to be chosen. A square is worth fitting on fewer
#: than a product, since it is the only way to see a link with no linear part. Squared residuals
#: are far noisier than the tendency, so a diffusivity needs more than a drift.
_DRIFT_SAMPLES: dict[int | str, int] = {2: 20, "additive": 5}
_DIFFUSION_SAMPLES: dict[int | str, int] = {2: 40, "additive": 40}

#: The same for each function in a group's conditional means. On fewer, the high powers fit the
#: outermost samples, and their slopes there add to the transfer's scatter.
_CONDITIONAL_SAMPLES = 20

LONGEST_MEMORY = 16
_MEMORIES = (LONGEST_MEMORY, 8, 4, 2)

#: The cost of a group grows with the square of its basis, so even a long record gets no more.
_HIGHEST_GROUP_DEGREE, _MOST_GROUP_FUNCTIONS = 4, 130


def count_terms(basis: int | str, state: State) -> int:
    """The terms of a degree, or of the additive basis."""
    if isinstance(basis, int):
        return comb(len(state.copies) + basis, basis)
    return 1 + sum(comb(len(group) + 2, 2) - 1 for group in state.groups)


def with_choices(options: Options, state: State, samples: float) -> Options:
    """The options with each basis and the memory settled, for estimates of so many samples."""

    def has_room(drift: Any, memory: int) -> bool:
        terms = count_terms(drift, state) if isinstance(drift, int | str) else len(drift)
        n = len(state.names)
        controls = n * len(spans(memory, [0, *(options.lags or ())], n))
        return SOUND_PER_TERM * (terms + controls) <= samples

    def supported(needs: dict[int | str, int]) -> list[int | str]:
        return [basis for basis in needs if needs[basis] * count_terms(basis, state) <= samples]

    # A richer drift comes before a longer memory, as long as the shortest memory still fits.
    if options.drift == "auto":
        least = _MEMORIES[-1] if isinstance(options.memory, str) else options.memory or 0
        drifts = (basis for basis in supported(_DRIFT_SAMPLES) if has_room(basis, least))
        options = replace(options, drift=next(drifts, 1))
    if options.diffusion == "auto":
        options = replace(options, diffusion=next(iter(supported(_DIFFUSION_SAMPLES)), 0))
    if options.memory == "auto":
        memories = (memory for memory in _MEMORIES if has_room(options.drift, memory))
        options = replace(options, memory=next(memories, _MEMORIES[-1]))
    return options


def group_degree(n_variables: int, samples: float) -> int:
    """The degree of the conditional means for a target of several variables."""
    most = min(samples / _CONDITIONAL_SAMPLES, _MOST_GROUP_FUNCTIONS)
    supported = (
        degree
        for degree in range(_HIGHEST_GROUP_DEGREE, 1, -1)
        if comb(n_variables + degree, degree) <= most
    )
    return next(supported, 1)
