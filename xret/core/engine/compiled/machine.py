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
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding as llvm

from xret.core.engine import algebra, batch
from xret.core.engine.compiled import kernels, memory, products, vectors


class Kernels(NamedTuple):
    #: It releases the GIL, and checks nothing.
    run: Callable[[int, int], None]
    #: The rows and columns of products whose totals the processor can hold in its registers.
    patch: tuple[int, int]
    #: The code lives as long as these do.
    owners: tuple[Any, ...]


@cache
def loaded_kernels() -> Kernels:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    target, processor = target_machine()
    context = llvm.create_context()  # numba may be using the global one in another thread

    def compiled() -> bytes:
        logging.getLogger("xret").info("Compiling for this processor, which happens only once.")
        return target.emit_object(llvm.parse_assembly(kernels.text(), context))

    modules: list[Any] = [kernels, products, vectors, memory, batch, algebra]
    sources = (each.__loader__.get_data(each.__file__) for each in modules)
    versions = f"{llvmlite.__version__} {llvm.llvm_version_info} {processor}"
    code = cached(b"\0".join([versions.encode(), *sources]), compiled)
    loader = llvm.create_mcjit_compiler(llvm.parse_assembly("", context), target)
    loader.add_object_file(llvm.ObjectFileRef.from_data(code))
    loader.finalize_object()
    run = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 2)(loader.get_function_address("run"))
    return Kernels(run, products.PATCHES["+avx512f" in processor], (loader, context))


def target_machine() -> tuple[Any, str]:
    """LLVM's model of the processor that numba's environment variables choose, and its name."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name = llvm.get_process_triple(), os.getenv("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    features = os.getenv("NUMBA_CPU_FEATURES", "" if name.lower() == "generic" else None)
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
        if os.getenv("NUMBA_ENABLE_AVX") == "0":
            features = features.replace("+avx", "-avx")
    target = llvm.Target.from_triple(triple).create_target_machine(name, features, opt=1, jit=True)
    return target, f"{triple} {name} {features}"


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
