"""Hand an open file that has no name to another process of this machine.

What is sent is only a ticket: the sender's address and the file's identity. Whoever lacks the file
fetches its descriptor from there. So a thousand tickets cost no more open files than one, and a
ticket that nobody uses holds the file only for a while.
"""

import os
import sys
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import AuthenticationError, connection, current_process, reduction
from typing import Any

#: The seconds for which a file is kept after a ticket, if nothing else needs it. A worker of a
#: process pool drops each result once it is sent, and so has to allow for a slow receiver.
_SECONDS_KEPT, _SECONDS_KEPT_IN_A_POOL = 2.0, 30.0
_PAUSE = 0.25

_FAILURES = (OSError, EOFError, AuthenticationError)


@dataclass
class _Loan:
    file: Any  # a ScratchFile, which this reference keeps open
    seconds_left: float


class _Lender:
    """Serves the files of one process to the processes that were started with it."""

    def __init__(self) -> None:
        # An address of Linux's abstract kind is no file, so it cannot be left behind either.
        address = f"\0xret-{uuid.uuid4().hex}" if sys.platform == "linux" else None
        self.listener = connection.Listener(address, backlog=128, authkey=current_process().authkey)
        self.loans: dict[str, _Loan] = {}
        self.lock = threading.Lock()
        threading.Thread(target=self._serve, daemon=True).start()

    def lend(self, file: Any) -> None:
        is_in_pool = not (file.scratch.in_calling_process or _dask_workers())
        with self.lock:
            if not self.loans:
                threading.Thread(target=self._end_loans, daemon=True).start()
            seconds = _SECONDS_KEPT_IN_A_POOL if is_in_pool else _SECONDS_KEPT
            self.loans[file.identity] = _Loan(file, seconds)

    def _serve(self) -> None:
        while True:
            with suppress(*_FAILURES), self.listener.accept() as asker:
                self._answer(asker)

    def _answer(self, asker: Any) -> None:
        identity, process = asker.recv()
        if loan := self.loans.get(identity):
            reduction.send_handle(asker, loan.file.descriptor, process)

    def _end_loans(self) -> None:
        while True:
            time.sleep(_PAUSE)  # Pauses are counted, so a job that was suspended loses no time.
            with self.lock:
                self.loans = {key: loan for key, loan in self.loans.items() if _goes_on(loan)}
                if not self.loans:
                    return


def _goes_on(loan: _Loan) -> bool:
    loan.seconds_left -= _PAUSE
    if loan.seconds_left <= 0 and _has_results(loan.file.scratch.name):
        loan.seconds_left = _SECONDS_KEPT
    return loan.seconds_left > 0


def _has_results(calculation: str) -> bool:
    """A dask worker that is short of memory pickles its results, and may load them hours later."""
    return any(
        calculation in str(key) and key in worker.data
        for worker in _dask_workers()
        for key in list(worker.state.tasks)
    )


def _dask_workers() -> list[Any]:
    """Those of this process. dask's `get_worker` answers only within a task."""
    kind = getattr(sys.modules.get("distributed"), "Worker", None)
    return list(getattr(kind, "_instances", ()))


_lenders: dict[int, _Lender] = {}  # by process, since a forked one has none of its parent's threads
_lock = threading.Lock()


def lend(file: Any) -> Any:
    """Offer a file, and give the address to fetch it from. None where that cannot be done."""
    if not hasattr(reduction, "sendfds"):  # Windows
        return None
    with _lock:
        if os.getpid() not in _lenders:
            _lenders[os.getpid()] = _Lender()
        lender = _lenders[os.getpid()]
    lender.lend(file)
    return lender.listener.address


def fetch(address: Any, identity: str) -> int | None:
    """A descriptor of the file, or None if its lender is out of reach or no longer has it."""
    if address is not None:
        with (
            suppress(*_FAILURES),
            connection.Client(address, authkey=current_process().authkey) as lender,
        ):
            lender.send((identity, os.getpid()))
            return reduction.recv_handle(lender)
    return None
