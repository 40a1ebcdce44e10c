"""Seeded series for the tests, made without xret."""

import numpy as np
import xarray as xr
from scipy.linalg import expm, solve_continuous_lyapunov

NAMES = "xyzuvw"


def dataset(values, dims=("time",), dt=1.0):
    """Variables x, y, ... from values (time, ..., variable)."""
    variables = {NAMES[k]: (dims, values[..., k]) for k in range(values.shape[-1])}
    return xr.Dataset(variables, {"time": np.arange(len(values)) * dt})


def autoregression(matrix, n, seed=0, runs=(), spinup=50):
    """(time, *runs, variable): x(n+1) = matrix·x(n) + unit noise."""
    matrix = np.asarray(matrix)
    x = np.random.default_rng(seed).standard_normal((n + spinup, *runs, len(matrix)))
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ matrix.T
    return x[spinup:]


def nonlinear(n, n_variables=3, seed=0, runs=()):
    """A ring of variables, each driven by its neighbours through products and through noise."""
    noise = np.random.default_rng(seed).standard_normal((n, *runs, n_variables))
    x = noise.copy()
    for t in range(1, n):
        left, right = (np.tanh(np.roll(x[t - 1], shift, axis=-1)) for shift in (1, -1))
        x[t] = 0.6 * x[t - 1] + 0.5 * left + 0.4 * left * right + (1 + 0.3 * left) * noise[t]
    return x


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("dask was asked to compute")


def snapshots(drift, n, seed=0, runs=(), dt=1.0):
    """(time, *runs, variable): exact samples of dx = drift·x dt + dW, `dt` apart."""
    drift = np.asarray(drift, dtype=float)
    step, stationary = expm(drift * dt), solve_continuous_lyapunov(drift, -np.eye(len(drift)))
    root = np.linalg.cholesky(stationary - step @ stationary @ step.T)
    return autoregression(np.linalg.solve(root, step @ root), n, seed, runs, int(200 / dt)) @ root.T
