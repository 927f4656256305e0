"""The decorators that compile hot loops with Numba, and the place where they are cached.

Kernels are compiled without Numba's reference counting, which would cost more than the work in
small helpers. So a kernel cannot allocate: its caller passes in results and scratch space.
"""

import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_VARIABLE = "NETFILTER_CACHE_DIR"
_ALGEBRA = {"contract", "reassoc", "nsz", "nnan"}
_compiling_seconds = 0.0


def kernel(function: Function) -> Function:
    """Compile a function, keeping its arithmetic in the order written."""
    return _compile(function, {"contract"})


def algebra(function: Function) -> Function:
    """Compile a function that never tests for NaN, and whose arithmetic may be rearranged.

    Its sums then vectorize, and a real times a complex number takes two products and not four.
    """
    return _compile(function, _ALGEBRA)


def inline(function: Function) -> Function:
    """Compile a helper into the loops that call it, so that they can still vectorize."""
    return _compile(function, {"contract"}, forceinline=True)


def inline_algebra(function: Function) -> Function:
    return _compile(function, _ALGEBRA, forceinline=True)


def unrolled(size: int) -> tuple[int, ...]:
    """A size for a kernel to read as `len(...)`: the compiler knows it, and unrolls the loop."""
    return (0,) * size


def working_seconds() -> float:
    """A clock of this thread's CPU time that stands still while kernels are compiled or loaded."""
    return time.thread_time() - _compiling_seconds


def cache_environment() -> dict[str, str]:
    """What another process needs in order to find this one's compiled kernels."""
    return {_CACHE_VARIABLE: str(_cache_root())}


def _cache_root() -> Path:
    if chosen := os.environ.get(_CACHE_VARIABLE):
        return Path(chosen).absolute()
    shared = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(shared or Path.home() / ".cache").absolute() / "netfilter"


def _compile(function: Function, fastmath: set[str], **options: bool) -> Function:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _fingerprint(function.__module__))
    try:
        dispatcher = numba.njit(
            function, cache=True, fastmath=fastmath, error_model="numpy", _nrt=False, **options
        )
    finally:
        numba.config.CACHE_DIR = users_folder
    if hasattr(dispatcher, "compile"):  # not so with NUMBA_DISABLE_JIT
        lock = Path(dispatcher.stats.cache_path, f"{function.__name__}.lock")
        dispatcher.compile = _one_at_a_time(lock)(dispatcher.compile)
    return dispatcher


@contextmanager
def _one_at_a_time(lock: Path) -> Iterator[None]:
    """Numba's cache has no lock. With one, a process waits for another's kernel and loads it."""
    global _compiling_seconds
    from filelock import FileLock

    before, started = _compiling_seconds, time.thread_time()
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):  # no one can write to such a cache
            held.enter_context(FileLock(lock, is_singleton=True))
        yield
    _compiling_seconds = before + time.thread_time() - started


@cache
def _fingerprint(module_name: str) -> str:
    """A hash of a module and of those whose kernels it imports.

    Numba checks only a kernel's own file, so after an upgrade it would go on running the old
    version of a kernel called from another file.
    """
    module = sys.modules[module_name]
    imported = {value.__module__ for value in vars(module).values() if hasattr(value, "py_func")}
    digest = hashlib.sha256(Path(__file__).read_bytes() + Path(str(module.__file__)).read_bytes())
    for name in sorted(imported - {module_name}):
        digest.update(_fingerprint(name).encode())
    return digest.hexdigest()[:16]
