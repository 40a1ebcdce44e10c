import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.series import autoregression, dataset, refuse_to_compute
from xret import XretError

NAN = np.nan


@pytest.fixture
def result():
    """The largest transfer from a to b is at lag 0, and its smallest p-value at lag 6."""
    dims = ("source", "target", "lag")
    transfer = [[[NAN, 0.1, 0.2], [0.5, 0.1, -0.3]], [[0.1, -0.4, 0.2], [NAN, NAN, NAN]]]
    pvalue = [[[NAN, 0.1, 0.5], [0.2, 0.9, 1e-20]], [[0, 0, 0.3], [NAN, NAN, NAN]]]
    variables = {
        "transfer": (dims, transfer),
        "pvalue": (dims, pvalue),
        "flag": ("target", [0, 16]),
    }
    return xr.Dataset(variables, {"source": ["a", "b"], "target": ["a", "b"], "lag": [0, 3, 6]})


def test_the_smallest_pvalue_decides_and_the_transfer_breaks_ties(result):
    best = result.ret.strongest("lag")
    assert_array_equal(best.lag, [[3, 6], [3, NAN]])
    assert_array_equal(best.transfer, [[0.1, -0.3], [-0.4, NAN]])
    assert_allclose(best.pvalue, [[1 - 0.9**2, 3e-20], [0, NAN]])
    xr.testing.assert_identical(best.flag, result.flag)


def test_the_size_can_decide(result):
    best = result.ret.strongest(by="transfer")
    assert_array_equal(best.lag, [[6, 0], [3, NAN]])
    assert best.pvalue[0, 1] == pytest.approx(1 - 0.8**3)
    xr.testing.assert_equal(result.drop_vars("pvalue").ret.strongest().lag, best.lag)


def test_lazy_and_writable_along_any_dimension(result, tmp_path):
    seasons = result.rename(lag="season").assign_coords(season=["DJF", "MAM", "JJA"])
    with dask.config.set(scheduler=refuse_to_compute):
        best = seasons.chunk(season=1, source=1).ret.strongest("season")
    best.to_netcdf(tmp_path / "best.nc")
    reopened = xr.load_dataset(tmp_path / "best.nc")
    assert reopened.season.values.tolist() == [["MAM", "JJA"], ["MAM", ""]]
    xr.testing.assert_equal(reopened.pvalue, result.ret.strongest().pvalue)


def test_false_alarms_stay_at_the_level_and_the_true_lag_is_found():
    ds = dataset(autoregression(np.diag([0.7, 0.5]), 300, runs=(500,)), ("time", "run"))
    options = {"method": "linear", "lags": range(6), "sources": "y", "targets": "x"}
    absent = ds.ret.transfer(**options)
    assert (absent.pvalue.min("lag") < 0.05).mean() > 0.18
    assert 0.02 < (absent.ret.strongest().pvalue < 0.05).mean() < 0.075
    driven = dataset(autoregression([[0.7, 0.4], [0, 0]], 300, runs=(50,)), ("time", "run"))
    later = driven.assign(y=driven.y.shift(time=-4))
    assert (later.ret.transfer(**options).ret.strongest().lag == 4).all()


def test_refusals(result):
    with pytest.raises(XretError, match="Compute it with lags="):
        result.sel(lag=0).ret.strongest()
    with pytest.raises(XretError, match="by='flag' cannot tell"):
        result.ret.strongest(by="flag")
    with pytest.raises(XretError, match="needs a result of transfer"):
        result.drop_vars("transfer").ret.strongest()
