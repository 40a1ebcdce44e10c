"""Polynomial bases. Each gives its values, its slopes and its second derivatives."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from xret.core.engine import Samples, fixed, whitener
from xret.core.terms import Array, polynomial

Three = tuple[Array, Array, Array]

#: A new polynomial with less than this share of its mean square left means that the target takes
#: no more distinct values.
_EXHAUSTED = 1e-22


def powers(degree: int, x: Array) -> Three:
    """1, x, x², ... along a last axis. Past a low degree they are too alike to tell apart."""
    values = np.stack([np.ones(x.shape), *(x**k for k in range(1, degree + 1))], axis=-1)
    k = np.arange(degree + 1)
    return values, k * values[..., k - 1], k * (k - 1) * values[..., np.maximum(k - 2, 0)]


def orthonormal(samples: Samples, x: Array, degree: int) -> partial[Three]:
    """Polynomials that are orthonormal on each cell's own samples, by Arnoldi's process.

    Each is x times the last, less its parts along all the others. With a far outlier one such
    subtraction leaves mostly rounding error, so it is made twice.
    """
    values, steps = np.ones((*x.shape, 1)), []
    for _ in range(degree):
        raised = x * values[..., -1]
        first = fixed(samples.mean(values * raised[..., None]))
        rough = raised - np.vecdot(first, values)
        second = fixed(samples.mean(values * rough[..., None]))
        left = fixed(samples.mean(rough**2)) - np.vecdot(second, second)
        kept = left > _EXHAUSTED * fixed(samples.mean(raised**2))
        gain = np.where(kept, 1 / np.sqrt(left), 0)
        new = (rough - np.vecdot(second, values)) * gain
        values = np.concatenate([values, new[..., None]], axis=-1)
        steps.append((first, second, gain))
    return partial(_by_recurrence, steps)


def _by_recurrence(steps: list[Three], x: Array) -> Three:
    values = np.ones((*x.shape, 1))
    slopes = bends = 0 * values
    for first, second, gain in steps:
        new = (
            x * values[..., -1] - np.vecdot(values, first) - np.vecdot(values, second),
            x * slopes[..., -1] + values[..., -1] - np.vecdot(slopes, first + second),
            x * bends[..., -1] + 2 * slopes[..., -1] - np.vecdot(bends, first + second),
        )
        values, slopes, bends = (
            np.concatenate([earlier, (gain * each)[..., None]], axis=-1)
            for earlier, each in zip((values, slopes, bends), new, strict=True)
        )
    return values, slopes, bends


def in_several(samples: Samples, x: Array, degree: int) -> Callable[[Array], Three]:
    """All polynomials of variables (x, i) up to a total degree: (x, k), (x, i, k), (x, i, j, k).

    They are products of Hermite's polynomials in uncorrelated combinations u of the variables,
    which are close to orthogonal however the variables correlate.
    """
    n, to_u = x.shape[1], fixed(whitener(samples.mean_product(x, x)))
    terms = polynomial(n, degree)
    exponents = np.array([[dict(term.factors).get(i, 0) for i in range(n)] for term in terms])
    places = {tuple(row): k for k, row in enumerate(exponents.tolist())}
    # He[p]′ = p·He[p − 1], so the derivative along u[i] takes function k to function lowered[i, k].
    lowered = np.zeros((n, len(terms)), dtype=int)
    for i, k in product(range(n), range(len(terms))):
        lowered[i, k] = places.get(tuple(exponents[k] - np.eye(n, dtype=int)[i]), 0)

    def along_x(functions: Array) -> Array:
        return np.einsum("xui,x...uk->x...ik", to_u, exponents.T * functions[..., lowered])

    def evaluate(x: Array) -> Three:
        u = np.einsum("xui,xi->xu", to_u, x)
        hermite = [np.ones(u.shape), u]
        for p in range(1, degree):
            hermite.append(u * hermite[p] - p * hermite[p - 1])
        table = np.stack(hermite, axis=-1)
        values, *others = (table[:, i, exponents[:, i]] for i in range(n))
        for other in others:
            values = values * other
        slopes = along_x(values)
        return values, slopes, along_x(slopes)

    return evaluate
