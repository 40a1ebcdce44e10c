import dask
import numpy as np
import pytest
import xarray as xr
from scipy.stats import false_discovery_control

from xret import XretError
from xret.results.significance import has_memory, significant


def reference(pvalue, alpha=0.05):
    valid = np.isfinite(pvalue)
    out = np.zeros(pvalue.shape, bool)
    out[valid] = false_discovery_control(pvalue[valid]) <= alpha
    return out


@pytest.fixture
def result():
    pvalue = np.random.default_rng(0).random((3, 3, 2, 6, 8)) ** 3
    pvalue[0, 0, 0] = pvalue[..., 4:, :] = np.nan
    dims = ("source", "target", "lag", "lat", "lon")
    return xr.Dataset({"pvalue": (dims, pvalue)}, {"source": list("abc"), "lat": np.arange(6)})


def test_each_map_is_a_family(result):
    found = significant(result, 0.1)
    for link in np.ndindex(3, 3, 2):
        np.testing.assert_array_equal(found[link], reference(result.pvalue.values[link], 0.1))


@pytest.mark.parametrize("cell", [0, [0]])
def test_without_a_map_all_links_and_lags_are_one_family(result, cell):
    point = result.isel(lat=cell, lon=cell)
    np.testing.assert_array_equal(significant(point), reference(point.pvalue.values))


def test_one_link():
    assert significant(xr.Dataset({"pvalue": 0.04}))
    assert not significant(xr.Dataset({"pvalue": np.nan}))


def test_without_control(result):
    np.testing.assert_array_equal(significant(result, fdr=False), result.pvalue.values <= 0.05)


def test_lazy_and_writable(result, tmp_path):
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        found = significant(result.chunk(lat=2, lon=3))
    found.to_netcdf(tmp_path / "s.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "s.nc"), significant(result.pvalue))


def test_refusals(result):
    with pytest.raises(XretError, match="between 0 and 1"):
        significant(result, 5)
    with pytest.raises(XretError, match="errors=True"):
        significant(result.rename(pvalue="transfer"))
    with pytest.raises(XretError, match="holds no p-values"):
        significant(result.pvalue.rename("transfer"))


def test_each_season_gives_what_it_would_alone(result):
    seasons = result.isel(lon=0).rename(lat="season")
    found = significant(seasons)
    for k in range(6):
        np.testing.assert_array_equal(found[..., k], reference(seasons.pvalue.values[..., k]))
    # Windows along a time axis that is called "month" are one link's map.
    windows = seasons.rename(season="month").assign_attrs(xret_dim="month")
    np.testing.assert_array_equal(
        significant(windows)[1, 0, 0], reference(seasons.pvalue[1, 0, 0].values)
    )


def test_the_four_tests():
    columns = {
        "pvalue": [0.001, 0.001, 0.001, 0.9],
        "transfer": [-0.00008, -0.0197, 0.0195, 0.5],
        "stderr": [0.0034, 0.01, 0.01, 0.01],
        "pvalue_noise": [0.9, 0.9, 0.9, 0.001],
        "pvalue_correlation": [0.001, 0.9, 0.9, 0.9],
    }
    result = xr.Dataset({name: ("source", values) for name, values in columns.items()})
    passed = {"drift": [0, 1, 2], "transfer": [1], "noise": [3], "correlation": [0]}
    for test, expected in passed.items():
        assert np.flatnonzero(result.ret.significant(test=test)).tolist() == expected
    assert np.flatnonzero(result.ret.significant(0.1, test="transfer")).tolist() == [1, 2]
    with pytest.raises(XretError, match="test='size' is unknown"):
        result.ret.significant(test="size")
    with pytest.raises(XretError, match="comes with robust=True"):
        result.drop_vars("pvalue_correlation").ret.significant(test="correlation")


@pytest.mark.parametrize(("targets", "cells"), [(2, 1), (20, 1), (2, 500)])
def test_chance_alone_shows_memory_in_a_tenth_of_results(targets, cells):
    draws = np.random.default_rng(0).random((300, targets, cells))
    results = (xr.Dataset({"pvalue_memory": (("target", "cell"), draw)}) for draw in draws)
    assert 0.05 < np.mean([bool(has_memory(result).any()) for result in results]) < 0.15
