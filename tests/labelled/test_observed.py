"""`observed=` on regular steps, against the exact transfers of systems in continuous time."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import solve_continuous_lyapunov

import xret
from tests.series import dataset, refuse_to_compute, snapshots
from xret.core.continuous import scoring
from xret.validation.systems import sampled

DRIFT = np.array([[-0.3, 0], [-0.8, -1.0]])
C = solve_continuous_lyapunov(DRIFT, -np.eye(2))
TRANSFER = DRIFT[1, 0] * C[0, 1] / C[1, 1]
EFFECT = DRIFT[1, 0] * np.sqrt(C[0, 0] / C[1, 1])
LINK = {"source": "x", "target": "y"}
#: The regression that is quickest to record. The linear model does not depend on it.
MEANS = {"observed": "means", "method": "linear"}


@pytest.fixture(scope="module")
def fine():
    """Ten values a step, for 800 steps."""
    return dataset(snapshots(DRIFT, 8000, runs=(12,), dt=0.1), ("time", "run"), dt=0.1)


@pytest.fixture(scope="module")
def means(fine):
    months = pd.date_range("1900", periods=800, freq="MS")
    return fine.coarsen(time=10).mean().assign_coords(time=months)


@pytest.fixture(scope="module")
def result(means):
    return means.ret.transfer(observed="means")


def size(result):
    return float(result.transfer.sel(LINK).median()) / TRANSFER


def test_step_means_give_the_sizes_at_an_instant(means, result):
    link = result.sel(LINK)
    assert size(result) == pytest.approx(1, abs=0.12)
    assert link.effect.median() == pytest.approx(EFFECT, rel=0.12)
    assert link.normalized.median() == pytest.approx(
        TRANSFER / (TRANSFER + 1 + 0.5 / C[1, 1]), rel=0.1
    )
    assert (abs(link.transfer - TRANSFER) < 2 * link.stderr).mean() > 0.8
    # The errors also hold what the data cannot tell about the companions, so they are wide.
    assert 0.7 < link.stderr.mean() / np.sqrt(((link.transfer - TRANSFER) ** 2).mean()) < 3
    assert 0.7 < link.effect_stderr.mean() / np.sqrt(((link.effect - EFFECT) ** 2).mean()) < 3
    assert (result.flag == 0).all()
    xr.testing.assert_allclose(result.transfer, result.transfer_drift + result.transfer_noise)


def test_the_pvalue_and_the_uncorrected_parts_are_the_regressions(means, result):
    robust = means.ret.transfer(robust=True)
    assert size(robust) < 0.6
    same = ["pvalue", "transfer_noise", "synergy", "noise_correlation"]
    xr.testing.assert_allclose(result[same], robust[same])
    assert "not corrected" in result.synergy.comment
    assert "continuous time" in result.transfer_drift.comment


@pytest.mark.parametrize("x", ["means", "snapshots"])
@pytest.mark.parametrize("y", ["means", "snapshots"])
def test_each_variable_is_observed_in_its_own_way(fine, x, y):
    made = {"means": fine.rolling(time=10).mean(), "snapshots": fine}
    ds = xr.Dataset({"x": made[x].x, "y": made[y].y}).isel(time=slice(9, None, 10))
    found = ds.ret.transfer(observed={"y": y, "x": x}, method="linear")
    assert size(found) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"where": "JJASON"},
        {"window": 390, "stride": 400},
        {"window": 700, "stride": 99, "taper": "hann"},
        {"over": ["time", "run"]},
        {"errors": False, **{f"{key}s": name for key, name in LINK.items()}},
    ],
    ids=str,
)
def test_any_choice_of_samples_has_the_same_size(means, options):
    assert size(means.ret.transfer(**MEANS, **options)) == pytest.approx(1, abs=0.18)


def test_gaps_leave_the_size(means):
    there = np.random.default_rng(0).random(means.x.shape) > 0.1
    assert size(means.assign(x=means.x.where(there)).ret.transfer(**MEANS)) == pytest.approx(
        1, abs=0.15
    )


def test_a_window_uses_its_own_steps_and_members_share_none(means):
    flipped = means.assign(y=means.y.where(np.arange(800)[:, None] < 400, -means.y))
    effect = flipped.ret.transfer(**MEANS, window=370, stride=425).effect.sel(LINK)
    np.testing.assert_allclose(effect.median("run"), [EFFECT, -EFFECT], rtol=0.2)
    short = means.isel(time=slice(40))
    one, other = (
        short.isel(run=order).ret.transfer(**MEANS, over=["time", "run"])
        for order in (slice(None), slice(None, None, -1))
    )
    xr.testing.assert_allclose(one.effect, other.effect, rtol=1e-5)


def test_per_scales_the_rates_and_the_units_of_the_data_do_not(means):
    few = means.isel(run=[0, 1])
    monthly, yearly = few.ret.transfer(**MEANS), (1e-6 * few + 1).ret.transfer(**MEANS, per="year")
    rates = ["transfer", "stderr", "effect", "effect_stderr"]
    xr.testing.assert_allclose(12 * monthly[rates], yearly[rates], rtol=1e-4)
    xr.testing.assert_allclose(monthly.normalized, yearly.normalized, rtol=1e-4)
    assert yearly.effect.units == "year-1"


def test_it_is_lazy_and_independent_of_chunks(means, result):
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = means.chunk(time=300, run=5).ret.transfer(observed="means")
        lazy.ret.significant()
    xr.testing.assert_allclose(lazy.compute(), result, rtol=1e-5, atol=1e-8)


def test_a_step_far_shorter_than_the_memory_gives_the_same_size_as_surely():
    ds = dataset(snapshots(DRIFT, 30_000, runs=(6,), dt=0.01), ("time", "run"), dt=0.01)
    short, long = (
        each.ret.transfer(observed="snapshots", method="linear").sel(LINK)
        for each in (ds, ds.isel(time=slice(None, None, 50)))
    )
    assert (abs(short.transfer - TRANSFER) < 3 * short.stderr).all()
    assert short.stderr.median() < 1.2 * long.stderr.median()


def test_a_pure_square_has_its_size_too():
    record = sampled.nonlinear("0.45x²")(np.random.default_rng(0), 600, 12)
    link = record.data.ret.transfer(observed="means").sel(LINK)
    assert link.transfer.median() == pytest.approx(record.truth, rel=0.2)
    assert abs(link.effect.median()) < 0.1


def test_the_interval_must_confirm_a_link_so_a_chain_has_no_shortcut():
    found = sampled.chain(np.random.default_rng(0), 1500, 10).data.ret.transfer(**MEANS)
    passed = found.ret.significant(fdr=False)
    assert found.ret.significant(fdr=False, test="drift").loc["x", "z"].mean() > 0.5
    assert passed.loc["x", "z"].mean() <= 0.2
    assert (passed.loc["x", "y"] & passed.loc["y", "z"]).all()
    assert found.ret.table(fdr=False).significant.sum() == passed.sum()


def test_a_variable_with_no_memory_is_flagged_with_those_that_it_drives():
    values = snapshots([[-30, 0], [6, -0.3]], 40_000, dt=0.02).reshape(800, 50, 2).mean(axis=1)
    found = dataset(values).ret.transfer(**MEANS)
    assert found.flag.values.tolist() == [32, 32]
    assert abs(found.transfer).max() < 0.2


def test_a_delay_is_flagged_since_the_model_cannot_hold_it(means):
    late = means.assign(y=means.y.shift(time=4)).isel(run=[0, 1])
    assert (late.ret.transfer(**MEANS).flag.sel(target="y") & 512).all()


def test_a_search_that_does_not_end_gives_a_flag_and_no_number(means, monkeypatch):
    monkeypatch.setattr(scoring, "_TOLERANCES", [1e-9])
    found = means.isel(run=0).ret.transfer(**MEANS)
    assert (found.flag == 16384).all()
    assert found[["transfer", "effect", "stderr"]].to_array().isnull().all()


def test_a_failed_cell_leaves_the_others_alone(means, result):
    spoilt = means.isel(run=[0, 1, 2]).copy(deep=True)
    spoilt.x[:, 0], spoilt.y[:, 1] = np.nan, 3
    found = spoilt.ret.transfer(observed="means")
    assert found.flag.sel(target="y").values.tolist() == [1, 4, 0]
    xr.testing.assert_allclose(found.isel(run=2), result.isel(run=2), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": "mean"}, 'Give "means"'),
        ({"observed": True}, 'Give "means"'),
        ({"observed": {"x": "means"}}, "Say for each"),
        ({"robust": False}, "implies robust=True"),
        ({"lags": [0, 1]}, "no delays"),
        ({"scheme": "averaged"}, "takes the place of"),
        ({"select": "bic"}, "selects none"),
        ({"trim": 0.01}, "all the samples"),
        ({"groups": {"g": ["x"]}}, "single variables"),
        ({"drift": 3}, "drift is 1, 2"),
        ({"conditional": xret.Fourier(2, 360)}, "no angles"),
    ],
    ids=str,
)
def test_an_option_that_it_cannot_serve_is_refused(means, options, message):
    with pytest.raises(xret.XretError, match=message):
        means.ret.transfer(**{"observed": "means"} | options)


@pytest.mark.parametrize("verb", ["budget", "specific", "fit"])
def test_only_transfer_takes_it(means, verb):
    with pytest.raises(xret.XretError, match="Only transfer"):
        getattr(means.ret, verb)(observed="means")


def test_snapshots_that_the_file_calls_means_get_a_warning(means):
    ds = means.assign(x=means.x.assign_attrs(cell_methods="time: mean")).chunk()
    with pytest.warns(xret.XretWarning, match="'x' say that it holds means"):
        ds.ret.transfer(observed="snapshots", method="linear")
