"""Random networks with known links: what xret and Tigramite's PCMCI find, and how fast."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import xret
from benchmarks.report import Row

DELAYS = 3
_SPINUP = 200


def _hump(x: np.ndarray) -> np.ndarray:
    return x**2 * np.exp(-(x**2) / 20)


#: How half of a network's links act. The other half are linear.
VARIANTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda x: x,
    "q": _hump,
    "x + 5q": lambda x: x + 5 * _hump(x),
}


class Network(NamedTuple):
    data: xr.Dataset
    #: True for a link, on (source, target, delay − 1). A variable's own memory is no link.
    links: np.ndarray


def network(seed: int, variant: str, steps: int = 500, variables: int | None = None) -> Network:
    """5 to 10 variables and as many links. A seed gives the same graph in every variant."""
    rng = np.random.default_rng(seed)
    n = variables or int(rng.integers(5, 11))
    memory, linear, bent = _stable_graph(rng, n)
    x = rng.standard_normal((_SPINUP + steps, n))
    for t in range(DELAYS, len(x)):
        past = x[t - DELAYS : t][::-1]
        x[t] += memory * past[0] + np.einsum("ds,std->t", past, linear)
        x[t] += np.einsum("ds,std->t", VARIANTS[variant](past), bent)
    data = xr.Dataset({f"x{k}": ("time", x[_SPINUP:, k]) for k in range(n)})
    return Network(data, (linear + bent) != 0)


def _stable_graph(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Autocorrelations, and the sizes of the two halves of the links on (source, target, delay).

    The hump is bounded, so far from zero a network is linear, with or without its second half.
    Graphs are drawn until both of those are stable.
    """
    pairs = np.argwhere(~np.eye(n, dtype=bool))
    while True:
        memory = rng.uniform(0.2, 0.8, n)
        sources, targets = rng.choice(pairs, n, replace=False).T
        halves = np.zeros((2, n, n, DELAYS))
        sizes = rng.uniform(0.15, 0.4, n) * rng.choice([-1, 1], n)
        halves[np.arange(n) % 2, sources, targets, rng.integers(DELAYS, size=n)] = sizes
        if max(_growth(memory, halves[0]), _growth(memory, halves.sum(axis=0))) < 0.98:
            return memory, halves[0], halves[1]


def _growth(memory: np.ndarray, sizes: np.ndarray) -> float:
    """The factor by which the slowest mode of a linear network changes in a step."""
    n = len(memory)
    companion = np.eye(n * DELAYS, k=-n)
    companion[:n] = sizes.transpose(1, 2, 0).reshape(n, -1)
    companion[:n, :n] += np.diag(memory)
    return float(abs(np.linalg.eigvals(companion)).max())


def xret_pvalues(data: xr.Dataset, **options: object) -> np.ndarray:
    """On (source, target, delay − 1). xret's lag 0 is a delay of one step."""
    result = data.ret.transfer(lags=list(range(DELAYS)), **options)
    return result.pvalue.transpose("source", "target", "lag").values


def shares(
    pvalues: Callable[[xr.Dataset], np.ndarray], variant: str, seeds: range = range(30)
) -> tuple[float, float, int]:
    """At p < 0.05: the shares of the links found and of the absent links, and the refusals.

    A link counts only at its own delay. A network is refused if the call raises or leaves a link
    without a p-value.
    """
    found, false, refused = [], [], 0
    for seed in seeds:
        data, links = network(seed, variant)
        between = ~np.eye(len(links), dtype=bool)
        try:
            p = pvalues(data)
        except xret.XretError:
            p = np.full(links.shape, np.nan)
        refused += bool(np.isnan(p[between]).any())
        found.extend(p[links] < 0.05)
        false.extend(p[between[..., None] & ~links] < 0.05)
    return float(np.mean(found)), float(np.mean(false)), refused


