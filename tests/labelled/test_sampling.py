"""over, where, window and lags: each equals a calculation by hand on the steps it selects."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xret
from tests import oracle
from tests.series import autoregression, dataset, nonlinear, refuse_to_compute


@pytest.fixture(params=[None, {"time": 37, "member": 3}], ids=["numpy", "dask"])
def call(request):
    def run(ds, verb="transfer", **options):
        if request.param:
            ds = ds.chunk({dim: size for dim, size in request.param.items() if dim in ds.dims})
        with dask.config.set(scheduler=refuse_to_compute):
            result = getattr(ds.ret, verb)(**options)
        return result.compute()

    return run


def by_hand(x, starts, **options):
    """From the steps of x (time, member, variable) at `starts` that are finite."""
    start, end = (x[starts + offset].reshape(-1, x.shape[-1]) for offset in (0, 1))
    good = np.isfinite(start + end).all(axis=1)
    return oracle.transfers(start[good], end[good], **options)


def monthly(x, dims=("time",)):
    return dataset(x, dims).assign_coords(time=pd.date_range("1950", periods=len(x), freq="MS"))


def test_pooled_members_of_different_lengths(call):
    x = nonlinear(90, 2, runs=(5,))
    x[40:, 1] = x[:10, 3] = np.nan
    result = call(dataset(x, ("time", "member")), over=["member", "time"])
    assert result.n_samples == 3 * 89 + 39 + 79
    assert_allclose(result.transfer, by_hand(x, np.arange(89)), atol=1e-9)


def test_a_source_shared_by_the_members(call):
    x = nonlinear(90, 2, runs=(5,))
    x[..., 1] = x[:, :1, 1]
    ds = dataset(x, ("time", "member")).assign(y=("time", x[:, 0, 1]))
    result = call(ds, over=["time", "member"], targets="x")
    assert_allclose(result.transfer[:, 0], by_hand(x, np.arange(89))[:, 0], atol=1e-9)
    with pytest.raises(
        xret.XretError, match=r"count each of its steps many times.*targets=\['x'\]"
    ):
        ds.ret.transfer(over=["time", "member"])


def test_one_estimate_a_step(call):
    x = nonlinear(6, 2, runs=(60,))
    ds = monthly(x, ("time", "member"))
    result = call(ds.drop_isel(time=3), over="member")
    np.testing.assert_array_equal(result.time, ds.time[:-1])
    assert result.n_samples.values.tolist() == [60, 60, 0, 0, 60]
    for t in (0, 1, 4):
        assert_allclose(result.transfer[..., t], by_hand(x, np.array([t])), atol=1e-9)
    assert call(ds, over="member", stride=2).time.dt.month.values.tolist() == [1, 3, 5]
    assert call(ds, over="member", model=xret.Model({"x": "y"})).sizes["time"] == 6


def test_where_keeps_the_steps_that_start_there(call):
    x = nonlinear(480, 2)
    ds = monthly(x)
    winter = ds.time.dt.season == "DJF"
    starts = np.flatnonzero(winter[:-1])
    assert_allclose(call(ds, where=winter).transfer, by_hand(x, starts), atol=1e-9)
    assert_allclose(
        call(ds.isel(time=slice(None, None, -1)), where=winter).transfer,
        by_hand(x, starts),
        atol=1e-9,
    )
    # With only the winters in the data, February is not joined to the next December.
    inside = starts[ds.time.dt.month[starts] != 2]
    assert_allclose(call(ds.sel(time=winter)).transfer, by_hand(x, inside), atol=1e-9)


def test_where_may_differ_by_cell_and_add_a_dimension(call):
    x = nonlinear(300, 2, runs=(2,))
    ds = dataset(x, ("time", "cell"))
    sign = xr.DataArray([1, -1], coords={"phase": ["warm", "cold"]})
    result = call(ds, where=(ds.y * sign > 0).chunk(time=50))
    for cell in range(2):
        expected = by_hand(x[:, cell], np.flatnonzero(x[:-1, cell, 1] < 0))
        assert_allclose(result.transfer.sel(phase="cold", cell=cell), expected, atol=1e-9)
    masked = call(ds, where=xr.DataArray([True, False], dims="cell"))
    assert masked.n_samples.values.tolist() == [299, 0]


def test_windows(call):
    x = nonlinear(200, 2)
    ds = monthly(x).drop_isel(time=[70, 71])
    x[70:72] = np.nan
    result = call(ds, window=60, stride=45)
    np.testing.assert_array_equal(result.time, monthly(x).time[[30, 75, 120, 165]])
    for k in range(4):
        assert_allclose(result.transfer[..., k], by_hand(x, 45 * k + np.arange(60)), atol=1e-9)
    assert call(dataset(x), window=197).time.values.tolist() == [98.5, 99.5, 100.5]


def test_windows_split_among_tasks(monkeypatch):
    monkeypatch.setattr("xret.parallel.blocks._ESTIMATES_PER_TASK", 7)
    ds = (
        dataset(nonlinear(90, 2, runs=(3,)), ("time", "cell"))
        .drop_isel(time=50)
        .sortby("time", ascending=False)
    )
    options = {"window": 40, "stride": 3, "lags": [0, 2], "method": "linear", "scheme": "averaged"}
    lazy = ds.chunk(cell=2).ret.transfer(**options)
    assert len(lazy.chunksizes["time"]) > 1
    xr.testing.assert_allclose(lazy.compute(), ds.ret.transfer(**options))


@pytest.mark.parametrize("lags", [[0, 2], [3]])
def test_lags(call, lags):
    x = nonlinear(400, 2)
    x[100, 0] = np.nan
    lag = lags[-1]
    expected = oracle.transfers(*oracle.steps(np.hstack([x[lag:], x[:-lag]])))
    result = call(dataset(x), lags=lags)
    assert result.transfer.dims == ("source", "target", "lag")
    assert result.lag.values.tolist() == lags
    assert_allclose(result.transfer.sel(lag=lag), expected[2:, :2], atol=1e-9)
    if 0 in lags:
        assert_allclose(result.transfer.sel(lag=0), expected[:2, :2], atol=1e-9)
    assert f"x*y[t-{lag}]" in call(dataset(x), "fit", lags=lags).drift_term


@pytest.mark.parametrize("verb", ["transfer", "budget", "specific", "fit"])
def test_all_at_once(call, verb):
    """Against a plain call on data in which only the chosen steps remain, errors included."""
    x = nonlinear(120, 2, runs=(4,))
    ds = monthly(x, ("time", "member"))
    summer = ds.time.dt.month.isin([4, 5, 6, 7, 8, 9])
    options = {
        "over": ["time", "member"],
        "where": summer,
        "window": 60,
        "stride": 40,
        "lags": [0, 1],
    }
    result = call(ds, verb, drift=1, diffusion=1, **options).isel(time=1)
    starts = [t for t in range(40, 100) if summer[t]]
    rows = [
        row
        for member in range(4)
        for t in starts
        for row in (*(np.r_[x[t + k, member], x[t + k - 1, member]] for k in (0, 1)), [np.nan] * 4)
    ]
    plain = getattr(dataset(np.array(rows)).ret, verb)(drift=1, diffusion=1, targets=["x", "y"])
    # The chosen steps alone have no past, which the test of memory needs.
    for name, values in result.drop_vars("pvalue_memory", errors="ignore").items():
        if "lag" in values.dims:
            values = xr.concat(
                [values[:, :, 0], values[:, :, 1]], "source", coords="minimal", compat="override"
            )
        assert_allclose(values, plain[name], atol=1e-9, err_msg=name)


def test_a_transient_ensemble_follows_the_exact_covariance():
    dt, members, n = 0.005, 40_000, 120
    a, rng = np.array([[-1, 2], [0, -0.5]]), np.random.default_rng(0)
    x, c = np.empty((n, members, 2)), np.empty((n, 2, 2))
    x[0], c[0] = rng.standard_normal((members, 2)) * [0.5, 1], np.diag([0.25, 1])
    step = np.eye(2) + a * dt
    for t in range(1, n):
        x[t] = x[t - 1] @ step.T + 0.1 * dt**0.5 * rng.standard_normal((members, 2))
        c[t] = step @ c[t - 1] @ step.T + 0.01 * dt * np.eye(2)
    ds = dataset(x, ("time", "member"), dt)
    link = ds.ret.transfer(over="member", stride=10).sel(source="y", target="x")
    exact = (a[0, 1] * c[:, 0, 1] / c[:, 0, 0])[:-1:10]
    assert exact.max() > 1.5
    assert_allclose(link.transfer, exact, atol=0.08)
    assert (abs(link.transfer - exact) < 4 * link.stderr).all()
    rate = ds.ret.budget(over="member", stride=10).entropy_rate.sel(target="x")
    assert_allclose(rate, (np.diff(np.log(c[:, 0, 0])) / dt / 2)[::10], atol=0.08)


def coupled(strength, lag=0, n=1200):
    """200 runs in which y drives x by `strength`, given for each step's start."""
    x = autoregression([[0, 0], [0, 0.6]], n, runs=(200,))
    for t in range(lag, n - 1):
        x[t + 1, :, 0] += 0.6 * x[t, :, 0] + strength[t] * x[t - lag, :, 1]
    return monthly(x, ("time", "run"))


