"""A result file of each released format still opens whole. The sample files never change."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest

import xret
from xret.labelled.metadata import FORMAT


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_released_format_opens_whole(version):
    path = Path(__file__).parent / f"format{version}.nc"
    result = xret.open_dataset(path)
    with netCDF4.Dataset(path) as raw:
        raw.set_auto_mask(False)
        assert raw.xret_format == version
        assert set(raw.ncattrs()) <= set(result.attrs)
        assert set(raw.variables) <= set(result.variables)
        for name in result.data_vars:
            np.testing.assert_array_equal(result[name], raw[name][:])
    # The planted index drives the eastern cell alone.
    link = result.ret.significant().sel(source="index", target="field", lag=0)
    assert link.all("time").values.tolist() == [[False, True]]
    assert result.isel(lat=0, lon=1).sel(lag=0).ret.plot.series() is not None
