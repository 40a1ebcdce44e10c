"""What the verbs print and write: the summary, tables and pictures."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.series import autoregression
from xret.cli.summary import tables


@pytest.fixture
def planted():
    return xr.load_dataset("planted.nc")


def save(values, names, path="in.nc"):
    series = {name: ("time", column) for name, column in zip(names, values.T, strict=True)}
    ds = xr.Dataset(series, {"time": xr.date_range("1900", periods=len(values), freq="MS")})
    ds.to_netcdf(path)
    return ds


@pytest.fixture
def chain():
    """a drives b, and b drives c, among eight variables."""
    matrix = 0.6 * np.eye(8)
    matrix[1, 0], matrix[2, 1] = 0.5, 0.3
    return save(autoregression(matrix, 1200, seed=1), "abcdefgh")


def row(out, *labels):
    (found,) = (line.split() for line in out.splitlines() if tuple(line.split()[:2]) == labels)
    return found[2:]


def test_summary_of_a_map(run, planted):
    planted.field[:, 0, :2] = 1
    planted.to_netcdf("in.nc")
    out = run("transfer in.nc -o out.nc").out
    values = xr.load_dataset("out.nc").transfer.sel(source="index", target="field")
    expected = [values.min(), values.median(), values.max()]
    np.testing.assert_allclose(list(map(float, row(out, "index", "field")[:3])), expected, 5e-3)
    assert "Flagged: 3 of 40 cells" in out
    assert re.search(r"\b1  no estimate.*no_data", out)
    assert re.search(r"\b2  no estimate.*constant", out)


@pytest.mark.parametrize(
    ("verb", "labels", "variable", "place"),
    [
        ("transfer", ("y", "x"), "transfer", {"source": "y", "target": "x"}),
        ("budget", ("y", "self_drift"), "self_drift", {"target": "y"}),
        ("fit", ("x", "y**3"), "drift", {"target": "x", "drift_term": "y**3"}),
    ],
)
def test_summary_of_series(run, verb, labels, variable, place):
    out = run(f"{verb} coupled.csv --drift 3 -o out.nc").out
    expected = float(xr.load_dataset("out.nc")[variable].sel(place))
    assert float(row(out, *labels)[0]) == pytest.approx(expected, rel=5e-3)


def test_large_result_is_sampled_but_its_flags_are_all_counted(run, monkeypatch):
    monkeypatch.setattr(tables, "_VALUES", 50)
    out = run("transfer planted.nc -o out.nc").out
    assert "even sample" in out
    assert "Flagged: 1 of 40 cells" in out


def test_names_stay_text(run, folder):
    text = (folder / "coupled.csv").read_text().replace("x,y", '"[red]a,b",$\\foo$', 1)
    (folder / "odd.csv").write_text(text)
    out = run("""transfer odd.csv --targets '"[red]a,b"' -o out.nc""").out
    assert row(out, "$\\foo$", "[red]a,b")[-1] == "yes"


def test_a_flag_on_one_target_names_it(run, planted):
    planted.assign(index=planted["index"].rolling(time=6).mean()).to_netcdf("smooth.nc")
    assert "(correlated_noise): index in 39" in run("transfer smooth.nc -o out.nc").out


def test_significant_links_come_first_and_the_rest_can_be_had(run, chain):
    out = run("transfer in.nc --method linear -o out.nc").out
    rows = [line.split() for line in out.splitlines() if re.match(r"  [a-h] ", line)]
    assert {(row[0], row[1]) for row in rows[:2]} == {("a", "b"), ("b", "c")}
    failed = [row[-1] == "no" for row in rows]
    assert failed == sorted(failed)
    assert failed[-1]
    assert "of 56 rows; -o FILE.csv writes them all" in out
    assert "Significant: the source is in the target's drift" in out


def test_a_significant_link_with_no_transfer_is_explained(run):
    # y has no memory, so it is uncorrelated with the x that it is about to change.
    save(autoregression([[0.6, 0.5], [0, 0]], 1200), "xy")
    out = run("transfer in.nc --method linear -o out.nc").out
    assert row(out, "y", "x")[-2:] == ["yes", "(~0)"]
    assert "--test transfer leaves such links out" in out
    out = run("transfer in.nc --method linear --test transfer -o links.csv").out
    assert row(out, "y", "x")[-1] == "no"
    assert not pd.read_csv("links.csv").significant.any()


def test_one_command_gives_the_result_a_table_and_a_network(run, chain):
    flags = "--method linear --lags 0,1 --kind network"
    run(f"transfer in.nc {flags} -o out.nc -o links.csv -o links.svg")
    expected = chain.ret.transfer(method="linear", lags=[0, 1])
    table = pd.read_csv("links.csv").set_index(["source", "target", "lag"])
    assert len(table) == 56 + 64
    assert table.transfer["a", "b", 0] == pytest.approx(expected.transfer[0, 1, 0].item())
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected)
    assert "strongest lag" in Path("links.svg").read_text(encoding="utf-8")
    run("transfer in.nc --method linear --lags 0,1 --strongest -o best.csv")
    best = pd.read_csv("best.csv").set_index(["source", "target"])
    assert (len(best), best.lag["a", "b"]) == (64, 0)


def test_names_stay_text_in_the_table(run):
    save(autoregression(0.5 * np.eye(3), 200), ["1e5", "MAR1", "x=1"])
    run("transfer in.nc --method linear -o links.csv")
    assert set(pd.read_csv("links.csv").source) == {"'1e5", "'MAR1", "x=1"}


def test_a_map_has_no_table_but_a_row_of_stations_has(run, refused):
    assert "is a map" in refused("transfer planted.nc -o out.nc -o links.csv")
    run("transfer planted.nc --sel lat=0 -o links.csv")
    assert len(pd.read_csv("links.csv")) == 2 * 8


def test_a_picture_that_fails_leaves_the_numbers(run, folder):
    assert "A map needs" in run("transfer coupled.csv -o out.nc -o a.png --kind map", 1).err
    assert (folder / "out.nc").exists()
    assert not (folder / "a.png").exists()


@pytest.mark.parametrize("output", ["-o planted.nc --overwrite", "-o links.csv -o links.png"])
def test_no_estimate_is_an_error_that_names_the_constant_variable(refused, output):
    values = autoregression(0.5 * np.eye(3), 200)
    values[:, 1] = 7
    save(values, ["x", "depth", "z"])
    message = refused(f"transfer in.nc {output}")
    assert "no estimate at all" in message
    assert "'depth' is constant" in message
    assert "'x'" not in message


def test_a_variable_that_is_constant_only_in_the_chosen_steps_is_named(refused):
    values = autoregression(0.5 * np.eye(2), 240)
    values[np.isin(np.arange(240) % 12, [5, 6, 7, 8]), 1] = 0
    save(values, ["sst", "ice"])
    assert "'ice' is constant" in refused("transfer in.nc --where JJA -o out.nc")


def test_the_constant_one_of_two_fields_is_named(run, planted):
    ice = planted.field.shift(time=5).where(planted.lon != 160, 0)
    planted.assign(ice=ice).to_netcdf("in.nc")
    out = run("transfer in.nc --method linear -o out.nc").out
    assert "5  no estimate, 'ice' is constant" in out


@pytest.mark.parametrize("control", ["\x1b]0;title\x07", "\x9b2J", "\u202e", "\x08"])
def test_control_characters_in_a_name_are_shown_as_text(run, control):
    values = autoregression(0.5 * np.eye(2), 60)
    rows = [f"{1900 + i},{x},{y},text\n" for i, (x, y) in enumerate(values)]
    Path("in.csv").write_text(f"year,a{control}z,b,c\n" + "".join(rows), encoding="utf-8")
    printed = run("transfer in.csv --method linear -o out.csv")
    for text in (printed.out, printed.err):
        assert text.replace("\n", "").isprintable()
        assert f"a{ascii(control)[1:-1]}z" in text
