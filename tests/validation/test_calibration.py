"""The calibration experiment's systems, and its verdicts at a small size."""

import numpy as np
import pytest

from xret.validation import calibration
from xret.validation.calibration_cases import CASES, SPINUP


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


@pytest.fixture(scope="module")
def results():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calibration, "QUICK", calibration.Size(100, (400,), (2,), 20))
        return calibration.compute(True, lambda *_: None)


def test_a_small_run_passes_and_shows_what_breaks(results):
    text, passed = calibration.compare(results)
    assert passed, text
    forward = results.false_alarms.sel(scheme="forward")
    assert forward.sel(case=["hidden driver", "seasonal cycle", "step means"]).min() > 0.15
    assert len(calibration.FIGURES["overview"](results).axes) == 5


def test_a_miscalibration_is_a_miss(results):
    text, passed = calibration.compare(results.assign(coverage=results.coverage * 0.7))
    assert not passed
    assert "MISS" in text
