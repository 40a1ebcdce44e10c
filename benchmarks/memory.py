"""Peak memory and time of whole jobs on data larger than they may hold."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path

import psutil

from benchmarks.report import Row

_LIMIT = 2e9
_COMMAND_LINE = [sys.executable, "-c", "from xret.cli import main; main()"]


def peak_memory(command: list[str]) -> tuple[int, float]:
    """The largest resident size of a command with its children, read every 10 ms, and its time."""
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
            time.sleep(0.01)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{command} failed:\n{log.read()}")
    return peak, time.perf_counter() - start


def _job(name: str, **options: object) -> list[str]:
    return [sys.executable, "-m", "benchmarks.jobs", name, json.dumps(options)]


def _command(folder: str, *flags: str) -> list[str]:
    inputs = [str(Path(folder) / name) for name in ("field_*.nc", "index.nc")]
    output = ["-o", str(Path(folder) / "result.nc"), "--overwrite"]
    return [*_COMMAND_LINE, "transfer", *inputs, *output, *flags]


def _size(years: int, rows: int) -> str:
    return f"{years * 365 * rows * 2 * rows * 4 / 1e9:.2g} GB"


def _row(case: str, command: list[str], limit: float | None = _LIMIT) -> Row:
    peak, seconds = peak_memory(command)
    figure = f"{peak / 1e9:.2f} GB in {seconds:.0f} s"
    return Row(case, figure, "under 2 GB", peak < limit) if limit else Row(case, figure)


def memory(quick: bool) -> Iterator[Row]:
    """8 GB through both methods, from the library and the command line."""
    years, rows = (3, 10) if quick else (22, 360)
    size = _size(years, rows)
    with tempfile.TemporaryDirectory(prefix="xret-") as folder:
        data = {"folder": folder, "years": years, "rows": rows}
        subprocess.run(_job("write", **data), check=True)
        for method, anomalies in product(["mf", "linear"], [False, True]):
            what = f"{method}{', anomalies' * anomalies}"
            for files, source in ((True, "yearly files"), (False, "a lazy array")):
                job = _job("transfer", **data, files=files, method=method, anomalies=anomalies)
                yield _row(f"library, {size} in {source}, {what}", job)
            flags = ["--threads", "2", "--method", method, *["--anomalies"] * anomalies]
            yield _row(f"command line, {size} in yearly files, {what}", _command(folder, *flags))


def storage(quick: bool) -> Iterator[Row]:
    """What compression costs, when slabs re-read the files and when a cluster reads them once."""
    years, rows = (3, 10) if quick else (22, 180)
    for compress in (False, True):
        with tempfile.TemporaryDirectory(prefix="xret-") as folder:
            job = _job("write", folder=folder, years=years, rows=rows, compress=compress)
            subprocess.run(job, check=True)
            for flag in ("--threads", "--workers"):
                case = f"{_size(years, rows)} {'compressed' if compress else 'plain'}, `{flag} 2`"
                yield _row(case, _command(folder, flag, "2"), limit=None)
