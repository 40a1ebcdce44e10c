"""Print pip constraints that hold each dependency at its floor in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["zarr"]:
    name, floor = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={floor}.*")
