from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xret
from tests.series import dataset, nonlinear
from xret.plot import figure_of


@pytest.fixture(scope="module")
def ds():
    return dataset(nonlinear(480, 3)).assign_coords(
        time=xr.date_range("1950", periods=480, freq="MS")
    )


def test_each_row_is_one_link_with_its_values(ds):
    result = ds.chunk().ret.transfer(method="linear", lags=[0, 2], where="season")
    table = result.ret.table(alpha=0.2)
    assert list(table)[:6] == ["source", "target", "lag", "season", "transfer", "stderr"]
    assert len(table) == (6 + 9) * 4  # a variable is its own source only at a lag
    assert set(table.units) == {"nats month-1"}
    result = result.assign(significant=result.ret.significant(0.2)).compute()
    for row in table[::7].itertuples():
        own = result.sel(source=row.source, target=row.target, lag=row.lag, season=row.season)
        for name in ("transfer", "pvalue", "significant", "synergy", "n_samples"):
            assert getattr(row, name) == own[name]


def test_flags_are_named_and_failed_links_keep_their_rows(ds):
    result = ds.ret.transfer()
    result.flag[:] = [0, 16 + 512, 4]
    table = result.where(result.flag != 4).assign(flag=result.flag).ret.table()
    names = dict(zip(table.target, table.flag_names, strict=True))
    assert names == {"x": "", "y": "negative_diffusivity correlated_noise", "z": "constant"}
    assert table.transfer.isna().tolist() == (table.target == "z").tolist()
    assert len(result.where(result.flag == 0).ret.table()) == 6


def test_variables_with_fewer_dimensions_are_repeated(ds):
    result = ds.ret.transfer(method="linear", lags=[0, 1])
    result["pvalue_memory"] = ("target", [0.1, 0.2, 0.3])
    result["pvalue_correlation"] = (
        ("source", "target"),
        [[np.nan, 0, 1], [0, np.nan, 1], [1, 1, np.nan]],
    )
    table = result.ret.table()
    assert set(table[table.target == "y"].pvalue_memory) == {0.2}
    assert set((table.source + table.target)[table.correlated]) == {"xy", "yx"}


def test_the_strongest_lag_is_a_column_of_whole_numbers(ds):
    best = ds.ret.transfer(method="linear", lags=[0, 2]).ret.strongest()
    table = best.ret.table()
    assert list(table)[:3] == ["source", "target", "lag"]
    assert table.lag.dtype == "Int64"
    assert table.lag.tolist() == best.lag.values.ravel().tolist()


def test_the_other_verbs(ds):
    budget = ds.ret.budget()
    np.testing.assert_array_equal(budget.ret.table().self_drift, budget.self_drift)
    assert len(ds.ret.specific(at=[-1, 0, 1]).ret.table()) == 6 * 3
    fit = ds.ret.fit(drift=2, diffusion=1)
    table = fit.ret.table().set_index(["target", "equation", "term"])
    assert len(table) == 3 * (10 + 4)
    assert table.coefficient["y", "drift", "x*z"] == fit.drift.sel(target="y", drift_term="x*z")
    assert table.stderr["y", "diffusivity", "x"] == fit.diffusivity_stderr[1, 1]
    with pytest.raises(xret.XretError, match="Call table on a result"):
        ds.ret.table()


def test_a_result_of_the_first_format_has_a_table_and_a_picture():

    result = xr.load_dataset(Path(__file__).parents[1] / "released/format1.nc")
    assert result.ret.table().transfer.count() == result.transfer.count()
    assert figure_of(result.ret.plot()).axes[0].has_data()
    pyplot.close("all")


@pytest.mark.filterwarnings("error")
def test_stacked_cells_keep_their_places():
    planted = xret.tutorial.open_dataset("planted").isel(time=slice(200), lat=[0, 1], lon=[0, 1])
    whole, stacked = (
        each.ret.transfer(method="linear").ret.table()[["source", "lat", "lon", "transfer"]]
        for each in (planted, planted.stack(cell=["lat", "lon"]))
    )
    assert stacked.equals(whole)
