"""False links from made followers to real indices: ``python -m benchmarks.followers FILE...``.

Each file holds monthly series, in any form that `xret.open_dataset` reads. A follower is driven by
the anomalies of one of them and cannot drive it, so every link back is false.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import xret
from xret.validation.systems.records import follower
from xret.validation.trials.observations import measure

RUNS = 1000
CALLS = ("plain", "robust", "robust linear")


def anomalies_in(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Each series of the first table in a file, from its first value to its last."""
    try:
        data = xret.open_dataset(path)
    except xret.XretError:
        data = xret.open_dataset(path, table=1)
    for name, series in data.ret.anomalies().compute().items():
        present = np.flatnonzero(series.notnull())
        yield f"{path.name}: {name}", series.values[present[0] : present[-1] + 1]


def main(paths: list[Path]) -> None:
    warnings.simplefilter("ignore", xret.XretWarning)
    rng = np.random.default_rng(20262)
    rows = {}
    for path in paths:
        for label, series in anomalies_in(path):
            record = follower(rng, series, RUNS)
            found = {call: measure(record, call) for call in CALLS}
            rows[label] = {"steps": len(series)}
            rows[label] |= {call: 100 * found[call]["false_links"] for call in CALLS}
            rows[label]["plain, warned"] = 100 * found["plain"].get("warned", np.nan)
            rows[label]["robust, missed"] = 100 * found["robust"]["missed_links"]
    table = pd.DataFrame(rows).T
    print(f"Per cent of {RUNS} followers that pass for a driver, at p < 0.05.\n")
    print(pd.concat([table, table.agg(["mean", "max"])]).round(1).to_string())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main([Path(each) for each in sys.argv[1:]])
