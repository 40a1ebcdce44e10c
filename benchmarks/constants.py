"""Find the constants of the test of a link again: ``python -m benchmarks.constants``.

The first follows from exact covariances. Each of the others is the least value that keeps its cases
at or under their target for false links, since a larger one only costs power. This prints the
false links, in per cent, on either side of it.
"""

from collections.abc import Callable, Sequence
from itertools import product
from types import ModuleType
from unittest.mock import patch

import dask
import numpy as np
import xarray as xr
from scipy.linalg import expm, solve_continuous_lyapunov

from xret.core import estimate
from xret.core.fit.pvalues import following, variance
from xret.validation.systems import linear, records
from xret.validation.trials import sparse

_RUNS, _PAST = 1000, 16

Case = Callable[[np.random.Generator], xr.Dataset]


def hidden_state(drift: np.ndarray) -> float:
    """For exact step means of dz = drift·z dt + dW, in which y follows x and does not drive it.

    It is the partial correlation of y's innovation with x's next step, over that with x's own
    innovation and over y's persistence.
    """
    step, inverse = expm(drift), np.linalg.inv(drift)
    stationary = solve_continuous_lyapunov(drift, -np.eye(2))
    mean = inverse @ (step - np.eye(2))
    within = inverse @ (mean - np.eye(2)) @ stationary
    lagged = [within + within.T]
    lagged += [np.linalg.matrix_power(step, k) @ mean @ mean @ stationary for k in range(_PAST + 1)]
    times = range(_PAST + 2)  # the next step, the present, and the past
    joint = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in times] for i in times])

    def partial(kept: np.ndarray, other: int) -> float:
        """That of the first of the `kept` columns with the one at `other`, given the rest."""
        precision = np.linalg.inv(joint[np.ix_(kept, kept)])
        return abs(precision[0, other]) / np.sqrt(precision[0, 0] * precision[other, other])

    columns = np.arange(len(joint))
    persistence = lagged[1][1, 1] / lagged[0][1, 1]
    return partial(np.delete(columns, 1), 2) / partial(columns[2:], 1) / persistence


def _record(name: str, steps: int) -> Case:
    return lambda rng: records.CASES[name](rng, steps, _RUNS).data


def _red(memory: float) -> Case:
    dims = ("time", "run")
    return lambda rng: xr.Dataset(
        {name: (dims, linear.red_noise(rng, (600, _RUNS), memory)) for name in "xy"}
    )


def _sparse(name: str) -> Case:
    return lambda rng: sparse.series(name, rng, 3650, _RUNS, linked=False)


def _scan(module: ModuleType, name: str, values: Sequence[float], cases: dict[str, Case]) -> None:
    print(f"\n{name}, which is {getattr(module, name)}\n{'':32}", *(f"{v:6g}" for v in values))
    for label, make in cases.items():
        data, shares = make(np.random.default_rng(0)).chunk(run=250), []
        for value in values:
            estimate.formulas.cache_clear()  # They hold the constant's last value.
            estimate._prepared.cache_clear()
            with patch.object(module, name, value):
                result = data.ret.transfer(sources="y", targets="x", robust=True, method="linear")
                shares.append(float((result.pvalue < 0.05).mean()))
        print(f"{label:32}", *(f"{100 * share:6.1f}" for share in shares), flush=True)


def main() -> None:
    print(f"HIDDEN_STATE, which is {following.HIDDEN_STATE}, for each damping of x and of y")
    for of_x, of_y in product((0.1, 0.3, 1, 3), (0.1, 0.3, 1)):
        print(f"{of_x:6} {of_y:6} {hidden_state(np.array([[-of_x, 0], [0.5, -of_y]])):8.3f}")
    followers = {
        "slow follower, 600 steps": _record("slow follower", 600),
        "slow follower, 2,000 steps": _record("slow follower", 2000),
        "measurement noise, 600 steps": _record("measurement noise", 600),
    }
    _scan(following, "HIDDEN_PAST", (0, 0.03, 0.04, 0.05, 0.07), followers)
    slow = {f"unrelated, memory of {memory}": _red(memory) for memory in (0.98, 0.999)}
    _scan(following, "SLOWNESS", (0, 3, 6, 10, 20), slow)
    _scan(
        variance, "LEAST_VARIANCE", (0.01, 0.4, 0.6, 0.8, 1), {k: _sparse(k) for k in sparse.CASES}
    )


if __name__ == "__main__":
    with dask.config.set({"xret.engine": "numpy"}):
        main()
