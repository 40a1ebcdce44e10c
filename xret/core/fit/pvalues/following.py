"""How far a source may predict a target without driving it, because it follows it.

A follower is a second record of the target. It holds a little that the target's own series lacks:

1. Where the target is a mean over the step, or is measured with error, its true state is hidden.
   The source's *innovation*, which neither the past nor the others' present explains, shows some.
2. The controls hold the target's past only in coarse spans, and only so far back. The source's
   present remembers the rest.

Neither gain can be told from a true link of the same size, so controlling for them outright would
absorb every link from a fast source, and every link with little noise. But both are small, and go
with how closely the source follows the target, which the data show. So each is taken as a random
correlation of mean zero with the target's residual, and this module gives its variance.

`python -m benchmarks.constants` finds the constants again.
"""

from typing import NamedTuple

import numpy as np

from xret.core.engine import whitener
from xret.core.fit.memory import Memory
from xret.core.plan import Plan
from xret.core.terms import Array

#: The first correlation, over that between the innovations of source and target and over the
#: source's persistence. This is its value for step means of a slow linear system.
HIDDEN_STATE = 0.14

#: The second correlation, over the source's partial correlation with the target's past.
HIDDEN_PAST = 0.05

#: Two slow series seem related by chance more often than their length suggests. That adds so many
#: times their shared memory, over the length, to the variance of a unit statistic.
SLOWNESS = 10.0

#: What is hidden in a step mean fades by this factor at each step: the root of its moving average.
_FADING = 2 - 3**0.5


class Allowance(NamedTuple):
    """(source, target): the variances of the two correlations that are not taken for a link."""

    innovation: Array
    present: Array


def allowance_for(
    memory: Memory,
    plan: Plan,
    sources: list[int],
    targets: list[int],
    persistence: Array,
    count: Array,
) -> Allowance:
    """`sources` and `targets` are positions among the plan's groups, each set of one size."""
    now, earlier = _following(memory, sources, targets)
    # A source with no memory cannot be following a slow target, and a fast one hides nothing.
    own = np.clip(persistence[sources, None], 0, 1)
    of_state = (HIDDEN_STATE * own) ** 2 * now
    if plan.tests_lags:
        # The fit then holds all the source's other times, which leave nothing slow in the question.
        lags = np.array([plan.state[plan.groups[k][0]][1] for k in sources])[:, None]
        return Allowance(of_state * _FADING ** (2 * np.maximum(lags - 1, 0)), 0 * now)
    shared = np.clip(own * persistence[targets], 0, 1) * plan.serial
    by_chance = np.minimum(SLOWNESS * shared / (1 - shared) / count, 1) / count
    return Allowance(of_state, HIDDEN_PAST**2 * earlier + by_chance)


def _following(memory: Memory, sources: list[int], targets: list[int]) -> tuple[Array, Array]:
    """(source, target): the shares of what all else leaves of the source that the target explains.

    The first is that of the target's present, and the second that of its past. They are squared
    partial correlations, which for groups are averaged over the pairs of variables.
    """
    source, target = (memory.times_of(each) for each in (sources, targets))
    n_source, n_target = source.shape[2], target.shape[2]
    white_source = whitener(memory.precision(source, source)[:, :n_source, :n_source])
    white_target = whitener(memory.precision(target, target))
    between = memory.precision(source[:, None], target)[..., :n_source, :]
    squares = (white_source[:, None] @ between @ white_target.mT) ** 2 / (n_source * n_target)
    now, earlier = (
        part.sum(axis=(2, 3)) for part in (squares[..., :n_target], squares[..., n_target:])
    )
    return np.minimum(now, 1), np.minimum(earlier, 1)
