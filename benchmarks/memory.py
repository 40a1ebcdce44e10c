"""Peak memory and time of whole jobs on data larger than they may hold."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import Row

_COMMAND_LINE = [sys.executable, "-m", "xret"]


def peak_memory(command: list[str]) -> tuple[int, float]:
    """The largest resident size of a command with its children, read every 20 ms, and its time."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=log, stderr=log)
        family, listed = [process], start
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                if time.perf_counter() - listed > 1:  # listing children is slow
                    family = [process, *process.children(recursive=True)]
                    listed = time.perf_counter()
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.02)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{command} failed:\n{log.read()}")
    return peak, time.perf_counter() - start


def _job(name: str, **options: object) -> list[str]:
    return [sys.executable, "-m", "benchmarks.jobs", name, json.dumps(options)]


def _command(folder: str, *flags: str) -> list[str]:
    inputs = [str(Path(folder) / name) for name in ("field_*.nc", "index.nc")]
    output = ["-o", str(Path(folder) / "result.nc"), "--overwrite", "--threads", "2"]
    return [*_COMMAND_LINE, "transfer", *inputs, *output, *flags]


def _size(years: int, rows: int) -> str:
    return f"{years * 360 * rows * 2 * rows * 4 / 1e9:.1f} GB"


@contextmanager
def _files(years: int, rows: int, compress: bool) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="xret-") as folder:
        job = _job("write", folder=folder, years=years, rows=rows, compress=compress)
        subprocess.run(job, check=True)
        yield folder


def memory(quick: bool) -> Iterator[Row]:
    """8 GB that are not compressed, from the library and the command line."""
    years, rows = (3, 10) if quick else (22, 360)
    with _files(years, rows, compress=False) as folder:
        commands = {
            "library, yearly files": _job("transfer", folder=folder, anomalies=False),
            "library, a lazy array in yearly chunks, anomalies": _job(
                "transfer", folder=folder, anomalies=True, lazy=[years, rows]
            ),
            "command line, yearly files, anomalies": _command(folder, "--anomalies"),
        }
        for case, command in commands.items():
            peak, seconds = peak_memory(command)
            figure = f"{peak / 1e9:.2f} GB in {seconds:.0f} s"
            yield Row(f"{_size(years, rows)}, {case}", figure, "under 2 GB", peak < 2e9)


def storage(quick: bool) -> Iterator[Row]:
    """Files with one compressed map to a chunk, against a process that only reads them once."""
    # Both jobs take anomalies, and the library's index is a lazy mean of those: the hardest case.
    for years, rows, turns in [(3, 10, 1)] if quick else [(6, 186, 3), (60, 186, 1)]:
        with _files(years, rows, compress=True) as folder:
            commands = {
                "reading once": _job("read", folder=folder),
                "library": _job("transfer", folder=folder, anomalies=True),
                "command line": _command(folder, "--anomalies"),
            }
            runs = [[peak_memory(command) for command in commands.values()] for _ in range(turns)]
        peaks, times = np.max(runs, axis=0)[:, 0], np.median(runs, axis=0)[:, 1]
        for case, peak, seconds in zip(commands, peaks, times, strict=True):
            label, ratio = f"{_size(years, rows)}, {case}", seconds / times[0]
            if case == "reading once":
                yield Row(label, f"{seconds:.1f} s, {peak / 1e9:.2f} GB")
            else:
                figure = f"{seconds:.1f} s, {ratio:.2f} × reading, {peak / 1e9:.2f} GB"
                yield Row(label, figure, "at most 2, under 1.5 GB", ratio <= 2 and peak < 1.5e9)
