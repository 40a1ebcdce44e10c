"""The variance of a score mean(u·e) if there is no link, where u and e may be mostly zero.

The usual estimate, mean(u²·e²)/N, lets the noise vary in any way, but it needs many samples at
which both are large. Two unrelated series of rare events have few or none. If they never coincide
the estimate is near zero, and the small negative score passes for a link. If they do, it grows
with the score, and no link can be seen.

So the score is taken as a sum of rare jumps, which is Poisson's law. With many jumps that is the
normal law, and the variance is the usual one.
"""

from typing import NamedTuple

import numpy as np

from xret.core.engine import Samples
from xret.core.fit.pvalues.common import chi_squared_tail
from xret.core.system import System
from xret.core.terms import Array

#: The variance is at least this share of what it would be if u and e were independent.
#: `python -m benchmarks.constants` shows what other values do.
LEAST_VARIANCE = 0.8

_RECENT_STEPS = 8


class ScoreLaw(NamedTuple):
    variance: Array
    #: The number of jumps that is expected. It is huge where the score is normal.
    jumps: Array


def restlessness(system: System, variables: Array) -> Array:
    """(variable, 1): the sum of the last few squared changes. It is high in a wet season."""
    values = system.samples.read(variables[:, None], -np.arange(_RECENT_STEPS + 1))
    changes = values[:, 1:] - values[:, :-1]
    changes = np.where(np.isfinite(changes), changes, 0)
    return np.vecdot(changes, changes)[:, None]


def poisson_variance(expected: Array, seen: Array) -> Array:
    """The V for which (seen − expected)²/V is Poisson's deviance, or likelihood-ratio statistic.

    That is much closer to χ² than the same ratio over either argument (McCullagh and Nelder,
    Generalized Linear Models, 2nd ed., appendix C).

    >>> float(poisson_variance(np.array(2.0), np.array(2.0)))
    2.0
    >>> float(poisson_variance(np.array(2.0), np.array(0.0)).round(6))  # The deviance is 4.
    1.0
    """
    ratio = np.maximum(seen / expected, 1e-12)
    excess = ratio - 1
    # Near 1 the logarithm cancels, and its series takes over.
    is_near = np.abs(excess) < 1e-2
    deviance = np.where(is_near, 1, 2 * (ratio * np.log(ratio) - excess))
    series = 1 + excess * (1 / 3 - excess * (1 / 18 - excess * (7 / 270)))
    return expected * np.where(is_near, series, excess**2 / deviance)


def law_of_score(
    samples: Samples,
    score: Array,
    u: Array,
    mean_square_u: Array,
    e: Array,
    mean_square_e: Array,
    recently: Array,
) -> ScoreLaw:
    """(..., k), for columns `u` (..., k), a residual `e` (..., 1), and its `restlessness`."""
    squares_u, squares_e = u**2, e**2
    cubes_u, cubes_e = squares_u * u, squares_e * e
    seen = samples.sampling_covariance(squares_u, squares_e)[..., 0]
    jump = samples.sampling_covariance(cubes_u, cubes_e)[..., 0] / seen / samples.count
    # A large score skews the products of any series. They are jumps only as far as u and e are
    # skewed themselves, and this is the squared skewness of their product if they are independent.
    skewed = (samples.mean(cubes_u) * samples.mean(cubes_e)) ** 2
    skewed = skewed / (mean_square_u * mean_square_e) ** 3
    jump = jump * skewed / (1 + skewed)
    # Each jump adds its size to the score, and its square to the variance. Taking away the jumps
    # that make up the score leaves the variance that was expected without a link.
    expected = seen - jump * score
    # Where hardly any were seen that says little, and the sizes of u and e apart say more.
    steady = mean_square_u * mean_square_e / samples.count
    in_season = samples.sampling_covariance(squares_u, recently)[..., 0] / samples.mean(recently)
    least = LEAST_VARIANCE * np.fmax(steady, in_season * mean_square_e)
    expected = np.fmax(expected, least)
    return ScoreLaw(poisson_variance(expected, seen), expected / jump**2)


def two_sided(statistic: Array, jumps: Array) -> Array:
    """The p-value of a χ²(1) `statistic`, from a score in which so many `jumps` were expected.

    Half of that law's tail stands for too few jumps. But there can be no fewer than none, whose
    deviance is twice the number expected, so what lies beyond that on this side is left out.
    """
    tail = chi_squared_tail(1, statistic)
    return tail - np.fmin(chi_squared_tail(1, 2 * jumps), tail) / 2
