"""A program written against a release keeps getting that release's numbers."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.released.calls import CALLS, STORE, call, inputs

#: The flags negative_diffusivity, correlated_noise and trending, which the release had wrong or
#: lacked. tests/core/test_flags.py holds their right values.
CORRECTED_FLAGS = 16 | 512 | 1024


@pytest.fixture(scope="module")
def released():
    with np.load(STORE) as stored:
        return inputs(stored), json.loads(stored["results"].item())


@pytest.mark.parametrize("name", CALLS)
def test_the_released_numbers_stand(released, name):
    datasets, results = released
    result = call(name, datasets)
    for key, expected in results[name].items():
        found, values = result[key], np.array(expected["values"])
        assert list(found.dims) == expected["dims"], key
        assert found.attrs.get("units") == expected["units"], key
        if key == "flag":
            assert_array_equal(found & ~CORRECTED_FLAGS, values & ~CORRECTED_FLAGS, err_msg=key)
        elif values.dtype.kind == "f":
            assert_allclose(found, values, rtol=1e-9, atol=1e-9, err_msg=key)
        else:
            assert_array_equal(found, values, err_msg=key)
