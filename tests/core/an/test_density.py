"""The kernel of eq. 77, and the sums over its grid."""

import numpy as np
import pytest

from xret.core.an.density import Axis, kernel_weights, on_grid
from xret.core.an.integrals import grid_budget


def standardized(n):
    states = np.random.default_rng(0).standard_normal((3, n))
    return states / states.std(axis=1, keepdims=True)


def test_the_kernel_is_eq_77():
    states, axes = standardized(60), [Axis(-2, 2, 10)] * 3  # some samples lie outside
    squared = sum((c[..., None] - x) ** 2 for c, x in zip(on_grid(axes), states, strict=True))
    expected = (np.exp(-squared) * (np.sqrt(squared) <= np.sqrt(3) * 0.4)).sum(axis=-1)
    [found] = kernel_weights(states, axes)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_leaving_out_a_block_leaves_true_zeros():
    states = standardized(40)
    states[0, :10] += 50
    whole, *rest = kernel_weights(states, [Axis(-5, 55, 120), Axis(-5, 5, 20), Axis(-5, 5, 20)], 4)
    assert whole[60:].any()
    assert not rest[0][60:].any()
    np.testing.assert_array_equal(sum(rest), 3 * whole)


def test_empty_cells_are_stepped_over():
    # y given x is normal about x²/4, so E(y|x)′ = x/2 and E(y|x)″ = 1/2 whichever x occur.
    axes = [Axis(-2, 2, 20), Axis(-8, 9, 60)]
    x, y = on_grid(axes)
    weights = np.exp(-((y - x**2 / 4) ** 2) / 2)
    weights[[0, 5, 6, 7, 12]] = 0
    budget = grid_budget(weights, axes[0].centres, [y, np.zeros((1, 1)), 10 + y])
    assert budget.state.size == 15
    np.testing.assert_allclose(budget.curves["joint_drift"][1:-1], budget.state[1:-1] / 2)
    assert budget.mean("joint_noise") == pytest.approx(0.25)
