"""The yardstick for one set of many series: the default call's matrix products, and no more."""

import time

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from threadpoolctl import threadpool_limits

_BLOCKS = 20


def products_seconds(series: int, steps: int) -> float:
    """The time that BLAS and LAPACK take, on one thread as in xret, with all operands at hand.

    Symmetric products count only one triangle.
    """
    terms, own_terms = (series + 1) * (series + 2) // 2, series + 1
    draw = np.random.default_rng(0).standard_normal
    columns, squares = draw((terms, steps)), draw((series, steps))
    blocks = np.stack(np.split(columns, _BLOCKS, axis=1))
    gram, right = columns @ columns.T, draw((terms, series))
    weights = draw((series * own_terms, terms))
    pairs = draw((own_terms * (own_terms + 1) // 2, steps))
    basis = draw((5 * series, steps))

    def products() -> float:
        start = time.perf_counter()
        blocks @ blocks.mT  # the normal matrix of each block
        for _ in range(_BLOCKS + 1):  # the two fits, of the whole record and without each block
            factor = cho_factor(gram, check_finite=False)
            for _ in ("drift", "diffusivity"):
                cho_solve(factor, right, check_finite=False)
        basis @ columns.T  # the conditional means
        weights @ columns  # what is unique to each source's terms
        for _ in range(2 * series):  # the covariance of a source's scores, in the two tests
            squares @ pairs.T
        return time.perf_counter() - start

    with threadpool_limits(1):
        return min(products() for _ in range(3))
