import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def make_field():
    def make(seed, coupling=0.3, shared=1.0, steps=400, **sizes):
        """x drives y in each cell. `shared` is the noise that the last dimension has in common."""
        rng, shape = np.random.default_rng(seed), (2, steps + 1, *sizes.values())
        kicks = rng.standard_normal(shape) + shared * rng.standard_normal((*shape[:-1], 1))
        x = lfilter([1], [1, -0.6], kicks[0], axis=0)
        y = lfilter([0, 1], [1, -0.6], coupling * x + kicks[1], axis=0)
        dims = ("time", *sizes)
        return xr.Dataset({"x": (dims, x), "y": (dims, y)}, {"time": np.arange(steps + 1)})

    return make


@pytest.fixture(scope="session")
def field(make_field):
    """Three latitudes and four longitudes, with one cell of land and one that starts late."""
    ds = make_field(0, lat=3, lon=4).assign_coords(lat=[0.0, 30, 60], lon=[0.0, 10, 20, 30])
    ds.y[:, 0, 0], ds.x[:150, 1, 1] = np.nan, np.nan
    return ds


@pytest.fixture(scope="session")
def kept(field):
    return field.ret.transfer(method="linear", replicates=True)
