"""Pictures of what the verbs really return, reached through the accessor."""

import numpy as np
import pytest
import xarray as xr

import xret
from xret.plot import figure_of

OPTIONS = {"method": "linear"}


@pytest.fixture(scope="module")
def planted():
    ds = xret.tutorial.open_dataset("planted")
    return ds.assign(field=ds.field.assign_attrs(units="m s-1"))


@pytest.fixture(scope="module")
def cell(planted):
    return planted.sel(lat=0, lon=220)


def test_the_map_of_a_lazy_result_shows_the_planted_link(planted, collisions):
    mesh = planted.chunk(lon=4).ret.transfer(**OPTIONS).ret.plot(source="index")
    truth = xret.tutorial.open_dataset("planted_truth").transfer.sel(source="index", target="field")
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), truth, atol=0.06)
    assert collisions(mesh.figure) == []


@pytest.mark.parametrize(
    ("verb", "options", "expected"),
    [
        ("transfer", {}, "transfer (nats month⁻¹)\n* significant (FDR 5%)"),
        ("transfer", {"errors": False, "per": "year"}, "transfer (nats year⁻¹)"),
        ("transfer", {"window": 240, "stride": 120}, "index → field"),
        ("transfer", {"lags": [0, 1]}, "lag (steps)"),
        ("budget", {}, "entropy change (nats month⁻¹), with 95% interval"),
        ("budget", {"window": 240, "stride": 120}, "entropy rate"),
        ("specific", {}, "field (m s⁻¹)"),
        ("specific", {"lags": [0, 1]}, "from index (lag 1)"),
    ],
)
def test_every_verb_from_a_file(cell, words, collisions, tmp_path, verb, options, expected):
    getattr(cell.ret, verb)(**OPTIONS, **options).to_netcdf(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as result:
        figure = figure_of(result.ret.plot())
    assert {expected, "0°, 140°W"} <= set(words(figure))
    assert collisions(figure) == []


def test_flagged_cells_can_be_masked_first(planted):
    result = planted.ret.transfer(**OPTIONS)
    mesh = result.where(result.flag == 0).ret.plot(target="field")
    assert mesh.get_array().mask.sum() == 1  # the land cell
    assert "month⁻¹" in mesh.colorbar.ax.get_xlabel()
