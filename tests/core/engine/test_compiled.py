"""The compiled engine against the NumPy one."""

import os
import platform
import subprocess
import sys

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xret
from tests.series import autoregression, dataset
from xret.core.engine.compiled import kernels, machine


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
    ("transfer", {"conditional": xret.Spline(3), "variables": ["x", "z"], "window": 680}),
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
    ("transfer", {"memory": 130, "method": "linear", "variables": ["x", "z"]}),
    ("budget", {}),
    ("specific", {"at": [-1, 0, 1], "targets": "y"}),
    ("fit", {"targets": "y"}),
]


@pytest.mark.parametrize(("verb", "options"), CASES)
def test_the_engines_agree(ds, verb, options):
    assert_that_the_engines_agree(ds, verb, options)


@pytest.mark.parametrize(("n", "options"), [(3, {}), (5, {"method": "linear", "lags": [0, 1]})])
def test_the_engines_agree_on_several_fields_with_memory(n, options):
    x = autoregression(0.5 * np.eye(n) + 0.3 * np.eye(n, k=1), 420, runs=(9,))
    x[np.random.default_rng(0).random(x.shape) < 0.005] = np.nan
    options = options | {"robust": True}
    assert_that_the_engines_agree(dataset(x, ("time", "cell")), "transfer", options)


def test_the_engines_agree_on_windows_of_indices_alone(ds):
    assert_that_the_engines_agree(ds.isel(lat=1, lon=1), "transfer", {"window": 300, "stride": 50})


def test_a_cell_gets_the_same_bits_whatever_its_neighbours():
    x = autoregression([[0.8, 0.2], [0, 0.9]], 1300, runs=(3,))
    x[:500, 0, 0] = x[::97, 1, 1] = np.nan
    cells = dataset(x, ("time", "cell"))
    with dask.config.set({"xret.engine": "numba"}):
        together, apart = (each.ret.transfer().compute() for each in (cells, cells.chunk(cell=1)))
    for name in ("transfer", "stderr", "pvalue_memory"):
        np.testing.assert_array_equal(together[name], apart[name])


def assert_that_the_engines_agree(ds, verb, options):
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


RUN = """
import logging, sys, threading, dask, numpy, xarray, xret
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
values = numpy.random.default_rng(0).standard_normal((2, 200, 64))
ds = xarray.Dataset({"x": (("time", "cell"), values[0]), "y": (("time", "cell"), values[1])})
with dask.config.set({"xret.engine": "numba", "num_workers": 8}):
    lazy = ds.chunk(cell=8).ret.transfer(robust=sys.argv[1] == "robust")
    assert threading.active_count() == 1 and "llvmlite" not in sys.modules
    result = lazy.compute()
with dask.config.set({"xret.engine": "numpy"}):
    xarray.testing.assert_allclose(result, ds.ret.transfer(robust=sys.argv[1] == "robust"))
assert "numba" not in sys.modules
"""


def test_the_kernels_are_compiled_once_for_all_processes_threads_and_options(tmp_path):
    def start(call, **more):
        environment = os.environ | {"XRET_CACHE_DIR": str(tmp_path)} | more
        command = [sys.executable, "-c", RUN, call]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    def times_compiled(process):
        printed, _ = process.communicate()
        assert process.returncode == 0
        return printed.count("Compiling")

    racing = [start("plain"), start("plain")]
    assert sum(map(times_compiled, racing)) in (1, 2)
    assert len(list(tmp_path.iterdir())) == 1
    assert times_compiled(start("robust")) == 0
    # Another processor gets code of its own, with smaller patches.
    assert times_compiled(start("plain", NUMBA_CPU_NAME="generic")) == 1
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_numbas_choice_of_processor_is_obeyed(monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    generic, _ = machine.target_machine()
    assembly = generic.emit_assembly(machine.llvm.parse_assembly(kernels.text()))
    assert "%xmm" in assembly
    assert "%ymm" not in assembly
    assert "%zmm" not in assembly


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-1] + b"!"),
        lambda path: path.chmod(0o666),
        lambda path: (path.unlink(), path.mkdir()),
    ],
)
def test_a_cache_that_cannot_be_trusted_is_not_used(tmp_path, monkeypatch, spoil):
    monkeypatch.setenv("XRET_CACHE_DIR", str(tmp_path))
    assert machine.cached(b"key", lambda: b"first") == b"first"
    assert machine.cached(b"key", lambda: b"second") == b"first"
    (path,) = tmp_path.iterdir()
    spoil(path)
    assert machine.cached(b"key", lambda: b"third") == b"third"
    assert list(tmp_path.iterdir()) == [path]


def test_code_for_another_key_is_not_used_even_under_its_name(tmp_path, monkeypatch):
    monkeypatch.setenv("XRET_CACHE_DIR", str(tmp_path))
    machine.cached(b"old", lambda: b"stale")
    (old,) = tmp_path.iterdir()
    assert machine.cached(b"new", lambda: b"fresh") == b"fresh"
    old.replace(*set(tmp_path.iterdir()) - {old})
    assert machine.cached(b"new", lambda: b"again") == b"again"


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XRET_CACHE_DIR", str(tmp_path / "file" / "folder"))
    assert machine.cached(b"key", lambda: b"code") == b"code"


def test_the_command_line_says_that_it_is_compiling(tmp_path):
    dataset(autoregression(0.5 * np.eye(2), 100, runs=(8,)), ("time", "cell")).to_netcdf(
        tmp_path / "in.nc"
    )
    environment = os.environ | {"XRET_CACHE_DIR": str(tmp_path), "DASK_XRET__ENGINE": "numba"}
    command = [
        sys.executable,
        "-m",
        "xret",
        "transfer",
        tmp_path / "in.nc",
        "-o",
        tmp_path / "o.nc",
    ]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "Compiling for this processor" in run.stderr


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
