"""A new method is one object and one entry, as the developer's page says."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import xret
from tests import oracle
from tests.series import dataset, nonlinear
from xret.core.table import METHODS


def test_the_documented_method_works_once_it_is_listed(monkeypatch):
    page = (Path(__file__).parents[2] / "docs/developing.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"## Add a method.*?```python\n(.*?)```", page, re.S)[1], names)  # noqa: S102
    monkeypatch.setitem(METHODS, "drift-only", names["DRIFT_ONLY"])
    x = nonlinear(300)
    result = dataset(x).ret.transfer(method="drift-only")
    assert_allclose(result.transfer[1:, 0], oracle.mf(x[:-1], x[1:], 0)["transfer_drift"][1:])
    with pytest.raises(xret.XretError, match="bins= does not apply"):
        dataset(x).ret.transfer(method="drift-only", bins=20)
