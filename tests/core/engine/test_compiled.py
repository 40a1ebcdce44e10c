"""The compiled engine against the NumPy one."""

import os
import subprocess
import sys

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xret
from tests.series import autoregression, dataset


@pytest.fixture(scope="module")
def ds():
    """A float32 field with land and gaps, a field on other axes, and an index."""
    x = autoregression([[0.8, 0.2, 0.1], [0, 0.9, 0], [0, 0, 0.9]], 700, runs=(3, 7))
    x[:, 0, :2, 0] = np.nan
    x[100:160, 1, 3, 0] = np.nan
    x[50, 2, 2, 0] = 60
    ds = dataset(x, ("time", "lat", "lon"))
    return ds.assign(x=(ds.x + 280).astype("f4"), y=ds.y[:, 0].T.copy(), z=ds.z[:, 0, 0])


CASES = [
    ("transfer", {}),
    ("transfer", {"method": "linear"}),
    ("transfer", {"errors": False, "drift": 3}),
    ("transfer", {"scheme": "trapezoid"}),
    ("transfer", {"scheme": "averaged", "method": "linear"}),
    ("transfer", {"conditional": "auto", "select": "bic", "variables": ["y", "z"]}),
    ("transfer", {"conditional": xret.Spline(4), "trim": 0.02, "diffusion": ["1", "cos(y)"]}),
    ("transfer", {"conditional": xret.Spline(3), "variables": ["x", "z"], "window": 500}),
    ("transfer", {"model": xret.Model({"y": "sin(z)*x - y"}, {"y": "1 + z**2"})}),
    ("transfer", {"window": 300, "stride": 170, "lags": [0, 2], "method": "linear"}),
    ("transfer", {"over": ["time", "lat"], "targets": "x"}),
    ("transfer", {"robust": True, "variables": ["x", "z"]}),
    ("transfer", {"groups": {"g": ["y", "z"]}, "drift": 1, "diffusion": 0, "conditional": 2}),
    (
        "transfer",
        {
            "scheme": "exponential",
            "method": "linear",
            "window": 400,
            "stride": 299,
            "taper": "hann",
        },
    ),
    ("budget", {}),
    ("specific", {"at": [-1, 0, 1], "targets": "y"}),
    ("fit", {"targets": "y"}),
]


@pytest.mark.parametrize(("verb", "options"), CASES)
def test_the_engines_agree(ds, verb, options):
    results = []
    for engine in ("numpy", "numba"):
        with dask.config.set({"xret.engine": engine}):
            results.append(getattr(ds.ret, verb)(**options))
    reference, compiled = results
    assert (reference.flag == 0).any()
    for name in reference:
        assert_allclose(compiled[name], reference[name], atol=1e-9, rtol=1e-9, err_msg=name)


def test_importing_and_small_jobs_load_nothing_heavy():
    script = """
import sys, numpy, xarray
before = set(sys.modules)
import xret
def loaded(*names): return [name for name in names if name in set(sys.modules) - before]
assert not loaded("numba", "sympy", "matplotlib", "scipy", "dask", "cf_xarray", "click", "rich")
values = numpy.random.default_rng(0).standard_normal((2, 500))
xarray.Dataset({"x": ("time", values[0]), "y": ("time", values[1])}).ret.transfer()
assert not loaded("numba", "sympy", "matplotlib")
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_threads_can_start_the_compiler_together_and_it_writes_no_cache(tmp_path):
    script = """
import dask, numpy, xarray, xret
values = numpy.random.default_rng(0).standard_normal((2, 200, 64))
ds = xarray.Dataset({"x": (("time", "cell"), values[0]), "y": (("time", "cell"), values[1])})
with dask.config.set({"xret.engine": "numba", "num_workers": 8}):
    xarray.testing.assert_allclose(ds.chunk(cell=8).ret.transfer().compute(), ds.ret.transfer())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert (
        subprocess.run([sys.executable, "-c", script], env=environment, check=False).returncode == 0
    )
    assert not list(tmp_path.iterdir())


def test_an_unknown_engine_is_refused(ds):
    with dask.config.set({"xret.engine": "gpu"}), pytest.raises(xret.XretError, match="numpy"):
        ds.ret.transfer()


def test_where_numba_cannot_compile_numpy_takes_over_with_one_warning():
    script = """
import warnings, dask, numpy, xarray, xret
values = numpy.random.default_rng(0).standard_normal((2, 200, 16))
ds = xarray.Dataset({"x": (("time", "cell"), values[0]), "y": (("time", "cell"), values[1])})
with dask.config.set({"xret.engine": "numba"}), warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    result = ds.chunk(cell=8).ret.transfer().compute()
    ds.ret.budget()
assert ["cannot compile" in str(each.message) for each in caught] == [True], caught
xarray.testing.assert_allclose(result, ds.ret.transfer())
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
