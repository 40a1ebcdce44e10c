import dask
import numpy as np
import pytest
import xarray as xr
from scipy.stats import false_discovery_control, norm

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


def two_steps(maps, alpha=0.05):
    """For p-values as (link, cell). The least adjusted p-value of a map is Simes's."""
    tested = [each[np.isfinite(each)] for each in maps if np.isfinite(each).any()]
    anywhere = np.array([false_discovery_control(each).min() for each in tested])
    return np.array([reference(each, alpha * reference(anywhere, alpha).mean()) for each in maps])


def test_links_are_found_first_and_then_their_cells(result):
    result.pvalue[1:] **= 1 / 3  # no effect
    expected = two_steps(result.pvalue.values.reshape(18, -1), 0.1)
    assert 0 < expected.sum() < sum(reference(each, 0.1).sum() for each in result.pvalue[0].values)
    np.testing.assert_array_equal(significant(result, 0.1).values.reshape(18, -1), expected)


def test_a_map_keeps_its_level_if_all_links_show_and_half_if_one_of_two():
    # Of four cells, the second smallest p-value must be under half of the level.
    strong, absent = [1e-9, 0.02, 0.5, 0.9], [0.02, 0.3, 0.6, 0.9]
    for maps, counts in (([strong, strong], [2, 2]), ([strong, absent], [1, 0])):
        result = xr.Dataset({"pvalue": (("source", "cell"), maps)})
        assert significant(result).sum("cell").values.tolist() == counts


@pytest.mark.parametrize("real", [0, 0.3])
@pytest.mark.parametrize(
    "sizes",
    [
        {"source": 380, "station": 2},
        {"source": 20, "lag": 3, "station": 10},
        {"source": 2, "cell": 500},
        {"source": 6, "month": 12},
    ],
)
def test_false_discoveries_are_held_whatever_the_shape(sizes, real):
    rng, shape, shares = np.random.default_rng(1), tuple(sizes.values()), []
    for _ in range(400):
        true = (rng.random((*shape[:-1], 1)) < real) & (rng.random(shape) < 0.5)
        pvalue = norm.sf(rng.normal(size=shape) + 4 * true)
        found = significant(xr.Dataset({"pvalue": (list(sizes), pvalue)})).values
        shares.append((found & ~true).sum() / max(found.sum(), 1))
    assert 0.01 < np.mean(shares) < 0.075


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


def test_each_season_has_its_own_links(result):
    seasons = result.isel(lon=0).rename(lat="season")
    np.testing.assert_array_equal(significant(seasons), reference(seasons.pvalue.values))
    # Windows along a time axis that is called "month" are one link's map.
    windows = seasons.rename(season="month").assign_attrs(xret_dim="month")
    expected = two_steps(seasons.pvalue.values.reshape(18, -1))
    np.testing.assert_array_equal(significant(windows).values.reshape(18, -1), expected)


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
