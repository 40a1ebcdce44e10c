"""What the runner does with files, whatever the experiment."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import xarray as xr
from matplotlib.figure import Figure

from xret import XretError
from xret.validation import run


@pytest.fixture
def experiment(monkeypatch):
    module = SimpleNamespace(
        compute=lambda quick, progress: xr.Dataset({"quick": int(quick)}),
        compare=lambda results: ("1 ± 2", False),
        FIGURES={"empty": lambda results: Figure()},
    )
    monkeypatch.setitem(sys.modules, "xret.validation.lorenz", module)
    return module


def test_a_miss_still_leaves_the_files(experiment, tmp_path):
    report = run("lorenz", tmp_path / "new" / "folder", quick=True)
    assert not report.passed
    assert set(report.files) == set((tmp_path / "new" / "folder").iterdir())
    assert xr.load_dataset(report.files[0]).quick == 1
    assert report.files[1].read_text(encoding="utf-8") == "1 ± 2\n"


def test_existing_files_are_refused_before_the_work(experiment, tmp_path):
    picture = tmp_path / "lorenz_empty.png"
    picture.write_text("mine")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(experiment, "compute", lambda *_: pytest.fail("it computed"))
        with pytest.raises(XretError, match=r"lorenz_empty\.png exists"):
            run("lorenz", tmp_path)
    assert list(tmp_path.iterdir()) == [picture]
    run("lorenz", tmp_path, overwrite=True)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_an_interrupt_leaves_nothing(experiment, tmp_path):
    def interrupt(results):
        raise KeyboardInterrupt("stop")

    experiment.FIGURES["last"] = interrupt
    with pytest.raises(KeyboardInterrupt, match="stop"):
        run("lorenz", tmp_path)
    assert not list(tmp_path.iterdir())


def test_mistakes(experiment, tmp_path):
    with pytest.raises(XretError, match="Choose from potential, lorenz"):
        run("lorentz", tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(XretError, match="Cannot make the folder"):
        run("lorenz", tmp_path / "file")


def test_without_a_directory_the_results_come_back_and_nothing_is_written(
    experiment, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    report = run("lorenz", None, quick=True)
    assert report.results.quick == 1
    assert str(report) == "1 ± 2"
    assert list(report.figures()) == ["empty"]
    assert report.files == ()
    assert not list(tmp_path.iterdir())


def test_by_default_it_writes_here_what_it_returns(experiment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = run("lorenz")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "lorenz.nc"), report.results)


def test_a_bare_import_reaches_it():
    code = "import sys, xret; assert 'xret.validation' not in sys.modules; xret.validation.run"
    subprocess.run([sys.executable, "-c", code], check=True)
