"""The kernels as machine code: compiled once for an installation, and then loaded from disk.

This uses numba's LLVM and obeys numba's settings for it, but does not import numba, which alone
would take longer than most jobs.

The code is kept in a folder that only its user can write. A file's name comes from all that the
code depends on, and it starts with a checksum. A file that fails that is compiled again, and one
that cannot be written is done without, so the cache can only ever save time.
"""

import ctypes
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from xret.core.engine import algebra, batch
from xret.core.engine.compiled import kernels, llvm_text, memory, products


class Machine:
    """Makes machine code for this processor. That code lives as long as this object does."""

    def __init__(self) -> None:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        triple, (name, features) = llvm.get_process_triple(), _processor()
        self.key = f"{llvmlite.__version__} {llvm.llvm_version_info} {triple} {name} {features}"
        #: The rows and columns of products whose totals the processor can hold in its registers.
        self.patch = products.PATCHES["+avx512f" in features]
        target = llvm.Target.from_triple(triple)
        self._target = target.create_target_machine(name, features, opt=1, jit=True)
        self._context = llvm.create_context()  # numba may be using the global one in another thread
        self._loader = llvm.create_mcjit_compiler(self._parsed(""), self._target)

    def _parsed(self, text: str) -> Any:
        return llvm.parse_assembly("\n".join([*llvm_text.DECLARATIONS, text]), self._context)

    def compiled(self, text: str) -> bytes:
        return self._target.emit_object(self._parsed(text))

    def address(self, code: bytes, name: str) -> int:
        self._loader.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._loader.finalize_object()
        return self._loader.get_function_address(name)


@cache
def loaded_kernels() -> tuple[Callable[[int, int], None], Machine]:
    """The kernels' `run`, which releases the GIL and checks nothing, and what keeps it alive."""
    machine = Machine()

    def compiled() -> bytes:
        logging.getLogger("xret").info("Compiling for this processor, which happens only once.")
        return machine.compiled(kernels.text())

    sources = (each.__loader__.get_data(each.__file__) for each in _WRITTEN_BY)
    code = cached(b"\0".join([machine.key.encode(), *sources]), compiled)
    address = machine.address(code, "run")
    return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(address), machine


_WRITTEN_BY: tuple[Any, ...] = (kernels, products, llvm_text, memory, batch, algebra)


def _processor() -> tuple[str, str]:
    """The name and the features to compile for, as numba's environment variables set them."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name.lower() == "generic" else None)
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
        if os.environ.get("NUMBA_ENABLE_AVX") == "0":
            features = features.replace("+avx", "-avx")
    return name, features


def cache_folder() -> Path:
    if chosen := os.environ.get("XRET_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".cache") / "xret"


def cached(key: bytes, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, from disk if it has been made before for this `key`."""
    name = f"kernels-{hashlib.sha256(key).hexdigest()[:32]}"

    def checksum(code: bytes) -> bytes:
        return hashlib.sha256(key + code).digest()

    with suppress(OSError, RuntimeError), (cache_folder() / name).open("rb") as file:
        recorded, code = file.read(len(checksum(b""))), file.read()
        if _is_private(os.fstat(file.fileno())) and recorded == checksum(code):
            return code
    code = make()
    with suppress(OSError, RuntimeError):  # The second is for a user with no home.
        cache_folder().mkdir(0o700, parents=True, exist_ok=True)
        # Racing processes write the same bytes, and a rename shows each file whole or not at all.
        handle, partial = tempfile.mkstemp(dir=cache_folder())
        try:
            with os.fdopen(handle, "wb") as written:
                written.write(checksum(code) + code)
            Path(partial).replace(cache_folder() / name)
        finally:
            Path(partial).unlink(missing_ok=True)
    return code


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can have written a file. Its code will run with their rights."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)
