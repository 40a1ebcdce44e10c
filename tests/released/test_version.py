"""A paper must be able to say which release it used."""

from pathlib import Path

import xret


def test_the_citation_and_a_result_name_the_package_s_version():
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"version: {xret.__version__}" in citation.splitlines()
    cell = xret.tutorial.open_dataset("planted").sel(lat=0, lon=220)
    assert cell.ret.transfer(method="linear").attrs["xret_version"] == xret.__version__
