import dask
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xret

LINEAR = {"sources": "x", "targets": "y", "method": "linear"}


def gappy(members=1):
    """400 steps in three cells: one whole, one that starts late and one with scattered gaps."""
    x, noise = np.random.default_rng(0).standard_normal((2, members, 3, 401))
    x = lfilter([1], [1, -0.7], x)
    y = lfilter([0, 1], [1, -0.5], 0.4 * x + noise)
    x[:, 1, :130], y[:, 2, ::7] = np.nan, np.nan
    dims = ("member", "cell", "time")
    return xr.Dataset({"x": (dims, x), "y": (dims, y)}, {"time": np.arange(401)})


def shifts_by_masks(ds, block, **options):
    """Estimate again without each block, which `block` numbers for every step."""
    whole = ds.ret.transfer(**LINEAR, **options)
    keep = block != xr.DataArray(np.arange(20), dims="left_out")
    without = ds.ret.transfer(where=keep, **LINEAR, **options)
    shifts = (without.transfer - whole.transfer) * without.n_samples / whole.n_samples
    return shifts.rename(left_out="replicate")


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_replicates_lack_the_same_times_whatever_the_gaps(engine):
    ds = gappy().squeeze("member")
    with dask.config.set({"xret.engine": engine}):
        found = ds.ret.transfer(replicates=True, **LINEAR).transfer_replicates
    expected = shifts_by_masks(ds, ds.time // 20)
    np.testing.assert_allclose(found, expected.transpose(*found.dims), atol=1e-12)
    assert (found.isel(cell=1, replicate=slice(6)) == 0).all()


def test_pooled_members_are_cut_one_after_another():
    ds, over = gappy(members=2), ["time", "member"]
    found = ds.ret.transfer(replicates=True, over=over, **LINEAR).transfer_replicates
    expected = shifts_by_masks(ds, ds.time // 40 + 10 * ds.member, over=over)
    np.testing.assert_allclose(found, expected.transpose(*found.dims), atol=1e-12)


def test_each_window_has_blocks_of_its_own():
    ds = gappy().squeeze("member")
    windows = ds.ret.transfer(replicates=True, window=200, stride=200, **LINEAR)
    last = ds.isel(time=slice(200, None)).ret.transfer(replicates=True, **LINEAR)
    found = windows.transfer_replicates.isel(time=1)
    np.testing.assert_allclose(found, last.transfer_replicates, atol=1e-12)


def test_replicates_change_no_other_number_and_add_up_to_the_bias():
    ds = gappy().squeeze("member")
    plain, kept = ds.ret.transfer(), ds.chunk(cell=2).ret.transfer(replicates=True)
    assert kept.transfer_replicates.chunks
    kept = kept.compute()
    xr.testing.assert_allclose(kept.drop_dims("replicate"), plain)
    bias = (plain.effect - ds.ret.transfer(debias=True).effect).isel(cell=0)
    summed = kept.effect_replicates.isel(cell=0).sum("replicate", skipna=False)
    np.testing.assert_allclose(summed, bias, atol=1e-12)


@pytest.mark.parametrize(
    ("verb", "options", "reason"),
    [
        ("transfer", {"errors": False}, "kept for errors"),
        ("transfer", {"select": "bic"}, "cannot follow the choice"),
        ("transfer", {"observed": "means"}, "has no jackknife"),
        ("budget", {}, "Use transfer"),
        ("specific", {}, "Use transfer"),
    ],
)
def test_replicates_are_refused_where_they_would_be_of_no_use(verb, options, reason):
    with pytest.raises(xret.XretError, match=reason):
        getattr(gappy().ret, verb)(replicates=True, **options)
