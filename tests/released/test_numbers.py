"""A program written against a release keeps getting that release's numbers."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.released.calls import RELEASES, call, inputs, stored_results

#: The flags negative_diffusivity, correlated_noise and trending, which the first release had wrong
#: or lacked. tests/core/test_flags.py holds their right values.
CORRECTED_FLAGS = {"70aabc8": 16 | 512 | 1024, "f3196b6": 0}

inputs, stored_results = cache(inputs), cache(stored_results)


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in RELEASES[release]]
)
def test_the_released_numbers_stand(release, name):
    result, kept = call(release, name, inputs()), ~CORRECTED_FLAGS[release]
    for key, expected in stored_results(release)[name].items():
        if key == "pvalue" and "noise_correlation" in result:
            continue  # The test under `memory` was corrected. tests/core/fit/test_robust.py has it.
        if key == "pvalue_correlation" and name == "transfer-robust-gaps":
            continue  # So was this one, where an outlier makes the sample's own variance too small.
        found, values = result[key], np.array(expected["values"])
        assert list(found.dims) == expected["dims"], key
        assert found.attrs.get("units") == expected["units"], key
        if key == "flag":
            assert_array_equal(found & kept, values & kept, err_msg=key)
        elif values.dtype.kind == "f":
            assert_allclose(found, values, rtol=1e-9, atol=1e-9, err_msg=key)
        else:
            assert_array_equal(found, values, err_msg=key)
