"""The made data have the moments that their equations imply."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

from xret.validation.systems import linear, records


def made(name, steps=300, runs=400):
    return records.CASES[name](np.random.default_rng(0), steps, runs)


@pytest.mark.parametrize("name", records.CASES)
def test_a_case_is_seeded_and_has_the_steps_asked_for(name):
    first, second = made(name, 30, 3), made(name, 30, 3)
    xr.testing.assert_identical(first.data, second.data)
    assert first.data.sizes == {"time": 31, "run": 3}
    assert np.isfinite(first.data.to_dataarray()).all()


def test_the_exact_transfer_is_liangs_ninth():
    found = linear.exact_transfer([[-1, 0.5], [0, -1]], 0.01 * np.eye(2), source=1, target=0)
    assert found == pytest.approx(1 / 9)


def test_errors_of_measurement_add_their_share_of_variance_and_no_memory():
    x = made("measurement noise").data.x
    assert float(x.var()) == pytest.approx(1.2 / (2 * 0.2), rel=0.02)
    assert float((x * x.shift(time=1)).mean()) == pytest.approx(np.exp(-0.2) / 0.4, rel=0.02)


def test_a_variable_without_noise_has_the_variance_of_its_red_forcing():
    rng = np.random.default_rng(0)
    snapshots, _ = linear.continuous(rng, 300, 400, [[-0.3, 1], [0, -0.7]], np.diag([0, 1]))
    assert snapshots[:, 0].var() == pytest.approx(1 / (2 * 0.7 * 0.3 * (0.3 + 0.7)), rel=0.03)


def test_a_seasonal_damping_gives_the_variance_of_its_integral():
    def drift(t):
        return [[-0.3 + 0.25 * np.cos(np.pi * t / 6)]]

    def variance(t):
        def kept(s):
            swing = 0.25 * 6 / np.pi * (np.sin(np.pi * t / 6) - np.sin(np.pi * s / 6))
            return np.exp(2 * (swing - 0.3 * (t - s)))

        return quad(kept, t - 60, t, limit=200)[0]

    snapshots, _ = linear.continuous(np.random.default_rng(0), 240, 1000, drift, [[1]])
    found = snapshots.reshape(20, 12, -1).var(axis=(0, 2))
    np.testing.assert_allclose(found, [variance(month + 1) for month in range(12)], rtol=0.04)


def test_a_follower_takes_half_its_variance_from_the_step_before():
    rng = np.random.default_rng(0)
    series = 20 + rng.standard_normal(500)
    series[100:110] = np.nan
    data = records.follower(rng, series, 2000).data
    np.testing.assert_array_equal(data.x[:, 7], series)
    forced = data.y.mean("run").values
    assert forced.var() / float(data.y.var()) == pytest.approx(0.5, abs=0.02)
    expected = np.nan_to_num(series - np.nanmean(series))[:-1]
    np.testing.assert_allclose(forced[1:] - 0.75 * forced[:-1], expected, atol=0.1)


def test_a_common_driver_reaches_y_before_x():
    data = made("common driver, long delays").data

    def strongest_delay(name):
        kicks = data[name] - 0.5 * data[name].shift(time=1)
        return np.argmax([xr.corr(kicks, data.z.shift(time=k)) for k in range(9)])

    assert (strongest_delay("y"), strongest_delay("x")) == (2, 6)
