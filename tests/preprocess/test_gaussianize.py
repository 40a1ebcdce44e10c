from statistics import NormalDist

import dask
import numpy as np
import pytest
import xarray as xr

from xret import XretError


def gaussianize(ds, *arguments, **options):
    return ds.ret.gaussianize(*arguments, **options)


def scores(values):
    valid = values[np.isfinite(values)]
    shares = [((valid < v).mean() + (valid <= v).mean()) / 2 for v in valid]
    out = np.full(values.shape, np.nan)
    out[np.isfinite(values)] = [NormalDist().inv_cdf(share) for share in shares]
    return out


@pytest.fixture
def ds():
    rain = np.random.default_rng(0).normal(size=(40, 3, 4)).clip(0) ** 3
    rain[::7, 0, 0], rain[3, 0, 1], rain[..., 2], rain[..., 3] = np.nan, -np.inf, np.nan, 0.1
    attrs = {"units": "mm", "standard_name": "precipitation_amount"}
    return xr.Dataset(
        {"rain": (("time", "member", "x"), rain, attrs), "index": ("time", np.arange(40) % 9)}
    )


def test_scores_with_ties_gaps_and_constants(ds):
    out = gaussianize(ds)
    np.testing.assert_allclose(out.rain, np.apply_along_axis(scores, 0, ds.rain), atol=1e-12)
    np.testing.assert_allclose(out["index"], scores(ds["index"].values), atol=1e-12)
    assert (out.rain[..., 3] == 0).all()
    assert out.rain.attrs == {"long_name": "normal score of precipitation_amount", "units": "1"}


def test_pooled_members_lazily(ds):
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        out = gaussianize(ds.chunk(time=9, member=1, x=3), over=["member", "time"])
    for x in range(4):
        np.testing.assert_allclose(out.rain[..., x], scores(ds.rain.values[..., x]), atol=1e-12)


def test_across_members_alone(ds):
    out = gaussianize(ds, over="member")
    np.testing.assert_allclose(out.rain, np.apply_along_axis(scores, 1, ds.rain), atol=1e-12)
    xr.testing.assert_identical(out["index"], ds["index"])


def test_unknown_dimension(ds):
    with pytest.raises(XretError, match="must name dimensions"):
        gaussianize(ds, over="run")
