"""Where the work runs: in threads, on a local cluster, or on a scheduler that is running."""

import logging
import multiprocessing
import signal
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

import dask
import dask.system
import xarray as xr
from dask.callbacks import Callback

from xret.cli.console import progress_bar, say
from xret.errors import XretError
from xret.parallel.scratch import temporary_folder


class Threads:
    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool = pool

    @contextmanager
    def running(self, ds: xr.Dataset, label: str) -> Iterator[xr.Dataset]:
        """Yield `ds`, and show the progress of whatever computes it."""
        with progress_bar() as show:

            def advance(key: Any, value: Any, graph: Any, state: dict, worker: Any) -> None:
                done = len(state["finished"])
                left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
                show(done, done + left, label)

            def finish(graph: Any, state: dict, failed: bool) -> None:
                # A task that is still writing would bring back the file that cleanup removes.
                if failed:
                    self._pool.shutdown(cancel_futures=True)

            with Callback(posttask=advance, finish=finish):
                yield ds


class Cluster:
    def __init__(self, distributed: ModuleType) -> None:
        self._distributed = distributed

    @contextmanager
    def running(self, ds: xr.Dataset, label: str) -> Iterator[xr.Dataset]:
        """Yield `ds` as the cluster holds it, after showing its progress."""
        held = ds.persist()
        if sys.stderr.isatty() and (futures := self._distributed.futures_of(held)):
            say(label)
            with redirect_stdout(sys.stderr):
                self._distributed.progress(futures, notebook=False)
            say("")
        yield held


Computer = Threads | Cluster


@contextmanager
def computer(
    threads: int | None = None, workers: int | None = None, scheduler: str | None = None
) -> Iterator[Computer]:
    if scheduler is not None and (workers or threads):
        raise XretError("--scheduler brings its own workers. Leave out --workers and --threads.")
    if scheduler is None and workers is None:
        count = threads or dask.system.CPU_COUNT
        with (
            ThreadPoolExecutor(count) as pool,
            dask.config.set(scheduler="threads", pool=pool, num_workers=count),
        ):
            yield Threads(pool)
        return
    try:
        import distributed
    except ImportError:
        raise XretError(
            "A cluster needs the distributed package. Install it with: pip install distributed"
        ) from None
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(_local(distributed, workers or 1, threads))
        client = stack.enter_context(_connect(distributed, address))
        if not client.nthreads():
            say("Note: the scheduler has no workers yet. Waiting for some.")
        try:
            yield Cluster(distributed)
        except distributed.KilledWorker as error:
            raise XretError(
                "Workers died again and again on the same task, most likely for lack of memory "
                "or of xret. Give each more memory, or use fewer --workers."
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise XretError(
                "The connection to the scheduler was lost. See its log, and run again."
            ) from error


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches the workers too, and each would print a traceback. We close them instead."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # The first lock starts multiprocessing's resource tracker, which would lift the mask.
    multiprocessing.get_context("spawn").Lock()
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


@_children_deaf_to_ctrl_c()
def _local(distributed: ModuleType, workers: int, threads: int | None) -> Any:
    with temporary_folder(dask.config.get("temporary-directory", None), "the input") as folder:
        Path(folder).mkdir(parents=True, exist_ok=True)  # as dask's workers would
        tempfile.TemporaryFile(dir=folder).close()
    return distributed.LocalCluster(
        local_directory=folder,
        n_workers=workers,
        threads_per_worker=threads or max(1, dask.system.CPU_COUNT // workers),
        processes=True,
        host="127.0.0.1",
        # The scheduler always serves a few HTTP routes. Any free port on loopback will do.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL + 1,
    )


def _connect(distributed: ModuleType, address: Any) -> Any:
    try:
        return distributed.Client(address)
    except (OSError, ValueError) as error:
        raise XretError(
            f"Cannot reach a dask scheduler at {address} ({error}). Check that it is running, "
            "and give its address as tcp://HOST:PORT."
        ) from error
