"""The yardstick for many series: the default call's matrix products, and no more."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

_BLOCKS = 20


def products_seconds(series: int, steps: int) -> float:
    """The time that BLAS and LAPACK take for one cell, on one thread, with all operands at hand.

    Symmetric products count only one triangle. Small cells are stacked, or Python's own time would
    pass for arithmetic.
    """
    terms, own_terms = (series + 1) * (series + 2) // 2, series + 1
    cells, rng = max(200 // terms, 1), np.random.default_rng(0)

    def draw(*shape: int) -> np.ndarray:
        return rng.standard_normal((cells, *shape))

    columns, squares = draw(terms, steps), draw(series, steps)
    blocks = np.stack(np.split(columns, _BLOCKS, axis=2))
    gram, right = columns @ columns.mT, draw(terms, series)
    weights = draw(series * own_terms, terms)
    pairs = draw(own_terms * (own_terms + 1) // 2, steps)
    basis = draw(5 * series, steps)

    def products() -> float:
        start = time.perf_counter()
        blocks @ blocks.mT  # the normal matrix of each block
        for _ in range(_BLOCKS + 1):  # the two fits, of the whole record and without each block
            factor = np.linalg.cholesky(gram)
            for _ in ("drift", "diffusivity"):
                factor @ right  # as much arithmetic as two triangular solves
        basis @ columns.mT  # the conditional means
        weights @ columns  # what is unique to each source's terms
        for _ in range(2 * series):  # the covariance of a source's scores, in the two tests
            squares @ pairs.mT
        return time.perf_counter() - start

    with threadpool_limits(1):
        return min(products() for _ in range(3)) / cells
