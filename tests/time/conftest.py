import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def pair():
    """600 steps, oldest first and with no coordinate, in which x drives y."""
    x, y = np.random.default_rng(0).normal(size=(2, 600))
    for i in range(1, 600):
        x[i] += 0.7 * x[i - 1]
        y[i] += 0.5 * y[i - 1] + 0.5 * x[i - 1]
    return xr.Dataset({"x": ("time", x), "y": ("time", y)})
