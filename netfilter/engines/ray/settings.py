"""The settings that every Ray session needs, and ways to apply them for a while."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

SILENT = {
    # Otherwise, under `uv run`, Ray uploads the working folder and rebuilds the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
}
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
MOST_SCORERS = 32
"""Each scorer hears from every actor of its group, so only so many of them score."""


@contextmanager
def environment(settings: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def handler_kept(number: signal.Signals, meanwhile: Any = None) -> Iterator[None]:
    """Restore a signal's handler afterwards. Only the main thread can have changed it."""
    handler = signal.getsignal(number)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(number, meanwhile or handler)
    try:
        yield
    finally:
        signal.signal(number, handler)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Ctrl-C in the middle of starting or stopping Ray would orphan its processes."""
    interrupted = threading.Event()
    with handler_kept(signal.SIGINT, lambda *_: interrupted.set()):
        yield
    if interrupted.is_set():
        signal.raise_signal(signal.SIGINT)