def found(ds, **options):
    return (ds.ret.transfer(sources="y", targets="x", **options).pvalue[0, 0] < 0.05).mean("run")


def test_a_coupling_that_switches_on_halfway():
    rate = found(coupled(0.5 * (np.arange(1200) >= 600)), window=200, stride=200)
    assert rate[:3].mean() < 0.08
    assert rate[3:].min() > 0.95


def test_a_coupling_in_winter_only():
    ds = coupled(0.5 * np.isin(np.arange(1200) % 12, [11, 0, 1]))
    seasons = xr.DataArray(["DJF", "MAM", "JJA", "SON"], dims="season")
    rate = found(ds, where=ds.time.dt.season == seasons)
    assert rate[0] > 0.95
    assert rate[1:].mean() < 0.08


def test_a_coupling_at_lag_3():
    rate = found(coupled(np.full(1200, 0.5), lag=3), lags=[0, 1, 3], drift=1, diffusion=0)
    assert rate.sel(lag=3) > 0.95
    assert rate.sel(lag=[0, 1]).mean() < 0.08


def test_a_dimension_of_length_zero_is_named():
    ds = xr.Dataset({name: (("time", "lat"), np.zeros((100, 0))) for name in "xy"})
    with pytest.warns(xret.XretWarning, match="'lat' has length 0"):
        assert ds.ret.transfer().sizes["lat"] == 0
