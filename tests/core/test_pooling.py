import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xret

OPTIONS = {"sources": "x", "targets": "y", "over": ["time", "member"], "method": "linear"}


def members(shared):
    rng = np.random.default_rng(0)
    kicks = rng.standard_normal((2, 12, 300)) + shared * rng.standard_normal((2, 1, 300))
    x, y = lfilter([1], [1, -0.6], kicks)
    dims = ("member", "time")
    return xr.Dataset({"x": (dims, x), "y": (dims, y)}, {"time": np.arange(300)})


@pytest.mark.parametrize("is_lazy", [False, True])
def test_members_that_share_their_noise_get_a_warning(is_lazy):
    ds = members(1).chunk() if is_lazy else members(1)
    with pytest.warns(xret.XretWarning, match=r"not independent.*result\.ret\.mean"):
        ds.ret.transfer(**OPTIONS).compute()


def test_a_common_forcing_that_is_in_the_state_gets_none():
    ds = members(0)
    forcing = ds.x.isel(member=0)
    driven = ds.y + lfilter([0, 1], [1, -0.6], forcing + 0.3 * forcing**2)
    result = xr.Dataset({"x": forcing, "y": driven}).ret.transfer(
        **OPTIONS
    )  # a warning would raise
    assert result.pvalue.item() < 1e-6
