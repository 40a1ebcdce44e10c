import dask
import numpy as np
import pytest
import xarray as xr

import xret
from tests.series import refuse_to_compute
from xret.validation.systems.records import CASES

LINK = {"source": "x", "target": "y"}
LINEAR = {"sources": "x", "targets": "y", "method": "linear"}
MAP = ["lat", "lon"]


def test_the_error_is_the_jackknifes_of_the_weighted_mean(field):
    field = field.isel(lon=[2, 3])
    found = field.ret.transfer(replicates=True, **LINEAR).ret.mean(MAP).squeeze()
    area = np.cos(np.radians(field.lat))
    keep = field.time // 20 != xr.DataArray(np.arange(20), dims="block")
    whole, without = (
        field.ret.transfer(where=where, **LINEAR).transfer.weighted(area).mean(MAP).squeeze()
        for where in (None, keep)
    )
    assert float(found.transfer) == pytest.approx(float(whole))
    assert float(found.stderr) == pytest.approx(np.sqrt(19 * float(without.var())))


def test_errors_and_pvalues_hold_in_correlated_cells(make_field):
    linked, unrelated = (
        make_field(1, coupling, steps=200, run=300, cell=6)
        .ret.transfer(replicates=True, **LINEAR)
        .ret.mean("cell")
        for coupling in (0.3, 0)
    )
    assert 0.85 < float(linked.stderr.mean() / linked.transfer.std()) < 1.2
    assert 0.01 < float((unrelated.pvalue < 0.05).mean()) < 0.08


def test_the_small_bias_of_each_follower_does_not_add_up_to_a_link():
    runs = CASES["slow follower"](np.random.default_rng(0), 300, 300).data
    options = {"sources": "y", "targets": "x", "method": "linear", "robust": True}
    mean = runs.ret.transfer(replicates=True, **options).ret.mean("run").squeeze()
    assert abs(mean.effect) > 3 * mean.effect_stderr
    assert mean.pvalue > 0.05


def test_a_link_whose_sign_differs_by_cell_is_found(make_field):
    ds = make_field(2, shared=0, cell=8)
    ds["x"] = ds.x * xr.DataArray([1, -1] * 4, dims="cell")
    mean = ds.ret.transfer(replicates=True, **LINEAR).ret.mean("cell").squeeze()
    assert abs(mean.effect) < 3 * mean.effect_stderr
    assert mean.pvalue < 1e-3


def test_the_cells_pvalues_are_combined_by_their_weights(kept):
    pair = kept.sel(LINK).isel(lat=2, lon=[0, 1]).assign(pvalue=("lon", [0.25, 0.5]))
    # Their Cauchy scores are 1 and 0, so the weighted score is 1/√3, which is that of 1/3.
    weights = xr.DataArray([1, np.sqrt(3) - 1], dims="lon")
    assert float(pair.ret.mean("lon", weights).pvalue) == pytest.approx(1 / 3)


def test_masks_weights_and_selections_agree(kept):
    is_kept = kept.lat != 30
    masked = kept.where(is_kept).ret.mean(MAP)
    area = np.cos(np.radians(kept.lat))
    for same in (
        kept.sel(lat=[0, 60]).ret.mean(MAP, area),
        kept.ret.mean(MAP, area.where(is_kept)),
    ):
        xr.testing.assert_allclose(same, masked)
    expected = kept.transfer.where(is_kept).weighted(area).mean(MAP)
    np.testing.assert_allclose(masked.transfer, expected)
    np.testing.assert_allclose(kept.ret.mean(MAP, None).effect, kept.effect.mean(MAP))


def test_a_column_beside_a_gap_keeps_its_width(kept):
    part = kept.sel(lon=[0, 10, 30])
    np.testing.assert_allclose(part.ret.mean("lon").transfer, part.transfer.mean("lon"))


def test_a_mean_of_zonal_means_is_the_mean(kept):
    part = kept.isel(lon=[1, 2, 3]).drop_vars("pvalue_memory")
    xr.testing.assert_allclose(part.ret.mean("lon").ret.mean("lat"), part.ret.mean(MAP))


def test_the_flag_has_the_doubts_of_the_cells_that_count(kept):
    doubtful = kept.copy(deep=True)
    doubtful.flag.loc[{"target": "y", "lat": 60, "lon": 10}] = 1024
    assert doubtful.ret.mean(MAP).flag.values.tolist() == [0, 1024]
    assert doubtful.ret.mean(MAP, kept.lat < 60).flag.values.tolist() == [0, 0]
    for empty in (kept.isel(lat=[0], lon=[0]), kept.where(kept.lat > 90)):
        mean = empty.ret.mean(MAP)
        assert (mean.flag == 1).all()
        assert mean.pvalue.isnull().all()


def test_a_record_that_fills_few_blocks_has_few_degrees_of_freedom(field):
    short = field.isel(lat=[2], lon=[2]).where(field.time <= 60)
    mean = short.ret.transfer(replicates=True, **LINEAR).ret.mean(MAP).squeeze()
    keep = short.time // 20 != xr.DataArray([0, 1, 2], dims="block")
    without = short.ret.transfer(where=keep, **LINEAR).transfer
    assert float(mean.stderr) == pytest.approx(np.sqrt(2 * float(without.var())))


def test_a_mean_is_lazy_and_comes_back_whole_from_a_file(field, kept, tmp_path):
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = field.chunk(lat=2).ret.transfer(method="linear", replicates=True).ret.mean("lon")
        assert lazy.ret.significant().chunks
    lazy.to_netcdf(tmp_path / "mean.nc")
    opened = xret.open_dataset(tmp_path / "mean.nc")
    xr.testing.assert_allclose(opened, kept.ret.mean("lon"))
    table = opened.ret.table()
    assert table[table.source == "x"].significant.all()
    assert set(table.tested) == {"the source is in the target's drift, in some or all of the cells"}


def test_what_has_no_valid_mean_is_refused(field, kept):
    windows = field.ret.transfer(replicates=True, window=200, stride=100, **LINEAR)
    lags = field.ret.transfer(replicates=True, lags=[0, 1], **LINEAR)
    for result, arguments, reason in [
        (kept.drop_dims("replicate"), [MAP], "replicates=True"),
        (kept.isel(replicate=slice(10)), [MAP], "needs them all"),
        (kept, ["source"], "not among the dimensions of cells"),
        (windows, ["time"], "not among the dimensions of cells"),
        (lags.ret.strongest(), [MAP], "Call mean first"),
        (field, [MAP], "a whole result of transfer"),
        (kept, [MAP, "cos"], "None or a DataArray"),
        (kept, [MAP, -kept.lat], "negative"),
        (kept, [MAP, kept.lat[1:]], "do not cover"),
    ]:
        with pytest.raises(xret.XretError, match=reason):
            result.ret.mean(*arguments)
