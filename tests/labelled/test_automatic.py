"""What "auto" chooses, by the rules in docs/method.md, without computing anything."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.series import refuse_to_compute


def chosen(n_variables, steps, verb="transfer", **options):
    time = xr.date_range("1900", periods=steps + 1, freq="MS")
    values = np.random.default_rng(0).standard_normal((n_variables, steps + 1))
    ds = xr.Dataset({f"v{k}": ("time", each) for k, each in enumerate(values)}, {"time": time})
    with dask.config.set(scheduler=refuse_to_compute):
        attrs = getattr(ds.chunk().ret, verb)(robust=True, targets="v0", **options).attrs
    return tuple(attrs[f"xret_{name}"] for name in ("drift", "diffusion", "memory", "debias"))


@pytest.mark.parametrize(
    ("n_variables", "steps", "options", "expected"),
    [
        (2, 240, {}, (2, 2, 16)),  # 6 terms, and 40 samples for each
        (2, 239, {}, (2, "additive", 16)),
        (2, 119, {}, ("additive", 0, 16)),
        (2, 60, {}, ("additive", 0, 4)),  # 5 terms and 6 controls
        (2, 40, {}, (1, 0, 2)),
        (10, 500, {"lags": [0, 1, 2]}, ("additive", 0, 4)),  # 61 terms and 20 controls
        (2, 460, {"where": "season"}, ("additive", 0, 16)),
        (2, 600, {"window": 150}, (2, 0, 16)),
        (2, 600, {"window": 150, "taper": "hann"}, ("additive", 0, 16)),
        (2, 600, {"method": "linear"}, (1, 0, 16)),
        (2, 600, {"drift": 3, "memory": 4}, (3, 2, 4)),
    ],
)
def test_the_choice_follows_the_samples(n_variables, steps, options, expected):
    assert chosen(n_variables, steps, **options) == (*expected, "true")


def test_a_budget_has_no_memory():
    assert chosen(2, 600, "budget", debias=False) == (2, 2, "none", "false")
