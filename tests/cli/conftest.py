import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from xret.cli import main

EXAMPLES = Path(__file__).parents[2] / "example_data"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Work in a folder of our own that holds the example files."""
    for name in ("planted.nc", "coupled.csv", "coupled.toml", "unrelated.data"):
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        returned = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert returned == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def refused(run, folder):
    """Run a mistaken line: it must give one message and change no file."""

    def contents():
        return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}

    def refused(line, status=1):
        before = contents()
        printed = run(line, status)
        assert contents() == before
        assert printed.out == ""
        assert printed.err.count("Error: ") == 1
        return printed.err

    return refused
