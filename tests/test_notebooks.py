"""The notebooks run, and what their text says is what their cells compute."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "docs" / "notebooks"
NOTEBOOKS = sorted(path.stem for path in FOLDER.glob("*.ipynb"))

# Run as a last cell, in the order of the sentences that they check.
CLAIMS = {
    "enso": """
N, I, W = "Niño 3.4", "Indian Ocean", "west Pacific wind"

def signs(result):
    found = (result.transfer / abs(result.transfer)).where(result.ret.significant())
    return found.to_series().dropna().to_dict()

ocean = maps.transfer.sel(lat=slice(-15, 10), lon=slice(50, 90))
pacific = maps.transfer.sel(lat=slice(-10, 10), lon=slice(180, 270))
assert pacific.sel(source=N, target="SST").median() > 0.1
assert ocean.sel(source=N, target="SST").median() > 0.05
back = maps.ret.significant().sel(source="SST", target=N)
band = [(25, 240), (20, 225), (15, 210), (10, 195), (5, 180)]
assert all(back.sel(lat=lat, lon=lon) for lat, lon in band)
assert back.sel(lat=ocean.lat, lon=ocean.lon).mean() < 0.2
assert signs(links) == signs(plain) == {(N, I): 1, (N, W): 1, (W, N): 1, (I, N): -1, (I, W): -1}
assert abs(links.transfer.sel(source=I, target=N)) < 0.005 < -0.1 * plain.transfer.loc[I, N]
assert abs(links.transfer.sel(source=I, target=W)) < 0.07
assert (plain.pvalue_memory.sel(target=[N, W]) < 1e-4).all()
assert (abs(seasons.n_samples - 90) <= 3).all()
assert seasons.transfer.sel(source=N, target=I).idxmax() == "DJF"
growth = seasons.transfer.sel(source=W, target=N).to_series()
assert set(growth.nlargest(2).index) == {"MAM", "JJA"}
ratio = schemes["averaged"].transfer / schemes["forward"].transfer
assert ratio.sel(source=W, target=N) > 2 and 1.4 < ratio.sel(source=N, target=I) < 1.7
assert ratio.sel(source=N, target=W) < 0
flagged = schemes["averaged"].ret.table().groupby("target").flag_names.first().to_dict()
assert flagged == {N: "", I: "correlated_noise", W: "correlated_noise"}
assert (I, W) in signs(schemes["forward"]) and (I, W) not in signs(schemes["averaged"])
""",
    "basins": """
there, back = {"source": "Pacific", "target": "Indian"}, {"source": "Indian", "target": "Pacific"}
shares = {name: eof.explained_variance_ratio()[:3].sum() for name, eof in eofs.items()}
assert shares["Pacific"] > 0.75 and abs(shares["Indian"] - 2 / 3) < 0.02
assert abs(links.transfer.sel(there) - 0.25) < 0.02
assert plain.ret.significant().sel(back) and plain.pvalue_memory.sel(target="Pacific") < 1e-4
assert (by_count.pvalue.sel(there) < 0.001).all() and (by_count.pvalue.sel(back) > 0.05).all()
assert (by_count[["transfer", "stderr"]].sel(there).diff("modes") > 0).to_array().all()
link = {"source": "Pacific", "target": "SST", "lat": slice(-20, 20), "lon": slice(40, 110)}
assert maps.ret.significant().where(maps.transfer.notnull()).sel(link).mean() > 0.6
""",
    "lorenz": """
import numpy as np

assert abs(run.to_dataframe().corr().x3[:2]).max() < 0.15
by_line, by_fit, known = (result.transfer.to_pandas() for result in results.values())
assert all(abs(table.loc["x2", "x1"] - 10) < 0.2 for table in (by_line, by_fit, known))
assert round(by_line.loc["x1", "x2"]) == -9 and abs(known.loc["x1", "x2"] - 3.7) < 0.15
assert abs(by_line.loc["x3", "x2"]) < 0.05
assert np.nanmax(abs(by_fit - known)) < 0.4
assert np.nanmax(abs(known["x3"])) < 0.1 and -0.4 < by_fit.loc["x1", "x3"] < -0.15
assert np.allclose(budget.self_drift, [-10, -1, -8 / 3], rtol=0.12)
assert abs(budget.entropy_rate).max() < 0.05
assert budget.single_drift[0] > 9.8 and budget.synergy_drift[2] > 2.5
assert abs(linear.synergy_drift).max() < 1e-9 and linear.self_additive[2] > 0.5
curve, state = curves.transfer.sel(source="x3").squeeze(), curves.state.squeeze()
assert abs(by_fit.loc["x3", "x2"] + 0.7) < 0.1 and curve.max() > 1
assert curve[state < 0].min() < -5 and curve[state > 0].min() < -5
""",
    "ensemble": """
heat, wind = (links.transfer.sel(source=name, target="sst") for name in ("heat", "wind"))
early, late = {"time": slice(0.25, 6)}, {"time": slice(13, 24)}
assert (heat.sel(early) > 2 * wind.sel(early)).all()
assert (heat.sel(late) < 0).all() and (wind[1:] > 0).all()
assert abs(budget.entropy_rate.squeeze() - growth).max() < 0.05
ratio = better.sst.std("member") / ensemble.sst.std("member")
assert 0.5 < ratio.sel(time=6) < 0.58 and abs(ratio.sel(time=24) - 1) < 0.03
assert better.heat.std("member")[-1] < 0.85 * ensemble.heat.std("member")[-1]
""",
}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_without_outputs(name):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_its_text_is_true(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel then shows figures inline
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        assert not [out.text for out in outputs if "Warning" in out.get("text", "")]
        if cell.cell_type == "code" and ".plot" in cell.source:
            assert any("image/png" in out.get("data", {}) for out in outputs)
