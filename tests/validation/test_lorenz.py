"""The Lorenz experiment at a small size."""

import numpy as np
import pytest
import xarray as xr

from xret.validation import lorenz, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    calls = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lorenz, "QUICK", lorenz.Size(4, (2, 10), 100))
        folder = tmp_path_factory.mktemp("lorenz")
        return run("lorenz", folder, quick=True, progress=lambda *call: calls.append(call)), calls


@pytest.fixture
def results(outcome):
    return xr.load_dataset(outcome[0].files[0])


def test_it_passes_and_reports_progress(outcome):
    report, calls = outcome
    assert report.passed, report.text
    assert [file.name for file in report.files[2:]] == [
        f"lorenz_figure{k}.png" for k in (4, 5, 6, 7)
    ]
    assert [done for done, _, _ in calls] == list(range(calls[0][1] + 1))


def test_printed_values_stand_in_their_places(results):
    assert results.printed_drift.loc["additive", "mf_half_step", 80, "x2", "x1"] == 8.89
    assert results.printed_noise_spread.loc["multiplicative", "csm", 400, "x1", "x2"] == 0.0068
    assert (
        results.printed_budget.sel(scenario="additive", target="x3", term="synergy_drift") == 2.06
    )


def test_an_explanation_excuses_a_miss_only_while_it_holds(results):
    results.transfer_drift.loc["free", "mf_true_terms", 400, :, "x1", "x3"] += 1
    text, passed = lorenz.compare(results)
    assert not passed
    [missed] = [line for line in text.splitlines() if line.endswith("MISS")]
    assert missed.startswith("x1 to x3 drift free 400 mf ")


def test_a_zero_for_any_entry_of_table_3_is_a_miss(results):
    text, passed = lorenz.compare(results.assign(budget=0 * results.budget))
    assert not passed
    missed = [line for line in text.splitlines() if line.endswith("MISS")]
    assert len(missed) == np.count_nonzero(results.printed_budget)


def test_the_noise_entry_is_unexplained_and_may_not_drift(results):
    entry = {"scenario": "multiplicative", "method": "mf", "length": 400, "source": "x1"}
    entry["target"] = "x2"
    for value, verdict in ((-0.1045, "unexplained"), (-0.15, "MISS")):
        results.transfer_noise.loc[entry] = value
        lines = lorenz.compare(results)[0].splitlines()
        [line] = [line for line in lines if line.startswith("x1 to x2 noise mult 400 mf ")]
        assert line.endswith(verdict)
