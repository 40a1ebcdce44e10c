"""The calibration experiment's systems, and its verdicts at a small size."""

import numpy as np
import pytest

from xret.validation import calibration
from xret.validation.calibration_cases import CASES, ONE_WAY_NORMALIZED, SPINUP
from xret.validation.systems import records
from xret.validation.trials import observations, observed, uncertainty


def test_step_means_have_the_moments_of_means():
    runs = CASES["step means"](np.random.default_rng(0), (SPINUP + 500, 2, 400))
    assert runs.truth == pytest.approx(0.694, abs=5e-4)
    # The mean over a unit step of dy = -k·y·dt + dW has the variance (k - 1 + exp(-k))/k³.
    assert float(runs.data.x2.var()) == pytest.approx((np.exp(-0.1) - 0.9) / 0.1**3, rel=0.03)
    steps = runs.data.x2.diff("time")
    assert float(steps.var()) == pytest.approx(2 / 3, rel=0.1)


def test_the_exact_transfer_is_the_coupling_times_the_regression_slope():
    runs = CASES["one-way"](np.random.default_rng(0), (SPINUP + 500, 2, 400))
    slope = np.polyfit(runs.data.x1.values.ravel(), runs.data.x2.values.ravel(), 1)[0]
    assert runs.truth == pytest.approx(0.3 * slope, rel=0.02)


def test_the_exact_normalized_transfer_is_that_of_a_closed_form():
    # The stationary covariances of x2, of the pair and of x1, each from the one before.
    c22 = 1 / 0.36
    c12 = 0.8 * 0.3 * c22 / 0.36
    c11 = (1 + 0.3**2 * c22 + 2 * 0.8 * 0.3 * c12) / 0.36
    transfer = 0.3 * c12 / c11
    assert pytest.approx(transfer / (transfer + 0.2 + 0.5 / c11)) == ONE_WAY_NORMALIZED


@pytest.fixture(scope="module")
def results():
    with pytest.MonkeyPatch.context() as patch:
        # Few runs, and of the cases only those that the tests below look at.
        patch.setattr(calibration, "QUICK", calibration.Size(100, (400,), (2,), 20, white=(2,)))
        kept = {name: records.CASES[name] for name in ("slow driver", "shared weather")}
        patch.setattr(observations, "CASES", kept)
        patch.setattr(observations, "WARNED", ("slow driver",))
        patch.setattr(observed, "CASES", {"slow driver": observed.CASES["slow driver"]})
        patch.setattr(uncertainty, "SOUND", ("red noise", "one-way"))
        patch.setattr(uncertainty, "ONE_WAY", ("one-way",))
        yield calibration.compute(True, lambda *_: None)


def test_a_small_run_passes_and_shows_what_breaks(results):
    text, passed = calibration.compare(results)
    assert passed, text
    forward = results.false_alarms.sel(scheme="forward")
    assert forward.sel(case=["hidden driver", "seasonal cycle", "step means"]).min() > 0.15
    assert results.false_links.sel(call="plain").min() > 0.3
    assert [len(draw(results).axes) for draw in calibration.FIGURES.values()] == [5, 1]


def misses(results, name, where, change):
    """The lines that fail once `change` has spoilt a measure."""
    spoilt = results[name].copy()
    spoilt.loc[where] = change(spoilt.loc[where])
    text, passed = calibration.compare(results.assign({name: spoilt}))
    lines = [line for line in text.splitlines() if line.endswith("MISS")]
    assert passed == (not lines)
    return lines


@pytest.mark.parametrize(
    ("name", "where", "change", "expected"),
    [
        ("median", {"case": "step means"}, lambda x: 0 * x - 1000, "step means"),
        ("median", {"case": "one-way"}, lambda x: 10 * x, "one-way"),
        ("median", {"case": "long memory"}, lambda x: 10 * x, "long memory"),
        ("median", {"case": "snapshots"}, lambda x: np.nan * x, "snapshots"),
        ("false_alarms", {"scheme": "trapezoid"}, lambda x: 0 * x + 1, "trapezoid"),
        ("coverage", {"case": "long memory"}, lambda x: x / 2, "long memory"),
        ("power", {"case": "one-way"}, lambda x: x / 2, "one-way"),
        ("false_links", {"call": "robust linear"}, lambda x: x + 0.2, "robust linear"),
        ("false_links_back", {"record": "shared weather"}, lambda x: x + 0.2, "x to y"),
        ("true_links", {"record": "slow driver"}, lambda x: x / 2, "slow driver"),
        ("warned", {"record": "slow driver"}, lambda x: x / 2, "slow driver"),
        ("unrelated_mean", {"call": "robust"}, lambda x: 0 * x + 0.015, "robust"),
        ("white_flagged", {"white": 2}, lambda x: x + 0.5, "2 variables"),
        ("call_size", {"case": "one-way"}, lambda x: 10 * x, "one-way"),
        ("normalized_coverage", {"case": "one-way"}, lambda x: x / 2, "one-way"),
        ("memory_alarms", {"case": "red noise"}, lambda x: x + 0.2, "red noise"),
        ("correlation_alarms", {"case": "red noise"}, lambda x: x + 0.2, "red noise"),
        ("correlation_median", {"call": "robust"}, lambda x: -x, "robust: median"),
        ("group_false_links", {"group": 2}, lambda x: x + 0.2, "groups of 2"),
    ],
)
def test_a_spoilt_measure_is_a_miss(results, name, where, change, expected):
    lines = misses(results, name, where, change)
    assert lines
    assert all(expected in line for line in lines)


def test_coverage_is_of_the_truth_and_not_of_the_estimators_own_mean(results):
    # On step means the forward scheme is 45% short, with honest errors about that wrong value.
    assert results.coverage.sel(case="step means", scheme="forward").max() < 0.05
