"""`observed=` where each variable has times of its own."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import solve_continuous_lyapunov

import xret
from tests.series import dataset, refuse_to_compute, snapshots

DRIFT = np.array([[-0.15, 0], [0.3, -0.3]])
C = solve_continuous_lyapunov(DRIFT, -np.eye(2))
TRANSFER = DRIFT[1, 0] * C[0, 1] / C[1, 1]
LINK = {"source": "x", "target": "y"}


@pytest.fixture(scope="module")
def fine():
    return dataset(snapshots(DRIFT, 8000, runs=(8,), dt=0.1), ("time", "run"), dt=0.1)


@pytest.fixture(scope="module")
def cores(fine):
    """400 random times for x, and 400 others for y."""
    rows = np.random.default_rng(0).choice(8000, (2, 400), replace=False)
    return xr.merge([fine.x[np.sort(rows[0])], fine.y[np.sort(rows[1])]], join="outer")


@pytest.fixture(scope="module")
def result(cores):
    return cores.ret.transfer(observed="snapshots")


def test_times_that_no_two_variables_share_give_the_size_and_the_direction(result):
    link = result.sel(LINK)
    assert link.transfer.median() == pytest.approx(TRANSFER, rel=0.15)
    assert link.effect.median() == pytest.approx(0.3 * np.sqrt(C[0, 0] / C[1, 1]), rel=0.15)
    assert (abs(link.transfer - TRANSFER) < 2 * link.stderr).mean() > 0.8
    passed = result.ret.significant(fdr=False)
    assert passed.loc["x", "y"].all()
    assert passed.loc["y", "x"].sum() <= 1
    assert (result.flag == 0).all()
    assert result.xret_step == "uneven"


def test_ages_run_from_old_to_young(cores, result):
    ages = cores.isel(run=0).rename(time="age")
    ages["age"] = ("age", (900 - ages.age.values) / 1000, {"units": "ka BP"})
    found = ages.sortby("age").ret.transfer(observed="snapshots")
    assert found.transfer.units == "year-1"
    np.testing.assert_allclose(found.transfer, result.transfer.isel(run=0), rtol=1e-3)


def test_dates_are_in_days_unless_per_says_otherwise(cores, result):
    dates = pd.Timestamp("2000") + pd.to_timedelta(cores.time.values, "D").round("s")
    found = (
        cores.isel(run=0).assign_coords(time=dates).ret.transfer(observed="snapshots", per="hour")
    )
    np.testing.assert_allclose(24 * found.transfer, result.transfer.isel(run=0), rtol=1e-3)


def test_it_is_lazy_and_a_failed_cell_leaves_the_others_alone(cores, result):
    spoilt = cores.isel(run=[0, 1, 2, 3]).copy(deep=True)
    spoilt.x[:, 0], spoilt.y[:, 1], spoilt.x[20:, 2] = np.nan, 3, np.nan
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = spoilt.chunk(time=100, run=2).ret.transfer(observed="snapshots")
    found = lazy.compute()
    assert found.flag.sel(target="y").values.tolist() == [1, 4, 2, 0]
    xr.testing.assert_allclose(found.isel(run=3), result.isel(run=3), rtol=1e-3)


def test_pooled_members_narrow_the_error(cores, result):
    pooled = cores.isel(run=slice(2)).ret.transfer(observed="snapshots", over=["time", "run"])
    assert pooled.n_samples == 2 * result.n_samples[0]
    assert pooled.stderr.sel(LINK) < result.stderr.sel(LINK)[:2].min()
    assert abs(pooled.transfer - TRANSFER).sel(LINK) < 2 * pooled.stderr.sel(LINK)


def test_bottles_beside_a_regular_series_keep_their_own_times(fine):
    means = fine.x.rolling(time=10).mean()
    ds = fine.assign(x=means).isel(time=slice(9, None, 10), run=[0, 1, 2])
    ds["y"] = ds.y.where((np.arange(800) % 3 == 0)[:, None] | (np.arange(3) == 2))
    observed = {"x": "means", "y": "snapshots"}
    link = ds.ret.transfer(observed=observed, method="linear").sel(LINK)
    assert (abs(link.transfer - TRANSFER) < 2 * link.stderr).all()
    assert (link.stderr < 0.35 * TRANSFER).all()
    assert link.n_samples.values.tolist() == [267, 267, 799]
    assert (link.flag == 0).all()
    # Scattered means could span any number of steps, and a mask needs whole steps.
    for options in ({"observed": "means"}, {"observed": observed, "where": ds.time > 5}):
        assert ds.ret.transfer(method="linear", **options).flag[0].values.tolist() == [1, 1, 0]


def test_means_that_the_file_calls_means_get_no_warning(cores, recwarn):
    ds = cores.assign(x=cores.x.assign_attrs(cell_methods="time: mean")).chunk()
    ds.ret.transfer(observed="means")
    assert not recwarn.list


def test_the_refusal_of_an_uneven_axis_names_the_option(cores):
    with pytest.raises(xret.XretError, match='observed="snapshots"'):
        cores.ret.transfer(robust=True)


@pytest.mark.parametrize("options", [{"window": 100}, {"drift": 2}, {"memory": 4}, {"over": "run"}])
def test_options_that_need_steps_are_refused(cores, options):
    with pytest.raises(xret.XretError, match="regular step"):
        cores.ret.transfer(observed="snapshots", **options)


def test_a_fast_daily_series_keeps_its_rate_beside_a_sparse_one():
    drift = np.array([[-0.02, 0], [0.15, -1]])
    covariance = solve_continuous_lyapunov(drift, -np.eye(2))
    daily = dataset(snapshots(drift, 4000, runs=(2,), dt=1), ("time", "run"), dt=1)
    bottles = daily.assign(x=daily.x.where(np.arange(daily.sizes["time"])[:, None] % 60 == 0))
    link = bottles.ret.transfer(observed="snapshots").sel(LINK)
    exact = drift[1, 0] * covariance[0, 1] / covariance[1, 1]
    assert link.transfer.mean() == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize("stamps", ["MS", "ME"])
def test_monthly_means_are_centred_on_their_month_wherever_they_are_stamped(fine, stamps):
    days = fine.isel(run=0).assign_coords(time=pd.date_range("1990", periods=fine.sizes["time"]))
    bottles = days.y[np.sort(np.random.default_rng(1).choice(8000, 200, replace=False))]
    means = days.x.resample(time="MS").mean()
    half = pd.to_timedelta(means.time.dt.days_in_month.values / 2, "D")
    found = [
        xr.merge([each, bottles], join="outer")
        .ret.transfer(observed={"x": "means", "y": "snapshots"})
        .transfer
        for each in (
            days.x.resample(time=stamps).mean(),
            means.assign_coords(time=means.time + half.values),
        )
    ]
    np.testing.assert_allclose(*found, rtol=0.05, atol=1e-4)
