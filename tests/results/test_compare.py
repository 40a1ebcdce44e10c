import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xret
from tests.series import refuse_to_compute

LINEAR = {"sources": "x", "targets": "y", "method": "linear"}


def test_independent_results_get_welchs_test(make_field):
    a, b = (make_field(seed, 0.2 * seed, cell=3).ret.transfer(**LINEAR) for seed in (1, 2))
    found = a.ret.compare(b)
    # A jackknife of 20 blocks is as sure of its error as a mean of 20 values is.
    summaries = [
        each for x in (a, b) for each in (x.transfer.values, x.stderr.values * 20**0.5, 20)
    ]
    expected = stats.ttest_ind_from_stats(*summaries, equal_var=False).pvalue
    np.testing.assert_allclose(found.pvalue, expected)
    np.testing.assert_allclose(found.effect, a.effect - b.effect)
    np.testing.assert_allclose(found.effect_stderr, np.hypot(a.effect_stderr, b.effect_stderr))


def test_pairing_takes_out_the_noise_that_the_two_share(make_field):
    result = make_field(3, shared=3, steps=200, run=300, cell=2).ret.transfer(
        replicates=True, **LINEAR
    )
    a, b = result.isel(cell=0), result.isel(cell=1)
    paired = a.ret.compare(b, paired=True)
    assert 0.85 < float(paired.stderr.mean() / paired.transfer.std()) < 1.2
    assert 0.02 < float((paired.pvalue < 0.05).mean()) < 0.08
    assert paired.stderr.mean() < 0.6 * a.ret.compare(b).stderr.mean()


@pytest.mark.parametrize("paired", [False, True])
def test_a_result_does_not_differ_from_itself(kept, paired):
    found = kept.ret.compare(kept, paired)
    assert not found.ret.significant().any()
    assert float(found.pvalue.min()) == pytest.approx(1)
    xr.testing.assert_equal(found.flag, kept.flag)


def test_the_mean_of_a_difference_is_the_difference_of_the_means(make_field):
    a, b = (
        make_field(seed, 0.15 * seed, cell=4).ret.transfer(replicates=True, **LINEAR)
        for seed in (1, 3)
    )
    first, second = (
        a.ret.compare(b).ret.mean("cell"),
        a.ret.mean("cell").ret.compare(b.ret.mean("cell")),
    )
    xr.testing.assert_allclose(first.drop_vars("pvalue_memory"), second.drop_vars("pvalue_memory"))
    assert second.ret.table().significant.item()
    assert second.ret.table().tested.item() == "the two mean transfers differ"


def test_two_seasons_of_one_lazy_result_can_be_paired_saved_and_drawn(field, tmp_path):
    dated = field.assign_coords(time=xr.date_range("1980", periods=401, freq="MS")).chunk(lat=2)
    with dask.config.set(scheduler=refuse_to_compute):
        seasons = dated.ret.transfer(where="season", replicates=True, **LINEAR)
        lazy = seasons.sel(season="DJF").ret.compare(seasons.sel(season="JJA"), paired=True)
    lazy.to_netcdf(tmp_path / "change.nc")
    opened = xret.open_dataset(tmp_path / "change.nc")
    xr.testing.assert_allclose(opened, lazy)
    assert "season" not in opened.coords
    assert opened.ret.plot().colorbar.ax.get_xlabel().startswith("difference in transfer")


def test_other_terms_get_a_warning(make_field):
    ds = make_field(0, cell=1)
    long, short = (each.ret.transfer(robust=True) for each in (ds, ds.isel(time=slice(100))))
    with pytest.warns(xret.XretWarning, match=r"differ in drift \(2 and additive\)"):
        long.ret.compare(short)


def test_what_cannot_be_compared_is_refused(field, kept):
    early = field.isel(time=slice(200)).ret.transfer(method="linear", replicates=True)
    for other, paired, reason in [
        (kept.isel(lat=0), False, "has the dimensions"),
        (kept.assign_coords(lon=kept.lon + 5), False, "differ in 'lon'"),
        (field.ret.transfer(method="linear", dt=2), False, "differ in step"),
        (field.ret.transfer(method="linear", robust=True), False, "differ in robust"),
        (field.ret.transfer(method="linear", errors=False), False, "with its errors"),
        (kept.transfer, False, "a whole result"),
        (kept.drop_dims("replicate"), True, "replicates=True"),
        (early, True, "from the same steps"),
    ]:
        with pytest.raises(xret.XretError, match=reason):
            kept.ret.compare(other, paired)
    with pytest.raises(xret.XretError, match=r"differ in '(source|target)'"):
        kept.sel(source="x", target="y").ret.compare(kept.sel(source="y", target="x"))
