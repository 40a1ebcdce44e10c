"""The potential model's exact values, and its experiment at a small size."""

import numpy as np
import pytest
import xarray as xr

import xret
from xret.validation import potential, run
from xret.validation.quadrature import exact_transfers

# By (alpha_nl, alpha_l, alpha_m): drift and noise from x2 to x1, x1 to x2 and x1 to x3.
EXACT = {
    (0.5, 0, 0): [[0.0403, 0.0458, 0], [0, 0, 0]],
    (1, 0, 0): [[0.0944, 0.1146, 0], [0, 0, 0]],
    (0, 0.5, 0.3): [[1 / 3] * 3, [0.0925] * 3],
    (0, 0.5, 0.6): [[1 / 3] * 3, [0.2113] * 3],
    (0.5, 0.5, 0.3): [[0.1642, 0.2100, 0.2227], [0.0168, 0.0244, 0.0552]],
    (1, 0.5, 0.3): [[0.1802, 0.2576, 0.2025], [0.0028, 0.0058, 0.0550]],
}
SOURCES, TARGETS = [1, 0, 0], [0, 1, 2]


@pytest.mark.parametrize("scenario", EXACT, ids=str)
def test_quadrature_gives_the_exact_values(scenario):
    found = exact_transfers(*scenario)[:, SOURCES, TARGETS]
    np.testing.assert_allclose(found, EXACT[scenario], atol=1e-4)


@pytest.mark.parametrize("scenario", EXACT, ids=str)
def test_an_on_the_exact_density_is_within_one_per_cent(scenario):
    model = xret.models.potential(*scenario)
    result = model.simulate(200, 0.04, seed=0).ret.transfer(
        model=model, method="an", density="exact", bins=100, bounds=5 if scenario[0] else 10
    )
    found = result[["transfer_drift", "transfer_noise"]].to_dataarray().values[:, SOURCES, TARGETS]
    assert found == pytest.approx(np.array(EXACT[scenario]), rel=0.01, abs=0.001)


def test_specific_curves_average_to_the_transfers():
    model = xret.models.potential(1, 0.5, 0.3)
    data = model.simulate(3000, 0.2, seed=0, substeps=10)
    for method, tolerance in {"csm": 1e-9, "an": 0.02}.items():
        options = {"model": model, "method": method, "targets": ["x1"], "errors": False}
        curves = data.ret.specific(at=data.x1.values, **options).transfer_drift
        expected = data.ret.transfer(**options).transfer_drift
        np.testing.assert_allclose(curves.mean("point"), expected, atol=tolerance)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        checked = (potential.Scenario(1, 0, 0), potential.Scenario(0, 0.5, 0.3))
        patch.setattr(potential, "CHECKED", checked)
        patch.setattr(potential, "QUICK", potential.Size(6, (1200, 100), (), 100))
        yield run("potential", tmp_path_factory.mktemp("potential"), quick=True)


def test_the_experiment_passes_and_labels_its_results(report):
    assert report.passed, report.text
    assert all(file.stat().st_size > 1000 for file in report.files)
    results = xr.load_dataset(report.files[0])
    assert results.transfer_drift.dims == (
        "scenario",
        "method",
        "length",
        "seed",
        "source",
        "target",
    )
    quartic = results.sel(scenario="nl=1 l=0 m=0", source="x2", target="x1")
    assert float(quartic.exact_drift) == pytest.approx(0.0944, abs=1e-4)
    assert float(quartic.printed_drift.loc["an"]) == 0.094


def test_minimal_regressions_are_eqs_68_and_70():
    data = xret.models.potential(0.7, 0.5, 0.3).simulate(500, 0.04, seed=0)
    x1, x2, x3 = data.to_dataarray().values
    linear, quadratic = np.polyfit(x1, x2, 1)[0], np.polyfit(x1**2, x2**2, 1)[0]
    found = potential.minimal_regressions(data, potential.Scenario(0.7, 0.5, 0.3))
    found = found.sel(source="x2", target="x1")
    drift = -2 * 0.7 * quadratic * np.mean(x1**2) + 0.5 * linear
    noise = 0.3 / 2 * (0.7 * np.mean(x1**2 + x3**2) + 1.25) * quadratic
    assert [found.transfer_drift, found.transfer_noise] == pytest.approx([drift, noise])


@pytest.mark.parametrize("factor", [1.3, np.nan])
def test_a_wrong_number_fails_it(report, factor):
    results = xr.load_dataset(report.files[0])
    results.transfer_drift.loc[:, "csm8_fine"] *= factor
    text, passed = potential.compare(results)
    assert not passed
    assert "MISS" in text
