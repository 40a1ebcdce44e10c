import numpy as np
import pytest
import xarray as xr

import xret

MAP = ["lat", "lon"]
ARITHMETIC = {
    "difference": lambda r: r - r,
    "one link less another": lambda r: r.isel(lat=2, lon=1) - r.isel(lat=1, lon=1),
    "sum": lambda r: r.sum(MAP),
    "mean": lambda r: r.mean(MAP),
    "mean of clean cells": lambda r: r.isel(lat=2).where(r.flag.isel(lat=2) == 0).mean("lon"),
    "weighted mean": lambda r: r.weighted(np.cos(np.radians(r.lat))).mean(MAP),
    "half the sum": lambda r: (r.isel(lat=2, lon=2) + r.isel(lat=2, lon=3)) / 2,
    "land filled with zeros": lambda r: r.fillna(0),
}
HARMLESS = {
    "masked": lambda r: r.where(r.lat > 0, np.nan).sel(lat=60, lon=20, drop=True),
    "joined": lambda r: xr.concat([r.isel(lat=[0]), r.isel(lat=[1], lon=[1])], "lat", join="outer"),
    "rounded": lambda r: r.round(2),
    "single precision": lambda r: r.astype("f4"),
    "own p-values": lambda r: r.assign(pvalue=(2 * r.pvalue).clip(max=1)),
    "some variables": lambda r: r[["transfer", "pvalue"]],
}


@pytest.mark.parametrize("change", ARITHMETIC.values(), ids=ARITHMETIC)
def test_arithmetic_never_passes_for_a_result(kept, change):
    changed = change(kept).assign_attrs(kept.attrs)  # which only newer xarrays keep
    for call in (
        changed.ret.significant,
        changed.ret.table,
        changed.ret.plot.matrix,
        changed.chunk().ret.significant().compute,
        lambda: changed.chunk().ret.compare(changed).compute(),
    ):
        with pytest.raises(xret.XretError, match=r"a\.ret\.compare\(b\).*result\.ret\.mean"):
            call()


@pytest.mark.parametrize("change", HARMLESS.values(), ids=HARMLESS)
def test_selecting_masking_and_joining_are_no_arithmetic(kept, change):
    changed = change(kept)
    expected = changed.pvalue <= 0.05
    np.testing.assert_array_equal(changed.ret.significant(fdr=False), expected)
    np.testing.assert_array_equal(changed.chunk().ret.significant(fdr=False), expected)


def test_an_older_file_is_judged_by_its_impossible_values(kept):
    older = kept.drop_vars("checksum")
    xr.testing.assert_identical(older.ret.significant(), kept.ret.significant())
    for changed in (older - older, older.mean(MAP)):
        with pytest.raises(xret.XretError, match="arithmetic on results"):
            changed.ret.significant()


def test_strongest_does_not_hide_arithmetic(field):
    lagged = field.ret.transfer(method="linear", lags=[0, 1])
    assert lagged.ret.strongest().where(lagged.lat > 0).ret.significant().any()
    with pytest.raises(xret.XretError, match="arithmetic on results"):
        lagged.isel(lat=2).mean("lon").ret.strongest()
