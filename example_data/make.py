"""Write the synthetic files of this folder: python example_data/make.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np

from xret import tutorial

MODEL = """\
# The equations behind coupled.csv, with time in months: the system of Liang, Phys. Rev. E 90
# (2014) 052150, with unit noise. The transfer from y to x is 1/9, and from x to y it is 0.

[drift]
x = "-x + c*y"
y = "-y"

[diffusivity]
x = 1
y = 1

[params]
c = 0.5
"""


def coupled() -> str:
    """Monthly snapshots of MODEL, drawn from its exact transition law."""
    stationary = np.array([[9 / 16, 1 / 8], [1 / 8, 1 / 2]])
    step = np.exp(-1) * np.array([[1, 0.5], [0, 1]])
    spread = np.linalg.cholesky(stationary - step @ stationary @ step.T)
    random = np.random.RandomState(1)
    state = np.linalg.cholesky(stationary) @ random.standard_normal(2)
    lines = ["time,x,y"]
    for month in np.arange("1801-01", "2001-01", dtype="datetime64[M]"):
        lines.append(f"{month}-01,{state[0]:.3f},{state[1]:.3f}")
        state = step @ state + spread @ random.standard_normal(2)
    return "\n".join([*lines, ""])


def unrelated() -> str:
    """Red noise about a seasonal cycle, laid out as NOAA PSL's index files are."""
    noise = np.random.RandomState(2).standard_normal(51 * 12)
    for t in range(1, noise.size):
        noise[t] += 0.7 * noise[t - 1]
    table = 20 + 3 * np.cos(np.arange(12) * np.pi / 6) + noise.reshape(-1, 12)
    table[-1, 9:] = -99.99
    rows = [f"{1950 + k}" + "".join(f"{v:8.2f}" for v in row) for k, row in enumerate(table)]
    return "\n".join(["1950 2000", *rows, "-99.99", "Synthetic index, linked to nothing", ""])


def write(folder: Path) -> None:
    for name in ("planted", "planted_truth"):
        tutorial.open_dataset(name).to_netcdf(folder / f"{name}.nc", format="NETCDF3_64BIT")
    texts = {"coupled.toml": MODEL, "coupled.csv": coupled(), "unrelated.data": unrelated()}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