def pcmci_pvalues(data: xr.Dataset) -> np.ndarray:
    """The same from PCMCI with partial correlations, at its default settings."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    pcmci = PCMCI(DataFrame(data.to_dataarray().values.T), ParCorr())
    return pcmci.run_pcmci(tau_min=1, tau_max=DELAYS)["p_matrix"][:, :, 1:]


_ROBUST = partial(xret_pvalues, robust=True)
_ROBUST_LINEAR = partial(xret_pvalues, robust=True, method="linear")
#: The share of each variant's links that the nonlinear call must find, and its most false alarms.
_POWER = {"linear": 0.95, "q": 0.93, "x + 5q": 0.88}
_FALSE_ALARMS = 0.06


def networks(quick: bool) -> Iterator[Row]:
    """Links found in 30 random networks of 500 steps, with three lags, beside PCMCI."""
    calls = {
        "`robust=True`": _ROBUST,
        '`robust=True, method="linear"`': _ROBUST_LINEAR,
        "PCMCI with ParCorr": pcmci_pvalues,
    }
    for variant, power in _POWER.items():
        for name, call in calls.items():
            found, false, refused = shares(call, variant, range(1 if quick else 30))
            figure = f"{found:.1%} found, {false:.1%} false alarms, {refused} refused"
            row = Row(f"{variant} links, {name}", figure)
            if call is _ROBUST:
                row = row._replace(
                    target=f"at least {power:.0%}, at most {_FALSE_ALARMS:.0%}, none",
                    met=found >= power and false <= _FALSE_ALARMS and not refused,
                )
            yield row


_TIMED = (
    ("`robust=True`", _ROBUST, 5),
    ('`robust=True, method="linear"`', _ROBUST_LINEAR, 20),
    ('`method="linear"`', partial(xret_pvalues, method="linear"), 20),
)


def many_series(quick: bool) -> Iterator[Row]:
    """All links among 10, 30 and 100 series of 2,000 steps, with three lags, beside PCMCI."""
    sizes = (4,) if quick else (10, 30, 100)
    _ROBUST(network(0, "linear", 200, 3).data)  # so that xret's imports are not timed
    # PCMCI solves many small systems, which BLAS threads can slow. It gets whichever suits it.
    threads = min({1, os.cpu_count() or 1}, key=lambda n: _pcmci_seconds(sizes[0], n, 600))
    for variables in sizes:
        data = network(0, "linear", 2000, variables).data
        # The first call is judged, since a later one reuses the formulas that it built.
        ours = [(_seconds(call, data), _seconds(call, data)) for _, call, _ in _TIMED]
        needed = max(first * factor for (first, _), (*_, factor) in zip(ours, _TIMED, strict=True))
        patience = max(1.5 * needed, 60)
        theirs = _pcmci_seconds(variables, threads, patience)
        over = "over " if theirs >= patience else ""
        case = f"{variables} series, PCMCI with ParCorr, BLAS threads: {threads}"
        yield Row(case, f"{over}{theirs:.1f} s")
        for (first, again), (name, _, factor) in zip(ours, _TIMED, strict=True):
            figure = f"{first:.2f} s, {over}{theirs / first:.1f} × as fast; {again:.2f} s repeated"
            target = f"at least {factor} ×"
            yield Row(f"{variables} series, {name}", figure, target, theirs >= factor * first)


_PCMCI = """
import time
from benchmarks.networks import network, pcmci_pvalues
pcmci_pvalues(network(0, "linear", 100, 3).data)  # so that its imports are not timed
data = network(0, "linear", 2000, {variables}).data
print("ready", flush=True)
start = time.perf_counter()
pcmci_pvalues(data)
print(time.perf_counter() - start)
"""


def _pcmci_seconds(variables: int, threads: int, patience: float) -> float:
    """PCMCI's time in a process of its own, or `patience` if it was stopped after that long."""
    command = [sys.executable, "-c", _PCMCI.format(variables=variables)]
    limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, env=os.environ | limits, cwd=Path(__file__).parents[1]
    ) as process:
        try:
            process.stdout.readline()
            if process.wait(patience):
                raise subprocess.CalledProcessError(process.returncode, "PCMCI")
            return float(process.stdout.read())
        except subprocess.TimeoutExpired:
            return patience
        finally:
            process.kill()


def _seconds(call: Callable[[xr.Dataset], np.ndarray], data: xr.Dataset) -> float:
    start = time.perf_counter()
    call(data)
    return time.perf_counter() - start
