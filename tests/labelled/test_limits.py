"""Far too large a state is refused from its size, before any work that grows with it."""

import itertools

import numpy as np
import pytest
import xarray as xr

from xret import XretError
from xret.labelled import groups


def series(count):
    return xr.Dataset({f"v{k}": ("time", np.arange(60.0) ** 2) for k in range(count)})


@pytest.mark.parametrize("lags", [range(1001), range(10**15), itertools.count()])
def test_lags_are_counted_only_as_far_as_the_limit(lags):
    with pytest.raises(XretError, match="lags holds over 1000 steps"):
        series(2).ret.transfer(dt=1, lags=lags)


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (44, {}, '44 variables .* 1,035 terms.*Use method="linear"'),
        (30, {"drift": 1, "diffusion": 3}, "diffusion of 30 variables .* 5,456 terms"),
        (2, {"lags": range(1, 500), "method": "linear"}, "1,001 terms.*Use fewer variables"),
        (1000, {"robust": True}, "1,001 terms.*Use fewer variables"),
        (50, {"groups": {"pair": ["v0", "v1"]}}, "1,326 terms"),
    ],
)
def test_no_series_is_touched_before_the_refusal(count, options, message, monkeypatch):
    monkeypatch.delattr(groups, "as_numbers")
    with pytest.raises(XretError, match=message):
        series(count).ret.transfer(dt=1, **options)
