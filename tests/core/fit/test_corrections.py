"""Each small-sample correction and tuned constant, on a case that goes wrong without it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.series import autoregression, dataset
from xret.core.engine import Samples
from xret.core.engine.batching import Batcher
from xret.core.engine.program import Program
from xret.core.engine.timeline import Timeline
from xret.core.fit.pvalues.common import cauchy_combination, lagged_covariance
from xret.core.flags import Flag

RUNS, MODES = ("time", "run"), ("time", "run", "mode")
LINK = {"sources": "y", "targets": "x"}
LINEAR = {"method": "linear", **LINK}


def unrelated(memory, steps, runs, n_series=2):
    return dataset(autoregression(memory * np.eye(n_series), steps, runs=(runs,), spinup=200), RUNS)


def unrelated_groups(memory, steps, runs, size):
    return dataset(autoregression(memory * np.eye(2), steps, runs=(runs, size), spinup=200), MODES)


def passing(pvalues):
    assert np.isfinite(pvalues).all()
    return float((pvalues < 0.05).mean())


def test_a_rich_drift_makes_no_link_in_a_groups_noise():
    """Without `_DRIFT_COST`, this finds 10%."""
    options = {"components": "mode", "drift": 2, "diffusion": 1, "conditional": 1, **LINK}
    assert passing(unrelated_groups(0, 100, 200, 3).ret.transfer(**options).pvalue_noise) <= 0.06


def test_many_slow_series_are_not_linked():
    """Without the first term of `_slowness_cost`, this finds 14%."""
    assert passing(unrelated(0.99, 200, 1000, 6).ret.transfer(**LINEAR).pvalue) <= 0.09


def test_slow_groups_are_not_linked():
    """Without the second term of `_slowness_cost`, this finds 19%."""
    result = unrelated_groups(0.97, 200, 150, 4).ret.transfer(components="mode", **LINEAR)
    assert passing(result.pvalue) <= 0.09


def test_a_short_record_gives_a_large_group_no_memory():
    """Without `_TARGET_COST`, this finds 20%."""
    result = unrelated_groups(0.8, 100, 200, 6).ret.transfer(components="mode", **LINEAR)
    assert passing(result.pvalue_memory) <= 0.07


def test_a_fit_of_many_terms_finds_neither_links_nor_memory():
    """28 terms absorb half of the noise. Unless it is restored, both tests find 12% or more."""
    result = unrelated(0, 60, 600, 6).ret.transfer(drift=2, diffusion=0, conditional=1, **LINK)
    assert passing(result.pvalue) <= 0.07
    assert passing(result.pvalue_memory) <= 0.07


def test_many_controls_for_the_past_make_no_link():
    """Unless the noise that they absorb is restored, this finds 10% and more."""
    assert passing(unrelated(0, 64, 1000, 6).ret.transfer(memory=4, **LINEAR).pvalue) <= 0.07


def test_a_lone_spike_in_a_third_series_leaves_a_group_its_test():
    """Without `_LEAST_LEFT`, every p-value is NaN."""
    ds = unrelated(0.5, 200, 200, 4)
    ds["u"] = 0 * ds.u + (ds.time == 100)
    result = ds.ret.transfer(groups={"a": ["x", "y"]}, sources="z", targets="a", method="linear")
    assert 0.02 <= passing(result.pvalue) <= 0.09


def test_step_means_of_groups_are_not_linked():
    """Without the overlap of adjacent residuals in `joint_pvalue`, this finds 15%."""
    fine = unrelated_groups(0.97, 2400, 200, 2)
    result = (
        fine.coarsen(time=6).mean().ret.transfer(components="mode", scheme="averaged", **LINEAR)
    )
    assert passing(result.pvalue) <= 0.09


def test_a_pvalue_next_to_one_does_not_cancel_a_small_one():
    """Bonferroni's bound for the pair is twice the smaller. Without the cap, the result is 1/2."""
    pair = np.array([1e-4, 1 - 1e-4])
    assert cauchy_combination(pair, np.ones(2)) == pytest.approx(2e-4, rel=0.02)


def test_the_lagged_covariance_counts_the_pairs_between_blocks():
    """Kicks that last two steps have the covariance 1 at lag 1, in each of n − 1 pairs."""
    n, runs = 60, 2000
    kicks = np.random.default_rng(0).standard_normal((n + 1, runs))
    samples = Samples()
    outputs = {"added": lagged_covariance(samples, samples.read(np.arange(1), 0))}
    batcher = Batcher(Timeline(slice(None), np.arange(n)), [kicks[1:] + kicks[:-1]], None, 0, [[0]])
    (batch,) = batcher.batches(runs)
    added = Program(outputs, False).run(batch)["added"]
    assert added.mean() == pytest.approx(2 * (n - 1) / n**2, rel=0.04)


def test_a_short_record_is_not_flagged_for_a_chance_correlation():
    """Without `CHANCE_CORRELATION`, one run in ten is."""
    flag = unrelated(0.9, 40, 300).ret.transfer(method="linear").flag
    assert not (flag & Flag.CORRELATED_NOISE.value).any()


def test_a_short_record_gives_a_group_a_basis_that_it_can_support():
    """All conditional means are linear here, so each further degree only adds scatter."""
    ds = dataset(autoregression([[0.6, 0.4], [0, 0.6]], 100, runs=(40, 3)), MODES)
    options = {"components": "mode", "drift": 2, "diffusion": 0, "errors": False, **LINK}
    chosen, linear = (
        ds.ret.transfer(**options, **more).transfer for more in ({}, {"conditional": 1})
    )
    assert chosen.std() <= 1.2 * linear.std()


def test_a_link_with_no_linear_part_is_found():
    """Only the question about the nonlinear terms can see it."""
    x = np.random.default_rng(0).standard_normal((300, 30, 2))
    x[1:, :, 0] += 0.4 * x[:-1, :, 1] ** 2
    assert passing(dataset(x, RUNS).ret.transfer(robust=True, **LINK).pvalue) >= 0.9


def test_a_late_link_is_found_between_series_that_share_their_noise():
    """What a follower reveals fades with the lag. Allowed for in full, it would hide this link."""
    kicks = np.random.default_rng(0).standard_normal((2, 2000, 40))
    y = lfilter([1], [1, -0.9], kicks[0], axis=0)
    forcing = lfilter([0, 0, 0, 0, 0.16], [1], y, axis=0) + 0.8 * kicks[0] + 0.6 * kicks[1]
    ds = dataset(np.stack([lfilter([1], [1, -0.5], forcing, axis=0), y], axis=-1), RUNS)
    result = ds.ret.transfer(robust=True, lags=[0, 1, 2, 3], **LINEAR)
    assert passing(result.pvalue.sel(lag=3)) >= 0.7
