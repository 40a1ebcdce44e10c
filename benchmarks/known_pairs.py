"""xret beside Granger's test and PCMCI, on real pairs of series whose direction is known.

    python -m benchmarks.known_pairs FOLDER

Each NetCDF file in the folder holds `cause` and `effect` on (record, time), with the records of a
site next to each other. A link from `effect` to `cause` is false. xret's test was tuned on the
first half of the sites, so the second half is reported apart. docs/other-tools.md names the data.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import xret
from benchmarks.networks import DELAYS, pcmci_pvalues

#: The same rain falls above both gauges of these pairs, so they stay out of the totals.
HIDDEN_DRIVER = "danube"
#: These are four pairs of variables from one site, each in the same periods. Time halves them.
_SOLAR_WIND, _SOLAR_PAIRS = "solar_wind", 4

#: Takes the pairs, and returns the p-values (2, record) of the true links and of the reversed.
Test = Callable[[xr.Dataset], np.ndarray]


def xret_test(pairs: xr.Dataset, **options: object) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xret.XretWarning)
        result = pairs.ret.transfer(["cause", "effect"], dt=1, robust=True, **options)
    return result.pvalue.values[[0, 1], [1, 0]]


def _granger(source: np.ndarray, target: np.ndarray) -> float:
    """The textbook F test of the source's last three steps, beside the target's own."""
    own, other = (
        np.column_stack([each[DELAYS - k : -k] for k in range(1, DELAYS + 1)])
        for each in (target, source)
    )
    own, following = np.column_stack([np.ones(len(own)), own]), target[DELAYS:]
    without, with_source = (
        ((following - columns @ np.linalg.lstsq(columns, following)[0]) ** 2).sum()
        for columns in (own, np.hstack([own, other]))
    )
    spare = len(following) - 2 * DELAYS - 1
    return float(stats.f.sf((without / with_source - 1) * spare / DELAYS, DELAYS, spare))


def granger_test(pairs: xr.Dataset) -> np.ndarray:
    records = zip(pairs.cause.values, pairs.effect.values, strict=True)
    return np.transpose([(_granger(x, y), _granger(y, x)) for x, y in records])


def pcmci_test(pairs: xr.Dataset) -> np.ndarray:
    """The least p-value over the delays, with Bonferroni's correction for that choice."""
    records = (pairs[["cause", "effect"]].isel(record=k) for k in range(pairs.sizes["record"]))
    least = [pcmci_pvalues(each).min(axis=2)[[0, 1], [1, 0]] for each in records]
    return np.minimum(DELAYS * np.transpose(least), 1)


TESTS: dict[str, Test] = {
    "`robust=True`": xret_test,
    '`robust=True, method="linear"`': partial(xret_test, method="linear"),
    "Granger's F test, 3 lags": granger_test,
    "PCMCI with ParCorr, 3 delays": pcmci_test,
}


def is_tuned_on(name: str, n_records: int) -> np.ndarray:
    run = n_records // _SOLAR_PAIRS if name.startswith(_SOLAR_WIND) else n_records
    return np.arange(n_records) % run < run / 2


def _shares(pvalues: np.ndarray) -> str:
    """A record with no p-value counts as one in which nothing was found."""
    return "{:.1f} / {:.1f}".format(*100 * (pvalues < 0.05).mean(axis=1))


def _with_auroc(pvalues: np.ndarray) -> str:
    """The AUROC is the chance that a true link has a smaller p-value than a reversed one."""
    true, reversed_ = np.nan_to_num(pvalues, nan=1.0)
    auroc = (1 + np.sign(reversed_ - true[:, None]).mean()) / 2
    return f"{_shares(pvalues)}, {auroc:.3f}"


def main(folder: Path) -> None:
    files = {path.stem: xr.load_dataset(path).astype(float) for path in sorted(folder.glob("*.nc"))}
    counted = [name for name in files if not name.startswith(HIDDEN_DRIVER)]
    if not counted:
        sys.exit(f"{folder} holds no NetCDF files of pairs. Name the folder that does.")
    tuned = np.concatenate([is_tuned_on(name, files[name].sizes["record"]) for name in counted])
    print("Per cent of true links found / of reversed links found at p < 0.05, and the AUROC.\n")
    print("| test |", " | ".join([*files, "all", "tuned half", "other half"]), "|")
    print("|---" * (len(files) + 4) + "|")
    for label, test in TESTS.items():
        found = {name: test(pairs) for name, pairs in files.items()}
        every = np.hstack([found[name] for name in counted])
        totals = map(_with_auroc, (every, every[:, tuned], every[:, ~tuned]))
        print(f"| {label} |", " | ".join([*map(_shares, found.values()), *totals]), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
