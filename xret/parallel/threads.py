"""Keep BLAS to one thread while blocks run, since its threads would multiply with dask's."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last block to finish lifts it."""
    with _lock:
        _limits.append(None if _limits else _thread_pools().limit(limits=1, user_api="blas"))
        _give_up_control()
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if limit is not None:
                limit.restore_original_limits()
                _give_up_control()


def _give_up_control() -> None:
    """Without this, a recent threadpoolctl ignores every thread but the first to set a limit."""
    for pool in _thread_pools().lib_controllers:
        if hasattr(pool, "clear_controlling_thread"):
            pool.clear_controlling_thread()
