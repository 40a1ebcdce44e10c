"""`--observed`, from files to a summary, a table and a picture."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xret
from tests.series import snapshots


def test_the_flag_gives_the_librarys_numbers(run):
    line = "transfer coupled.csv --method linear --observed x=means --observed y=snapshots"
    printed = run(f"{line} -o r.nc -o r.csv")
    observed = {"x": "means", "y": "snapshots"}
    expected = xret.open_dataset("coupled.csv").ret.transfer(observed=observed, method="linear")
    with xr.open_dataset("r.nc") as saved:
        np.testing.assert_allclose(saved.effect, expected.effect)
        assert saved.ret.significant().attrs == expected.ret.significant(test="transfer").attrs
    assert "in continuous time" in printed.out
    assert "effect_stderr" in pd.read_csv("r.csv", comment="#")


def test_two_cores_keep_their_own_ages(run, refused):
    rng = np.random.default_rng(0)
    values = snapshots([[-0.15, 0], [0.3, -0.3]], 6000, dt=0.1)
    for k, name in enumerate(["dust", "heat"]):
        rows = np.sort(rng.choice(6000, 300, replace=False))
        table = pd.DataFrame({"age (yr BP)": 7000 - 1.0 * rows, name: values[rows, k]})
        table.to_csv(f"{name}.csv", index=False)
    assert "--observed" in refused("transfer dust.csv heat.csv -o r.csv")
    run("transfer dust.csv heat.csv --observed snapshots -o r.csv -o r.png")
    links = pd.read_csv("r.csv", comment="#").set_index("source")
    assert links.significant.to_dict() == {"dust": True, "heat": False}
    # Eq. 34 gives 0.149 for a unit of time, which is ten years here.
    assert links.transfer["dust"] == pytest.approx(0.0149, abs=2 * links.stderr["dust"])
