"""The exact transfers of the nonlinear systems, from the stationary Fokker-Planck equation."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from xret.validation.systems.sampled import FORCINGS


def differences(points):
    """The central first and second differences, with zeros beyond the ends."""
    step, shape = points[1] - points[0], (len(points),) * 2
    first = sparse.diags([-0.5, 0.5], [-1, 1], shape) / step
    return first, sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape) / step**2


@pytest.mark.parametrize("name", FORCINGS)
def test_the_stated_transfer_closes_the_entropy_budget(name):
    forcing, stated = FORCINGS[name]
    xs, ys = np.linspace(-5, 5, 81), np.linspace(-6, 14, 321)
    x, y = np.meshgrid(xs, ys, indexing="ij")
    drift = forcing(x, y) - 0.8 * y
    dx, dxx = (sparse.kron(each, sparse.eye(len(ys))) for each in differences(xs))
    dy, dyy = (sparse.kron(sparse.eye(len(xs)), each) for each in differences(ys))
    change = dx @ sparse.diags(0.3 * x.ravel()) - dy @ sparse.diags(drift.ravel())
    change += 0.3 * dxx + 0.49 / 2 * dyy
    # So little leaks out at the edges that any steady source fills the stationary density.
    density = spsolve(change.tocsc(), np.exp(-(x**2) - y**2).ravel()).reshape(x.shape)
    density /= density.sum()
    information = 4 * (np.diff(np.sqrt(density.sum(axis=0).clip(0))) ** 2 / np.diff(ys) ** 2).sum()
    slope = (density * np.gradient(drift, ys, axis=1)).sum()
    assert stated == pytest.approx(-slope - 0.49 / 2 * information, rel=0.01)
