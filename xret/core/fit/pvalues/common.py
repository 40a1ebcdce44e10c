"""What the tests share: statistics, laws, and the table of sources by targets."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, erfc

from xret.core.engine import BLOCKS, Samples, inverse, whitener
from xret.core.terms import Array

#: The least share of a sample's noise that is taken to be left in its residual. A fit passes
#: exactly through a lone spike in one of its columns, and restoring that would divide 0 by 0.
_LEAST_LEFT = 0.1


def chi_squared_tail(q: int, statistic: Array) -> Array:
    """SciPy's ``chdtrc``. For a few degrees of freedom its finite series is ten times as fast."""
    if q > 8:
        return chdtrc(q, statistic)
    half = np.minimum(statistic, 1e4) / 2
    tail = erfc(np.sqrt(half)) if q % 2 else 0
    term = np.exp(-half) * (2 * np.sqrt(half / np.pi) if q % 2 else 1)
    for freedom in range(2 + q % 2, q + 1, 2):
        tail, term = tail + term, term * half * (2 / freedom)
    return np.minimum(tail, 1)


def squared_distance(score: Array, variance: Array) -> Array:
    """scoreᵀ·variance⁻¹·score, for (..., q) and (..., q, q)."""
    return (np.einsum("...ij,...j->...i", whitener(variance), score) ** 2).sum(axis=-1)


def distance_in_coefficients(information: Array, score: Array, variance: Array) -> Array:
    """`squared_distance` of scores (s, r, q), by way of the coefficients that they give.

    It is the same, unless a lagged covariance has left the variance with a negative direction.
    The term that shows it is then dropped, and this makes that one of the equation's own terms.
    """
    to_coefficients = inverse(information)
    variance = to_coefficients[:, None] @ variance @ to_coefficients[:, None]
    return squared_distance(score @ to_coefficients, variance)


def covariance_of_scores(samples: Samples, columns: Array, variances: Array) -> Array:
    """(s, r, q, q): that of mean(columns·noise), from `columns` (s, q) and noise² (s, r)."""
    # With many series this is the largest sum of all, so only its upper triangle is taken.
    q = columns.shape[1]
    rows = [
        samples.sampling_covariance(variances, columns[:, k, None] * columns[:, k:])
        for k in range(q)
    ]
    places = np.zeros((q, q), dtype=int)
    places[np.triu_indices(q)] = range(q * (q + 1) // 2)
    return np.concatenate(rows, axis=-1)[..., np.maximum(places, places.T)]


def lagged_covariance(samples: Samples, values: Array) -> Array:
    """What the correlation of `values` (..., q) one step apart adds to their means' covariance.

    The estimate can leave a variance all but singular, and the statistic huge. So it is only ever
    allowed to raise a p-value.
    """
    lagged, n = samples.sampling_covariance(values, samples.previous(values)), samples.count
    # Of the n − 1 pairs of neighbours, the sum lacks those that straddle two blocks.
    unseen = (n - 1) / np.maximum(n - BLOCKS, n / 2)
    return unseen * (lagged + lagged.mT)


def cauchy_combination(pvalues: Array, weights: Array) -> Array:
    """One p-value from several (..., k) of the same hypothesis, with `weights` (..., k).

    Their mean on Cauchy's scale is Cauchy in its tail, however they are related (Liu and Xie, JASA
    115, 2020). The cap keeps a p-value next to 1 from cancelling a small one.
    """
    scores = weights / np.tan(np.pi * np.minimum(pvalues, 0.99))
    return np.arctan2(weights.sum(axis=-1), scores.sum(axis=-1)) / np.pi


def joint_pvalue(
    samples: Samples,
    columns: Array,
    residuals: Array,
    leverage: Array,
    inflation: Any = 1.0,
    overlap: bool = False,
    least_variance: float = 0.0,
) -> Array:
    """That none of `columns` (..., q) correlates with any of `residuals` (..., m).

    No linear map within either set changes it. With both sets made orthonormal, the statistic is
    the sum of all q·m squared correlations. Inverting their covariance would need far more samples
    than a record has, so its law is taken as a multiple of chi-squared, with the mean and variance
    that the samples' own products give.

    A fit leaves too small a residual where its `leverage` (...) is high. That is just where
    nonlinear columns are large, and over many correlations the shortfall adds up. So each sample is
    restored to its full size. `inflation` is any further factor on the correlations' variance.
    That variance is at least the share `least_variance` of its value for steady noise, since series
    of rare events that never coincide give products near zero. With `overlap`, adjacent residuals
    share noise, and the covariance of adjacent products is added to it.
    """
    u, r = (
        np.einsum("...ij,...j->...i", whitener(samples.mean_product(each, each)), each)
        for each in (columns, residuals)
    )
    statistic = (samples.mean_product(u, r) ** 2).sum(axis=-1).sum(axis=-1) / inflation
    restored = r / np.sqrt(np.maximum(1 - leverage / samples.count, _LEAST_LEFT))[..., None]
    products = u[..., :, None] * restored[..., None, :]
    products = products.reshape(*products.shape[:-2], -1)
    covariance = samples.sampling_covariance(products, products)
    mean = np.linalg.diagonal(covariance).sum(axis=-1)
    # A sample's product with itself is part of the statistic's mean, and not of its variance.
    sizes = (products**2).sum(axis=-1)[..., None]
    own = samples.sampling_covariance(sizes, sizes)[..., 0, 0] / samples.count**2
    half_variance = np.maximum((covariance**2).sum(axis=-1).sum(axis=-1) - own, mean**2 * 1e-6)
    if least_variance:
        steady = products.shape[-1] / samples.count
        statistic = statistic * np.minimum(mean / (least_variance * steady), 1)
    if overlap:
        lagged = np.linalg.diagonal(lagged_covariance(samples, products)).sum(axis=-1)
        statistic = statistic / np.maximum(1 + lagged / mean, 1)
    return chdtrc(mean**2 / half_variance, statistic * mean / half_variance)


def by_size(members: Sequence[Sequence[int]]) -> list[tuple[list[int], Array]]:
    """Sets of the equally long `members`: their positions, and the members as one array."""
    alike = defaultdict(list)
    for k, each in enumerate(members):
        alike[len(each)].append(k)
    return [(own, np.array([members[k] for k in own])) for own in alike.values()]


def link_table(
    parts: Iterable[tuple[list[int], list[int], Array]], sources: Sequence[int], n_targets: int
) -> Array:
    """(source, target) from parts, each with its sources, its targets and their values.

    A link that no part holds is NaN.
    """
    rows = {source: row for row, source in enumerate(sources)}
    values, places = [np.full(1, np.nan)], np.zeros((len(sources) + 1, n_targets), dtype=int)
    for own, targets, part in parts:
        chosen = np.ix_([rows.get(source, -1) for source in own], targets)
        places[chosen] = sum(map(len, values)) + np.arange(part.size).reshape(part.shape)
        values.append(part.reshape(-1))
    return np.concatenate(values)[places[:-1]]
