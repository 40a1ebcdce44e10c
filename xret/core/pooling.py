"""Whether pooled members are independent, as the errors and p-values take them to be."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from scipy.special import chdtri

from xret.core.plan import Plan
from xret.core.terms import Array
from xret.errors import warn

#: The cells that are looked at, the values of each, and the variables that are paired.
_CELLS, _VALUES, _VARIABLES = 5, 2**19, 8
#: A variance that is this many times too small gives 11% of false links in place of 5%.
_SOUND_INFLATION, _CHANCE = 1.5, 1e-6
_TINY = 1e-100


def check_members(plan: Plan, series: Sequence[Array], order: slice | Array, pooled: int) -> None:
    """Warn if members share their noise. The `series` broadcast to (*members, time, *cells)."""
    arrays = np.broadcast_arrays(*series)
    members, cells = arrays[0].shape[:pooled], arrays[0].shape[pooled + 1 :]
    steps = arrays[0].shape[pooled]
    most = min(prod(members), max(_VALUES // (steps * len(plan.state)), 2))
    chosen = np.unravel_index(np.arange(most), members)
    verdicts = []
    for cell in np.unique(np.linspace(0, prod(cells) - 1, min(_CELLS, prod(cells)), dtype=int)):
        index: Any = (*chosen, slice(None), *(np.unravel_index(cell, cells) if cells else ()))
        values = np.stack([each[index][:, order] for each in arrays], axis=-1, dtype=np.float64)
        verdicts += _are_dependent(plan, values)
    if 2 * sum(verdicts) > len(verdicts):
        warn(
            "The members that over= pools are not independent: they share their noise, as "
            "neighbouring cells do. The errors and p-values are then far too small. Leave that "
            "dimension out of over=, give replicates=True, and use result.ret.mean on it."
        )


def _are_dependent(plan: Plan, values: Array) -> list[bool]:
    """The verdict on `values` (member, time, series), or none if they are too few.

    A link is tested by the sum, over members and steps, of the source times the target's residual.
    With independent members, summing over them first does not change the mean square of its terms.
    A forcing that they share is no dependence if it is in the state, since the residual lacks it.
    """
    back = max(lag for _, lag in plan.state) + 1
    copies = [*plan.state, *((k, 1) for k, lag in plan.state if not lag and back == 1)]
    starts = np.arange(back, values.shape[1] - 1)
    state = np.stack([values[:, starts - lag, k] for k, lag in copies], axis=-1)
    ends = values[:, starts + 1][..., plan.target_variables[:_VARIABLES]]
    is_sample = np.isfinite(state).all(axis=-1) & np.isfinite(ends).all(axis=-1)
    state, ends = state[is_sample], ends[is_sample]
    if len(state) < 10 * len(copies) or not (spread := state.std(axis=0)).all():
        return []
    state = (state - state.mean(axis=0)) / spread
    terms = np.c_[np.ones(len(state)), state, state**2]
    residuals = ends - terms @ np.linalg.lstsq(terms, ends)[0]
    scores = (state[:, :_VARIABLES, None] * residuals[:, None]).reshape(len(state), -1)
    scores /= abs(scores).max(axis=0) + _TINY
    sums, squares = np.zeros((2, len(starts), scores.shape[1]))
    np.add.at(sums, np.nonzero(is_sample)[1], scores)
    np.add.at(squares, np.nonzero(is_sample)[1], scores**2)
    total = squares.sum(axis=0) + _TINY
    # By chance the ratio varies as χ² does, with a degree of freedom for each step of full weight.
    freedom = np.maximum(total**2 / ((squares**2).sum(axis=0) + _TINY), 1)
    limit = np.maximum(chdtri(freedom, _CHANCE) / freedom, _SOUND_INFLATION)
    return [bool(((sums**2).sum(axis=0) / total > limit).any())]
